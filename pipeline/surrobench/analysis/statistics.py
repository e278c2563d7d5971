"""The Friedman and Wilcoxon tests and Holm's correction, safe on ties and on tiny samples."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats

# Scores are fractions with small denominators: rounding restores the ties that float error hides.
DECIMALS = 10
# The sample sizes up to which SciPy gives exact p-values.
_EXACT_WITH_TIES = 13
_EXACT_WITHOUT_TIES = 50


class SignedRanks(NamedTuple):
    p: float
    direction: int
    """−1 if the negative differences outrank the positive ones, 1 if the reverse, else 0."""
    nonzero: int


def friedman(scores: Floats) -> float:
    """The p-value that all columns are alike, with rows as blocks; 1 if every row is all ties."""
    from scipy.special import chdtrc

    columns = np.ascontiguousarray(scores.T).round(DECIMALS)
    between = within = 0.0
    for column in columns:
        # A mid-rank less the mean rank is half of (how many lie below − how many lie above).
        centred = np.sign(column - columns).sum(axis=0) / 2
        between += centred.sum() ** 2
        within += centred @ centred
    freedom = len(columns) - 1
    return float(chdtrc(freedom, freedom * between / within)) if within else 1.0


def wilcoxon(differences: Floats) -> SignedRanks:
    """The two-sided signed-rank test: `scipy.stats.wilcoxon` of the non-zero differences."""
    differences = differences.round(DECIMALS)
    differences = differences[differences != 0]
    n = len(differences)
    if n == 0:
        return SignedRanks(1.0, 0, 0)

    sizes = np.abs(differences)
    ordered = np.sort(sizes)
    # Twice the mid-ranks, which makes them integers.
    ranks = ordered.searchsorted(ordered, "left") + ordered.searchsorted(ordered, "right") + 1
    positive = int(ranks[ordered.searchsorted(np.sort(sizes[differences > 0]))].sum())
    negative = n * (n + 1) - positive

    if n <= _EXACT_WITH_TIES or (n <= _EXACT_WITHOUT_TIES and np.diff(ordered).all()):
        p = 2 * _exact_distribution(tuple(ranks.tolist()))[min(positive, negative)]
    else:
        variance = np.square(ranks, dtype=np.float64).sum()
        p = math.erfc(abs(positive - negative) / math.sqrt(2 * variance))
    return SignedRanks(min(float(p), 1.0), (positive > negative) - (positive < negative), n)


def holm(p: Floats) -> Floats:
    """Holm's adjusted p-values."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def fewest_units(n_models: int, alpha: float) -> int:
    """The sample size below which no pair of models can differ significantly."""
    n = 1
    while wilcoxon(np.ones(n)).p * math.comb(n_models, 2) > alpha:
        n += 1
    return n


@lru_cache(maxsize=4096)
def _exact_distribution(ranks: tuple[int, ...]) -> Floats:
    """P(sum of the positive ranks ≤ s) for each s, when every sign is a coin toss."""
    ways = np.zeros(sum(ranks) + 1)
    ways[0] = 1
    for rank in ranks:
        ways[rank:] = ways[rank:] + ways[:-rank]
    return ways.cumsum() / 2.0 ** len(ranks)
