"""The ordinal regression of Ingimundardottir and Runarsson (2011), with a polynomial kernel."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.compiled.box_qp import solve_box_qp
from surrobench.errors import check_integer, check_positive
from surrobench.surrogates.inputs import as_points, as_training_set


class PolynomialRankSVM:
    """Equations 2–6 with the kernel (1 + x·x′)^degree. Predictions have an order but no unit.

    Without whitening, an RBF kernel cannot learn a diagonal valley from λ points; this one can.
    """

    uses_ranks_only = True

    def __init__(self, degree: int = 2, cost: float = 1e6) -> None:
        check_integer("degree", degree, 1, 6)
        check_positive("cost", cost)
        self.degree, self.cost = degree, cost

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        x, y = as_training_set(x, y)
        order = np.argsort(y, kind="stable")
        lowest, highest = x.min(axis=0), x.max(axis=0)
        self.offset_ = (lowest + highest) / 2
        self.scale_ = np.where(highest > lowest, (highest - lowest) / 2, 1.0)
        self.points_ = (x[order] - self.offset_) / self.scale_

        # Pair i asks for prediction[i + 1] − prediction[i] ≥ 1. Squared slack is a ridge.
        pairs = np.flatnonzero(np.diff(y[order]))
        matrix = np.diff(np.diff(self._kernel(self.points_), axis=0), axis=1)[np.ix_(pairs, pairs)]
        matrix.flat[:: len(pairs) + 1] += 1 / self.cost
        multipliers = np.zeros(len(y) + 1)
        multipliers[pairs + 1] = solve_box_qp(matrix, np.full(len(pairs), np.inf))
        self.coef_ = -np.diff(multipliers)
        return self

    def predict(self, x: ArrayLike) -> Floats:
        points = (as_points(x, len(self.offset_)) - self.offset_) / self.scale_
        return self._kernel(points) @ self.coef_

    def _kernel(self, points: Floats) -> Floats:
        return (1 + points @ self.points_.T) ** self.degree
