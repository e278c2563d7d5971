"""Like CMA-ES, the default optimizers cope with any rising transformation of the values."""

import numpy as np
import pytest

from surrobench import minimize
from surrobench.optimizers.predictions import shift_to_best
from surrobench.optimizers.warping import LogWarp, choose_warp

EXTREME = {
    "600 decades": lambda f: 10.0 ** np.minimum(300, -300 + 600 * np.sqrt(f / 1000)),
    "tenth power": lambda f: f**10,
    "exponential and a constant": lambda f: np.exp(np.minimum(f, 700)) - 5,
    "negative pole": lambda f: -1 / (f + 1e-300),
    "both signs": lambda f: np.sinh(np.clip(40 * np.log(f / 3 + 1e-300), -709, 709)),
}
LINEAR = {
    "large constant": lambda f: 1e12 + f,
    "negative constant": lambda f: f - 1e9,
    "tiny": lambda f: 1e-200 * f,
    "huge": lambda f: 1e300 * f,
}
TRANSFORMATIONS = EXTREME | LINEAR


def ellipsoid(x):
    return np.logspace(0, 1, len(x)) @ (x - np.resize([1.3, -2.1], len(x))) ** 2


def error_of(name, dimension, budget, optimizer=None, **options):
    def objective(x):
        return TRANSFORMATIONS[name](ellipsoid(x))

    return ellipsoid(
        minimize(objective, [0] * dimension, 2.5, budget, optimizer, seed=1, **options).x
    )


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_the_default_is_far_ahead_of_plain_cmaes(name):
    options = {"dimension": 3, "budget": 80, "bounds": (-5, 5)}
    assert error_of(name, **options) < error_of(name, optimizer="cmaes", **options) / 30


@pytest.mark.parametrize(
    "options",
    [
        {"dimension": 2, "budget": 60, "batch_size": 4},
        {"dimension": 11, "budget": 150, "bounds": (-5, 5)},
        {"dimension": 11, "budget": 150},
    ],
    ids=["batches", "trust_region", "dts"],
)
def test_every_default_is_ahead_on_600_decades(options):
    assert error_of("600 decades", **options) < error_of(
        "600 decades", optimizer="cmaes", **options
    )


def test_the_plain_gp_of_the_default_in_many_dimensions_copes_with_a_modest_power():
    def error(optimizer):
        result = minimize(lambda x: ellipsoid(x) ** 4, [0] * 11, 2.5, 250, optimizer, seed=1)
        return ellipsoid(result.x)

    assert error(None) < error("cmaes") / 10


def test_a_large_constant_does_not_cause_a_restart_before_its_last_digits():
    assert error_of("large constant", 3, 80, "trust_region") < np.spacing(1e12)


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_only_extreme_values_are_warped_and_they_keep_their_order(name):
    # As after a fast convergence, the distances from the mean span several decades.
    whitened = np.random.default_rng(0).normal(size=(40, 3)) * np.geomspace(0.03, 5, 40)[:, None]
    y = TRANSFORMATIONS[name]((whitened**2).sum(axis=1))
    warp = choose_warp(whitened, y)
    assert isinstance(warp, LogWarp) == (name in EXTREME)
    assert (warp.apply(y).argsort(kind="stable") == y.argsort(kind="stable")).all()
    assert warp.invert(warp.apply(y)) == pytest.approx(y.clip(-1e307, 1e307), rel=1e-9, abs=0)


def test_the_crowded_points_of_an_earlier_run_cause_no_warp():
    rng = np.random.default_rng(0)
    whitened = np.vstack([1 + 1e-9 * rng.normal(size=(30, 2)), rng.normal(size=(8, 2))])
    assert not isinstance(choose_warp(whitened, whitened @ [3.0, 1.0]), LogWarp)


def test_wild_predictions_stay_finite_and_in_order():
    values = LogWarp(centre=7, unit=1e-300).invert(np.array([-1e9, -1e8, 0, 1, 2, 1e8, 1e9]))
    assert np.isfinite(values).all() and (np.diff(values) > 0).all()


def test_a_huge_shift_merges_no_values():
    told = shift_to_best(np.array([2, -1e100, 1, np.nan]), best=-1e99, takes_any_scale=True)
    assert told.argsort().tolist() == [1, 2, 0, 3] and np.isnan(told[3])
