"""From whatever a user's function returns to floats, in which NaN marks a failed evaluation."""

from typing import Any

import numpy as np

from surrobench.errors import UserError, warn

# A function may return None where it fails, so a few of them at the start prove nothing.
_SUSPICIOUS_NONES = 10


def as_float(value: Any) -> float:
    """Convert one returned value, which may be in a container. Raise a UserError for others."""
    try:
        (number,) = as_floats(value)
    except ValueError:
        raise UserError(f"f must return one number, not {value!r}") from None
    return number


def as_floats(values: Any) -> list[float]:
    """Flatten numbers, arrays, tensors and lists of them. None and masked values become NaN."""
    if isinstance(values, list | tuple):
        return [number for value in values for number in as_floats(value)]
    try:
        return _as_real_array(values).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        raise UserError(f"values must be real numbers, not {values!r}") from None


def _as_real_array(values: Any) -> np.ndarray:
    if type(values).__name__ == "NAType":
        return np.array(np.nan)  # This is pandas' missing value.
    if hasattr(values, "requires_grad"):
        # NumPy cannot read a tensor that requires a gradient, or one on a GPU.
        values = values.tolist()
    array = np.ma.asarray(values)
    if np.iscomplexobj(array):
        if np.ma.filled(array.imag, 0).any():
            raise TypeError("a cast to float would drop the imaginary part")
        array = array.real
    return np.ma.filled(array.astype(float), np.nan)


class MissingReturnCheck:
    """Warns once if a function has returned nothing but None, as it does without a `return`."""

    def __init__(self) -> None:
        self._n_nones = 0
        self._is_settled = False

    def observe(self, value: object) -> None:
        if value is not None:
            self._is_settled = True
            return
        self._n_nones += 1
        if self._n_nones == _SUSPICIOUS_NONES and not self._is_settled:
            warn(
                f"the objective has returned None in all of its first {_SUSPICIOUS_NONES} calls, "
                "which count as failures; check that it has a `return`"
            )
