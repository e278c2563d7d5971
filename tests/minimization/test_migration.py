"""A pickle that an earlier release wrote between a plain `ask` and its `tell`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from surrobench import AskTell, UserError
from surrobench.optimizers.trust_region import TrustRegion

pytestmark = pytest.mark.filterwarnings("ignore:.*another course")
BUDGET = 12


def valley(x):
    return float((x[0] - 4.5) ** 2 + 10 * (x[1] - x[0] ** 2 / 5) ** 2 + x[2] ** 2)


def earlier_state(monkeypatch, n_told, version):
    """Return the attributes of such a pickle, and the points that `ask` had returned.

    It is made on this processor, since another one's rounding would change the course.
    """
    with monkeypatch.context() as patch:
        patch.setattr(TrustRegion, "folds_points", False)
        search = AskTell(bounds=([-5] * 3, [5] * 3), budget=BUDGET, optimizer="auto", seed=1)
        while search.result.nfev < n_told:
            search.tell([valley(x) for x in search.ask()])
        points = search.ask()
    settings = search._search.settings
    state = {
        "seed": 1,
        "_start": settings.start,
        "_known": (settings.known_x, settings.known_f),
        "_noisy": False,
        "_optimizer": settings.optimizer,
        "_budget": BUDGET,
        "_target": -np.inf,
        "_batch_size": None,
        "_x": list(search.result.evaluated_x),
        "_f": search.result.evaluated_f.tolist(),
    }
    if version == "0.3":
        state |= {"_version": 2, "_n_offered": len(points)}
    return state, points


def load(state):
    search = AskTell.__new__(AskTell)
    search.__setstate__(state)
    return search


# After five values, the stored points are still today's, and only the next one differs.
@pytest.mark.parametrize("n_told", [5, 7])
@pytest.mark.parametrize("names_points", [False, True])
def test_values_are_booked_to_the_points_that_0_3_had_returned(monkeypatch, n_told, names_points):
    state, points = earlier_state(monkeypatch, n_told, "0.3")
    with pytest.warns(UserWarning, match="another course"):
        search = pickle.loads(pickle.dumps(load(state)))
    assert len(search.pending) == 0
    search.tell([valley(x) for x in points], points if names_points else None)
    assert_array_equal(search.result.evaluated_x[n_told:], points)


def test_values_are_not_booked_to_other_points_than_0_2_may_have_returned(monkeypatch):
    state, points = earlier_state(monkeypatch, 5, "0.2")
    search = load(state)
    values = [valley(x) for x in points]
    with pytest.raises(UserError, match="give `points` too"):
        search.tell(values)
    search.tell(values, points)
    assert_array_equal(search.result.evaluated_x[5:], points)


def test_the_users_own_attributes_are_kept(monkeypatch):
    state, _ = earlier_state(monkeypatch, 0, "0.3")
    search = load(state | {"job_ids": [7], "_of_a_subclass": 1})
    assert (search.job_ids, search._of_a_subclass) == ([7], 1)
    assert not hasattr(search, "_x")
