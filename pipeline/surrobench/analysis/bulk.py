"""`surrobench.metrics` for many populations at once, compiled.

Ranks come from counting pairs, which for a population is faster than sorting and gives τ too.
"""

import math

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.compiled.jit import compiled, helper


@compiled
def score_populations(
    predicted: Floats,
    predicted_starts: Ints,
    true: Floats,
    true_starts: Ints,
    sizes: Ints,
    mu: Ints,
    scores: Floats,
) -> None:
    """Fill row i of `scores` with the RDE and τ of the `sizes[i]` points from the i-th starts.

    Points without a finite true value are left out, and µ shrinks in proportion. A population
    gets NaN if a prediction is NaN or if its true values have no order.
    """
    for i in range(len(sizes)):
        p, t = predicted_starts[i], true_starts[i]
        scores[i, 0], scores[i, 1] = _score(
            predicted[p : p + sizes[i]], true[t : t + sizes[i]], mu[i]
        )


@helper
def _score(predicted: Floats, true: Floats, mu: int) -> tuple[float, float]:
    size = 0
    for value in true:
        size += math.isfinite(value)
    mu = max(mu * size // len(true), 1) if size else 1

    rank_sum, concordance, true_pairs, predicted_pairs = 0.0, 0, 0, 0
    for i in range(len(true)):
        if not math.isfinite(true[i]):
            continue
        if math.isnan(predicted[i]):
            return np.nan, np.nan
        better, worse, ahead, behind, agreement = _compare_with_others(predicted, true, i)
        rank_sum += _rank_difference(better + 1, size - worse, ahead + 1, size - behind, mu)
        concordance += agreement
        true_pairs += better + worse
        predicted_pairs += ahead + behind

    if true_pairs == 0:
        return np.nan, np.nan
    tau = concordance / math.sqrt(float(true_pairs) * predicted_pairs) if predicted_pairs else 0.0
    return rank_sum / _largest_rank_sum(size, mu), tau


@helper
def _compare_with_others(predicted: Floats, true: Floats, i: int) -> tuple[int, int, int, int, int]:
    """How many points are truly better and worse than point i, how many are predicted to be,
    and the number of its concordant pairs less the discordant ones."""
    better = worse = ahead = behind = agreement = 0
    for j in range(len(true)):
        counts = abs(true[j]) < np.inf
        is_better, is_worse = int(counts & (true[j] < true[i])), int(counts & (true[j] > true[i]))
        is_ahead = int(counts & (predicted[j] < predicted[i]))
        is_behind = int(counts & (predicted[j] > predicted[i]))
        better += is_better
        worse += is_worse
        ahead += is_ahead
        behind += is_behind
        agreement += (is_better - is_worse) * (is_ahead - is_behind)
    return better, worse, ahead, behind, agreement


@helper
def _rank_difference(first: int, last: int, low: int, high: int, mu: int) -> float:
    """One point's term of the RDE, for true ranks first..last and predicted ranks low..high."""
    weight = max(min(last, mu) - first + 1, 0) / (last - first + 1)
    too_early = _triangle(first - low) - _triangle(first - high - 1)
    too_late = _triangle(high - last) - _triangle(low - last - 1)
    return weight * (too_early + too_late) / (high - low + 1)


@helper
def _triangle(n: int) -> int:
    return n * (n + 1) // 2 if n > 0 else 0


@helper
def _largest_rank_sum(size: int, mu: int) -> int:
    largest = 0
    for k in range(1, mu + 1):
        largest = max(largest, k * (size + mu - 2 * k))
    return largest
