"""Mean ranks over runs, with the Friedman and Nemenyi tests (Demšar, 2006)."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surrobench.analysis.statistics import DECIMALS, friedman
from surrobench.arrays import Floats


@dataclass(frozen=True, eq=False)
class MeanRanks:
    ranks: pd.Series
    """By model, the best first."""
    runs: int
    alpha: float
    friedman_p: float
    critical_difference: float

    @property
    def cliques(self) -> list[tuple[int, int]]:
        """The first and last position of each longest stretch that the tests cannot tell apart."""
        ranks = self.ranks.to_numpy()
        if self.friedman_p > self.alpha:
            return [(0, len(ranks) - 1)]
        cliques, reached = [], 0
        for first, last in enumerate(ranks.searchsorted(ranks + self.critical_difference) - 1):
            if last > max(first, reached):
                cliques.append((first, int(last)))
                reached = last
        return cliques

    @property
    def caption(self) -> str:
        p = "p < 0.001" if self.friedman_p < 0.001 else f"p = {self.friedman_p:.3f}"
        joined = (
            "A bar joins models whose mean ranks differ by less than the critical difference of "
            f"the Nemenyi test, {self.critical_difference:.2f} (Demšar, 2006)."
            if self.friedman_p <= self.alpha
            else "It finds no difference, so one bar joins all models."
        )
        return (
            f"Mean rank over {self.runs} runs; each run ranks the models by its mean RDE, and 1 is "
            f"best. Friedman test at α = {self.alpha:g}: {p}. {joined}"
        )


def mean_ranks(scores: Floats, models: list[str], alpha: float) -> MeanRanks | None:
    """`scores` has a row per run and a column per model. None if there is nothing to compare."""
    if min(scores.shape) < 2:
        return None
    ranks = pd.DataFrame(scores.round(DECIMALS), columns=models).rank(axis=1).mean()
    difference = critical_difference(len(models), len(scores), alpha)
    ordered = ranks.sort_values(kind="stable")
    return MeanRanks(ordered, len(scores), alpha, friedman(scores), difference)


def critical_difference(n_models: int, n_runs: int, alpha: float) -> float:
    q = _range_quantile(1 - alpha, n_models) / math.sqrt(2)
    return q * math.sqrt(n_models * (n_models + 1) / (6 * n_runs))


def _range_quantile(level: float, k: int) -> float:
    """Of the range of k standard normals. SciPy has it, but `scipy.stats` is slow to import."""
    from scipy.special import ndtr

    z = np.linspace(-12, 12, 961)
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    low, high = 0.0, 20.0
    while high - low > 1e-12:
        q = (low + high) / 2
        probability = k * np.trapezoid(density * (ndtr(z) - ndtr(z - q)) ** (k - 1), z)
        low, high = (q, high) if probability < level else (low, q)
    return high
