"""The network d → h → h, forwards and backwards. Points are the columns of padded arrays."""

from typing import NamedTuple

from surrobench.arrays import Floats
from surrobench.compiled.elementary import exp
from surrobench.compiled.jit import compiled, helper
from surrobench.compiled.lanes import WIDTH, load, padded_zeros, scalar, splat, store, total

# Layers of `Network.activations`: the outputs of both layers, and the loss's derivatives by them.
HIDDEN, FEATURES, BY_HIDDEN, BY_FEATURES = range(4)


class Network(NamedTuple):
    ends_in_sigmoid: bool
    inputs: Floats
    activations: Floats


def network_for(inputs: Floats, hidden: int, ends_in_sigmoid: bool) -> Network:
    return Network(ends_in_sigmoid, inputs, padded_zeros(BY_FEATURES + 1, hidden, inputs.shape[1]))


@helper
def _apply_layer(
    parameters: Floats, first_row: int, sigmoid: bool, inputs: Floats, outputs: Floats
) -> None:
    for unit in range(len(outputs)):
        row = first_row + unit
        for j in range(0, inputs.shape[1], WIDTH):
            value = splat(scalar(parameters, (row, len(inputs))))
            for k in range(len(inputs)):
                value += scalar(parameters, (row, k)) * load(inputs, (k, j))
            if sigmoid:
                value = 1.0 / (1.0 + exp(-1.0 * value))
            store(outputs, (unit, j), value)


@helper
def forward(parameters: Floats, network: Network) -> None:
    hidden, features = network.activations[HIDDEN], network.activations[FEATURES]
    _apply_layer(parameters, 0, True, network.inputs, hidden)
    _apply_layer(parameters, len(hidden), network.ends_in_sigmoid, hidden, features)


@compiled
def compute_features(parameters: Floats, network: Network) -> None:
    forward(parameters, network)


@helper
def _through_sigmoid(n: int, outputs: Floats, by_outputs: Floats) -> None:
    for unit in range(len(outputs)):
        for j in range(0, n, WIDTH):
            value = load(outputs, (unit, j))
            store(by_outputs, (unit, j), load(by_outputs, (unit, j)) * value * (1.0 - value))


@helper
def _layer_gradient(
    n: int, inputs: Floats, by_outputs: Floats, gradient: Floats, first_row: int
) -> None:
    for unit in range(len(by_outputs)):
        for k in range(len(inputs) + 1):
            by_weight = splat(0.0)
            for j in range(0, n, WIDTH):
                value = load(inputs, (k, j)) if k < len(inputs) else splat(1.0)
                by_weight += load(by_outputs, (unit, j)) * value
            gradient[first_row + unit, k] = total(by_weight)


@helper
def backward(parameters: Floats, network: Network, n: int, gradient: Floats) -> None:
    """From the derivatives by the features of the first n points to those by both layers."""
    hidden, by_hidden = network.activations[HIDDEN], network.activations[BY_HIDDEN]
    by_features, units = network.activations[BY_FEATURES], len(hidden)
    if network.ends_in_sigmoid:
        _through_sigmoid(n, network.activations[FEATURES], by_features)
    _layer_gradient(n, hidden, by_features, gradient, units)
    for k in range(units):
        for j in range(0, n, WIDTH):
            value = splat(0.0)
            for unit in range(units):
                value += scalar(parameters, (units + unit, k)) * load(by_features, (unit, j))
            store(by_hidden, (k, j), value)
    _through_sigmoid(n, hidden, by_hidden)
    _layer_gradient(n, network.inputs, by_hidden, gradient, 0)
