"""Within bounds, the models of `auto` and `trust_region` see the points that were evaluated."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer_support import BOX, drive, shifted_sphere
from surrobench import minimize
from surrobench.config.building import optimizer_from_label
from surrobench.optimizers.box import Box, FoldedState
from surrobench.optimizers.definition import start_in_box
from surrobench.optimizers.lattice import Lattice
from surrobench.optimizers.search import Search
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model

# Closed, open above, open below, open, and closed by a bound that stands for none.
MIXED_BOX = Box(
    np.array([0, 0, -np.inf, -np.inf, 0]), np.array([1, np.inf, 1, np.inf, 1e20]), np.ones(5)
)

folding_optimizers = pytest.mark.parametrize("optimizer", ["auto", "trust_region"])


def bowl_around(centre):
    hessian = np.array([[3, 1, 0], [1, 10, 2], [0, 2, 30]])
    return lambda x: (x - centre) @ hessian @ (x - centre)


@pytest.mark.parametrize("mean", [0.5, -0.05, -0.2, -0.6, 1.05, 7.3])
@pytest.mark.parametrize("sigma", [0.3, 1e-2, 1e-6])
def test_a_whitened_population_has_a_spread_near_one_also_at_a_bound_and_in_a_mirror(mean, sigma):
    state = FoldedState(np.full(5, mean), sigma, np.eye(5), MIXED_BOX)
    population = np.random.default_rng(0).normal(mean, sigma, (2000, 5))
    whitened = state.whiten(population)
    root_mean_squares = np.sqrt((whitened**2).mean(axis=0))
    assert (root_mean_squares > 0.6).all() and (root_mean_squares < 2).all()
    assert (whitened == state.whiten_model_points(MIXED_BOX.transform(population))).all()


def test_the_nearest_image_is_the_same_point_of_the_box_and_none_is_nearer():
    rng = np.random.default_rng(0)
    for sampled, point in rng.normal(0, 4, (50, 2, 5)):
        image = MIXED_BOX.nearest_image(sampled, point)
        assert MIXED_BOX.transform(image) == pytest.approx(MIXED_BOX.transform(sampled))
        # Within one mirror the transformation keeps distances, apart from its margins.
        distances = np.abs(MIXED_BOX.transform(sampled) - MIXED_BOX.transform(point))
        assert (np.abs(image - point) <= distances + 2 * MIXED_BOX.margin + 1e-12).all()


@pytest.mark.parametrize(
    ("optimizer", "is_folded"), [("auto", True), ("trust_region", True), ("dts", False)]
)
@pytest.mark.parametrize("preprocessing", ["whitened", "raw"])
def test_only_the_published_optimizers_distort_a_linear_objective(
    optimizer, is_folded, preprocessing
):
    errors = []

    class Plane:
        def fit(self, x, y):
            design = np.column_stack([x, np.ones(len(x))])
            self.weights = np.linalg.lstsq(design, y)[0]
            errors.append(np.abs(design @ self.weights - y).max() / np.ptp(y))

        def predict(self, x):
            return x @ self.weights[:-1]

    model = Model("plane", Recipe(Plane), preprocessing)
    start = start_in_box(0.9, 0.9, 2, 0.3, (0, 1))
    search = Search(replace(optimizer_from_label(optimizer), model=model), start, 20, 1, -np.inf)
    drive(search.steps(), lambda sampled: start.to_bounded(sampled) @ [-1, -2])
    assert (max(errors) < 1e-6) == is_folded


@folding_optimizers
@pytest.mark.parametrize(
    ("bounds", "batch_size"),
    [((0, 1), None), ((0, 1), 3), (([0, None, 0], [None, 1, 1e20]), None)],
    ids=["closed", "batches", "open sides"],
)
def test_an_optimum_on_two_bounds_is_found(optimizer, bounds, batch_size):
    bowl = bowl_around([-0.5, 1.5, 0.4])
    optimum = np.array([0, 1, 0.4 + 1 / 30])
    options = {"bounds": bounds, "batch_size": batch_size, "target": bowl(optimum) + 1e-7}
    result = minimize(bowl, [0.5] * 3, 0.25, 70, optimizer, seed=1, **options)
    assert result.fun <= options["target"]


@folding_optimizers
def test_an_optimum_near_a_corner_is_found_in_few_evaluations(optimizer):
    bowl = bowl_around([0.02, 0.97, 0.01])
    options = {"bounds": (0, 1), "target": 1e-7}
    runs = [minimize(bowl, [0.5] * 3, 0.25, 40, optimizer, seed=s, **options) for s in (1, 2, 3)]
    # Models of the sampled points end near 1e-6.
    assert np.median([run.fun for run in runs]) < 1e-7


def test_under_noise_the_estimate_lies_on_the_bound():
    rng = np.random.default_rng(0)

    def noisy(x):
        return shifted_sphere(x - [6, 0]) + rng.normal(0, 0.1)

    result = minimize(noisy, bounds=BOX, budget=70, noisy=True, seed=1)
    assert result.x == pytest.approx([5, 1], abs=0.1)


@folding_optimizers
def test_integers_reach_a_bound(optimizer):
    is_integer = np.array([True, True, False])
    start = start_in_box(5, 5, 3, 2.5, (-0.5, 10.5))

    def rounded(x):
        return np.where(is_integer, x.round().clip(0, 10), x)

    lattice = Lattice(start, lambda x: is_integer * 1.0, rounded)
    bowl = bowl_around([-0.4, 7, 3.3])
    target = bowl(np.array([0, 7, 3.3])) + 1e-6
    search = Search(optimizer_from_label(optimizer), start, 50, 1, target, lattice=lattice)
    reason = drive(search.steps(), lambda x: list(map(bowl, rounded(start.to_bounded(x)))))
    assert reason == "target"
