"""Checks of the arrays that a model is given. Compiled code trusts them from here on."""

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.errors import UserError


def as_points(x: ArrayLike, dimension: int | None = None) -> Floats:
    points = np.ascontiguousarray(x, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] == 0:
        raise UserError(f"x has shape {points.shape}; give a matrix with one row per point")
    if dimension not in (None, points.shape[1]):
        raise UserError(f"x has {points.shape[1]} columns; give {dimension}, as in the fit")
    if not np.isfinite(points).all():
        raise UserError("x holds NaN or infinity; leave those points out")
    return points


def as_training_set(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    points, values = as_points(x), np.ascontiguousarray(y, dtype=np.float64)
    if values.shape != (len(points),):
        raise UserError(
            f"y has shape {values.shape}; give one value for each of {len(points)} rows"
        )
    if len(values) < 2:
        raise UserError(f"a fit needs at least 2 points, not {len(values)}; give more")
    if not np.isfinite(values).all():
        raise UserError("y holds NaN or infinity; leave those points out")
    return points, values
