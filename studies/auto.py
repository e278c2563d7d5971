"""model=auto against every other replayed model, with the run as the unit."""

from pathlib import Path

import numpy as np
import pandas as pd

from common import parts_of, print_table, resampled, run, shown
from surrobench.analysis.statistics import holm, wilcoxon

PEER = "gp_matern52"


def report(out: Path, scores: pd.DataFrame) -> None:
    scores = scores.dropna(subset="rde")
    result, models = resampled(scores), scores.groupby("model")
    print(
        f"Mean RDE with 95% intervals, from {result.runs} runs. p is that of Wilcoxon's test "
        "against auto on the runs' means, with Holm's correction.\n"
    )
    by_run = scores.pivot_table("rde", "run_id", "model")
    others = by_run.columns.drop("auto")
    p_values = [wilcoxon((by_run[model] - by_run["auto"]).to_numpy()).p for model in others]
    corrected = pd.Series(holm(np.array(p_values)), others)
    seconds, failed = models["seconds"].mean(), models["status"].agg(lambda x: (x != "ok").mean())
    rows = [
        [
            model,
            f"{result.means[model]:.3f}",
            "" if model == "auto" else shown(result.difference(model, "auto"), "+"),
            "" if model == "auto" else f"{corrected[model]:.1g}",
            f"{seconds[model] / seconds[PEER]:.1f}",
            f"{failed[model]:.2%}",
        ]
        for model in result.means.sort_values().index
    ]
    header = ["model", "RDE", "behind auto", "p", f"time / {PEER}", "failed"]
    print_table("All models", header, rows)

    rows = [[name, *_against_peer(part)] for name, part in parts_of(scores)]
    header = ["part", "runs", "auto", PEER, "RDE saved", "time ratio"]
    print_table(f"Against {PEER}", header, rows)


def _against_peer(scores: pd.DataFrame) -> list[object]:
    result, seconds = resampled(scores), scores.groupby("model")["seconds"].mean()
    ours, theirs = result.means[["auto", PEER]]
    low, high = (1 - result.replicates["auto"] / result.replicates[PEER]).quantile([0.025, 0.975])
    saved = f"{1 - ours / theirs:.1%} [{low:.1%}, {high:.1%}]"
    ratio = seconds["auto"] / seconds[PEER]
    return [result.runs, f"{ours:.3f}", f"{theirs:.3f}", saved, f"{ratio:.1f}"]


if __name__ == "__main__":
    run("model=auto, offline", "auto", ["auto", PEER], report)
