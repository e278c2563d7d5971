"""exp, log and sums over lanes, accurate to a few units in the last place."""

import math

from surrobench.arrays import Floats
from surrobench.compiled.jit import inlined
from surrobench.compiled.lanes import (
    WIDTH,
    Lanes,
    clip,
    exponent_as_low_bits,
    load,
    low_bits_as_exponent,
    splat,
    total,
)

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# Adding this rounds a small number k to an integer and leaves k + 1023 in the lowest bits.
_ROUNDER = 2.0**52 + 1023.0
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(21, 0, -2))
# Products of a few such values still avoid subnormal numbers, which are very slow.
_LARGEST_EXPONENT = 150.0


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, highest power first, in two interleaved chains that run side by side."""
    square = x * x
    leading, trailing = splat(coefficients[0]), splat(coefficients[1])
    count = len(coefficients)
    for position in range(2, count - 1, 2):
        leading = leading * square + coefficients[position]
        trailing = trailing * square + coefficients[position + 1]
    if count % 2:
        return leading * square + coefficients[count - 1] + trailing * x
    return leading * x + trailing


@inlined
def exp(x: Lanes) -> Lanes:
    """e^x, with x limited to ±150."""
    x = clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    rounded = x * (1 / math.log(2.0)) + _ROUNDER
    halvings = rounded - _ROUNDER
    remainder = x - halvings * _LN2_HIGH - halvings * _LN2_LOW
    return _polynomial(_EXP_SERIES, remainder) * low_bits_as_exponent(rounded)


@inlined
def log(x: Lanes) -> Lanes:
    """ln x for finite x > 0, as k·ln 2 + 2·atanh((x − 2^k) / (x + 2^k))."""
    rounded = exponent_as_low_bits(x * math.sqrt(2.0))
    nearest_power = low_bits_as_exponent(rounded)
    ratio = (x - nearest_power) / (x + nearest_power)
    series = ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
    return series + (rounded - _ROUNDER) * math.log(2.0)


@inlined
def dot(left: Floats, right: Floats) -> float:
    """The inner product of two padded vectors."""
    result = splat(0.0)
    for j in range(0, len(left), WIDTH):
        result += load(left, j) * load(right, j)
    return total(result)
