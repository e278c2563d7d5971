"""The truly evaluated points of a run, and its budget."""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from surrobench.arrays import Floats

Result = TypeVar("Result")
# Yields points to evaluate and is sent their values, so no code here calls the objective.
Evaluating = Generator[Floats, Floats, Result]


class BudgetSpent(Exception):
    pass


class Archive:
    def __init__(self, dimension: int, budget: int) -> None:
        self.budget = budget
        self.size = 0
        self.best = np.inf
        self._x = np.empty((64, dimension))
        self._y = np.empty(64)

    @property
    def x(self) -> Floats:
        return self._x[: self.size]

    @property
    def y(self) -> Floats:
        return self._y[: self.size]

    def evaluate(self, points: Floats) -> Evaluating[Floats]:
        """The points' true values. Raises BudgetSpent after the last one that can be afforded."""
        affordable = points[: self.budget - self.size]
        values = (yield affordable.copy()) if len(affordable) else np.empty(0)
        self._append(affordable, values)
        if len(affordable) < len(points):
            raise BudgetSpent
        return values

    def _append(self, points: Floats, values: Floats) -> None:
        end = self.size + len(points)
        if end > len(self._y):
            self._x = np.resize(self._x, (2 * end, self._x.shape[1]))
            self._y = np.resize(self._y, 2 * end)
        self._x[self.size : end], self._y[self.size : end] = points, values
        self.size = end
        self.best = values[np.isfinite(values)].min(initial=self.best)
