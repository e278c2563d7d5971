import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from surrobench.analysis.comparisons import compare_pairs
from surrobench.analysis.statistics import fewest_units, friedman, holm, wilcoxon


@pytest.mark.parametrize("n", [1, 2, 7, 14, 30, 50, 51, 3000])
@pytest.mark.parametrize("levels", [5, 10**6])
def test_wilcoxon_equals_scipy(n, levels):
    rng = np.random.default_rng(n)
    differences = rng.integers(1, levels, n) * rng.choice([-1, 1], n, p=[0.45, 0.55])
    result = wilcoxon(np.append(differences / levels, [0, 0]))
    assert result.p == pytest.approx(stats.wilcoxon(differences).pvalue)
    assert result.nonzero == n


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(-4, 4).filter(bool), min_size=1, max_size=13))
def test_small_samples_with_ties_equal_enumeration(differences):
    ranks = stats.rankdata(np.abs(differences))
    observed = np.sign(differences) @ ranks
    sums = np.array(list(itertools.product([-1, 1], repeat=len(ranks)))) @ ranks
    result = wilcoxon(np.array(differences, dtype=float))
    assert result.p == pytest.approx(np.mean(np.abs(sums) >= abs(observed)))
    assert result.direction == np.sign(observed)


def test_float_error_is_no_difference():
    assert wilcoxon(np.full(100, 0.1 + 0.2 - 0.3)) == (1, 0, 0)
    assert friedman(np.tile([0.1 + 0.2, 0.3, 0.3], (100, 1))) == 1


def test_direction_follows_the_ranks_and_not_the_mean():
    assert wilcoxon(np.array([-0.01] * 30 + [0.9])).direction == -1


@pytest.mark.parametrize(("n", "models", "levels"), [(2, 3, 99), (20, 6, 3), (500, 18, 40)])
def test_friedman_equals_scipy(n, models, levels):
    scores = np.random.default_rng(n).integers(0, levels, (n, models)) / levels
    assert friedman(scores) == pytest.approx(stats.friedmanchisquare(*scores.T).pvalue)


@settings(derandomize=True, deadline=None, database=None, max_examples=15)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=20))
def test_holm_equals_statsmodels(p):
    assert holm(np.array(p)) == pytest.approx(multipletests(p, method="holm")[1])


def test_no_pair_is_significant_unless_friedman_rejects():
    a, b = np.full(12, 0.5), np.full(12, 0.51)
    scores = np.column_stack([a, b, np.tile([0.0, 1.0], 6), np.tile([1.0, 0.0], 6)])
    *_, friedman_p, _, holm_p, better, significant = next(compare_pairs(scores, list("abcd"), 0.05))
    assert holm_p < 0.05 < friedman_p
    assert (better, significant) == ("a", False)
    assert next(compare_pairs(scores[:, :2], list("ab"), 0.05))[-1]


def test_fewest_units():
    assert [fewest_units(models, 0.05) for models in (2, 6, 18)] == [6, 10, 13]
