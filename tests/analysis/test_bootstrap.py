import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surrobench.analysis.bootstrap import bootstrap
from surrobench.analysis.means import model_means


def totals(runs=40, dimensions=(2,)):
    rng = np.random.default_rng(1)
    scored, level = rng.integers(1, 30, runs), rng.uniform(0.1, 0.5, runs)
    function = np.arange(runs) % 7 + 1
    base = pd.DataFrame(
        {
            "run_id": [f"run{number}" for number in range(runs)],
            "group": "SEP",
            "function": function,
            "problem": [f"f{number}" for number in function],
            "dimension": np.resize(dimensions, runs),
            "scored": scored,
        }
    ).assign(skipped=0, failed=0, seconds=0.0, kendall_tau=0.0, chance=0.0)
    offsets = {"a": 0, "b": rng.normal(0.02, 0.01, runs)}
    return pd.concat(
        [
            base.assign(model=name, rde=(level + offset) * scored)
            for name, offset in offsets.items()
        ],
        ignore_index=True,
    )


def test_intervals_match_scipys_paired_bootstrap_of_runs():
    a, b = (part for _, part in totals().groupby("model"))
    result = bootstrap(totals(), "generation")
    for ours, sums in (
        (result.mean("a"), a["rde"]),
        (result.difference("b", "a"), b["rde"].to_numpy() - a["rde"]),
    ):
        expected = stats.bootstrap(
            (sums, a["scored"]),
            lambda x, n, axis: x.sum(axis) / n.sum(axis),
            paired=True,
            method="percentile",
            rng=0,
        ).confidence_interval
        assert ours[1:] == pytest.approx(expected, abs=0.05 * (expected.high - expected.low))


@pytest.mark.parametrize("weights", ["generation", "cell"])
def test_its_estimates_are_the_tables_means(weights):
    data = totals(dimensions=(2, 2, 5))
    expected = model_means(data, weights).set_index("model")["rde"]
    np.testing.assert_allclose(bootstrap(data, weights).means, expected)


def test_one_run_has_no_interval():
    assert np.isnan(bootstrap(totals(runs=1), "generation").mean("a").low)
