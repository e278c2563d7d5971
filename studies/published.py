"""Our expected running times (ERT) beside published ones, as a Markdown table.

    python studies/published.py TABLE.csv OUT=ALGORITHM... [--by-function]

TABLE has the columns algorithm, function, dimension, target and ert, which cocopp computes from
the data in COCO's archive (numbbo.github.io/data-archive). A cell is a function and a
target; each ratio is a geometric mean of ours / published over cells, so below 1 we are faster.
"All" takes the cells that both sides reach, which favours us where we reach one by luck. "Within
budget" takes those whose published ERT is at most half our budget, a choice that does not depend
on our results, and counts the ones we never reached: they cannot enter the mean.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from common import print_rows
from surrobench import UserError, load_efforts

CELL = ["function", "dimension", "target"]
COLUMN_TYPES = {"algorithm": str, "function": int, "dimension": int, "target": float, "ert": float}
HEADER = ["optimizer", "published", "dimension", "functions", "runs", "budget"]
HEADER += ["ratio, all", "cells", "ratio, within budget", "cells", "never reached"]


def read_table(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise UserError(f"no table of published running times at {path}; pass one as TABLE.csv")
    try:
        table = pd.read_csv(path, usecols=list(COLUMN_TYPES), dtype=COLUMN_TYPES)
    except ValueError as error:
        raise UserError(f"{path} is not a table of running times ({error})") from None
    if table.duplicated(["algorithm", *CELL]).any():
        raise UserError(f"{path} holds a cell twice")
    return table


def shared_cells(out: str, published: pd.DataFrame) -> pd.DataFrame:
    """Return our ERT, the published one and our budget, for each cell that both sides ran."""
    times = load_efforts(out, by_target=True)
    times = times.assign(
        spent=times[["needed", "evaluations"]].min(axis=1), hit=np.isfinite(times["needed"])
    )
    ours = times.groupby(["optimizer", *CELL], as_index=False).agg(
        spent=("spent", "sum"), hits=("hit", "sum"), runs=("hit", "size"), budget=("budget", "min")
    )
    ours["ert"] = ours["spent"] / ours["hits"]
    theirs = published[[*CELL, "ert"]].rename(columns={"ert": "published"}).dropna()
    return ours.merge(theirs, on=CELL)


def table_rows(cells: pd.DataFrame, algorithm: str, by_function: bool) -> Iterator[list[object]]:
    for (optimizer, dimension), part in cells.groupby(["optimizer", "dimension"]):
        heading = [optimizer, algorithm, dimension]
        yield [*heading, part["function"].nunique(), *summary(part)]
        if by_function:
            for function, of_function in part.groupby("function"):
                yield [*heading, f"f{function}", *summary(of_function)]


def summary(cells: pd.DataFrame) -> list[object]:
    """Return the table's columns from "runs" on."""
    ratios = (cells["ert"] / cells["published"]).where(np.isfinite(cells["published"]))
    reached_by_both = np.isfinite(ratios)
    within_budget = cells["published"] <= cells["budget"] / 2
    budgets = sorted({f"{budget:.0f}" for budget in cells["budget"].dropna()}, key=int)
    return [
        cells.drop_duplicates("function")["runs"].sum(),
        ", ".join(budgets) if budgets else "unknown",
        format_geometric_mean(ratios[reached_by_both]),
        reached_by_both.sum(),
        format_geometric_mean(ratios[reached_by_both & within_budget]),
        within_budget.sum(),
        (within_budget & ~reached_by_both).sum(),
    ]


def format_geometric_mean(ratios: pd.Series) -> str:
    return f"{np.exp(np.log(ratios).mean()):.2f}" if len(ratios) else "–"


def compare(arguments: list[str], by_function: bool) -> list[list[object]]:
    table_path, *datasets = arguments
    table = read_table(Path(table_path))
    pairs = [argument.rpartition("=") for argument in datasets]
    if not pairs or not all(out for out, _, _ in pairs):
        raise UserError("name each dataset and its published algorithm as OUT=ALGORITHM")
    lines: list[list[object]] = []
    for out, _, algorithm in pairs:
        if algorithm not in set(table["algorithm"]):
            raise UserError(
                f"no {algorithm} in the table; choose from {', '.join(table['algorithm'].unique())}"
            )
        cells = shared_cells(out, table[table["algorithm"] == algorithm])
        if cells.empty:
            raise UserError(f"{out} and {algorithm} share no function and dimension")
        lines += table_rows(cells, algorithm, by_function)
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("arguments", nargs="+", metavar="TABLE.csv OUT=ALGORITHM")
    parser.add_argument("--by-function", action="store_true", help="add a row per function")
    options = parser.parse_intermixed_args()
    try:
        lines = compare(options.arguments, options.by_function)
    except UserError as error:
        sys.exit(f"error: {error}")
    print_rows(HEADER, lines)


if __name__ == "__main__":
    main()
