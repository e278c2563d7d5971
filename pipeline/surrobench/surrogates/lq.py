"""The model of lq-CMA-ES (Hansen 2019), as pycma implements it."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.surrogates.inputs import as_points, as_training_set

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from cma.fitness_models import LQModel


class LinearQuadratic:
    """Least squares on the best three quarters of the points, weighted by rank from 20 down to 1.

    It is linear, then adds squares, then mixed terms, once it has 1.1 such points a coefficient.
    """

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        x, y = as_training_set(x, y)
        self.n_features_in_ = x.shape[1]
        # Less its lowest value, a constant y is exactly zero and so are the coefficients.
        self.offset_ = y.min()
        # Room for all: the selection decides what is trained on, as for every other model.
        self.model_ = empty_model(len(y))
        for point, value in zip(x, y - self.offset_, strict=True):
            learn(self.model_, point, value)
        self.coef_ = self.model_.coefficients
        return self

    def predict(self, x: ArrayLike) -> Floats:
        return predictions(self.model_, as_points(x, self.n_features_in_)) + self.offset_


def empty_model(room: int) -> Any:
    """It keeps the latest `room` points, or twice as many as a full quadratic has coefficients."""
    return LQModel(max_absolute_size=room)


def learn(model: Any, point: Floats, value: float) -> None:
    """Failed evaluations and repeated points are left out."""
    if np.isfinite(value) and not model.isin(point):
        model.add_data_row(point, value)


def predictions(model: Any, x: Floats) -> Floats:
    return np.array([model.eval(point) for point in x], dtype=float)
