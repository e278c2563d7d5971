"""The GP layer through its n × n matrix, for any kernel.

The features hold the training points, their padding, and then the validation points.
"""

import math

from surrobench.arrays import Floats
from surrobench.compiled.cholesky import tile_start
from surrobench.compiled.jit import helper, inlined
from surrobench.compiled.lanes import WIDTH, load, scalar, splat, store, total
from surrobench.surrogates.gp.kernels import (
    BIAS,
    MEAN,
    WEIGHT,
    Kernel,
    covariance,
    pair,
    polynomial,
    shape_of,
)
from surrobench.surrogates.gp.likelihood import (
    PRODUCTS,
    SCRATCH,
    SENSITIVITY,
    SLOPES,
    WEIGHTS,
    Workspace,
    factorize_covariance,
    likelihood,
    measure_pairs,
    parameter_gradient,
)


@inlined
def _feature_gradient(
    kernel: Kernel, theta: Floats, work: Workspace, feature: Floats, by_feature: Floats
) -> None:
    """For one feature. Only the upper tiles exist, so each pair serves both of its points."""
    matrices, row_sums, bias, weight = (
        work.matrices,
        work.vectors[SCRATCH],
        theta[BIAS],
        theta[WEIGHT],
    )
    for j in range(0, work.n, WIDTH):
        store(by_feature, j, splat(0.0))
    for i in range(work.n):
        own, by_own = scalar(feature, i), splat(0.0)
        for j in range(tile_start(i), work.n, WIDTH):
            others, sensitivity = load(feature, j), load(matrices, (SENSITIVITY, i, j))
            pull = sensitivity * load(matrices, (SLOPES, i, j)) * (own - others) * 2.0
            by_own += pull
            by_others = load(by_feature, j) - pull
            if kernel.degree:
                slope = polynomial(kernel.degree, bias + load(matrices, (PRODUCTS, i, j)))[1]
                by_product = sensitivity * slope * weight
                by_own += by_product * others
                by_others += by_product * own
            store(by_feature, j, by_others)
        row_sums[i] = total(by_own)
    for j in range(0, work.n, WIDTH):
        store(by_feature, j, load(by_feature, j) + load(row_sums, j))


@inlined
def _predict(
    kernel: Kernel, theta: Floats, work: Workspace, features: Floats, predictions: Floats
) -> None:
    shape, first = shape_of(theta), features.shape[1] - len(predictions)
    for j in range(0, len(predictions), WIDTH):
        mean = splat(theta[MEAN])
        for i in range(work.n):
            distance, product = pair(features, i, features, first + j)
            value = covariance(kernel, shape, distance, product)[0]
            mean += value * scalar(work.vectors, (WEIGHTS, i))
        store(predictions, j, mean)


@helper
def evaluate(
    kernel: Kernel,
    theta: Floats,
    work: Workspace,
    features: Floats,
    by_theta: Floats,
    by_features: Floats,
    predictions: Floats,
) -> float:
    """Return −ln p(y), and fill in its derivatives and the predictions for validation."""
    measure_pairs(features, work)
    if not factorize_covariance(kernel, theta, work):
        return math.inf
    loss = likelihood(theta, work)
    parameter_gradient(kernel, theta, work, by_theta)
    for k in range(len(features)):
        _feature_gradient(kernel, theta, work, features[k], by_features[k])
    _predict(kernel, theta, work, features, predictions)
    return loss
