"""The locally weighted quadratic model of lmm-CMA-ES (Kern, Hansen and Koumoutsakos 2006)."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats, Ints
from surrobench.surrogates.inputs import as_points, as_training_set
from surrobench.surrogates.least_squares import quadratic_features

# Where there are too few points to determine the coefficients, this ridge picks the smallest ones.
_RIDGE = 1e-12
# Added to every weight, so that their sum is positive even if all neighbours are equally far.
_MIN_WEIGHT = 1e-12
# A point at the bandwidth has no weight. With fewer than k points the farthest must count too, so
# the bandwidth is its distance times this factor.
_BANDWIDTH_FACTOR_FOR_FEW_POINTS = 1.1


class LocalQuadratic:
    """For each query, a full quadratic that is fitted to its nearest training points.

    It takes k = d(d + 3) + 2 neighbours, twice as many as the quadratic has coefficients. They are
    weighted by (1 − r²)², where r is a neighbour's distance over that of the k-th.

    Attributes
    ----------
    x_ : ndarray of shape (n, d)
        The training points.
    y_ : ndarray of shape (n,)
        Their values.
    """

    # It finds the nearest points itself.
    default_selection = "all"

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        """Store points `x` of shape (n, d) and values `y` of shape (n,); return the model."""
        self.x_, self.y_ = as_training_set(x, y)
        return self

    def predict(self, x: ArrayLike) -> Floats:
        """Return the predicted value of each row of `x`, which has the shape (m, d)."""
        queries = as_points(x, self.x_.shape[1])
        return np.array([self._predict_one(query) for query in queries])

    def _predict_one(self, query: Floats) -> float:
        neighbours, weights, bandwidth = self._neighbourhood(query)

        # The query is the origin of these coordinates, so the prediction is the intercept.
        features = quadratic_features((self.x_[neighbours] - query) / bandwidth)
        nearest_value = self.y_[neighbours[0]]
        values = self.y_[neighbours] - nearest_value

        # Solve the weighted normal equations. Centring keeps the ridge off the intercept.
        feature_means = weights @ features / weights.sum()
        mean_value = weights @ values / weights.sum()
        centred = features - feature_means
        weighted = centred.T * weights
        normal_matrix = weighted @ centred + _RIDGE * np.eye(len(feature_means))
        coefficients = np.linalg.solve(normal_matrix, weighted @ (values - mean_value))
        return float(nearest_value + mean_value - feature_means @ coefficients)

    def _neighbourhood(self, query: Floats) -> tuple[Ints, Floats, float]:
        """Return the rows of the neighbours, nearest first, their weights and the bandwidth."""
        dimension = len(query)
        k = dimension * (dimension + 3) + 2
        distances = np.linalg.norm(self.x_ - query, axis=1)
        neighbours = np.argsort(distances, kind="stable")[:k]

        bandwidth = distances[neighbours[-1]]
        if len(neighbours) < k:
            bandwidth *= _BANDWIDTH_FACTOR_FOR_FEW_POINTS
        if bandwidth == 0:
            bandwidth = 1.0

        weights = (1 - (distances[neighbours] / bandwidth) ** 2) ** 2 + _MIN_WEIGHT
        return neighbours, weights, bandwidth
