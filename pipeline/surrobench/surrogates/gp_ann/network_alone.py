"""GP-ANN's network with a linear output in place of the GP, trained on squared error."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.compiled.jit import compiled, helper
from surrobench.compiled.lanes import padded
from surrobench.surrogates.gp_ann.adam import (
    BEST,
    CURRENT,
    GRADIENT,
    adam_step,
    keep_as_best,
    new_state,
    squared_error,
)
from surrobench.surrogates.gp_ann.model import check_training, default_hidden
from surrobench.surrogates.gp_ann.network import (
    BY_FEATURES,
    FEATURES,
    Network,
    backward,
    compute_features,
    forward,
    network_for,
)
from surrobench.surrogates.gp_ann.parameters import (
    NOISE_FLOOR,
    Schedule,
    initial_parameters,
    split_off,
)
from surrobench.surrogates.inputs import as_points, as_training_set


class NetworkAlone:
    """d → hidden → hidden → 1. With the same `random_state` it starts and splits as GP-ANN does."""

    def __init__(
        self,
        hidden: int | None = None,
        learning_rate: float = 0.005,
        max_steps: int = 1000,
        patience: int = 500,
        validation_share: float = 0.1,
        random_state: int | None = None,
    ) -> None:
        check_training(hidden, learning_rate, max_steps, patience, validation_share, random_state)
        self.hidden, self.validation_share = hidden, validation_share
        self.schedule = Schedule(float(learning_rate), int(max_steps), int(patience))
        self.random_state = random_state

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        x, y = as_training_set(x, y)
        self.n_features_in_ = dimension = x.shape[1]
        generator = np.random.default_rng(self.random_state)
        data = split_off(x, y, self.validation_share, generator)
        hidden = self.hidden or default_hidden(dimension)
        parameters = initial_parameters(dimension, hidden, NOISE_FLOOR, generator)
        # The row that holds the GP's parameters takes the output's weights and bias.
        parameters[-1] = 0.0
        parameters[-1, : hidden + 1] = generator.uniform(-1, 1, hidden + 1) / math.sqrt(hidden)
        network = network_for(padded(np.vstack([data.x, data.validation_x]).T), hidden, True)
        state, outputs = new_state(parameters), np.zeros(len(y))
        if not _train(network, state, data.y, data.validation_y, outputs, self.schedule):
            raise FloatingPointError("no training step gave a finite error")
        self.initial_, self.parameters_ = parameters, state[BEST]
        return self

    def predict(self, x: ArrayLike) -> Floats:
        x, hidden = as_points(x, self.n_features_in_), len(self.parameters_) // 2
        network, output = network_for(padded(x.T), hidden, True), self.parameters_[-1]
        compute_features(self.parameters_, network)
        return output[:hidden] @ network.activations[FEATURES, :, : len(x)] + output[hidden]


@helper
def _evaluate(network: Network, state: Floats, y: Floats, outputs: Floats) -> None:
    """All points' outputs, and the gradient of the training points' summed squared error."""
    parameters, gradient = state[CURRENT], state[GRADIENT]
    features, by_features = network.activations[FEATURES], network.activations[BY_FEATURES]
    hidden = len(features)
    forward(parameters, network)
    for unit in range(hidden + 1):
        gradient[-1, unit] = 0.0
    for i in range(len(outputs)):
        outputs[i] = parameters[-1, hidden]
        for unit in range(hidden):
            outputs[i] += parameters[-1, unit] * features[unit, i]
        slope = 2 * (outputs[i] - y[i]) if i < len(y) else 0.0
        gradient[-1, hidden] += slope
        for unit in range(hidden):
            gradient[-1, unit] += slope * features[unit, i]
            by_features[unit, i] = slope * parameters[-1, unit]
    backward(parameters, network, len(y), gradient)


@compiled
def _train(
    network: Network,
    state: Floats,
    y: Floats,
    validation_y: Floats,
    outputs: Floats,
    schedule: Schedule,
) -> int:
    """Return the step that was kept, or 0 if none was usable."""
    best_step, best_error = 0, math.inf
    _evaluate(network, state, y, outputs)
    for step in range(1, schedule.max_steps + 1):
        adam_step(state, len(y), schedule.learning_rate, float(step))
        _evaluate(network, state, y, outputs)
        error = squared_error(validation_y, outputs[len(y) :])
        if error < best_error or len(validation_y) == 0:
            best_step, best_error = step, error
            keep_as_best(state)
        if step - best_step >= schedule.patience:
            break
    return best_step
