"""Read the values and the points that a user gives to `tell`."""

import reprlib
from typing import Any

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.minimization.driver import TEXT_PRECISION
from surrobench.problems.values import as_floats

# A told point is a known one if they agree to this share of the initial step sizes.
_TOLERANCE = 1e-9


def as_values(values: Any, n_waiting: int) -> list[float]:
    """Return one number for each point. Refuse several for one, such as a mean and its error."""
    numbers = as_floats(values)
    if isinstance(values, list | tuple):
        shape: tuple[int, ...] = (len(values),)
        has_one_each = all(len(as_floats(value)) == 1 for value in values)
    else:
        shape = tuple(np.shape(values))
        has_one_each = len(numbers) == (shape[0] if shape else 1)
    # One row may hold the values of all points. A single tuple of two is rather such a pair.
    is_pair = isinstance(values, list | tuple) and len(numbers) == 2 and type(values[0]) is tuple
    is_row = shape[:1] == (1,) and len(numbers) == n_waiting and not is_pair
    if not (has_one_each or is_row):
        raise UserError(
            f"each point needs one number, not several as in {reprlib.repr(values)}; for a mean "
            "with its standard error, tell the mean, and make the search with noisy=True"
        )
    return numbers


def as_points(told: Any, n_values: int, dimension: int) -> Floats:
    """Return the points as a matrix with a row for each value."""
    try:
        points = np.array(told, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    is_flat = points.ndim == 1 and 1 in (n_values, dimension)
    is_matrix = points.shape == (n_values, dimension)
    if n_values == 0 or not (is_matrix or (is_flat and points.size == n_values * dimension)):
        raise UserError(
            f"got {n_values} values; give a point of {dimension} numbers for each, one a row"
        )
    return points.reshape(n_values, dimension)


def nearest_row(x: Floats, candidates: Floats, steps: Floats, taken: list[int]) -> int | None:
    """Return the row that `x` stands for, or None. Of equally near rows, a `taken` one is last.

    A point that has been through a text file may differ in its last digits.
    """
    with np.errstate(invalid="ignore"):
        tolerance = _TOLERANCE * steps + TEXT_PRECISION * np.abs(x)
        gaps = (np.abs(candidates - x) / tolerance).max(axis=1)
    if not gaps.min(initial=np.inf) <= 1:
        return None
    nearest = np.flatnonzero(gaps == gaps.min()).tolist()
    return next((row for row in nearest if row not in taken), nearest[0])
