"""The validation policy of Ingimundardottir and Runarsson (2011), its model and its study."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import minimize, rosen
from scipy.stats import kendalltau, rankdata

from optimizer_support import drive, record_bbob
from surrobench import UserError
from surrobench.config.building import optimizer_from_label
from surrobench.optimizers.archive import Archive
from surrobench.optimizers.ordinal import Validated, kendall_tau
from surrobench.optimizers.predictions import values_from_ranks
from surrobench.optimizers.running_generation import RunningGeneration
from surrobench.problems.objective import rosenbrock, sphere
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model
from surrobench.surrogates.polynomial_ranksvm import PolynomialRankSVM
from surrobench.surrogates.state import State
from surrobench.workflows.request import Request


class Population(NamedTuple):
    predicted: list
    true: list


FIRST = Population(predicted=[1, 2, 3, 4, 5, 6], true=[1, 2, 3, 4, 5, 6])
WELL_PREDICTED = Population(predicted=[9, 0, 8, 7, 11, 13], true=[9, 0, 8, 7, 11, 13])
BADLY_PREDICTED = Population(predicted=[-6, -5, -4, -3, -2, -1], true=[9, 7, 8, 12, 11, 10])


class PredictsFirstCoordinate:
    def fit(self, x, y):
        pass

    def predict(self, x):
        return x[:, 0]


class Harness:
    """A control after its first generation, which is handed populations that a test makes up.

    The first coordinate of each point is its prediction, and the second its true value.
    """

    def __init__(self, **settings):
        model = Model("first", Recipe(PredictsFirstCoordinate), "raw")
        self.control = Validated(model, **settings)
        self.archive = Archive(dimension=2, budget=1000)
        assert self.run_generation(FIRST) == FIRST.true

    def run_generation(self, population):
        """Return the true values that the control asks for, in that order."""
        x = np.column_stack([population.predicted, population.true]).astype(float)
        state = State(np.zeros(2), 1, np.eye(2))
        rng = np.random.default_rng(1)
        generation = RunningGeneration(x, state, mu=3, restart=0, archive=self.archive, rng=rng)
        told = drive(self.control.rank(generation), lambda points: points[:, 1])
        self.told_ranks = rankdata(told).tolist()
        return self.archive.y[generation.archive_size :].tolist()

    @property
    def training_values(self):
        return self.archive.y[self.control.training_rows].tolist()


def test_one_test_point_is_enough_for_a_model_that_ranks_it_right():
    harness = Harness()
    assert harness.run_generation(WELL_PREDICTED) == [0]
    assert harness.told_ranks == [4, 1, 3, 2, 5, 6]


def test_a_wrong_model_has_its_mu_best_points_evaluated():
    harness = Harness()
    assert harness.run_generation(BADLY_PREDICTED) == [9, 7, 8]
    assert harness.told_ranks == [3, 1, 2, 4, 5, 6]


def test_with_validate_all_a_wrong_model_has_all_points_evaluated():
    harness = Harness(validate="all")
    assert harness.run_generation(BADLY_PREDICTED) == [9, 7, 8, 12, 11, 10]
    assert harness.told_ranks == [3, 1, 2, 6, 5, 4]


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({}, [1, 2, 3, 4, 5, 6]),
        ({"prune": "oldest"}, [4, 5, 6, 9, 7, 8]),
        ({"training_size": 7}, [1, 2, 3, 4, 5, 6, 7]),
    ],
)
def test_the_training_set_is_pruned_of_its_worst_or_oldest_points(settings, kept):
    harness = Harness(**settings)
    harness.run_generation(BADLY_PREDICTED)
    assert harness.training_values == kept


def test_the_pseudo_mean_is_the_first_test_point():
    assert Harness(pseudo_mean=True).run_generation(WELL_PREDICTED) == [8]
    assert Harness(pseudo_mean=True).run_generation(BADLY_PREDICTED) == [9.5, 9, 7, 8]


def test_every_second_generation_can_be_left_to_the_model():
    harness = Harness(validate_every=2)
    assert harness.run_generation(BADLY_PREDICTED) == []
    assert harness.told_ranks == [1, 2, 3, 4, 5, 6]
    assert harness.run_generation(BADLY_PREDICTED) == [9, 7, 8]


def test_a_failed_evaluation_ranks_last_and_validates_nothing():
    harness = Harness()
    best_point_fails = WELL_PREDICTED._replace(true=[9, np.nan, 8, 7, 11, 13])
    np.testing.assert_array_equal(harness.run_generation(best_point_fails), [np.nan, 7])
    assert harness.told_ranks == [3, 6, 2, 1, 4, 5]
    assert harness.training_values == [1, 2, 3, 4, 5, 6]


def test_a_constant_model_has_the_whole_population_evaluated():
    population = WELL_PREDICTED._replace(predicted=[0] * 6)
    assert Harness().run_generation(population) == population.true


def test_kendalls_tau_equals_scipys_also_with_ties():
    predicted, true = np.random.default_rng(1).integers(6, size=(2, 15)).astype(float)
    assert kendall_tau(predicted, true) == pytest.approx(kendalltau(predicted, true).statistic)


def test_told_values_keep_the_order_where_all_true_values_are_equal():
    told = values_from_ranks(np.array([3.0, -1, 3, 2]), true_values=np.full(4, -1000.0))
    assert rankdata(told, "dense").tolist() == [3, 1, 3, 2]
    assert told.min() == -1000


def test_the_model_solves_the_papers_primal_problem():
    cost = 5
    x = np.random.default_rng(1).uniform(3, 9, (9, 2))
    y = np.arange(9.0)
    # The explicit features of the quadratic kernel, on coordinates that are scaled to [−1, 1].
    a, b = (2 * (x - x.min(axis=0)) / np.ptp(x, axis=0) - 1).T
    features = np.column_stack([a * a, b * b, 2**0.5 * a * b, 2**0.5 * a, 2**0.5 * b])

    def primal_objective(weights):
        slacks = np.maximum(0, 1 - np.diff(features @ weights))
        return weights @ weights / 2 + cost / 2 * (slacks**2).sum()

    expected = features @ minimize(primal_objective, np.zeros(5), tol=1e-10).x
    predicted = PolynomialRankSVM(cost=cost).fit(x[::-1], y[::-1]).predict(x)
    np.testing.assert_allclose(predicted, expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting",
    ["validate=all", "prune=oldest", "pseudo_mean=true", "validate_every=2", "model=gp_se"],
)
def test_every_variant_solves_a_sphere(setting):
    run = record_bbob(f"ordinal optimizer.{setting}", function=1, budget_per_dimension=250)
    assert run.info.stop_reason == "target"
    assert run.inconsistency() is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value"),
    [("validate", "some"), ("prune", "best"), ("pseudo_mean", 2), ("validate_every", 0)],
)
def test_a_bad_setting_is_refused_by_name(key, value):
    with pytest.raises(UserError, match=key):
        optimizer_from_label(f"ordinal optimizer.{key}={value}")


def test_the_papers_objectives_have_their_usual_values():
    x = np.array([0.5, -2, 3])
    assert sphere(x) == 13.25
    assert rosenbrock(x) == pytest.approx(rosen(x))


@pytest.mark.slow
def test_the_study_has_the_papers_problems_and_population_sizes():
    plans = Request.of(["study=ordinal2011"]).plans
    assert {plan.problem.name for plan in plans} == {"sphere", "rosenbrock"}
    assert {plan.problem.dimension for plan in plans} == {2, 5, 10, 20}
    for plan in plans:
        dimension = plan.problem.dimension
        assert plan.optimizer.population_size(dimension) == 4 + np.ceil(3 * np.log(dimension))
