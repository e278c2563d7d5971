"""The GP layer in weight space, for the linear and the quadratic kernel.

There R = ΦᵀΦ + noise · I, where Φ has one row for each of m monomials. By Woodbury's identity only
the m × m matrix A = ΦΦᵀ + noise · I needs factorizing. A monomial is a coefficient times two
factors, and the factors are the features, √bias and 1.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.compiled import cholesky
from surrobench.compiled.elementary import dot
from surrobench.compiled.jit import helper, inlined
from surrobench.compiled.lanes import WIDTH, Lanes, load, padded_zeros, scalar, splat, store, total
from surrobench.surrogates.gp.kernels import BIAS, MEAN, NOISE, NONE, SIGNAL, Kernel
from surrobench.surrogates.gp.likelihood import ONES, TARGETS, WEIGHTS, Workspace, gaussian_loss

# Layers of `Basis.matrices`: A and then its factor, that factor's transposed inverse, and A⁻¹.
FACTOR, ROOT, INVERSE = range(3)
# Rows of `Basis.vectors`. COEFFICIENTS is β = A⁻¹Φ(y − mean).
COEFFICIENTS, SCRATCH = range(2)


class Basis(NamedTuple):
    monomials: Ints
    values: Floats
    matrices: Floats
    vectors: Floats


def basis_for(kernel: Kernel, hidden: int, n: int, columns: int) -> Basis:
    """A basis without monomials means that the dense path is the one to take."""
    if kernel.degree == 1:
        monomials = [(k, hidden + 1) for k in range(hidden + 1)]
    else:
        monomials = list(combinations_with_replacement(range(hidden + 1), 2))
    if kernel.radial != NONE or len(monomials) >= n:
        monomials = []
    vectors = padded_zeros(SCRATCH + 1, len(monomials))
    matrices = padded_zeros(INVERSE + 1, vectors.shape[1], vectors.shape[1])
    table = np.array(monomials, dtype=np.int64).reshape(-1, 2)
    return Basis(table, padded_zeros(len(monomials), columns), matrices, vectors)


@inlined
def _factor(features: Floats, root_bias: float, k: int, j: int) -> Lanes:
    if k < len(features):
        return load(features, (k, j))
    return splat(root_bias if k == len(features) else 1.0)


@inlined
def _monomial(kernel: Kernel, basis: Basis, row: int) -> tuple[int, int, float]:
    left, right = basis.monomials[row, 0], basis.monomials[row, 1]
    return left, right, math.sqrt(2.0) if kernel.degree == 2 and left != right else 1.0


@inlined
def _expand(
    kernel: Kernel, root_bias: float, work: Workspace, basis: Basis, features: Floats
) -> None:
    """Φ for training and validation points, with zeros in the padding between them."""
    for row in range(len(basis.values)):
        left, right, coefficient = _monomial(kernel, basis, row)
        for j in range(0, features.shape[1], WIDTH):
            value = _factor(features, root_bias, left, j) * _factor(features, root_bias, right, j)
            if j < work.n:
                value *= load(work.vectors, (ONES, j))
            store(basis.values, (row, j), coefficient * value)


@inlined
def _solve(theta: Floats, work: Workspace, basis: Basis) -> bool:
    """Find β and A⁻¹. False if A is not positive definite."""
    rank, factor, root = len(basis.values), basis.matrices[FACTOR], basis.matrices[ROOT]
    coefficients, scratch = basis.vectors[COEFFICIENTS], basis.vectors[SCRATCH]
    for row in range(rank):
        for other in range(row, rank):
            product = splat(0.0)
            for j in range(0, work.n, WIDTH):
                product += load(basis.values, (row, j)) * load(basis.values, (other, j))
            factor[row, other] = factor[other, row] = total(product)
        factor[row, row] += theta[NOISE]
        product = splat(0.0)
        for j in range(0, work.n, WIDTH):
            product += load(basis.values, (row, j)) * (
                load(work.vectors, (TARGETS, j)) - theta[MEAN]
            )
        coefficients[row] = total(product)
    if not cholesky.factorize(factor, root, rank):
        return False
    cholesky.multiply(root, rank, coefficients, scratch)
    cholesky.multiply_transposed(root, rank, scratch, coefficients)
    inverse = basis.matrices[INVERSE]
    cholesky.invert(root, rank, inverse)
    for row in range(rank):
        for other in range(row):
            inverse[row, other] = inverse[other, row]
    return True


@inlined
def _predict(theta: Floats, work: Workspace, basis: Basis, predictions: Floats) -> None:
    """Predict the validation points; at the training points, errors give the weights R⁻¹r."""
    first = basis.values.shape[1] - len(predictions)
    for j in range(0, basis.values.shape[1], WIDTH):
        mean = splat(theta[MEAN])
        for row in range(len(basis.values)):
            mean += scalar(basis.vectors, (COEFFICIENTS, row)) * load(basis.values, (row, j))
        if j < first:
            error = (load(work.vectors, (TARGETS, j)) - mean) * load(work.vectors, (ONES, j))
            store(work.vectors, (WEIGHTS, j), error / theta[NOISE])
        else:
            store(predictions, j - first, mean)


@inlined
def _feature_gradient(
    kernel: Kernel,
    theta: Floats,
    work: Workspace,
    basis: Basis,
    features: Floats,
    by_features: Floats,
) -> float:
    """Through the derivative by Φ, which is A⁻¹Φ − βwᵀ / signal. Returns the derivative by bias."""
    units, root_bias, by_root_bias = len(features), math.sqrt(theta[BIAS]), splat(0.0)
    for j in range(0, work.n, WIDTH):
        for k in range(units):
            store(by_features, (k, j), splat(0.0))
        weights = load(work.vectors, (WEIGHTS, j)) / -theta[SIGNAL]
        for row in range(len(basis.values)):
            by_value = scalar(basis.vectors, (COEFFICIENTS, row)) * weights
            for other in range(len(basis.values)):
                entry = scalar(basis.matrices, (INVERSE, row, other))
                by_value += entry * load(basis.values, (other, j))
            left, right, coefficient = _monomial(kernel, basis, row)
            for _ in range(2):
                by_left = coefficient * by_value * _factor(features, root_bias, right, j)
                if left < units:
                    store(by_features, (left, j), load(by_features, (left, j)) + by_left)
                elif left == units:
                    by_root_bias += by_left
                left, right = right, left
    return total(by_root_bias) / (2 * root_bias)


@helper
def evaluate(
    kernel: Kernel,
    theta: Floats,
    work: Workspace,
    basis: Basis,
    features: Floats,
    by_theta: Floats,
    by_features: Floats,
    predictions: Floats,
) -> float:
    """Return −ln p(y), and fill in its derivatives and the predictions for validation."""
    n, rank, signal, noise = work.n, len(basis.values), theta[SIGNAL], theta[NOISE]
    _expand(kernel, math.sqrt(theta[BIAS]), work, basis, features)
    if not _solve(theta, work, basis):
        return math.inf
    _predict(theta, work, basis, predictions)
    weights, coefficients = work.vectors[WEIGHTS], basis.vectors[COEFFICIENTS]
    squared_weights = dot(weights, weights)
    misfit = noise * squared_weights + dot(coefficients, coefficients)
    trace = (n - rank) / noise
    for row in range(rank):
        trace += basis.matrices[INVERSE, row, row]
    by_theta[SIGNAL] = 0.5 * (n - misfit / signal) / signal
    by_theta[BIAS] = _feature_gradient(kernel, theta, work, basis, features, by_features)
    by_theta[NOISE] = 0.5 * (trace - squared_weights / signal)
    by_theta[MEAN] = -dot(weights, work.vectors[ONES]) / signal
    determinant = cholesky.half_log_determinant(basis.matrices[ROOT], rank)
    return gaussian_loss(n, signal, misfit, determinant + 0.5 * (n - rank) * math.log(noise))
