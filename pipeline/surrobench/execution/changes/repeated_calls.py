"""Repeat a few stored calls of a function, to see whether it is still the same function."""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

# Results that differ by less than this share count as equal; threads may add in any order.
_TOLERANCE = 1e-9
# A random function has changed if its results moved by this many times their own scatter.
_SCATTER_FACTOR = 30


class Call(NamedTuple):
    """An argument that JSON can hold, and the numbers that the code returned for it."""

    argument: Any
    result: list[float]


class Comparison(Enum):
    SAME = "same"
    DIFFERENT = "different"
    RANDOM = "random"
    """The results vary from call to call, by as much as they differ from the stored ones."""


def compare_calls(calls: Sequence[Call], repeat: Callable[[Any], list[float]]) -> Comparison:
    """Repeat the calls, and a second time if their results differ from the stored ones."""

    def results() -> Any:
        return np.concatenate([repeat(call.argument) for call in calls])

    stored = np.concatenate([call.result for call in calls])
    first = results()
    if _are_close(stored, first).all():
        return Comparison.SAME
    second = results()
    if _are_close(first, second).all():
        return Comparison.DIFFERENT

    with np.errstate(invalid="ignore"):
        has_moved = np.abs(stored - first) > _SCATTER_FACTOR * np.abs(first - second)
    have_most_moved = has_moved.sum() > np.isfinite(stored).sum() / 2
    return Comparison.DIFFERENT if have_most_moved else Comparison.RANDOM


def _are_close(first: Any, second: Any) -> Any:
    return np.isclose(first, second, rtol=_TOLERANCE, atol=0, equal_nan=True)
