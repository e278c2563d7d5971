"""Minimize ½ aᵀQa − Σa over 0 ≤ a ≤ upper: the dual of a support vector machine.

An active-set method, which is exact where coordinate descent crawls: kernel matrices of nearby
points are close to singular. It keeps the Cholesky factor U of the free variables' block of Q, and
updates it in O(n²) whenever one variable is freed or fixed. U is zero outside its triangle.
"""

import math

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.compiled.cholesky import tile_start
from surrobench.compiled.elementary import dot
from surrobench.compiled.jit import compiled, helper, inlined
from surrobench.compiled.lanes import WIDTH, load, padded, padded_zeros, scalar, splat, store, total

_TOLERANCE = 1e-9
_EPSILON = float(np.finfo(np.float64).eps)
_STEPS_PER_VARIABLE = 100
# Rows of the work vectors. ROUNDING is √Qᵢᵢ, which scales the error of the gradient. STEP is in
# the order of U.
SOLUTION, GRADIENT, ROUNDING, IS_FREE, STEP = range(5)


def solve_box_qp(matrix: Floats, upper: Floats) -> Floats:
    """`matrix` must be positive definite; `upper` is above 0 and may be infinite."""
    n = len(upper)
    vectors, free = padded_zeros(STEP + 1, n), np.zeros(n, dtype=np.int64)
    # The spare lanes let `_remove` shift a row by one without leaving it.
    u = padded_zeros(n, n + WIDTH)
    if not _solve(padded(matrix), upper.astype(np.float64), u, free, vectors):
        raise np.linalg.LinAlgError("the quadratic program is too ill-conditioned to solve")
    return vectors[SOLUTION, :n]


@helper
def _solve_transposed(u: Floats, size: int, vector: Floats) -> None:
    for i in range(size):
        solved = vector[i] / u[i, i]
        for j in range(tile_start(i), size, WIDTH):
            store(vector, j, load(vector, j) - solved * load(u, (i, j)))
        vector[i] = solved


@inlined
def _solve_upper(u: Floats, size: int, vector: Floats) -> None:
    for i in range(size - 1, -1, -1):
        right, known = vector[i], splat(0.0)
        vector[i] = 0.0
        for j in range(tile_start(i), size, WIDTH):
            known += load(vector, j) * load(u, (i, j))
        vector[i] = (right - total(known)) / u[i, i]


@helper
def _append(matrix: Floats, u: Floats, free: Ints, size: int, column: Floats) -> bool:
    """Extend U by the variable `free[size]`. False if the block is not positive definite."""
    variable = free[size]
    for i in range(size):
        column[i] = matrix[variable, free[i]]
    _solve_transposed(u, size, column)
    pivot = matrix[variable, variable]
    for i in range(size):
        u[i, size] = column[i]
        pivot -= column[i] * column[i]
    u[size, size] = math.sqrt(pivot)
    return pivot > 0


@inlined
def _remove(u: Floats, free: Ints, size: int, position: int) -> None:
    """Drop a column of U, and make it triangular again by Givens rotations."""
    for i in range(size):
        for j in range(max(position, i - 1), size, WIDTH):
            store(u, (i, j), load(u, (i, j + 1)))
    for i in range(position, size - 1):
        free[i] = free[i + 1]
        radius = math.sqrt(u[i, i] * u[i, i] + u[i + 1, i] * u[i + 1, i])
        cosine, sine = u[i, i] / radius, u[i + 1, i] / radius
        for j in range(tile_start(i), size, WIDTH):
            above, below = load(u, (i, j)), load(u, (i + 1, j))
            store(u, (i, j), cosine * above + sine * below)
            store(u, (i + 1, j), cosine * below - sine * above)
        u[i + 1, i] = 0.0


@inlined
def _advance(upper: Floats, u: Floats, free: Ints, size: int, vectors: Floats) -> int:
    """Move the free variables towards their optimum. Returns which hit a bound first, or −1."""
    solution, gradient, step = vectors[SOLUTION], vectors[GRADIENT], vectors[STEP]
    for i in range(size):
        step[i] = -gradient[free[i]]
    _solve_transposed(u, size, step)
    _solve_upper(u, size, step)
    length, blocker = 1.0, -1
    for i in range(size):
        room = upper[free[i]] - solution[free[i]] if step[i] > 0 else solution[free[i]]
        if room < length * abs(step[i]):
            length, blocker = max(room, 0.0) / abs(step[i]), i
    for i in range(size):
        solution[free[i]] += length * step[i]
        gradient[free[i]] *= 1 - length
    if blocker >= 0:
        solution[free[blocker]] = upper[free[blocker]] if step[blocker] > 0 else 0.0
    return blocker


@helper
def _update_gradient(matrix: Floats, vectors: Floats) -> None:
    n, gradient = len(matrix), vectors[GRADIENT]
    for j in range(0, n, WIDTH):
        store(gradient, j, splat(-1.0))
    for i in range(n):
        value = scalar(vectors, (SOLUTION, i))
        if value:
            for j in range(0, n, WIDTH):
                store(gradient, j, load(gradient, j) + value * load(matrix, (i, j)))


@inlined
def _most_violated(n: int, vectors: Floats) -> int:
    """The fixed variable that most wants to move, by more than rounding explains, or −1."""
    solution, gradient = vectors[SOLUTION], vectors[GRADIENT]
    error = _EPSILON * dot(solution, vectors[ROUNDING])
    worst, variable = _TOLERANCE, -1
    for i in range(n):
        violation = (gradient[i] if solution[i] else -gradient[i]) - error * vectors[ROUNDING, i]
        if violation > worst and not vectors[IS_FREE, i]:
            worst, variable = violation, i
    return variable


@compiled
def _solve(matrix: Floats, upper: Floats, u: Floats, free: Ints, vectors: Floats) -> bool:
    # Most pairs end up as support vectors, so every variable starts free and inside the box.
    n = size = len(upper)
    for i in range(n):
        vectors[SOLUTION, i] = min(upper[i] / 2, 1 / matrix[i, i])
        vectors[ROUNDING, i], vectors[IS_FREE, i], free[i] = math.sqrt(matrix[i, i]), 1.0, i
        if not _append(matrix, u, free, i, vectors[STEP]):
            return False
    _update_gradient(matrix, vectors)
    for _ in range(_STEPS_PER_VARIABLE * n + 1):
        blocker = _advance(upper, u, free, size, vectors)
        if blocker >= 0:
            vectors[IS_FREE, free[blocker]] = 0.0
            _remove(u, free, size, blocker)
            size -= 1
            continue
        _update_gradient(matrix, vectors)
        variable = _most_violated(n, vectors)
        if variable < 0:
            return True
        free[size], vectors[IS_FREE, variable] = variable, 1.0
        if not _append(matrix, u, free, size, vectors[STEP]):
            return False
        size += 1
    return False
