"""Bounds, handled by a smooth transformation from all of space into the box.

CMA-ES works without bounds, and the objective sees the transformed points. So mean, σ and C still
describe the samples, which they would not after clipping. The transformation has the form of
pycma's `BoxConstraintsLinQuadTransformation`.

The models of the published optimizers see the points as they were sampled. Those of `auto` and
`trust_region` see them folded into the box, through a `FoldedState`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrobench.arrays import Bools, Floats
from surrobench.surrogates.state import State

# The margin is this share of a coordinate's width.
_MARGIN_SHARE = 0.05
# A coordinate that is fixed, or open on a side, counts as this many initial step sizes wide.
_STEPS_PER_WIDTH = 4
# So does one that is wider than this many initial step sizes, such as one with a bound of 1e20.
# A share of its width would put the whole search on the flat part of a parabola.
_MAX_STEPS_PER_WIDTH = 1e4
# Keeps whitened points finite where the transformation is constant, as for a fixed variable.
_MIN_SLOPE = 1e-9


@dataclass(frozen=True, eq=False)
class Box:
    """Lower and upper bounds, which may be infinite, and the transformation into them.

    In each coordinate, the transformation is the identity inside the box, and a parabola within a
    margin on either side of a bound. Beyond the margin it is mirrored. An optimum on a bound thus
    becomes a smooth optimum, one margin outside the box.

    Pickles of `AskTell` hold this class, so its module and its fields keep their names.
    """

    lower: Floats
    upper: Floats
    steps: Floats
    """The initial step size of each coordinate."""

    @property
    def width(self) -> Floats:
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    @cached_property
    def is_wide(self) -> Bools:
        """Marks the coordinates that are open, or so wide that each bound acts on its own."""
        return self.width / _MAX_STEPS_PER_WIDTH > self.steps

    @cached_property
    def margin(self) -> Floats:
        has_width = (self.width > 0) & ~self.is_wide
        return _MARGIN_SHARE * np.where(has_width, self.width, _STEPS_PER_WIDTH * self.steps)

    @property
    def max_std(self) -> Floats:
        """The largest useful standard deviations: a third of the width, or else the initial one.

        Outside the box, space only mirrors it, so a wider distribution would search at random.
        """
        width = self.width
        if len(width) == 1:
            # pycma raises an error when it enforces a limit in one dimension.
            return np.full(1, np.inf)
        return np.where(width > 0, np.maximum(width / 3, self.steps), np.inf)

    def contains(self, x: Floats) -> Bools:
        """Return for one point, or for each row, whether it lies within the bounds."""
        return np.asarray(((self.lower <= x) & (x <= self.upper)).all(axis=-1))

    def transform(self, sampled: Floats) -> Floats:
        """Transform sampled points into the box."""
        margin = self.margin
        # The parabolas have their vertices here, where they take the values of the bounds.
        low_vertex = self.lower - margin
        high_vertex = self.upper + margin
        # Open sides give NaN, and huge ones overflow, in the branches that `where` discards.
        with np.errstate(invalid="ignore", over="ignore"):
            z = _mirror_into(sampled, low_vertex, high_vertex, self.is_wide)
            low_parabola = self.lower + (z - low_vertex) * ((z - low_vertex) / margin / 4)
            high_parabola = self.upper - (z - high_vertex) * ((z - high_vertex) / margin / 4)
            x = np.where(z < self.lower + margin, low_parabola, z)
            x = np.where(z > self.upper - margin, high_parabola, x)
        return x.clip(self.lower, self.upper)

    def inverse_transform(self, x: Floats) -> Floats:
        """Invert `transform`. Of the points that it maps to `x`, return the nearest to the box."""
        margin = self.margin
        with np.errstate(invalid="ignore", over="ignore"):
            from_lower = x - self.lower
            from_upper = self.upper - x
            near_lower = self.lower + margin * (2 * np.sqrt(from_lower / margin) - 1)
            near_upper = self.upper - margin * (2 * np.sqrt(from_upper / margin) - 1)
            z = np.where(from_lower < margin, near_lower, x)
            return np.where(from_upper < margin, near_upper, z)

    def nearest_image(self, sampled: Floats, point: Floats) -> Floats:
        """Of the mirror images of a sampled point, return the nearest to `point`."""
        low_vertex = self.lower - self.margin
        high_vertex = self.upper + self.margin
        with np.errstate(invalid="ignore", over="ignore"):
            inside = _mirror_into(sampled, low_vertex, high_vertex, self.is_wide)
            images = np.array([inside, 2 * low_vertex - inside, 2 * high_vertex - inside])
            period = 2 * (high_vertex - low_vertex)
            shifts = np.where(self.is_wide, 0, np.round((point - images) / period) * period)
            images = np.vstack([sampled, images + shifts])
            nearest = np.nanargmin(np.abs(images - point), axis=0)
        return images[nearest, np.arange(len(point))]


@dataclass(frozen=True, eq=False)
class FoldedState(State):
    """A distribution whose models see each point where the objective was evaluated: in the box.

    As a function of the sampled points, even a quadratic objective is mirrored and wavy.
    """

    box: Box

    def model_points(self, sampled: Floats) -> Floats:
        return self.box.transform(sampled)

    def whiten_model_points(self, x: Floats) -> Floats:
        return (x - self._centre) / self._slopes @ self.whitener

    def nearest_equivalent(self, sampled: Floats) -> Floats:
        return self.box.nearest_image(sampled, self.mean)

    @cached_property
    def _centre(self) -> Floats:
        return self.box.transform(self.mean)

    @cached_property
    def _slopes(self) -> Floats:
        """The transformation's typical slope in each coordinate, which is negative in a mirror.

        It is taken over a standard deviation, since the slope at the mean vanishes at a bound. So
        the whitened population keeps a spread of about 1 there too.
        """
        std = self.sigma * np.sqrt(np.diag(self.C))
        above = self.box.transform(self.mean + std) - self._centre
        below = self.box.transform(self.mean - std) - self._centre
        steepness = np.maximum(np.hypot(above, below) / (2**0.5 * std), _MIN_SLOPE)
        return np.where(above >= below, steepness, -steepness)


def _mirror_into(x: Floats, low: Floats, high: Floats, is_wide: Bools) -> Floats:
    """Reflect each coordinate at `low` and `high` until it lies between them."""
    is_inside = (low <= x) & (x <= high)
    if is_inside.all():
        return x
    span = high - low
    reflected_periodically = low + span - np.abs((x - low) % (2 * span) - span)
    reflected_once = np.where(x < low, 2 * low - x, 2 * high - x)
    # The periodic formula rounds to the precision of the span, which is too coarse if that is wide.
    once_is_enough = is_wide & (low <= reflected_once) & (reflected_once <= high)
    reflected = np.where(once_is_enough, reflected_once, reflected_periodically)
    return np.where(is_inside, x, reflected)
