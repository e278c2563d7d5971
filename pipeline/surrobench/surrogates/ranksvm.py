"""Kernel ordinal regression on pairs of adjacent rank."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from surrobench.arrays import Floats
from surrobench.compiled.box_qp import solve_box_qp
from surrobench.errors import check_choice, check_number, check_positive
from surrobench.surrogates.inputs import as_points, as_training_set

DEFAULT_COST_POWERS = {"squared": 0.0, "hinge": 3.0}
# Keeps the dual positive definite above the rounding error of the kernel's values.
RIDGE = 1e-12


class RankSVM:
    """A ranking SVM with an RBF kernel. Its predictions have an order but no unit.

    `slack="squared"` is the form of Ingimundardottir and Runarsson (2011), on inputs scaled to
    [−1, 1]; `"hinge"` is that of s*ACM-ES. Violating the i-th best pair, from i = 0, costs
    `cost · (n − 1 − i)^cost_power`. The kernel's width is `width_factor` times the mean distance
    between training points.
    """

    uses_ranks_only = True

    def __init__(
        self,
        slack: str = "squared",
        cost: float = 1e6,
        cost_power: float | None = None,
        width_factor: float = 1.0,
    ) -> None:
        check_choice("slack", slack, DEFAULT_COST_POWERS)
        check_positive("cost", cost)
        if cost_power is not None:
            check_number("cost_power", cost_power, 0, 20)
        check_positive("width_factor", width_factor)
        self.slack, self.cost = slack, cost
        self.cost_power, self.width_factor = cost_power, width_factor

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        x, y = as_training_set(x, y)
        n, self.n_features_in_ = x.shape
        order = np.argsort(y, kind="stable")
        self.offset_, self.scale_ = self._scaling(x)
        self.points_ = (x[order] - self.offset_) / self.scale_
        distances = cdist(self.points_, self.points_, "sqeuclidean")
        self.width_ = self.width_factor * (np.sqrt(distances).sum() / (n * (n - 1)) or 1.0)

        # Pair i asks for prediction[i + 1] − prediction[i] ≥ 1.
        pairs = np.flatnonzero(np.diff(y[order]))
        matrix = np.diff(np.diff(self._kernel(distances), axis=0), axis=1)
        if len(pairs) < n - 1:
            matrix = matrix[np.ix_(pairs, pairs)]
        multipliers = np.zeros(n + 1)
        multipliers[pairs + 1] = self._solve_dual(matrix, n - 1.0 - pairs)
        self.coef_ = -np.diff(multipliers)
        return self

    def predict(self, x: ArrayLike) -> Floats:
        points = (as_points(x, self.n_features_in_) - self.offset_) / self.scale_
        return self._kernel(cdist(points, self.points_, "sqeuclidean")) @ self.coef_

    def _scaling(self, x: Floats) -> tuple[Floats | float, Floats | float]:
        if self.slack == "hinge":
            return 0.0, 1.0
        lowest, highest = x.min(axis=0), x.max(axis=0)
        return (lowest + highest) / 2, np.where(highest > lowest, (highest - lowest) / 2, 1.0)

    def _kernel(self, squared_distances: Floats) -> Floats:
        return np.exp(squared_distances * (-0.5 / self.width_**2))

    def _solve_dual(self, matrix: Floats, importance: Floats) -> Floats:
        """A cost bounds a multiplier under the hinge, and is a ridge under squared slack."""
        power = DEFAULT_COST_POWERS[self.slack] if self.cost_power is None else self.cost_power
        costs, is_hinge = self.cost * importance**power, self.slack == "hinge"
        matrix.flat[:: len(costs) + 1] += RIDGE if is_hinge else RIDGE + 1 / costs
        return solve_box_qp(matrix, costs if is_hinge else np.full(len(costs), np.inf))
