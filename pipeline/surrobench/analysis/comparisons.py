"""Which model is significantly better than which (2021 paper, section 4.3)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from surrobench.analysis.groups import GROUP_TITLES, in_problem_order
from surrobench.analysis.means import ROW_NAMES
from surrobench.analysis.results import Results
from surrobench.analysis.statistics import friedman, holm, wilcoxon
from surrobench.arrays import Floats

_COLUMNS = [
    "model_a",
    "model_b",
    "n",
    "n_nonzero",
    "friedman_p",
    "wilcoxon_p",
    "holm_p",
    "better",
    "significant",
]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The tests in each stratum: a function, or a combination of dimension and group."""

    p_values: pd.DataFrame
    """A row per stratum and pair of models."""
    wins: pd.DataFrame
    """In how many strata the row's model is significantly better than the column's."""
    sample_sizes: list[int]
    """Per stratum that has any scored generation."""


def compare(results: Results, by: str, unit: str) -> Comparison:
    """Test per `by` (function or dimension), pairing the scores by `unit` (generation or run)."""
    rows, sample_sizes = [], []
    for stratum, runs in _strata(results.runs, by):
        if len(scores := results.rde_of(runs, unit)):
            sample_sizes.append(len(scores))
            tests = compare_pairs(scores, results.models, results.settings.alpha)
            rows += [(*stratum, unit, *test) for test in tests]
    p_values = pd.DataFrame(rows, columns=[*ROW_NAMES[by], "unit", *_COLUMNS])
    return Comparison(p_values, _wins(p_values, results.models), sample_sizes)


def compare_pairs(scores: Floats, models: list[str], alpha: float) -> Iterator[tuple[Any, ...]]:
    """A row of _COLUMNS for each pair of the columns of `scores`."""
    pairs = list(combinations(range(len(models)), 2))
    overall = friedman(scores) if len(models) > 2 else np.nan
    any_difference = len(models) == 2 or overall <= alpha
    tests = [wilcoxon(scores[:, a] - scores[:, b]) for a, b in pairs]
    adjusted = holm(np.array([test.p for test in tests]))
    for (a, b), test, p in zip(pairs, tests, adjusted, strict=True):
        better = {-1: models[a], 0: None, 1: models[b]}[test.direction]
        significant = bool(any_difference and p <= alpha)
        yield (
            models[a],
            models[b],
            len(scores),
            test.nonzero,
            overall,
            test.p,
            p,
            better,
            significant,
        )


def _wins(p_values: pd.DataFrame, models: list[str]) -> pd.DataFrame:
    wins = np.zeros((len(models), len(models)), dtype=np.int64)
    significant = p_values.loc[p_values["significant"].astype(bool)]
    for a, b, better in significant[["model_a", "model_b", "better"]].to_numpy():
        wins[models.index(better), models.index(b if better == a else a)] += 1
    return pd.DataFrame(wins, index=models, columns=models)


def _strata(runs: pd.DataFrame, by: str) -> Iterator[tuple[tuple[Any, str], pd.DataFrame]]:
    if by == "function":
        yield from in_problem_order(runs).groupby(["group", "problem"], sort=False)
        return
    for dimension, part in runs.groupby("dimension"):
        for group in GROUP_TITLES:
            yield (dimension, group), part[part["group"] == group]
