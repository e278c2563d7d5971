"""Compare the user's code with what was stored about it."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

# The hash of each part of some code, such as a file or a variable, by its path. None marks a part
# that the code changes itself, such as a log or a call counter.
Description = dict[str, str | None]
# The name of a change that only shows in repeated calls.
RESULTS = "its results"

# Results that differ by less than this share count as equal; threads may add in any order.
_TOLERANCE = 1e-9
# A random function has changed if its results moved by this many times their own scatter.
_SCATTER_FACTOR = 30


class Call(NamedTuple):
    """An argument that JSON can hold, and the numbers that the code returned for it."""

    argument: Any
    result: list[float]


class Changes(NamedTuple):
    names: list[str]
    """The paths of the parts that have changed, or else `RESULTS`. Empty for unchanged code."""
    is_noisy: bool = False
    """Whether the results vary from call to call, which can hide a change."""


def what_changed(
    stored: Description,
    present: Description,
    calls: Collection[Call] = (),
    repeat: Callable[[Any], list[float]] | None = None,
) -> Changes:
    """Compare two descriptions. If they agree, repeat the stored calls, twice if they differ."""
    state = {path for path, digest in [*stored.items(), *present.items()] if digest is None}
    differing = [path for path in {*stored, *present} if stored.get(path) != present.get(path)]
    differing = [path for path in differing if not is_within(path, state)]
    if differing or not calls or repeat is None:
        return Changes(sorted(differing))

    expected = np.concatenate([call.result for call in calls])
    first = np.concatenate([repeat(call.argument) for call in calls])
    if _are_close(expected, first):
        return Changes([])
    second = np.concatenate([repeat(call.argument) for call in calls])
    if _are_close(first, second):
        return Changes([RESULTS])

    with np.errstate(invalid="ignore"):
        has_moved = np.abs(expected - first) > _SCATTER_FACTOR * np.abs(first - second)
    have_most_moved = has_moved.sum() > np.isfinite(expected).sum() / 2
    return Changes([RESULTS] if have_most_moved else [], is_noisy=True)


def is_within(path: str, parts: Collection[str]) -> bool:
    """Say whether this part, or one that contains it, is among the `parts`."""
    while path and path not in parts:
        path = path.rpartition("/")[0]
    return bool(path)


def _are_close(first: Any, second: Any) -> bool:
    return np.allclose(first, second, rtol=_TOLERANCE, atol=0, equal_nan=True)
