"""The six kernels of Koza et al. (2021), as cases of one formula:

    cov(y, y') = signal · (S(r² / length²; alpha) + weight · (bias + x·x')^degree + noise · δ)

The radial part S or the polynomial may be absent. The noise is a ratio to the signal variance.
"""

import math
from typing import NamedTuple

from surrobench.arrays import Floats
from surrobench.compiled.elementary import exp, log
from surrobench.compiled.jit import inlined
from surrobench.compiled.lanes import Lanes, load, scalar, splat, sqrt

# Positions in the parameter vector θ.
SIGNAL, LENGTH, ALPHA, WEIGHT, BIAS, NOISE, MEAN = range(7)
N_PARAMETERS = 7

NONE, SQUARED_EXPONENTIAL, MATERN, RATIONAL_QUADRATIC = range(4)


class Kernel(NamedTuple):
    radial: int
    degree: int


KERNELS = {
    "lin": Kernel(NONE, 1),
    "quad": Kernel(NONE, 2),
    "rq": Kernel(RATIONAL_QUADRATIC, 0),
    "se": Kernel(SQUARED_EXPONENTIAL, 0),
    "matern52": Kernel(MATERN, 0),
    "se_quad": Kernel(SQUARED_EXPONENTIAL, 2),
}


def shape_parameters(kernel: Kernel) -> list[int]:
    """Which of length, alpha, weight and bias the kernel has. The others stay at 1."""
    present = {
        LENGTH: kernel.radial != NONE,
        ALPHA: kernel.radial == RATIONAL_QUADRATIC,
        WEIGHT: kernel.radial != NONE and kernel.degree > 0,
        BIAS: kernel.degree > 0,
    }
    return [position for position, is_present in present.items() if is_present]


@inlined
def pair(left: Floats, i: int, right: Floats, j: int) -> tuple[Lanes, Lanes]:
    """r² and x·x' between column i of `left` and eight columns of `right`."""
    distance = product = splat(0.0)
    for k in range(len(left)):
        one, others = scalar(left, (k, i)), load(right, (k, j))
        distance += (one - others) * (one - others)
        product += one * others
    return distance, product


@inlined
def radial(kind: int, alpha: float, q: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """S(q; alpha) with its derivatives by q and by alpha."""
    zero = splat(0.0)
    if kind == SQUARED_EXPONENTIAL:
        value = exp(-0.5 * q)
        return value, -0.5 * value, zero
    if kind == MATERN:
        r = sqrt(q) * math.sqrt(5.0)
        decay = exp(-1.0 * r)
        return (1.0 + r + q * (5 / 3)) * decay, (1.0 + r) * decay * (-5 / 6), zero
    if kind == RATIONAL_QUADRATIC:
        excess = q * (0.5 / alpha)
        base = 1.0 + excess
        reciprocal = 1.0 / base
        # The second term restores what 1 + excess rounds away, which alpha would magnify.
        logarithm = log(base) + (excess - (base - 1.0)) * reciprocal
        value = exp(-alpha * logarithm)
        return value, -0.5 * value * reciprocal, value * (excess * reciprocal - logarithm)
    return zero, zero, zero


@inlined
def polynomial(degree: int, base: Lanes) -> tuple[Lanes, Lanes]:
    """base^degree with its derivative; degree 0 stands for no polynomial."""
    if degree == 2:
        return base * base, 2.0 * base
    if degree == 1:
        return base, splat(1.0)
    return splat(0.0), splat(0.0)


@inlined
def shape_of(theta: Floats) -> tuple[float, float, float, float]:
    """What `covariance` needs of θ, read once ahead of a loop."""
    return 1 / (theta[LENGTH] * theta[LENGTH]), theta[ALPHA], theta[WEIGHT], theta[BIAS]


@inlined
def covariance(
    kernel: Kernel, shape: tuple[float, float, float, float], distance: Lanes, product: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The kernel at unit signal, with its derivatives by r² and by alpha."""
    precision, alpha, weight, bias = shape
    value, slope, alpha_slope = radial(kernel.radial, alpha, distance * precision)
    power, _ = polynomial(kernel.degree, bias + product)
    return value + weight * power, slope * precision, alpha_slope
