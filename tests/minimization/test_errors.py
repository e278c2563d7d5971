"""No error, of the objective or of the surrogate, loses an evaluation."""

import pickle
import threading

import numpy as np
import pytest

from optimizer_support import BOX, shifted_sphere
from surrobench import AskTell, UserError, minimize
from surrobench.surrogates.model import Model

OPTIONS = {"budget": 12, "bounds": BOX, "seed": 0}


class SolverError(Exception):
    def __init__(self, code, stage):
        super().__init__(f"code {code} in {stage}")
        self.code = code
        self.lock = threading.Lock()


def pickling_map(f, points):
    return [pickle.loads(pickle.dumps(f(x))) for x in points]


@pytest.mark.parametrize("workers", [1, map])
def test_stop_iteration_in_the_objective_is_passed_on(workers):
    # After its StopIteration the objective would work again, so that a swallowed one shows.
    outcomes = iter([[1], [], *[[2]] * 20])
    with pytest.raises(StopIteration) as caught:
        minimize(lambda x: next(iter(next(outcomes))), workers=workers, batch_size=1, **OPTIONS)
    assert caught.value.result.nfev == 1


@pytest.mark.parametrize("workers", [pickling_map, pytest.param(2, marks=pytest.mark.slow)])
def test_an_exception_with_its_own_constructor_comes_back_from_a_worker(workers):
    class LocalError(Exception):
        def __init__(self, code, stage):
            super().__init__(f"code {code} in {stage}")

    # A worker process cannot import this file.
    error_class = LocalError if workers == 2 else SolverError

    def fails_at_x0(x):
        if not x.any():
            raise error_class(7, "meshing")
        return x @ x

    with pytest.raises(error_class, match="code 7 in meshing") as caught:
        minimize(fails_at_x0, [0, 0], workers=workers, batch_size=4, **OPTIONS)
    assert caught.value.result.nfev == 3


def test_a_value_that_is_no_number_loses_no_other_of_its_batch():
    with pytest.raises(UserError, match="one number") as caught:
        minimize(lambda x: 1 if x.any() else x, [0, 0], workers=map, batch_size=4, **OPTIONS)
    assert caught.value.result.nfev == 3


def test_an_exceptions_own_result_is_kept():
    def fails(x):
        error = RuntimeError()
        error.result = "the solver's log"
        raise error

    with pytest.raises(RuntimeError) as caught:
        minimize(fails, **OPTIONS)
    assert caught.value.result == "the solver's log"
    assert caught.value.minimize_result.nfev == 0


def break_fits(monkeypatch, error):
    def fit(*arguments, **keywords):
        raise error

    monkeypatch.setattr(Model, "fit", fit)


def finish(search):
    while not search.done:
        search.tell([shifted_sphere(x) for x in search.ask()])


@pytest.mark.parametrize(
    ("error", "raised"), [(OSError("disk full"), UserError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_ask_and_tell_go_on_after_an_error_in_a_fit(monkeypatch, error, raised):
    search = AskTell(**OPTIONS)
    with monkeypatch.context() as patch:
        break_fits(patch, error)
        with pytest.raises(raised):
            finish(search)
        with pytest.raises(raised):
            search.ask()
        assert not search.done
        assert search.result.nfev == 4

    finish(search)
    expected = minimize(shifted_sphere, **OPTIONS)
    np.testing.assert_array_equal(search.result.evaluated_x, expected.evaluated_x)


def test_a_pickle_shows_its_evaluations_where_no_fit_works(monkeypatch):
    search = AskTell(**OPTIONS)
    while search.result.nfev < 10:
        search.tell([shifted_sphere(search.ask()[0])])
    break_fits(monkeypatch, OSError("disk full"))
    with pytest.warns(UserWarning, match="cannot go on"):
        assert pickle.loads(pickle.dumps(search)).result.nfev == 10


def test_minimize_keeps_its_evaluations_after_an_error_in_a_fit(monkeypatch):
    minimize(shifted_sphere, **OPTIONS)
    break_fits(monkeypatch, OSError("disk full"))
    with pytest.raises(UserError, match="disk full") as caught:
        minimize(shifted_sphere, noisy=True, **OPTIONS)
    assert caught.value.result.nfev == 4


def test_failed_fits_are_counted_and_reported(monkeypatch):
    assert minimize(shifted_sphere, **OPTIONS).n_failed_fits == 0
    break_fits(monkeypatch, np.linalg.LinAlgError("singular"))
    with pytest.warns(UserWarning, match="fits of the surrogate failed.*singular"):
        result = minimize(shifted_sphere, **OPTIONS)
    assert result.n_failed_fits == result.n_fits > 0
    assert "n_failed_fits" in repr(result)
