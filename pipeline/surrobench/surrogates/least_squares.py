"""Linear and quadratic regression: the baselines that a surrogate has to beat."""

from functools import cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats, Ints
from surrobench.errors import check_integer
from surrobench.surrogates.inputs import as_points, as_training_set


@cache
def _pairs(dimension: int) -> tuple[Ints, ...]:
    return np.triu_indices(dimension)


class LeastSquares:
    """A full polynomial. Where the data leave a choice, its coefficients have the least norm.

    Inputs are centred and share one scale, so that neither their origin nor their unit matters.
    """

    def __init__(self, degree: int = 1) -> None:
        check_integer("degree", degree, 1, 2)
        self.degree = degree

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        x, y = as_training_set(x, y)
        self.n_features_in_ = x.shape[1]
        self.centre_ = x.mean(axis=0)
        self.scale_ = float(np.sqrt(np.mean((x - self.centre_) ** 2))) or 1.0
        terms = self._terms(x)
        # Less its lowest value, a constant y is exactly zero and so are the coefficients.
        excess, term_means = y - y.min(), terms.mean(axis=0)
        self.coef_ = np.linalg.lstsq(terms - term_means, excess - excess.mean())[0]
        self.intercept_ = y.min() + excess.mean() - term_means @ self.coef_
        return self

    def predict(self, x: ArrayLike) -> Floats:
        return self._terms(as_points(x, self.n_features_in_)) @ self.coef_ + self.intercept_

    def _terms(self, x: Floats) -> Floats:
        x = (x - self.centre_) / self.scale_
        if self.degree == 1:
            return x
        left, right = _pairs(x.shape[1])
        return np.hstack([x, x[:, left] * x[:, right]])
