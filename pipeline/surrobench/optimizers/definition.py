"""The settings of a search: which optimizer runs, and where it starts.

Pickles of `AskTell` hold `Optimizer` and `Start`, so this module and their fields keep their names.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrobench.arrays import Bools, Floats
from surrobench.errors import UserError, check_choice, check_integer, check_number, describe, warn
from surrobench.optimizers.box import Box
from surrobench.optimizers.generation import EvolutionControl
from surrobench.optimizers.restarts import RESTART_STRATEGIES
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model


@dataclass(frozen=True, eq=False)
class Optimizer:
    """CMA-ES with an evolution control, as a file in conf/optimizer/ describes it."""

    label: str
    control: Recipe
    """The class of the evolution control, with its arguments except for the model."""
    model: Model | None = None
    restarts: str = "ipop"
    population_base: int = 4
    population_factor: float = 3.0
    settings: dict[str, Any] = field(default_factory=dict)
    """The configuration that this was made from, for cache keys and for the dataset."""
    is_default: bool = False
    """Whether it runs because the user has named none. It then takes values of any scale, even if
    the published algorithm does not."""

    def __post_init__(self) -> None:
        check_choice("restarts", self.restarts, RESTART_STRATEGIES)
        check_integer("optimizer.population_base", self.population_base, 3, 10_000)
        check_number("optimizer.population_factor", self.population_factor, 0, 1000)
        # A control checks its own settings. Make one now, so that errors come before any work.
        try:
            control = self.new_control()
        except UserError:
            raise
        except Exception as error:
            raise UserError(f"optimizer {self.label}: {describe(error)}; check its keys") from None
        if not callable(getattr(control, "rank", None)):
            raise UserError(f"optimizer {self.label} needs the method rank(generation)")

    def code(self) -> list[Any]:
        """Return the modules, classes and functions of its evolution control and its model."""
        return [*self.control.code(), *(self.model.code() if self.model else ())]

    def new_control(self) -> EvolutionControl:
        if self.model is None:
            return self.control()
        return self.control(model=self.model)

    def population_size(self, dimension: int) -> int:
        """Return the first run's λ = population_base + ⌊population_factor · ln d⌋."""
        return self.population_base + int(self.population_factor * math.log(dimension))


@dataclass(frozen=True, eq=False)
class Start:
    """The initial distribution of each restart, and the bounds of the search."""

    lower: Floats
    upper: Floats
    """The initial mean is drawn uniformly between `lower` and `upper`, which are not bounds."""
    steps: Floats
    """The initial standard deviation of each coordinate."""
    box: Box | None = None
    """The bounds, if there are any."""
    first: Floats | None = None
    """The initial mean of the first run, if that is not to be drawn."""
    first_steps: Floats | None = None
    """The standard deviations of the first run, if they are to be other than those of restarts."""

    @property
    def dimension(self) -> int:
        return len(self.steps)

    def to_bounded(self, sampled: Floats) -> Floats:
        """Map points that CMA-ES has sampled to those at which the objective is evaluated."""
        return sampled if self.box is None else self.box.transform(sampled)

    def to_unbounded(self, x: Floats) -> Floats:
        """Map points within the bounds back to the space in which CMA-ES samples."""
        return x if self.box is None else self.box.inverse_transform(x)

    def restricted_to(self, is_kept: Bools) -> "Start":
        """Return this start in some of its coordinates."""
        box = self.box
        if box is not None:
            box = Box(box.lower[is_kept], box.upper[is_kept], box.steps[is_kept])
        first = None if self.first is None else self.first[is_kept]
        first_steps = None if self.first_steps is None else self.first_steps[is_kept]
        lower, upper, steps = self.lower[is_kept], self.upper[is_kept], self.steps[is_kept]
        return Start(lower, upper, steps, box, first, first_steps)

    @property
    def settings(self) -> dict[str, Any]:
        """A description in plain lists, as the dataset and checkpoints store it."""
        settings = {
            "lower": self.lower.tolist(),
            "upper": self.upper.tolist(),
            "steps": self.steps.tolist(),
        }
        if self.box is not None:
            settings["bounds"] = [self.box.lower.tolist(), self.box.upper.tolist()]
        return settings


