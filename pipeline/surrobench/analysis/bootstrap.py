"""Intervals for mean RDE. Whole runs are resampled: a run's generations are not independent."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from surrobench.analysis.means import CELL
from surrobench.arrays import Floats

REPLICATES = 2000
# Resampling within a smaller group would hide much of its variance.
_SMALLEST_STRATUM = 10


class Interval(NamedTuple):
    """An estimate with its 95% percentile interval, which is NaN for a single run."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Bootstrap:
    means: pd.Series
    replicates: pd.DataFrame
    """A column per model. All models see the same resampled runs, so differences are paired."""
    runs: int

    def mean(self, model: str) -> Interval:
        return self._interval(self.means[model], self.replicates[model])

    def difference(self, model: str, other: str) -> Interval:
        value = self.means[model] - self.means[other]
        return self._interval(value, self.replicates[model] - self.replicates[other])

    def _interval(self, value: float, replicates: pd.Series) -> Interval:
        low, high = replicates.quantile([0.025, 0.975]) if self.runs > 1 else (np.nan, np.nan)
        return Interval(float(value), float(low), float(high))


def bootstrap(totals: pd.DataFrame, weights: str) -> Bootstrap:
    """From `means.run_totals`. Each dimension keeps its number of runs if all have enough."""
    totals = totals[totals["scored"] > 0]
    weight = 1.0
    if weights == "cell":
        weight = 1 / totals.groupby(["model", *CELL], dropna=False)["scored"].transform("sum")
    weighted = totals.assign(rde=totals["rde"] * weight, scored=totals["scored"] * weight)
    sums, sizes = (
        weighted.pivot(index=["dimension", "run_id"], columns="model", values=name).fillna(0)
        for name in ("rde", "scored")
    )
    counts = _resampled_counts(sums.index.get_level_values("dimension").to_numpy())
    with np.errstate(invalid="ignore"):
        replicates = (counts @ sums.to_numpy()) / (counts @ sizes.to_numpy())
    means = sums.sum() / sizes.sum()
    return Bootstrap(means, pd.DataFrame(replicates, columns=sums.columns), len(sums))


def _resampled_counts(dimensions: Floats) -> Floats:
    """How often each run, in order of dimension, is drawn in each replicate."""
    rng = np.random.default_rng(0)
    sizes = np.unique(dimensions, return_counts=True)[1]
    if len(sizes) and sizes.min() < _SMALLEST_STRATUM:
        sizes = sizes.sum(keepdims=True)
    draws = [rng.multinomial(size, np.full(size, 1 / size), REPLICATES) for size in sizes]
    return np.hstack([np.empty((REPLICATES, 0)), *draws])
