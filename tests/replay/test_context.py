"""`Context`, a function as `selection`, and the defaults that a model declares."""

import gc
from types import FunctionType, ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import surrobench
from optimizer_support import BOX, shifted_sphere
from surrobench import UserError, minimize

FITS = []


class Watching(Ridge):
    def fit(self, x, y, context):
        FITS.append({"x": x, "context": context})
        return super().fit(x, y)

    def predict(self, x):
        FITS[-1].setdefault("predicted", x)
        return super().predict(x)


@pytest.fixture
def fits():
    FITS.clear()
    return FITS


def numbers_reachable_from(root):
    """Follow every reference, and the `base` of every array, but not into code."""
    seen, pending, numbers = set(), [root], set()
    while pending:
        item = pending.pop()
        if id(item) in seen or isinstance(item, type | ModuleType | FunctionType):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray | float):
            numbers.update(np.ravel(item).tolist())
        pending += [*gc.get_referents(item), getattr(item, "base", None)]
    return numbers


def last_ten(context):
    return np.arange(len(context.archive_y))[-10:]


def test_the_walk_finds_a_value_behind_a_slice():
    assert 7.5 in numbers_reachable_from({"archive": np.array([1.0, 7.5])[:1]})


def test_in_replay_it_holds_the_generation_and_no_unpaid_value(finished_study, fits):
    surrobench.score(Watching(), finished_study, generations_per_run=None)
    fit_by_sigma = {fit["context"].sigma: fit for fit in fits}
    all_values = set(surrobench.load_dataset(finished_study).points["f_true"])
    generations = list(surrobench.iter_generations(finished_study))
    assert len(generations) > 20
    for generation in generations:
        fit = fit_by_sigma[generation.sigma]
        context = fit["context"]
        for name in ("mean", "C", "population", "archive_x", "archive_y"):
            assert_array_equal(getattr(context, name), getattr(generation, name))
            assert not getattr(context, name).flags.writeable
        assert_array_equal(context.whiten(context.population), fit["predicted"])
        assert numbers_reachable_from(context) & all_values == set(generation.archive_y)
    with pytest.raises(AttributeError):
        context.sigma = 1


@pytest.mark.parametrize("optimizer", ["dts", "auto", "trust_region", "s_cmaes_gp", "ordinal"])
def test_in_a_search_it_holds_the_evaluations_so_far(optimizer, fits):
    n_fits_before = []

    def objective(x):
        n_fits_before.append(len(fits))
        return shifted_sphere(x + 5)

    result = minimize(objective, budget=40, optimizer=optimizer, bounds=BOX, model=Watching, seed=1)
    is_folded = optimizer in ("auto", "trust_region")
    assert fits
    for number, fit in enumerate(fits):
        context = fit["context"]
        paid = result.evaluated_f[np.array(n_fits_before) <= number]
        assert_array_equal(context.archive_y, paid)
        assert numbers_reachable_from(context) & set(result.evaluated_f) == set(paid)
        # The training points are among the archive's.
        gaps = np.abs(fit["x"][:, None] - context.whiten(context.archive_x)).max(axis=2)
        assert gaps.min(axis=1).max() < 1e-9
        if is_folded:
            assert_allclose(context.archive_x, result.evaluated_x[: len(paid)])
    assert is_folded == all(np.abs(fit["context"].population).max() <= 5 for fit in fits)


def test_the_last_step_of_a_pipeline_gets_it(finished_study, fits):
    scores = surrobench.score(make_pipeline(StandardScaler(), Watching()), finished_study)
    assert "error" not in set(scores["status"])
    assert isinstance(fits[0]["context"], surrobench.Context)


def training_sizes(model, out, *overrides, **options):
    scores = surrobench.score(model, out, *overrides, **options)
    return set(scores["n_train"][scores["status"] == "ok"])


def test_a_function_selects_the_training_set(finished_study):
    assert training_sizes(Ridge(), finished_study, selection=last_ten) == {10}
    assert training_sizes("linear", finished_study, selection=lambda context: [0, 1, -1]) == {3}
    for generation in surrobench.iter_generations(finished_study, selection=last_ten):
        assert_array_equal(generation.x_train, generation.archive_x[-10:])