def start_in_box(
    lower: Any, upper: Any, dimension: int, sigma0: Any = None, bounds: Any = None
) -> Start:
    """Check a user's description of the start, and return it as a `Start`.

    The initial mean lies between `lower` and `upper`, and `sigma0` defaults to a third of that
    width. Each of the three is one number, or one for each coordinate.
    """
    lower = _per_coordinate("the start", lower, dimension)
    upper = _per_coordinate("the start", upper, dimension)
    steps = (upper - lower) / 3 if sigma0 is None else _per_coordinate("sigma0", sigma0, dimension)

    box = None
    if bounds is not None:
        lower_bounds, upper_bounds = parse_bounds(bounds, dimension)
        # CMA-ES needs a positive step size even for a fixed variable, where it has no effect.
        is_fixed = lower_bounds == upper_bounds
        steps = np.where(is_fixed, steps.max(), steps)
        box = Box(lower_bounds, upper_bounds, steps)

    if (upper < lower).any() or (steps <= 0).any():
        raise UserError("the start's lower limit must be below its upper one, and sigma0 above 0")
    if box is not None and not (box.contains(lower) and box.contains(upper)):
        raise UserError("the start lies outside the bounds; move it inside, or leave it out")
    return Start(lower, upper, steps, box)


def parse_bounds(bounds: Any, dimension: int) -> tuple[Floats, Floats]:
    """Check a user's `(lower, upper)` or `scipy.optimize.Bounds`, and return both sides as vectors.

    None or an infinity leaves a side open. Equal bounds fix a variable, but one must stay free.
    """
    given_lower, given_upper = sides_of(bounds)
    lower = _one_side_of_bounds(given_lower, -np.inf, dimension)
    upper = _one_side_of_bounds(given_upper, np.inf, dimension)
    is_fixed = lower == upper
    if (lower > upper).any() or is_fixed.all() or np.isinf(lower[is_fixed]).any():
        raise UserError(
            "bounds must be the corners (lower, upper), with lower below upper in some variable "
            f"and above it in none, not {bounds!r}; zip pairs into two lists"
        )
    return lower, upper


def sides_of(bounds: Any) -> tuple[Any, Any]:
    """Return the lower and the upper side of a user's bounds, unchecked."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise UserError(f"bounds must be (lower, upper), not {bounds!r}; zip pairs into two lists")
    lower, upper = bounds
    return lower, upper


def check_reading_of_bounds(bounds: Any, lower: Floats, upper: Floats, x0: Floats | None) -> None:
    """Require `x0` within the bounds, and warn if SciPy's reading of them would make sense too."""
    other_box = _box_of_pairs(bounds) if len(lower) == 2 else None
    if other_box is not None and x0 is not None and not _contains(*other_box, x0):
        other_box = None
    reading = (
        f"bounds are read as the corners lower={lower.tolist()} and upper={upper.tolist()}, not as "
        "SciPy's pairs; scipy.optimize.Bounds(lower, upper) has only one reading"
    )
    if x0 is not None and not _contains(lower, upper, x0):
        remedy = "move it inside, or leave it out" if other_box is None else reading
        raise UserError(f"x0 lies outside the bounds; {remedy}")
    if other_box is not None and not np.array_equal(other_box, (lower, upper)):
        warn(reading)


def _box_of_pairs(bounds: Any) -> tuple[Floats, Floats] | None:
    """Read `((a, b), (c, d))` as a (min, max) for each of two variables, if that makes sense."""
    if hasattr(bounds, "lb") or any(np.shape(side) != (2,) for side in bounds):
        return None
    try:
        lower, upper = parse_bounds(tuple(zip(*bounds, strict=True)), 2)
    except UserError:
        return None
    # A corner such as [0, 0] is far more common than a fixed variable, except in SciPy's style.
    is_scipys_style = isinstance(bounds, list) and isinstance(bounds[0], tuple)
    if (lower == upper).any() and not is_scipys_style:
        return None
    return lower, upper


def _contains(lower: Floats, upper: Floats, x: Floats) -> bool:
    return bool(((lower <= x) & (x <= upper)).all())


def _one_side_of_bounds(side: Any, infinity: float, dimension: int) -> Floats:
    if side is None:
        side = infinity
    elif isinstance(side, list | tuple) or np.ndim(side) == 1:
        side = [infinity if limit is None else limit for limit in side]
    return _per_coordinate("each bound", side, dimension, allow_infinite=True)


def _per_coordinate(name: str, value: Any, dimension: int, allow_infinite: bool = False) -> Floats:
    """Broadcast a number or a vector to `dimension` numbers, or raise a UserError."""
    with suppress(TypeError, ValueError):
        values = np.broadcast_to(np.asarray(value, dtype=float), dimension).copy()
        is_valid = ~np.isnan(values) if allow_infinite else np.isfinite(values)
        if is_valid.all():
            return values
    raise UserError(f"{name} needs one finite number or {dimension} of them, not {value!r}")
