"""Tables 4 and 5 of Koza et al. (2021), with our GP-ANN beside theirs."""

from pathlib import Path

import pandas as pd

from common import family, paper_table, print_table, run, with_authors_skips
from surrobench import rde_table
from surrobench.surrogates.gp import KERNELS


def report(out: Path, scores: pd.DataFrame) -> None:
    print("Mean RDE. Each cell holds **the paper / as its authors' code / our default**.\n")
    authors = with_authors_skips(scores[scores["model"].isin(family("gp_ann_authors"))])
    for number, by in ((4, "function"), (5, "dimension")):
        as_authors, default = (rde_table(part, by, "cell") for part in (authors, scores))
        rows = []
        for key, published in paper_table(number).iterrows():
            row = key if by == "dimension" else _row_of(default, key)
            if row in default.index:
                theirs = as_authors.reindex(default.index).loc[row]
                ours = default.loc[row]
                cells = [
                    _cell(published[k], theirs.get(f"gp_ann_authors_{k}"), ours[f"gp_ann_{k}"])
                    for k in KERNELS
                ]
                rows.append([*row, *cells, f"{ours['chance']:.3f}"])
        print_table(f"Table {number}", [*default.index.names, *KERNELS, "chance"], rows)


def _row_of(table: pd.DataFrame, name: str) -> tuple[str, str] | None:
    """The paper names a function by its number, and a group's mean by the group."""
    return next((row for row in table.index if row in ((name, "all"), (row[0], f"f{name}"))), None)


def _cell(*values: float | None) -> str:
    return " / ".join("–" if pd.isna(x) else f"{x:.3f}".lstrip("0") for x in values)


if __name__ == "__main__":
    run("GP-ANN beside the paper", "koza-2021", family("gp_ann") + family("gp_ann_authors"), report)
