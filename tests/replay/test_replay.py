"""Replaying generations: what a model is shown, and what becomes of its predictions."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from support import model, recorded
from surrobench import select_training_set
from surrobench.dataset.predictions import OK
from surrobench.recipes import Recipe
from surrobench.replay.checks import check_tasks
from surrobench.replay.generation import ModelSpec, predictions_table, replay_generation
from surrobench.replay.tasks import GenerationBatch, RankingTask, spread_evenly
from surrobench.surrogates.model import FittedModel, Model
from surrobench.surrogates.state import State
from surrobench.workflows.request import Request

DEFAULT_MODELS = [spec.model for spec in Request.of([]).model_specs()]


@pytest.fixture(scope="module")
def run():
    return recorded()


def replay(run, surrogate, generations):
    """Return the predictions for these generations of the run, with one row for each."""
    batch = GenerationBatch.of(run, generations)
    return predictions_table(ModelSpec(surrogate), batch).to_pandas()


def with_scrambled_future(run, generation):
    """Change everything in the run that the optimizer could not know in this generation."""
    rng = np.random.default_rng(0)
    is_in_archive = (run.evaluation > 0) & (run.evaluation <= run.archive_size[generation])
    assert (run.generation[is_in_archive] < generation).all()
    is_known_point = is_in_archive | (run.generation == generation)

    random_values = rng.normal(size=len(run.x))
    random_told_values = rng.normal(size=len(run.x))
    random_points = run.mean[generation] + rng.normal(size=run.x.shape)
    state_shift = np.ones(run.n_generations)
    state_shift[generation] = 0
    return replace(
        run,
        f_true=np.where(is_in_archive, run.f_true, random_values),
        f_told=random_told_values,
        x=np.where(is_known_point[:, None], run.x, random_points),
        sigma=run.sigma + state_shift,
        mean=run.mean + state_shift[:, None],
    )


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["tk", "all"])
def test_nothing_from_the_generation_or_later_reaches_the_model(run, selection):
    gp = model("model=gp", f"selection={selection}")
    # The batch includes a later generation, whose archive does hold the first one's future.
    generations = [20, 25]

    original = replay(run, gp, generations)["predicted"]
    scrambled = replay(with_scrambled_future(run, 20), gp, generations)["predicted"]

    np.testing.assert_array_equal(original[0], scrambled[0])
    assert not np.array_equal(original[1], scrambled[1])


@pytest.mark.slow
def test_a_prediction_can_be_rebuilt_from_the_public_functions(run):
    generation = 25
    archive = run.evaluated[: run.archive_size[generation]]
    x = run.x[archive]
    y = run.f_true[archive]
    population = run.x[run.population(generation)]
    selected = select_training_set(x, y, population, run.sigma[generation], run.C[generation])
    expected = LinearRegression().fit(x[selected], y[selected]).predict(population)

    (row,) = replay(run, model("model=linear"), [generation]).itertuples()

    assert row.n_train == len(selected)
    np.testing.assert_allclose(row.predicted, expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["tk", "all"])
def test_the_same_generations_are_skipped_with_any_selection(run, selection):
    flat_in_generation_9 = replace(run, f_true=np.where(run.generation == 9, 1.0, run.f_true))
    linear = model("model=linear", f"selection={selection}")

    predictions = replay(flat_in_generation_9, linear, [0, 8, 9])

    assert list(predictions["status"]) == ["too_few_points", OK, "flat_population"]


def test_generations_are_spread_evenly():
    assert spread_evenly(100, 4) == [12, 37, 62, 87]
    assert spread_evenly(3, 5) == [0, 1, 2]
    assert spread_evenly(3, None) == [0, 1, 2]


def test_predictions_keep_their_order_on_a_large_offset():
    predicted = np.array([3e-9, 1e-9, 2e-9, 1e-9])

    values = FittedModel(None, None, offset=1e12, scale=1.0).to_values(predicted)

    assert values[1] == values[3] < values[2] < values[0]


class GivenPredictor:
    """A model that learns nothing, and predicts with the given function."""

    def __init__(self, predict):
        self.predict = predict

    def fit(self, x, y):
        pass


@pytest.mark.parametrize(
    ("predict", "status"),
    [
        pytest.param(lambda x: 1 / 0, "error", id="raises"),
        pytest.param(lambda x: x[:, 0] * np.nan, "not_finite", id="nan"),
        pytest.param(lambda x: x, "wrong_shape", id="matrix"),
        pytest.param(lambda x: None, "wrong_shape", id="none"),
        pytest.param(lambda x: x[:, :1], OK, id="column"),
    ],
)
def test_a_bad_prediction_becomes_a_status(predict, status):
    x = np.random.default_rng(0).normal(size=(9, 2))
    task = RankingTask(0, x, x[:, 0], x, State(np.zeros(2), 1.0, np.eye(2)), None)
    spec = ModelSpec(Model("given", Recipe(GivenPredictor, {"predict": predict})))

    assert replay_generation(spec, task, seed=0).status == status


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", DEFAULT_MODELS, ids=lambda surrogate: surrogate.label)
def test_every_default_model_copes_with_the_hard_cases_of_check(surrogate):
    failures = {}
    for name, (task, _) in check_tasks().items():
        prediction = replay_generation(ModelSpec(surrogate), task, seed=0)
        if prediction.status != OK:
            failures[name] = prediction.message

    assert failures == {}
