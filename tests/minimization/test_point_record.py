"""Whatever is asked, told, lost or pickled: each value is booked once, to its own point."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from numpy.testing import assert_array_equal

from optimizer_support import BOX, shifted_sphere
from surrobench import AskTell, UserError, minimize

pytestmark = pytest.mark.filterwarnings("ignore:.*does not learn from the further points")
BUDGET = 40


class Jobs(RuleBasedStateMachine):
    """Keeps its own books, beside a search that is pickled and a twin that never is."""

    @initialize(
        optimizer=st.sampled_from(["auto", "dts", "cmaes"]),
        batch_size=st.sampled_from([None, 3]),
        seed=st.integers(0, 9),
    )
    def start(self, optimizer, batch_size, seed):
        options = {"optimizer": optimizer, "batch_size": batch_size, "seed": seed, "bounds": BOX}
        self.search, self.twin = (AskTell([3, 3], budget=BUDGET, **options) for _ in range(2))
        self.running, self.lost, self.told = [], [], {}

    @precondition(lambda self: not self.search.done)
    @rule(n=st.integers(1, 6))
    def ask(self, n):
        n_left = BUDGET - len(self.running) - len(self.lost) - len(self.told)
        points = self.search.ask(n)
        assert_array_equal(points, self.twin.ask(n))
        assert len(points) == min(n, n_left)
        self.running += map(tuple, points)

    @precondition(lambda self: not (self.search.done or self.running or self.lost))
    @rule()
    def evaluate_a_batch(self):
        points = self.search.ask()
        assert_array_equal(points, self.twin.ask())
        values = [shifted_sphere(x) for x in points]
        self.search.tell(values)
        self.twin.tell(values)
        self.told |= zip(map(tuple, points), values, strict=True)

    @precondition(lambda self: self.running)
    @rule(random=st.randoms(use_true_random=False), n=st.integers(1, 6), fails=st.booleans())
    def tell(self, random, n, fails):
        random.shuffle(self.running)
        for index in range(min(n, len(self.running))):
            self.book(self.running.pop(), fails and index == 0)

    @precondition(lambda self: self.running)
    @rule()
    def lose(self):
        self.lost.append(self.running.pop(0))

    @precondition(lambda self: self.lost)
    @rule()
    def tell_late(self):
        self.book(self.lost.pop(0))

    @precondition(lambda self: self.told)
    @rule()
    def tell_again(self):
        point, value = list(self.told.items())[-1]
        with pytest.raises(UserError, match="not waiting"):
            self.search.tell([value], [point])

    @rule()
    def resume_from_a_pickle(self):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*another course")
            self.search = pickle.loads(pickle.dumps(self.search))

    @rule()
    def resume_on_another_course(self):
        """Another seed has the effect of another processor or version."""
        self.search.seed = self.twin.seed = self.search.seed + 1
        with warnings.catch_warnings(action="ignore"):
            self.search, self.twin = pickle.loads(pickle.dumps([self.search, self.twin]))

    def book(self, point, fails=False):
        assert point not in self.told
        self.told[point] = np.nan if fails else shifted_sphere(np.array(point))
        for search in (self.search, self.twin):
            search.tell([self.told[point]], [point])

    @invariant()
    def agrees_with_the_books(self):
        result = self.search.result
        assert list(map(tuple, result.evaluated_x)) == list(self.told)
        assert_array_equal(result.evaluated_f, list(self.told.values()))
        assert sorted(map(tuple, self.search.pending)) == sorted(self.running + self.lost)
        assert result.nfev + len(self.search.pending) <= BUDGET
        assert self.search.done == (result.nfev == BUDGET)


@pytest.mark.slow
def test_any_sequence_of_asks_tells_losses_and_pickles():
    seeded = settings(max_examples=15, stateful_step_count=50, derandomize=True, deadline=None)
    run_state_machine_as_test(Jobs, settings=seeded)


@pytest.mark.parametrize("batch_size", [None, 1, 4])
@pytest.mark.parametrize("pickles", [False, True])
def test_a_repeated_tell_is_refused(batch_size, pickles):
    search = AskTell(budget=20, bounds=BOX, batch_size=batch_size, seed=1)
    values = [shifted_sphere(x) for x in search.ask()]
    search.tell(values)
    search = pickle.loads(pickle.dumps(search)) if pickles else search
    with pytest.raises(UserError, match="told already"):
        search.tell(values)
    assert search.result.nfev == len(values)


def test_a_repeated_tell_for_half_of_a_batch_is_refused():
    search = AskTell(budget=20, bounds=BOX, batch_size=4, seed=1)
    values = [shifted_sphere(x) for x in search.ask()[:2]]
    search.tell(values)
    with pytest.raises(UserError, match="values of the last `tell`"):
        search.tell(values)


@pytest.mark.parametrize(
    "values", [[(3.5, 0.1), (4.5, 0.1)], np.array([[3.5, 0.1], [4.5, 0.1]]), [(3.5, 0.1)]]
)
def test_means_with_their_standard_errors_are_refused(values):
    search = AskTell(budget=20, bounds=BOX, batch_size=4, seed=1)
    search.ask()
    with pytest.raises(UserError, match="tell the mean"):
        search.tell(values)
    assert search.result.nfev == 0


@pytest.mark.parametrize("optimizer", ["auto", "cmaes"])
@pytest.mark.parametrize("digits", [17, 15])
def test_known_points_are_not_paid_for_again(optimizer, digits):
    options = {"budget": 16, "seed": 1, "batch_size": 8, "optimizer": optimizer}
    first = minimize(shifted_sphere, [3, 3], 2, **options)
    known_x = np.vectorize(lambda number: float(f"{number:.{digits}g}"))(first.evaluated_x)
    second = minimize(shifted_sphere, [3, 3], 2, known=(known_x, first.evaluated_f), **options)
    gaps = np.abs(first.evaluated_x[:, None] - second.evaluated_x).max(axis=2)
    assert second.nfev == 16
    assert gaps.min() > 1e-13


@pytest.mark.slow
def test_the_search_goes_on_when_a_quarter_of_the_jobs_are_lost():
    rng = np.random.default_rng(1)
    search = AskTell(bounds=([-5] * 4, [5] * 4), budget=1000, seed=1)
    running = []
    while search.result.nfev < 160:
        running += list(search.ask(4 - len(running)))
        x = running.pop(0)
        if rng.random() >= 0.25:
            search.tell([shifted_sphere(x)], [x])
    assert search.result.fun < 1e-3


def test_a_value_replaces_the_nan_that_was_told_for_a_lost_point():
    search = AskTell(budget=3, bounds=BOX, seed=1)
    points = search.ask(3)
    search.tell([np.nan, 2.0, 3.0], points)
    search.tell([1.0], points[:1])
    assert search.result.evaluated_f.tolist() == [1, 2, 3]
    assert search.result.fun == 1
