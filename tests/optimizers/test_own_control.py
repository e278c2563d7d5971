"""A user's evolution control: what the loop does for it, and how its mistakes are reported."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import surrobench
from optimizer_support import BOX, drive, shifted_sphere, sphere_of_rows
from support import follow_page
from surrobench import AskTell, Generation, UserError, minimize
from surrobench.config.search import choose_optimizer
from surrobench.optimizers.definition import start_in_box
from surrobench.optimizers.search import Search


class BestTwo:
    def __init__(self, model, count=2):
        self.model = model
        self.count = count

    def rank(self, generation):
        first = generation.predict(self.model)
        if first is None:
            return (yield from generation.evaluate_the_rest())
        yield from generation.evaluate(first.values.argsort()[: self.count])
        return (generation.predict(self.model) or first).values


def control_with(rank):
    """Return a class without a model, whose `rank` is this function of the generation."""
    return type("Mine", (), {"rank": staticmethod(rank)})


def finished_search(control, objective=sphere_of_rows, budget=60, **options):
    optimizer = choose_optimizer(control, None, "dts")
    search = Search(optimizer, start_in_box(-4, 4, 2), budget, 1, -np.inf, **options)
    assert drive(search.steps(), objective) == "budget"
    return search


def test_the_public_surface_is_small():
    names = {name for name in [*dir(Generation), *Generation.__annotations__] if name[0] != "_"}
    assert names == {
        *("x", "mu", "rng", "context", "is_evaluated", "true_values"),
        *("predict", "evaluate", "evaluate_next", "evaluate_the_rest"),
    }


def test_ten_lines_save_evaluations_and_can_be_resumed(tmp_path):
    options = {"x0": [3, 3], "sigma0": 1, "budget": 50, "seed": 1, "optimizer": BestTwo}
    result = minimize(shifted_sphere, **options)
    assert result.fun < 0.01 * minimize(shifted_sphere, **options | {"optimizer": "cmaes"}).fun

    search = AskTell(**options)
    while not search.done:
        search.tell([shifted_sphere(x) for x in search.ask()])
        if search.result.nfev == 21:
            search = pickle.loads(pickle.dumps(search))
    assert_array_equal(search.result.evaluated_x, result.evaluated_x)

    options["checkpoint"] = tmp_path / "search.jsonl"
    minimize(shifted_sphere, **options | {"budget": 20})
    assert_array_equal(minimize(shifted_sphere, **options).evaluated_x, result.evaluated_x)
    with pytest.raises(UserError, match="another optimizer"):
        minimize(shifted_sphere, **options | {"optimizer": partial(BestTwo, count=3)})


def test_the_loop_puts_in_true_values_and_shifts():
    def far_too_low(generation):
        yield from generation.evaluate([1, 0])
        return -1000.0 - np.arange(len(generation.x))

    search = finished_search(control_with(far_too_low), budget=12)
    for number, generation in enumerate(search.generations, 1):
        told = generation.told
        assert told.min() == search.archive.y[: 2 * number].min()
        assert told[1] - told[0] == pytest.approx(np.diff(sphere_of_rows(generation.x[:2]))[0])
        assert told[2:].argsort().tolist() == [3, 2, 1, 0]


@pytest.mark.parametrize("rows", [0, [0, 0], np.int32(0), [True] + [False] * 5, range(1), [-6]])
def test_no_point_is_paid_for_twice(rows):
    def repeating(generation):
        first = yield from generation.evaluate(rows)
        again = yield from generation.evaluate([0])
        assert set(first) == set(again) == set(generation.true_values)
        return (yield from generation.evaluate_the_rest())

    archive = finished_search(control_with(repeating), budget=20).archive
    assert len(np.unique(archive.x, axis=0)) == archive.size == 20


@pytest.mark.parametrize("batch_size", [3, 4, 7])
def test_batches_are_filled(batch_size):
    search = AskTell(budget=84, bounds=BOX, batch_size=batch_size, optimizer=BestTwo, seed=1)
    while not search.done:
        points = search.ask()
        assert len(points) == batch_size
        search.tell([shifted_sphere(x) for x in points])


def test_a_model_that_points_into_a_failing_region_does_not_stall_the_search():
    def walled(x):
        return np.nan if x[0] > 0 else shifted_sphere(x)

    result = minimize(walled, [-3, -3], 1, 150, BestTwo, seed=1)
    assert result.fun < 1.05


def test_a_control_cannot_swallow_the_end_of_the_budget():
    def catching(generation):
        try:
            return (yield from generation.evaluate_the_rest())
        except Exception:
            pytest.fail("the control saw the end of the budget")

    assert finished_search(control_with(catching), budget=8).archive.size == 8


def test_a_prediction_is_on_the_objectives_scale():
    predictions = []

    class Watching(BestTwo):
        def rank(self, generation):
            predictions.append(generation.predict(self.model))
            return (yield from generation.evaluate_the_rest())

    finished_search(Watching, budget=12)
    finished_search(Watching, lambda x: 5 + 1000 * sphere_of_rows(x), budget=12)
    nothing, plain, _, scaled = predictions
    assert nothing is None
    np.testing.assert_allclose(scaled.values, 5 + 1000 * plain.values, rtol=1e-4)
    np.testing.assert_allclose(scaled.std, 1000 * plain.std, rtol=1e-2)


def forgets_yield_from(generation):
    generation.evaluate([0])
    return np.zeros(len(generation.x))


def uses_the_generator_as_values(generation):
    yield from generation.evaluate([0])
    return generation.evaluate_the_rest().copy()


def returns_the_generator(generation):
    yield from generation.evaluate([0])
    return generation.evaluate_the_rest()


def loops_without_yield_from(generation):
    while not generation.is_evaluated.all():
        generation.evaluate_the_rest()


def yields_the_generator(generation):
    return (yield generation.evaluate_the_rest())


def yields_points(generation):
    return (yield generation.x)


def returns_too_few(generation):
    return (yield from generation.evaluate([0, 1]))


def returns_nothing(generation):
    yield from generation.evaluate_the_rest()


def returns_nan(generation):
    yield from generation.evaluate([0])
    return np.full(len(generation.x), np.nan)


def returns_ranks(generation):
    yield from generation.evaluate([0])
    return np.arange(len(generation.x))


def evaluates_points(generation):
    return (yield from generation.evaluate(generation.x))


def never_evaluates(generation):
    return generation.rng.random(len(generation.x))


def evaluates_one_point_for_ever(generation):
    while True:
        yield from generation.evaluate([0])


def changes_the_population(generation):
    generation.x[0] = 0


def predicts_with_a_label(generation):
    return generation.predict("gp_se")


@pytest.mark.parametrize(
    ("rank", "message"),
    [
        (forgets_yield_from, "without `yield from`"),
        (uses_the_generator_as_values, "without `yield from`"),
        (returns_the_generator, "without `yield from`"),
        (loops_without_yield_from, "without `yield from`"),
        (yields_the_generator, "`yield from"),
        (yields_points, "plain `yield`"),
        (returns_too_few, r"shape \(2,\).*each of the 6 points"),
        (returns_nothing, "returned None"),
        (returns_nan, "returned NaN"),
        (returns_ranks, "returned ranks"),
        (evaluates_points, "give row numbers"),
        (never_evaluates, "evaluated no point"),
        (evaluates_one_point_for_ever, "1,000 calls in a row"),
        (changes_the_population, r"read-only.*test_own_control.py, line \d+"),
        (predicts_with_a_label, "the `model` that its constructor gets"),
    ],
)
def test_a_mistake_gets_a_clear_error(rank, message):
    with pytest.raises(UserError, match=f"Mine.rank.*{message}") as raised:
        minimize(shifted_sphere, [3, 3], 1, 50, control_with(rank), seed=1)
    assert raised.value.result.nfev >= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": BestTwo(None)}, "give its class"),
        ({"model": BestTwo}, "give it as optimizer="),
        ({"optimizer": dict}, "method rank"),
        ({"optimizer": control_with(never_evaluates), "model": "auto"}, "takes no model"),
        ({"optimizer": partial(BestTwo, size=3)}, "size"),
    ],
)
def test_an_optimizer_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(UserError, match=message):
        AskTell(budget=5, bounds=BOX, **options)


def test_a_run_is_recorded_with_the_given_model(tmp_path):
    options = {"budget": 20, "out": tmp_path, "optimizer": BestTwo, "model": "quadratic"}
    surrobench.record_objective(shifted_sphere, 2, (-4, 4), **options)
    (run,) = surrobench.load_dataset(tmp_path).runs.itertuples()
    assert (run.optimizer, run.evaluations) == ("BestTwo(model=quadratic)", 20)
    assert run.fits > 0


@pytest.mark.slow
def test_check_finds_what_only_a_whole_search_shows():
    class Backwards:
        def __init__(self, model):
            self.model = model

        def rank(self, generation):
            prediction = generation.predict(self.model)
            if prediction is None:
                return (yield from generation.evaluate_the_rest())
            yield from generation.evaluate(np.random.default_rng().integers(len(generation.x)))
            return -prediction.values

    def hangs(generation):
        while True:
            pass

    checks = surrobench.check_models(Backwards, model="quadratic")
    assert set(checks["subject"][~checks["passed"]]) == {"ranks", "repeats"}
    (check,) = surrobench.check_models(control_with(hangs), "time_limit=0.5").itertuples()
    assert not check.passed
    assert "endless loop" in check.detail


@pytest.mark.slow
def test_the_how_to(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    printed = follow_page("how-to/own-control.md", tmp_path)
    assert "False" not in printed
    assert printed.count("nfev=60") == 2
    runs = surrobench.load_dataset(tmp_path / "controls").runs
    assert set(runs["optimizer"]) == {"until_agreed", "dts", "cmaes"}
