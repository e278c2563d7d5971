"""Does model=pretrained owe its score to having seen other instances of the same functions?

For each BBOB group, this trains the model on the dev split without that group, and scores it on the
test split's runs of that group. It prints the page docs/results/pretrained.md. Run
`leaderboard/pretrain.py` first.
"""

import sys
from pathlib import Path

# The models are trained with the settings of the script that makes the shipped one.
sys.path.append(str(Path(__file__).resolve().parents[1] / "leaderboard"))

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import surrobench
from common import print_table
from pretrain import FIRST, FIRST_STEPS, OUT
from surrobench.analysis.curves import curve_means
from surrobench.analysis.groups import GROUP_TITLES, OTHER, group_of
from surrobench.analysis.significance import mean_interval
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.shipped_results import read_shipped_calibration
from surrobench.report.table import format_interval
from surrobench.surrogates.pretrained import PretrainedGP
from surrobench.surrogates.pretrained.parameters import initial_parameters
from surrobench.workflows.pretrain import PretrainSettings, read_examples, train_and_write

GROUPS = [group for group in GROUP_TITLES if group != OTHER]
SHOWN_COVERAGES = (0.5, 0.7, 0.9, 0.95)


def trained_without(group: str) -> Path:
    """Train as the first step of `pretrain.py` does, which has no runs that a model drove."""
    path = OUT / f"without_{group}.json"
    if not path.exists():
        dev = Dataset(surrobench.reference_dataset("dev"))
        by_digest = read_examples([dev])
        examples = [
            example
            for run_id, row in dev.rows.items()
            if group_of(row["function"]) != group
            for example in by_digest.get(dev.digests[run_id], [])
        ]
        settings = PretrainSettings([], path, 1, FIRST_STEPS, "untrained", held_out=0)
        with threadpool_limits(1):
            train_and_write(examples, initial_parameters(), settings)
    return path


def score(parameters: object, label: str, group: str | None = None) -> pd.DataFrame:
    functions = None
    if group is not None:
        functions = [number for number in range(1, 25) if group_of(number) == group and number != 5]
    folder = surrobench.reference_dataset()
    model = PretrainedGP(parameters)
    return surrobench.score(model, folder, label=label, functions=functions, jobs=None)


def gain(scores: pd.DataFrame, model: str, other: str) -> str:
    """Return by how many percent the model's mean RDE is below the other's, paired by run."""
    by_run = scores.pivot_table("rde", "run_id", "model")
    counts = scores[scores["model"] == model].groupby("run_id")["rde"].count().to_numpy(float)
    differences = (by_run[other] - by_run[model]).to_numpy()[:, None]
    interval = np.ravel(mean_interval(differences, counts))
    percent = 100 * interval / np.average(by_run[other], weights=counts)
    return format_interval(*percent.tolist(), decimals=1)


def print_gains(scores: pd.DataFrame) -> None:
    bbob = scores[scores["group"] != OTHER]
    parts = {
        "all": scores,
        **{f"runs of {name}": part for name, part in scores.groupby("optimizer")},
        **{f"BBOB, {dimension}D": part for dimension, part in bbob.groupby("dimension")},
        "applied": scores[scores["group"] == OTHER],
    }
    rows = [
        [name, gain(part, "pretrained", "auto"), gain(part, "untrained", "auto")]
        for name, part in parts.items()
    ]
    header = ["test split", "pretrained, %", "untrained, %"]
    print_table("RDE below that of auto", header, rows)


def print_groups(scores: pd.DataFrame) -> None:
    bbob = scores[scores["group"] != OTHER]
    rows = []
    for name, part in [*((group, bbob[bbob["group"] == group]) for group in GROUPS), ("all", bbob)]:
        means = part.groupby("model")["rde"].mean()
        cells = [f"{means[model]:.3f}" for model in ("auto", "pretrained", "first", "without")]
        rows.append([name, *cells, gain(part, "without", "auto"), gain(part, "first", "without")])
    header = ["group", "auto", "shipped", "short training", "short, without the group"]
    header += ["without it: % below auto", "gain from seeing it, %"]
    print_table("RDE with each group left out", header, rows)


def print_calibration() -> None:
    points = curve_means(read_shipped_calibration())
    coverages = points.assign(x=points["x"].round(2)).pivot(index="model", columns="x", values="y")
    rows = [
        [model, *(f"{coverages.loc[model, level]:.0%}" for level in SHOWN_COVERAGES)]
        for model in ("pretrained", "auto", "gp_matern52")
    ]
    header = ["model", *(f"{level:.0%} interval" for level in SHOWN_COVERAGES)]
    print_table("True values within the predicted intervals", header, rows)


def print_times() -> None:
    """The shipped times come from separate runs, so both models are timed again, in turn."""
    folder = surrobench.reference_dataset()
    rows = []
    for dimension in (2, 3, 5, 10):
        options = {"dimensions": dimension, "generations_per_run": 4}
        own, auto = (
            surrobench.score(model, folder, **options)["seconds"].median()
            for model in ("pretrained", "auto")
        )
        rows.append([f"{dimension}D", f"{own / auto:.1f}"])
    print_table("Median time of a fit and its prediction", ["dimension", "over auto's"], rows)


def main() -> None:
    shipped = surrobench.load_scores(surrobench.reference_dataset())
    frames = [shipped[shipped["model"].isin(["auto", "pretrained"])]]
    frames += [score(initial_parameters(), "untrained"), score(FIRST, "first")]
    frames += [score(trained_without(group), "without", group) for group in GROUPS]
    scores = pd.concat(frames)

    print("# The pretrained model on the test split\n")
    print("Written by `studies/held_out_groups.py`.", end=" ")
    print("[The model card](../reference/pretrained.md) has the method.\n")
    print_gains(scores)
    print_groups(scores)
    print_calibration()
    print_times()


if __name__ == "__main__":
    main()
