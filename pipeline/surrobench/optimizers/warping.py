"""Values of an extreme scale, as a model is given them.

CMA-ES uses only the order of the values, so a rising transformation of the objective does not
change its course. A regression uses their differences. If those span dozens of decades, it fits the
few largest and ranks the population at random. Such values are replaced by their logarithms.
"""

import math
from dataclasses import dataclass

import numpy as np

from surrobench.arrays import Floats

# The sorted training set is cut at these quantiles, and the slopes of the parts are compared.
_QUANTILES = np.linspace(0, 1, 5)
# The logarithm is used if it brings those slopes closer by this many decades. `model=auto` and the
# pretrained model cope with less, as they warp large values themselves.
_MIN_GAIN = 4.0
# This gain suffices for a plain GP, which does not, and for any model in a funnel such as −1/f.
_MIN_GAIN_IF_SENSITIVE = 1.0
# In a funnel, the lower half of the values spans this many times the range of the upper half.
_FUNNEL_RATIO = 3.0
# Whitened points that agree to this many decimals count once. Where an earlier run has converged,
# the values crowd only because the points do.
_POINT_DECIMALS = 2
# Sums and differences of a few values of this size are finite.
_MAX_VALUE = 1e307
# This share of the smallest distance from the centre is where the logarithm turns linear.
_LINEAR_SHARE = 0.25


class Warp:
    """A rising map from the objective's values to a model's. This one is the identity."""

    def apply(self, values: Floats) -> Floats:
        return values

    def invert(self, warped: Floats) -> Floats:
        return warped

    def invert_std(self, warped: Floats, std: Floats) -> Floats:
        return std


@dataclass(frozen=True)
class LogWarp(Warp):
    """±ln(1 + |value − centre| / unit), with the sign of value − centre."""

    centre: float
    unit: float

    def apply(self, values: Floats) -> Floats:
        offsets = values / 2 - self.centre / 2
        # The ratio of an offset and the unit could overflow, so their logarithms are subtracted.
        return np.sign(offsets) * (np.log(np.abs(offsets) + self.unit / 2) - np.log(self.unit / 2))

    def invert(self, warped: Floats) -> Floats:
        logarithms = np.minimum(np.abs(warped) + math.log(self.unit), math.log(_MAX_VALUE))
        values = self.centre + np.sign(warped) * (np.exp(logarithms) - self.unit)
        return in_order_of(warped, values)

    def invert_std(self, warped: Floats, std: Floats) -> Floats:
        """Return half the width of the interval of one standard deviation around each value."""
        return self.invert(warped + std) / 2 - self.invert(warped - std) / 2


def choose_warp(whitened: Floats, y: Floats, is_plain_gp: bool = False) -> Warp:
    """Return the warp for a training set: the identity, unless a logarithm is far more even."""
    _, rows = np.unique(whitened.round(_POINT_DECIMALS), axis=0, return_index=True)
    whitened, y = whitened[rows], y[rows]
    values = np.unique(y.clip(-_MAX_VALUE, _MAX_VALUE))
    if len(values) < len(_QUANTILES):
        return Warp()
    quartiles = np.quantile(values, _QUANTILES, method="nearest")
    distances = np.quantile((whitened**2).sum(axis=1), _QUANTILES, method="nearest")
    logarithm = _logarithm_for(values)
    gain = _unevenness(quartiles, distances) - _unevenness(logarithm.apply(quartiles), distances)

    lowest, _, median, _, highest = quartiles
    is_funnel = (median - lowest) / _FUNNEL_RATIO > highest - median
    min_gain = _MIN_GAIN_IF_SENSITIVE if is_plain_gp or is_funnel else _MIN_GAIN
    return logarithm if gain > min_gain else Warp()


def _logarithm_for(values: Floats) -> LogWarp:
    """Return the logarithm whose pole lies where these sorted, distinct values crowd."""
    centre = values[np.diff(values).argmin()]
    # The pole is exactly 0, unless the values include a constant.
    if abs(centre) <= np.median(np.abs(values - centre)):
        centre = 0.0
    offsets = np.abs(values - centre)
    unit = max(_LINEAR_SHARE * offsets[offsets > 0].min(), np.finfo(float).tiny)
    return LogWarp(float(centre), float(unit))


def _unevenness(values: Floats, squared_distances: Floats) -> float:
    """Return over how many decades the slope of sorted values against sorted distances varies.

    The range of the values alone would not tell: on a quadratic it is huge too, once a search has
    converged fast. But then the distances from the mean have that range too, and the slopes agree.
    """
    steps = np.maximum(np.diff([values, squared_distances]), np.finfo(float).smallest_subnormal)
    rises, runs = np.log10(steps)
    return float(np.ptp(rises - runs))


def in_order_of(original: Floats, mapped: Floats) -> Floats:
    """Separate the results of a rising map that rounding has merged, by the smallest amounts."""
    _, first, positions = np.unique(original, return_index=True, return_inverse=True)
    separated = mapped[first]
    for index in range(1, len(separated)):
        separated[index] = max(separated[index], np.nextafter(separated[index - 1], np.inf))
    return separated[positions]
