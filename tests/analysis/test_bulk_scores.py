import numpy as np
import pytest
from scipy.stats import kendalltau

from surrobench.analysis.bulk import score_populations
from surrobench.metrics import kendall_tau, rde


def bulk(predicted, true, mu):
    sizes = np.array([len(values) for values in true])
    starts, scores = sizes.cumsum() - sizes, np.empty((len(sizes), 2))
    predicted, true = (np.concatenate(part, dtype=float) for part in (predicted, true))
    score_populations(predicted, starts, true, starts, sizes, np.array(mu), scores)
    return scores


def test_bulk_scores_equal_the_plain_metrics():
    rng = np.random.default_rng(1)
    sizes = [*rng.integers(2, 40, 400), 1500]
    predicted = [rng.integers(0, rng.choice([1, 3, 10**9]), size) for size in sizes]
    true = [np.append(rng.integers(0, rng.choice([3, 10**9]), size - 1), -1) for size in sizes]
    true = [rng.permutation(values) for values in true]
    mu = [rng.integers(1, size + 1) for size in sizes]
    expected = [
        (rde(p, t, m), kendall_tau(p, t)) for p, t, m in zip(predicted, true, mu, strict=True)
    ]
    np.testing.assert_allclose(bulk(predicted, true, mu), expected, atol=1e-12)


def test_failed_evaluations_are_left_out_and_mu_shrinks():
    predicted = np.array([5, 0, np.nan, 3, 1, 9, 2, 7])
    true = np.array([1, np.nan, np.inf, 2, 3, -np.inf, 5, 4])
    kept = np.isfinite(true)
    tau = kendalltau(predicted[kept], true[kept]).statistic
    for mu, shrunk in [(4, 2), (1, 1), (8, 5)]:
        expected = [rde(predicted[kept], true[kept], shrunk), tau]
        assert bulk([predicted], [true], [mu])[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("predicted", "true"),
    [([1, 2], [3, 3]), ([1, 2], [3, np.nan]), ([1, 2], [np.nan, np.inf]), ([np.nan, 2], [1, 2])],
)
def test_what_has_no_order_has_no_score(predicted, true):
    assert np.isnan(bulk([predicted], [true], [1])).all()
