"""Where a search starts, given whichever of `x0`, `sigma0`, `bounds` and `known` the user has.

The first mean is `x0`, or else the best known point, or else the centre of the box. Restarts draw
their mean from the whole box. In a coordinate without two bounds, they start at `x0` again.
A huge bound, such as 1e20, usually stands for none, and is treated so.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from surrobench.arrays import Bools, Floats
from surrobench.errors import UserError, warn
from surrobench.optimizers.archive import index_of_best
from surrobench.optimizers.definition import (
    Start,
    check_reading_of_bounds,
    parse_bounds,
    sides_of,
    start_in_box,
)
from surrobench.problems.objective import MAX_DIMENSION
from surrobench.problems.values import as_floats

# A range counts as open if it is this many times wider than the scale that `x0` and `sigma0` show.
_HUGE_RATIO = 1e8
# Without either, the variables may just have small units. Only this ratio is worth a warning then.
_SUSPICIOUS_RATIO = 1e15
# A warm start narrows its distribution once there are this many values for each dimension, but at
# most to this share of the initial step sizes.
_POINTS_FOR_NARROW_START = 5
_MIN_STEP_SHARE = 4e-9
# In initial step sizes. It keeps a square finite.
_MAX_OFFSET = 1e100


def parse_known(known: Any) -> tuple[Floats, Floats]:
    """Check the argument `known`, and return its points and its values as arrays."""
    nothing = (np.empty((0, 0)), np.empty(0))
    if known is None:
        return nothing
    with suppress(TypeError, ValueError):
        given_x, given_f = known
        x = np.array(given_x, dtype=float)
        f = np.array(as_floats(given_f))
        if x.size == 0 and f.size == 0:
            return nothing
        if x.ndim == 1 and x.size == f.size:
            x = x[:, None]  # A flat list holds points of one variable.
        if x.ndim == 2 and f.size == len(x) and np.isfinite(x).all():
            return x, f
    raise UserError(
        "known must be (x, y): a row of finite numbers for each point, and a value each"
    )


def choose_start(x0: Any, sigma0: Any, bounds: Any, known_x: Floats, known_f: Floats) -> Start:
    """Check the arguments, and fill in the first mean and the step sizes if they are missing."""
    dimension = _infer_dimension(x0, bounds, known_x)
    if bounds is None:
        if x0 is None or sigma0 is None:
            raise UserError("give x0 and sigma0, or bounds")
        return start_in_box(x0, x0, dimension, sigma0)

    lower, upper = parse_bounds(bounds, dimension)
    if x0 is not None:
        x0 = start_in_box(x0, x0, dimension, sigma0=1).lower
    check_reading_of_bounds(bounds, lower, upper, x0)
    if not np.isfinite([lower, upper]).all() and (x0 is None or sigma0 is None):
        raise UserError("the bounds are open on some side; give x0 and sigma0 too")

    # Without x0, the point of the box that is nearest to the origin shows the variables' scale.
    anchor = np.clip(0.0, lower, upper) if x0 is None else x0
    if sigma0 is not None:
        steps = start_in_box(anchor, anchor, dimension, sigma0, bounds).steps
        is_open = is_huge(lower, upper, anchor, steps)
    elif x0 is not None:
        is_open = is_huge(lower, upper, x0, typical_steps(x0))
        sigma0 = default_steps(x0, lower, upper)
    else:
        _check_box_shows_scale(lower, upper, anchor)
        is_open = np.zeros(dimension, dtype=bool)
        sigma0 = (upper - lower) / 4

    in_bounds = start_in_box(anchor, anchor, dimension, sigma0, bounds)
    first = x0
    if first is None:
        first = best_point(*known_within_bounds(in_bounds, known_x, known_f))
    if first is None and is_open.any():
        message = f"huge bounds count as open, and there the search starts at {anchor[is_open]}"
        warn(f"{message}; give x0")

    centre = anchor if first is None else first
    lower = np.where(is_open, centre, lower)
    upper = np.where(is_open, centre, upper)
    if first is None:
        first = (lower + upper) / 2
    return replace(in_bounds, lower=lower, upper=upper, first=first)


def typical_steps(x0: Floats) -> Floats:
    """Return step sizes for variables of which nothing is known but `x0`."""
    return np.maximum(np.abs(x0) / 3, 1)


def default_steps(x0: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return a quarter of each variable's width, or a typical step if that is open or huge."""
    steps = typical_steps(x0)
    is_open = is_huge(lower, upper, x0, steps)
    is_guessed = is_open & np.isfinite(lower) & np.isfinite(upper)
    if is_guessed.any():
        message = f"huge bounds count as open, and there the step sizes are {steps[is_guessed]}"
        warn(f"{message}; give sigma0")
    return np.where(is_open, steps, upper / 4 - lower / 4)


