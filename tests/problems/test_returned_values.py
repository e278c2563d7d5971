"""What objectives return means the same to `minimize`, to `AskTell` and to a recording."""

import warnings

import numpy as np
import pytest

from surrobench import AskTell, UserError, minimize
from surrobench.problems.objective import Objective


def through_minimize(value, count=1):
    return minimize(lambda x: value, [0, 0], 1, count, "cmaes").evaluated_f


def through_tell(value, count=1):
    search = AskTell([0, 0], 1, count, "cmaes")
    while not search.done:
        search.ask()
        search.tell([value])
    return search.result.evaluated_f


def through_recording(value, count=1):
    return Objective("f", lambda x: value, 2, 1)(np.zeros((count, 2)))


every_route = pytest.mark.parametrize("route", [through_minimize, through_tell, through_recording])


@every_route
@pytest.mark.filterwarnings("ignore:all 1 evaluations failed")
@pytest.mark.parametrize(
    "value", [None, np.ma.masked, np.ma.array([3], mask=True), (np.ma.masked,)]
)
def test_a_missing_value_is_a_failure(route, value):
    assert np.isnan(route(value)[0])


@pytest.mark.slow
@every_route
def test_a_tensor_may_require_a_gradient(route):
    torch = pytest.importorskip("torch")
    assert route(2 * torch.ones(1, requires_grad=True))[0] == 2


@every_route
@pytest.mark.parametrize("value", [np.complex128(1 + 2j), [1, 2], {"loss": 1}])
def test_what_is_not_one_real_number_is_refused(route, value):
    with pytest.raises(UserError):
        route(value)


@every_route
def test_a_forgotten_return_gets_a_warning(route):
    with pytest.warns(UserWarning) as caught:
        route(None, count=12)
    assert "has a `return`" in str(caught[0].message)


def test_none_after_a_number_is_an_ordinary_failure():
    values = iter([1] + [None] * 11)
    with warnings.catch_warnings(action="error"):
        assert minimize(lambda x: next(values), [0, 0], 1, 12, "cmaes").fun == 1


def test_a_short_search_without_any_value_gets_a_warning():
    with pytest.warns(UserWarning, match="all 3 evaluations failed"):
        through_minimize(None, count=3)


def test_stop_iteration_does_not_pass_for_the_end_of_a_recording():
    with pytest.raises(UserError, match="StopIteration"):
        Objective("f", lambda x: next(iter([])), 2, 1)(np.zeros((1, 2)))