def test_failed_evaluations_are_left_out_of_a_functions_rows(fits):
    class Everything(Watching):
        def default_selection(self, context):
            return np.ones(len(context.archive_y), dtype=bool)

    def walled(x):
        return np.nan if x[0] > 2 else shifted_sphere(x)

    minimize(walled, [2, 2], 1, 40, "dts", model=Everything, seed=1)
    values = fits[-1]["context"].archive_y
    assert len(fits[-1]["x"]) == np.isfinite(values).sum() < len(values)


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (lambda context: context.archive_x, "must return row numbers"),
        (lambda context: [10**6], "must return row numbers"),
        (lambda context: None, "must return row numbers"),
        (lambda context: context.sigam, "sigam"),
    ],
)
def test_a_wrong_selection_is_named(finished_study, selection, message):
    with pytest.raises(UserError, match=f"selection.*{message}"):
        surrobench.score(Ridge(), finished_study, selection=selection)


def test_a_search_warns_of_a_selection_that_is_too_small():
    class Few(Ridge):
        default_selection = staticmethod(lambda context: slice(5))

    with pytest.warns(UserWarning, match="selection gave 5 points, and the optimizer needs 6"):
        minimize(shifted_sphere, [0, 0], 1, 30, "dts", model=Few, seed=1)


def test_a_function_and_an_override_of_the_selection_are_refused(finished_study):
    with pytest.raises(UserError, match="give one"):
        surrobench.score(Ridge(), finished_study, "selection.radius_factor=2", selection=last_ten)


SOURCE = """
import numpy as np
from sklearn.linear_model import Ridge

def latest(context, size=7):
    return np.arange(len(context.archive_y))[-size:]

class ByName(Ridge):
    default_selection = "all"
    default_preprocessing = "raw"

class ByFunction(Ridge):
    default_selection = latest
"""
FILES = {
    "mine.py": SOURCE,
    "conf/selection/latest.yaml": "{_target_: mine.latest, size: 8}",
    "conf/model/by_function.yaml": "_target_: mine.ByFunction",
    "conf/model/by_name.yaml": "_target_: mine.ByName",
    "conf/model/inline.yaml": (
        "{_target_: sklearn.linear_model.Lasso, selection: {_target_: mine.latest, size: 9}}"
    ),
}


@pytest.fixture
def mine(tmp_path, monkeypatch):
    surrobench.init(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return __import__("mine")


@pytest.mark.slow
def test_an_argument_beats_a_config_file_which_beats_a_declaration(mine, finished_study, tmp_path):
    for model in ("by_function", mine.ByFunction, mine.ByFunction()):
        assert training_sizes(model, finished_study) == {7}
        assert training_sizes(model, finished_study, selection="latest") == {8}
    assert training_sizes("inline", finished_study) == {9}

    file = tmp_path / "conf/model/by_function.yaml"
    file.write_text(f"{file.read_text()}\nselection: latest")
    for model in ("by_function", mine.ByFunction()):
        assert training_sizes(model, finished_study) == {8}
        assert training_sizes(model, finished_study, "selection.size=6") == {6}
        assert training_sizes(model, finished_study, selection=last_ten) == {10}


@pytest.mark.slow
def test_declared_names_equal_the_arguments(mine, finished_study):
    expected = surrobench.score(Ridge(), finished_study, selection="all", preprocessing="raw")
    for model in ("by_name", mine.ByName(), make_pipeline(mine.ByName())):
        assert_array_equal(surrobench.score(model, finished_study)["rde"], expected["rde"])
    # The label shows what differs from the declaration.
    scores = surrobench.score("by_name", finished_study, selection="tk")
    assert set(scores["model"]) == {"by_name(selection=tk)"}


def test_an_estimators_own_selection_is_no_declaration(finished_study):
    sizes = training_sizes(Lasso(0.01, selection="random"), finished_study)
    assert sizes == training_sizes(Ridge(), finished_study)


@pytest.mark.slow
def test_replay_notices_an_edit_of_the_selection(out, mine, tmp_path):
    def replayed_sizes():
        surrobench.replay_models("model=linear", "selection=latest", out=out)
        scores = surrobench.load_scores(out)
        is_mine = (scores["model"] == "linear(selection=latest)") & (scores["status"] == "ok")
        return set(scores["n_train"][is_mine])

    assert replayed_sizes() == {8}
    (tmp_path / "mine.py").write_text(SOURCE.replace("-size:", "-size + 2:"))
    assert replayed_sizes() == {6}
