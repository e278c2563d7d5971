"""All that GP-ANN trains, in one padded matrix, and the settings of its training.

With h hidden units, the first h rows are the first layer and the next h the second: each row holds
a unit's weights and then its bias. The last row is θ before the softplus, as GPyTorch stores it.
"""

import math
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats
from surrobench.compiled.jit import helper, inlined
from surrobench.compiled.lanes import padded_zeros
from surrobench.surrogates.gp.kernels import (
    MEAN,
    N_PARAMETERS,
    NOISE,
    NONE,
    SIGNAL,
    WEIGHT,
    Kernel,
)

# GPyTorch's default, which the authors' code keeps.
NOISE_FLOOR = 1e-4


class Schedule(NamedTuple):
    learning_rate: float
    max_steps: int
    patience: int


class Split(NamedTuple):
    x: Floats
    y: Floats
    validation_x: Floats
    validation_y: Floats


def split_off(x: Floats, y: Floats, share: float, generator: np.random.Generator) -> Split:
    """Hold out a random share: at least one point, unless the share is 0, and never all."""
    count = min(max(round(share * len(y)), 1), len(y) - 1) if share else 0
    order = generator.permutation(len(y))
    held, kept = order[:count], order[count:]
    return Split(x[kept], y[kept], x[held], y[held])


def raw_noise(noise: float) -> float:
    """The inverse softplus. It is −∞ at the floor; a very low number stays there just as well."""
    excess = max(noise - NOISE_FLOOR, 1e-30)
    return excess + math.log(-math.expm1(-excess))


def initial_parameters(
    dimension: int, hidden: int, noise: float, generator: np.random.Generator
) -> Floats:
    """Layers drawn as torch.nn.Linear draws them, and GPyTorch's starting values."""
    parameters = padded_zeros(2 * hidden + 1, max(dimension + 1, hidden + 1, N_PARAMETERS))
    for first, inputs in ((0, dimension), (hidden, hidden)):
        layer = generator.uniform(-1, 1, (hidden, inputs + 1)) / math.sqrt(inputs)
        parameters[first : first + hidden, : inputs + 1] = layer
    parameters[-1, NOISE] = raw_noise(noise)
    return parameters


@inlined
def _softplus(raw: float) -> float:
    return max(raw, 0.0) + math.log1p(math.exp(-abs(raw)))


@helper
def constrain(kernel: Kernel, raw: Floats, theta: Floats) -> None:
    for position in range(MEAN):
        theta[position] = _softplus(raw[position])
    if kernel.radial == NONE:
        theta[WEIGHT] = 1.0
    theta[NOISE] = (NOISE_FLOOR + theta[NOISE]) / theta[SIGNAL]
    theta[MEAN] = raw[MEAN]


@helper
def unconstrain_gradient(kernel: Kernel, raw: Floats, theta: Floats, gradient: Floats) -> None:
    """Turn derivatives by θ into derivatives by its raw values: `constrain`, backwards."""
    gradient[NOISE] /= theta[SIGNAL]
    gradient[SIGNAL] -= gradient[NOISE] * theta[NOISE]
    if kernel.radial == NONE:
        gradient[WEIGHT] = 0.0
    for position in range(MEAN):
        gradient[position] /= 1 + math.exp(-raw[position])