def warm_start(start: Start, x: Floats, f: Floats, min_steps: Floats | float = 0) -> Start:
    """Start at the best of these evaluations, with step sizes from the spread of the best few."""
    best_first = x[np.isfinite(f)][np.argsort(f[np.isfinite(f)], kind="stable")]
    if len(best_first) == 0:
        return start
    start = replace(start, first=best_first[0])
    if len(best_first) < _POINTS_FOR_NARROW_START * start.dimension:
        return start
    offsets = (best_first[1 : start.dimension + 3] - best_first[0]) / start.steps
    variances = (offsets.clip(-_MAX_OFFSET, _MAX_OFFSET) ** 2).mean(axis=0)
    # So few points say little about a single coordinate, so each is pooled with the others.
    shares = np.sqrt(0.8 * variances + 0.2 * variances.mean())
    shares = np.maximum(shares, min_steps / start.steps).clip(_MIN_STEP_SHARE, 1)
    return replace(start, first_steps=shares * start.steps)


def known_within_bounds(start: Start, x: Floats, f: Floats) -> tuple[Floats, Floats]:
    """Return the known evaluations that the search can use."""
    if len(x) and x.shape[1] != start.dimension:
        raise UserError(f"known points have {x.shape[1]} coordinates; give {start.dimension}")
    # An empty array gets its number of columns here.
    x = x.reshape(len(f), start.dimension)
    is_inside = np.ones(len(x), dtype=bool) if start.box is None else start.box.contains(x)
    return x[is_inside], f[is_inside]


def best_point(x: Floats, f: Floats) -> Floats | None:
    """Return the point with the lowest finite value, or None if there is none."""
    row = index_of_best(f)
    return None if row is None else x[row]


def is_huge(
    lower: Floats, upper: Floats, point: Floats, steps: Floats, ratio: float = _HUGE_RATIO
) -> Bools:
    """Mark the ranges that are infinite, or huge for a search from this point with these steps."""
    # Dividing first keeps the width of the largest floats finite.
    return upper / ratio - lower / ratio > np.maximum(np.abs(point) / 3, steps)


def _check_box_shows_scale(lower: Floats, upper: Floats, anchor: Floats) -> None:
    with np.errstate(over="ignore"):
        if np.isinf((upper - lower) ** 2).any():
            raise UserError("the bounds are too wide to search all of them; give x0 and sigma0 too")
    if is_huge(lower, upper, anchor, typical_steps(anchor), _SUSPICIOUS_RATIO).any():
        warn(
            "the search covers the whole of a huge range; if a bound stands for none, "
            "give x0 and sigma0"
        )


def _infer_dimension(x0: Any, bounds: Any, known_x: Floats) -> int:
    if x0 is None and bounds is None:
        raise UserError("give x0 and sigma0, or bounds")
    if x0 is not None:
        dimension = np.size(x0)
    else:
        # A side of the bounds may be a single number, so the longest vector decides.
        sides = sides_of(bounds)
        dimension = max(known_x.shape[1], *map(np.size, sides))
        # SciPy's Bounds turns a single number into a vector.
        are_numbers = hasattr(bounds, "lb") or all(np.ndim(side) == 0 for side in sides)
        if dimension == 1 and are_numbers and len(known_x) == 0:
            message = "each bound is a single number, so there is one variable; give x0 for more"
            warn(message)

    if np.ndim(x0) > 1 or not 1 <= dimension <= MAX_DIMENSION:
        raise UserError(
            f"x0, or else a bound, must be a vector of 1 to {MAX_DIMENSION} numbers, not {x0!r}"
        )
    return dimension
