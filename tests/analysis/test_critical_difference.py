import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surrobench.analysis.critical_difference import MeanRanks, critical_difference, mean_ranks


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5])
@pytest.mark.parametrize("k", [2, 3, 10, 30, 100])
def test_critical_difference_against_scipy(k, alpha):
    q = stats.studentized_range.ppf(1 - alpha, k, np.inf) / math.sqrt(2)
    assert critical_difference(k, 14, alpha) == pytest.approx(q * math.sqrt(k * (k + 1) / 84))


@pytest.mark.parametrize(("k", "q"), [(2, 1.960), (4, 2.569), (5, 2.728), (6, 2.850)])
def test_tabulated_critical_values(k, q):
    assert critical_difference(k, 1, 0.05) / math.sqrt(k * (k + 1) / 6) == pytest.approx(q, 3e-4)


def test_mean_ranks_and_friedman_against_scipy():
    scores = (np.random.default_rng(0).random((20, 4)) + np.array([0.3, 0, 0.6, 0.1])).round(1)
    result = mean_ranks(scores, list("abcd"), 0.05)
    assert result.ranks.is_monotonic_increasing
    expected = stats.rankdata(scores, axis=1).mean(axis=0)
    assert list(result.ranks[list("abcd")]) == pytest.approx(expected)
    assert result.friedman_p == pytest.approx(stats.friedmanchisquare(*scores.T).pvalue)
    assert mean_ranks(scores[:1], list("abcd"), 0.05) is None
    assert mean_ranks(scores[:, :1], ["a"], 0.05) is None


def test_bars_join_exactly_the_pairs_that_do_not_differ():
    ranks = pd.Series([1.0, 1.5, 1.9, 2.6, 4.5, 6.0, 6.0])
    assert MeanRanks(ranks, 20, 0.05, 0.01, 1.0).cliques == [(0, 2), (2, 3), (5, 6)]
    assert MeanRanks(ranks, 20, 0.05, 0.20, 1.0).cliques == [(0, 6)]
