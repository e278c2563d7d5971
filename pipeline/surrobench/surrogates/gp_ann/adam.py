"""Adam on a padded matrix of parameters, which also remembers their best values."""

import math

from surrobench.arrays import Floats
from surrobench.compiled.jit import helper
from surrobench.compiled.lanes import WIDTH, load, padded_zeros, sqrt, store

# The defaults of torch.optim.Adam.
BETA_1, BETA_2, EPSILON = 0.9, 0.999, 1e-8
# Layers of a state, each shaped like the parameters. GRADIENT is that of the summed loss.
CURRENT, GRADIENT, FIRST_MOMENT, SECOND_MOMENT, BEST = range(5)


def new_state(parameters: Floats) -> Floats:
    state = padded_zeros(BEST + 1, *parameters.shape)
    state[CURRENT] = parameters
    return state


@helper
def squared_error(true: Floats, predicted: Floats) -> float:
    error = 0.0
    for i in range(len(true)):
        error += (true[i] - predicted[i]) * (true[i] - predicted[i])
    return error


@helper
def keep_as_best(state: Floats) -> None:
    for i in range(state.shape[1]):
        for j in range(0, state.shape[2], WIDTH):
            store(state, (BEST, i, j), load(state, (CURRENT, i, j)))


@helper
def adam_step(state: Floats, n: int, learning_rate: float, step: float) -> None:
    """On the loss divided by n, as GPyTorch and torch define theirs."""
    rate = learning_rate / (1 - BETA_1**step)
    correction = 1 / math.sqrt(1 - BETA_2**step)
    for i in range(state.shape[1]):
        for j in range(0, state.shape[2], WIDTH):
            slope = load(state, (GRADIENT, i, j)) * (1 / n)
            first = BETA_1 * load(state, (FIRST_MOMENT, i, j)) + (1 - BETA_1) * slope
            second = BETA_2 * load(state, (SECOND_MOMENT, i, j)) + (1 - BETA_2) * slope * slope
            move = rate * first / (sqrt(second) * correction + EPSILON)
            store(state, (FIRST_MOMENT, i, j), first)
            store(state, (SECOND_MOMENT, i, j), second)
            store(state, (CURRENT, i, j), load(state, (CURRENT, i, j)) - move)
