"""Short names for the NumPy array types in signatures, and the reading of a user's rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def as_rows(rows: Any, size: int) -> Ints:
    """Return the row numbers that a number, numbers, a slice or a mask choose. Raise IndexError."""
    if isinstance(rows, slice):
        return np.arange(size)[rows]
    try:
        index = np.atleast_1d(list(rows) if isinstance(rows, set) else rows)
    except ValueError:
        raise IndexError from None
    if index.ndim > 1:
        raise IndexError
    return np.arange(size)[index if index.size else slice(0)]
