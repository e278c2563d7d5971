"""Mean scores. All of them come from the sums per model and run, which are small."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from surrobench.analysis.groups import GROUP_TITLES, in_model_order, in_problem_order
from surrobench.analysis.settings import WEIGHTS
from surrobench.analysis.statistics import DECIMALS
from surrobench.dataset.predictions import OK
from surrobench.errors import UserError, check_choice

ALL = "all"
CELL = ["group", "function", "problem", "dimension"]
_SCORES = ["rde", "kendall_tau", "chance"]
_COUNTS = ["scored", "skipped", "failed"]
_NEEDED = ["model", "run_id", *CELL, "status", *_SCORES, "seconds"]
ROW_NAMES = {"function": ["group", "function"], "dimension": ["dimension", "group"]}


def rde_table(
    scores: pd.DataFrame, by: str = "function", weights: str = "generation"
) -> pd.DataFrame:
    """Mean RDE with a column per model and one for the chance level, from `load_scores`.

    `by="function"` gives Table 4 of the report and `by="dimension"` Table 5. It warns if the
    scores come from runs of several optimizers, which it pools.
    """
    check_choice("by", by, ROW_NAMES)
    check_choice("weights", weights, WEIGHTS)
    if missing := [name for name in _NEEDED if name not in getattr(scores, "columns", ())]:
        raise UserError(f"scores lack {', '.join(missing)}; pass what `load_scores` returns")
    if scores.empty:
        raise UserError("scores have no rows")
    if "optimizer" in scores and (note := pooling_note(scores["optimizer"])):
        warnings.warn(f'{note} Select rows by scores["optimizer"] to part them.', stacklevel=2)
    means = means_by(run_totals(scores), by, weights)
    return pd.concat([means["rde"], means["chance"].mean(axis=1).rename("chance")], axis=1)


def pooling_note(optimizers: pd.Series) -> str:
    labels = sorted(optimizers.unique())
    if len(labels) == 1:
        return ""
    return f"Runs of {len(labels)} optimizers are pooled: {', '.join(labels)}."


def run_totals(scores: pd.DataFrame) -> pd.DataFrame:
    """Sums of the scores, and counts of the generations, per model and run."""
    scored = scores["rde"].notna()
    rows = scores.assign(
        scored=scored,
        skipped=~scored,
        failed=scored & (scores["status"] != OK),
        seconds=scores["seconds"].where(scored),
    )
    runs = rows.groupby(["model", "run_id"], observed=True)
    sums = runs[[*_SCORES, *_COUNTS, "seconds"]].sum()
    return runs[CELL].first().join(sums).reset_index()


def means_by(totals: pd.DataFrame, by: str, weights: str) -> pd.DataFrame:
    """The rows of Table 4 or 5, with columns (quantity, model)."""
    cells = _cells(totals, weights)
    models = in_model_order(cells["model"].unique())
    headings, parts = zip(
        *(_function_rows if by == "function" else _dimension_rows)(cells), strict=True
    )
    rows = pd.concat([part.assign(row=row) for row, part in enumerate(parts)])
    means = _means(rows, ["row", "model"]).unstack("model").reindex(columns=models, level="model")
    return means.set_axis(pd.MultiIndex.from_tuples(headings, names=ROW_NAMES[by]))


def model_means(totals: pd.DataFrame, weights: str, by: tuple[str, ...] = ()) -> pd.DataFrame:
    return _means(_cells(totals, weights), ["model", *by]).reset_index()


def ranking(totals: pd.DataFrame, weights: str) -> pd.DataFrame:
    """A row per model, the best first. Equal means share a rank."""
    means = model_means(totals, weights)
    fits = means["scored"].replace(0, np.nan)
    means = means.assign(
        rank=means["rde"].round(DECIMALS).rank(method="min").astype("Int64"),
        failed_percent=100 * means["failed"] / fits,
        ms_per_fit=1000 * means["seconds"] / fits,
    )
    columns = ["rank", "model", "rde", "kendall_tau", "failed_percent", "ms_per_fit", "chance"]
    return means.sort_values(["rank", "model"], ignore_index=True)[columns + _COUNTS]


def _cells(totals: pd.DataFrame, weights: str) -> pd.DataFrame:
    """Per model, function and dimension: weighted sums of the scores, and their weight."""
    groups = totals.groupby(["model", *CELL], dropna=False, observed=True)
    cells = groups[[*_SCORES, *_COUNTS, "seconds"]].sum().reset_index()
    if weights == "generation":
        return cells.assign(weight=cells["scored"])
    cells[_SCORES] = cells[_SCORES].div(cells["scored"].clip(lower=1), axis=0)
    return cells.assign(weight=cells["scored"].clip(upper=1))


def _means(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    sums = cells.groupby(keys, observed=True)[[*_SCORES, *_COUNTS, "seconds", "weight"]].sum()
    sums[_SCORES] = sums[_SCORES].div(sums.pop("weight").replace(0, np.nan), axis=0)
    return sums


def _function_rows(cells: pd.DataFrame) -> Iterator[tuple[tuple[object, str], pd.DataFrame]]:
    for group, part in _groups(cells):
        for problem, rows in in_problem_order(part).groupby("problem", sort=False, observed=True):
            yield (group, problem), rows
        yield (group, ALL), part
    yield (ALL, ALL), cells


def _dimension_rows(cells: pd.DataFrame) -> Iterator[tuple[tuple[object, str], pd.DataFrame]]:
    for dimension, part in cells.groupby("dimension"):
        for group, rows in _groups(part):
            yield (dimension, group), rows
        yield (dimension, ALL), part
    yield (ALL, ALL), cells


def _groups(cells: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for group in GROUP_TITLES:
        if len(part := cells[cells["group"] == group]):
            yield group, part
