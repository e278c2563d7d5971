"""The parts of a BFGS search within a box, for a handful of variables.

The caller owns the loop: Numba cannot cache a function that takes its objective as an argument.
"""

from surrobench.arrays import Floats
from surrobench.compiled.jit import helper, inlined

# Rows of a box.
LOWER, UPPER = range(2)


@inlined
def _is_held(box: Floats, point: Floats, gradient: Floats, i: int) -> bool:
    """Whether descent would push the variable out of the box."""
    return point[i] <= box[LOWER, i] if gradient[i] > 0 else point[i] >= box[UPPER, i]


@inlined
def _solve(system: Floats, right: Floats) -> None:
    """Gauss–Jordan in place; a positive definite system needs no pivoting."""
    size = len(right)
    for pivot in range(size):
        for i in range(size):
            if i != pivot:
                ratio = system[i, pivot] / system[pivot, pivot]
                right[i] -= ratio * right[pivot]
                for j in range(size):
                    system[i, j] -= ratio * system[pivot, j]
    for i in range(size):
        right[i] /= system[i, i]


@helper
def find_direction(
    hessian: Floats, box: Floats, point: Floats, gradient: Floats, system: Floats, direction: Floats
) -> float:
    """The Newton step in the variables that no bound holds. Returns their steepest slope."""
    steepest = 0.0
    for i in range(len(point)):
        held = _is_held(box, point, gradient, i)
        direction[i] = 0.0 if held else -gradient[i]
        steepest = max(steepest, abs(direction[i]))
        for j in range(len(point)):
            system[i, j] = 0.0 if held and i != j else hessian[i, j]
    _solve(system, direction)
    return steepest


@helper
def take_step(box: Floats, point: Floats, direction: Floats, length: float, trial: Floats) -> None:
    for i in range(len(point)):
        trial[i] = min(max(point[i] + length * direction[i], box[LOWER, i]), box[UPPER, i])


@helper
def update_hessian(hessian: Floats, step: Floats, change: Floats, expected: Floats) -> None:
    """Learn from a step and the change of gradient that it brought.

    Powell's damping keeps the estimate positive definite, and lengthens the steps on a concave
    slope, so a line search that only backtracks is enough.
    """
    size = len(step)
    curvature = expected_curvature = 0.0
    for i in range(size):
        expected[i] = 0.0
        for j in range(size):
            expected[i] += hessian[i, j] * step[j]
        curvature += step[i] * change[i]
        expected_curvature += step[i] * expected[i]
    if curvature < 0.2 * expected_curvature:
        trust = 0.8 * expected_curvature / (expected_curvature - curvature)
        curvature = 0.2 * expected_curvature
        for i in range(size):
            change[i] = trust * change[i] + (1 - trust) * expected[i]
    for i in range(size):
        for j in range(size):
            hessian[i, j] += change[i] * change[j] / curvature
            hessian[i, j] -= expected[i] * expected[j] / expected_curvature
