"""S-CMA-ES: when it uses its model, what it trains it on, and what it tells CMA-ES."""

import numpy as np
import pytest

from optimizer_support import drive, record_bbob, sphere_of_rows
from surrobench.config.building import optimizer_from_label
from surrobench.errors import UserError
from surrobench.optimizers.archive import Archive
from surrobench.optimizers.control import rank_with
from surrobench.optimizers.running_generation import RunningGeneration
from surrobench.optimizers.s_cmaes import GenerationBased, thin_by_kmeans
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model
from surrobench.surrogates.state import State

STATE = State(mean=np.array([1.0, -1.0]), sigma=0.5, C=np.diag([100.0, 1.0]))
STANDARD_DEVIATIONS = [5, 0.5]


def unwhiten(z):
    return STATE.mean + z * STANDARD_DEVIATIONS


def first_coordinate(z):
    return z[:, 0]


class Harness:
    """Hands a control populations from one fixed distribution, and logs its training sets."""

    def __init__(self, predict=first_coordinate, population_size=6, ranks_only=False, **settings):
        self.population_size = population_size
        self.rng = np.random.default_rng(0)
        self.archive = Archive(dimension=2, budget=10_000)
        self.training_sets = []
        log_training_set = self.training_sets.append

        class Spy:
            uses_ranks_only = ranks_only

            def fit(self, x, y):
                log_training_set(x)

            def predict(self, x):
                return predict(x)

        self.control = GenerationBased(Model("spy", Recipe(Spy)), **settings)

    def run_generation(self):
        x = unwhiten(self.rng.standard_normal((self.population_size, 2)))
        mu = self.population_size // 2
        generation = RunningGeneration(x, STATE, mu, restart=0, archive=self.archive, rng=self.rng)
        generation.told = drive(rank_with(self.control, generation), sphere_of_rows)
        return generation

    def run_generations(self, count):
        """Return a "T" for each true generation, and an "m" for each that the model ranked."""
        letters = {self.population_size: "T", 0: "m"}
        evaluations = [self.run_generation().is_evaluated.sum() for _ in range(count)]
        return "".join(letters[n] for n in evaluations)


def test_true_and_model_generations_alternate():
    harness = Harness()
    assert harness.run_generations(13) == "TmmmmmTmmmmmT"
    assert [len(x) for x in harness.training_sets] == [6, 12, 18]
    assert Harness(model_generations=1).run_generations(5) == "TmTmT"


def test_generations_are_true_until_there_are_three_points_a_dimension():
    assert Harness(population_size=4, model_generations=2).run_generations(5) == "TTmmT"


@pytest.mark.parametrize(
    "predict",
    [lambda z: np.zeros(len(z)), lambda z: np.full(len(z), np.nan), lambda z: 1 / 0],
    ids=["constant", "nan", "raises"],
)
def test_a_constant_or_failing_model_ranks_nothing(predict):
    assert Harness(predict).run_generations(3) == "TTT"


def test_it_trains_on_whitened_points_with_finite_values_within_distance_8():
    near = np.array([[7.9, 0], [0, -7.9]])
    far = np.array([[8.1, 0], [0, 8.1], [6, 6]])
    failed = np.array([[1.0, 1.0]])
    harness = Harness()
    harness.archive.append(unwhiten(near), np.array([1.0, 2.0]))
    harness.archive.append(unwhiten(far), np.array([3.0, 4.0, 5.0]))
    harness.archive.append(unwhiten(failed), np.array([np.nan]))

    population = harness.run_generation().x
    expected = np.concatenate([near, STATE.whiten(population)])
    np.testing.assert_allclose(harness.training_sets[0], expected, atol=1e-12)


def test_a_large_training_set_is_thinned_to_15_points_a_dimension():
    harness = Harness(population_size=100)
    harness.run_generation()
    assert 28 <= len(harness.training_sets[0]) <= 30


def test_thinning_keeps_the_middle_of_each_cluster():
    centres = 100.0 * np.arange(5)[:, None] * [1, 1]
    points = np.concatenate([centres + 1, centres, centres - 1, centres])
    assert thin_by_kmeans(points, 5, np.random.default_rng(0)).tolist() == [5, 6, 7, 8, 9]


def test_thinning_keeps_a_repeated_point_once():
    assert len(thin_by_kmeans(np.zeros((9, 2)), 5, np.random.default_rng(0))) == 1


@pytest.mark.parametrize("ranks_only", [False, True])
def test_told_values_keep_the_models_order_and_never_beat_the_best_true_one(ranks_only):
    harness = Harness(lambda z: z[:, 0] - 1000, ranks_only=ranks_only)
    harness.run_generation()
    generation = harness.run_generation()
    np.testing.assert_array_equal(np.argsort(generation.told), np.argsort(generation.x[:, 0]))
    assert generation.told.min() == harness.archive.best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("optimizer", "precision"),
    [
        ("s_cmaes_gp", 1e-8),
        ("s_cmaes_gp optimizer.model=ranksvm", 1e-4),
        ("s_cmaes_rf restarts=bipop", 1),
    ],
)
def test_it_descends_the_sphere_mostly_on_its_model(optimizer, precision):
    run = record_bbob(optimizer, function=1, budget_per_dimension=60)
    is_evaluated = run.evaluation > 0
    assert run.f_true[is_evaluated].min() - run.info.f_opt <= precision
    assert is_evaluated.mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value"), [("model", "null"), ("model_generations", 0), ("radius", 0)]
)
def test_a_bad_setting_is_refused_by_name(key, value):
    with pytest.raises(UserError, match=f"optimizer.{key}"):
        optimizer_from_label(f"s_cmaes_gp optimizer.{key}={value}")
