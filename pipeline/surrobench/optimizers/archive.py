"""The archive: the truly evaluated points of a search.

An evaluation has *failed* if its value is NaN or infinite.
"""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from surrobench.arrays import Floats

Returned = TypeVar("Returned")
Evaluating = Generator[Floats, Floats, Returned]
"""A generator that yields points, is sent their true values, and finally returns `Returned`."""

_INITIAL_CAPACITY = 64
# A repeated largest value is a penalty if its distance from the median of the other values is
# more than this many times the distance of that median from the best value.
_PENALTY_GAP_RATIO = 30


class BudgetSpent(BaseException):
    """A control has asked for more evaluations than the budget has left.

    It is no `Exception`, so that a control which catches those cannot go on beyond the budget.
    """


def index_of_best(values: Floats) -> int | None:
    """Return the index of the lowest value that is no failure, or None if there is none."""
    succeeded = np.isfinite(values)
    if not succeeded.any():
        return None
    return int(np.where(succeeded, values, np.inf).argmin())


class Archive:
    """The truly evaluated points of a run in the order of their evaluation, and the run's budget.

    Points are stored as they were sampled, that is, before they were mapped into any bounds.
    """

    def __init__(self, dimension: int, budget: int, batch_size: int = 1) -> None:
        self.budget = budget
        self.batch_size = batch_size
        self.size = 0
        # This counts the changes, so that a model can tell whether it is up to date.
        self.revision = 0
        # The lowest finite value so far.
        self.best = np.inf
        # The constant that the objective returns where it fails, once it has been detected.
        self.penalty = np.nan
        # The rows whose true value has not arrived, and which hold a prediction in its place.
        self.stand_in_rows: set[int] = set()
        # The points whose values were asked for last.
        self.request: Floats | None = None
        self._x = np.empty((_INITIAL_CAPACITY, dimension))
        self._y = np.empty(_INITIAL_CAPACITY)

    @property
    def x(self) -> Floats:
        return self._x[: self.size]

    @property
    def y(self) -> Floats:
        """The values. The penalty is stored as NaN, so that it counts as a failure."""
        return self._y[: self.size]

    @property
    def true_y(self) -> Floats:
        """The values with NaN for the stand-ins, so that no model learns from its own guesses."""
        if not self.stand_in_rows:
            return self.y
        return np.where(np.isin(np.arange(self.size), [*self.stand_in_rows]), np.nan, self.y)

    @property
    def best_point(self) -> Floats | None:
        """The point whose value is `best`, or None if no evaluation has succeeded."""
        row = index_of_best(self.true_y)
        return None if row is None else self.x[row]

    def round_up_to_batches(self, count: int) -> int:
        missing = -count % self.batch_size
        return count + missing

    def evaluate(self, points: Floats) -> Evaluating[Floats]:
        """Ask for the points' true values, store them and return them.

        If the budget does not cover all points, evaluate those that it does, and then raise
        BudgetSpent.
        """
        affordable = points[: self.budget - self.size]
        values = np.empty(0)
        if len(affordable):
            self.request = affordable.copy()
            values = yield self.request
        self.append(affordable, values)
        if len(affordable) < len(points):
            raise BudgetSpent
        return self.y[self.size - len(points) :].copy()

    def append(self, points: Floats, values: Floats) -> None:
        end = self.size + len(points)
        if end > len(self._y):
            capacity = 2 * end
            self._x = np.resize(self._x, (capacity, self._x.shape[1]))
            self._y = np.resize(self._y, capacity)
        self._x[self.size : end] = points
        self._y[self.size : end] = np.where(values == self.penalty, np.nan, values)
        self.size = end
        self.best = values[np.isfinite(values)].min(initial=self.best)
        self.revision += 1

    def correct(self, row: int, value: float) -> None:
        """Replace a stand-in or a failure by the true value, which has arrived late."""
        self.stand_in_rows.discard(row)
        self._y[row] = np.nan if value == self.penalty else value
        if np.isfinite(value):
            self.best = min(self.best, value)
        self.revision += 1

    def detect_penalty(self) -> bool:
        """Look for a huge constant that stands for failure, and return whether one was found now.

        Many objectives return such a penalty in place of NaN, and it would ruin any regression.
        Past and future evaluations with this value count as failures.
        """
        finite = self.y[np.isfinite(self.y)]
        largest = finite.max(initial=-np.inf)
        others = finite[finite < largest]
        n_largest = len(finite) - len(others)
        if n_largest < 2 or len(others) < 2:
            return False

        median = np.median(others)
        required_gap = _PENALTY_GAP_RATIO * (median - others.min())
        is_penalty = largest - median > required_gap > 0
        if not is_penalty:
            return False
        self.penalty = largest
        self.y[self.y == largest] = np.nan
        return True
