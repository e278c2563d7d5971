"""Tables I and II of Ingimundardottir and Runarsson (2011), beside ours.

surrobench record study=ordinal2011 out=OUT
python studies/ordinal2011.py OUT
"""

import argparse
import json
import math
from pathlib import Path

import pandas as pd

POLICIES = {"ordinal(validate=all)": "all", "ordinal": "µ best"}
PAPER_RUNS = 100
# The mean and standard deviation of the evaluations, and the mean of the generations.
PAPER = {
    ("sphere", 2): {"all": (130.59, 18.33, 49.02), "µ best": (81.53, 9.53, 48.11)},
    ("sphere", 5): {"all": (702.02, 67.57, 145.15), "µ best": (545.25, 54.27, 132.60)},
    ("sphere", 10): {"all": (1563.58, 117.09, 241.83), "µ best": (1161.03, 79.98, 226.60)},
    ("sphere", 20): {"all": (3383.83, 135.52, 423.14), "µ best": (2795.28, 132.77, 372.86)},
    ("rosenbrock", 2): {"all": (389.85, 63.85, 132.31), "µ best": (344.91, 78.58, 172.16)},
    ("rosenbrock", 5): {"all": (2464.22, 748.55, 514.59), "µ best": (1724.89, 295.60, 520.66)},
    ("rosenbrock", 10): {"all": (6800.50, 1258.68, 1079.82), "µ best": (6138.48, 1398.15, 1177.71)},
    ("rosenbrock", 20): {"all": (19968.80, 234.66, 2494.0), "µ best": (19645.90, 1086.37, 2687.25)},
}


def runs_without_restarts(out: Path) -> pd.DataFrame:
    """The paper does not restart, so a run that needed to counts as failed, at its whole budget."""
    runs = pd.read_parquet(out / "dataset" / "runs")
    generations = pd.read_parquet(out / "dataset" / "generations", columns=["run_id", "restart"])
    restarted = runs["run_id"].isin(generations.query("restart > 0")["run_id"])
    runs["solved"] = (runs["stop_reason"] == "target") & ~restarted
    budget = runs["settings"].map(lambda text: json.loads(text)["budget"])
    runs["evaluations"] = runs["evaluations"].where(runs["solved"], budget)
    return runs


def print_tables(runs: pd.DataFrame) -> None:
    header = "Function", "d", "Policy", "Solved", "Evaluations", "Paper", "Ratio"
    costs = [[*header, "Generations", "Paper"]]
    savings = [["Function", "d", "µ best ÷ all", "Paper"]]
    cells = dict(list(runs.groupby(["problem", "dimension", "optimizer"], observed=True)))
    for (problem, dimension), published in PAPER.items():
        ours, theirs = {}, {}
        for label, policy in POLICIES.items():
            if (cell := cells.get((problem, dimension, label))) is None:
                continue
            mean, deviation, generations = published[policy]
            ours[policy] = cell["evaluations"].mean(), cell["evaluations"].sem()
            theirs[policy] = mean, deviation / math.sqrt(PAPER_RUNS)
            costs.append(
                [
                    *(problem, str(dimension), policy, f"{cell['solved'].sum()}/{len(cell)}"),
                    *("{:.0f} ± {:.0f}".format(*side[policy]) for side in (ours, theirs)),
                    f"{ours[policy][0] / mean:.2f}",
                    *(f"{cell['n_generations'].mean():.0f}", f"{generations:.0f}"),
                ]
            )
        if len(ours) == len(POLICIES):
            savings.append([problem, str(dimension), _saving(ours), _saving(theirs)])
    for first, *rows in (costs, savings):
        for row in (first, ["---"] * len(first), *rows):
            print(f"| {' | '.join(row)} |")
        print()


def _saving(estimates: dict[str, tuple[float, float]]) -> str:
    ratio = estimates["µ best"][0] / estimates["all"][0]
    error = ratio * math.hypot(*(error / mean for mean, error in estimates.values()))
    return f"{ratio:.2f} ± {error:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="where study=ordinal2011 was recorded")
    print_tables(runs_without_restarts(parser.parse_args().out))
