"""The minimum of a surrogate.

The optimizers `auto` and `trust_region` evaluate it as a trust-region step. On a noisy objective it
is also the result of a search: there the lowest observed value is mostly luck, while a model
averages the noise.

Both use Newton's method in whitened coordinates, with derivatives from finite differences, so
that any model will do.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats
from surrobench.optimizers.fit_log import FitLog
from surrobench.optimizers.lattice import Lattice
from surrobench.optimizers.running_generation import RunningGeneration
from surrobench.recipes import Recipe
from surrobench.surrogates.auto import NoisyAutoGP
from surrobench.surrogates.model import FittedModel, Model
from surrobench.surrogates.selection import Selection
from surrobench.surrogates.state import State

_NEWTON_ITERATIONS = 4
# In whitened coordinates, that is, in standard deviations of the search distribution.
_DIFFERENCE_STEP = 0.1
# Levenberg's damping, in units of ‖gradient‖ / radius. The first gives Newton's own step, and the
# last a short step along the gradient.
_DAMPING_FACTORS = np.append(1e-12, np.geomspace(1 / 64, 64, 13))

_NOISY_MODEL = Model("auto", Recipe(NoisyAutoGP))
# Under noise a model trains on about 300 points, but on 15 to 60 for each dimension.
_NOISY_TRAINING_SIZE = 300
_MIN_NOISY_SIZE_PER_DIMENSION = 15
_MAX_NOISY_SIZE_PER_DIMENSION = 60


class ModelMinimum(NamedTuple):
    x: Floats
    """The point, as a matrix of one row."""
    whitened_step: Floats
    """The step that led there from the centre of the trust region."""
    hessian: Floats
    """The last Hessian that was computed, in whitened coordinates."""


class Estimate(NamedTuple):
    x: Floats
    value: float


def minimize_model(
    fitted: FittedModel, state: State, centre: Floats, radius: float
) -> ModelMinimum:
    """Minimize the model within a Mahalanobis distance of `radius` from `centre`."""
    unwhitener = np.linalg.inv(state.whitener)

    def predict(steps: Floats) -> Floats:
        return fitted.predict(centre + steps @ unwhitener)

    step, hessian = _damped_newton(predict, len(centre), radius)
    return ModelMinimum(centre + step[None] @ unwhitener, step, hessian)


def on_lattice(
    minimum: ModelMinimum, lattice: Lattice, fitted: FittedModel, state: State, centre: Floats
) -> ModelMinimum:
    """Round the discrete variables of a minimum, and minimize over the others again."""
    x = lattice.snap(minimum.x)
    is_continuous = ~lattice.is_discrete
    if is_continuous.any():
        # These steps are white under the distribution that is conditioned on the other variables.
        left, scales, _ = np.linalg.svd(state.whitener[is_continuous], full_matrices=False)
        directions = np.zeros((len(scales), len(centre)))
        directions[:, is_continuous] = (left / scales).T
        radius = max(float(np.linalg.norm(minimum.whitened_step)), 1.0)
        rounded = x
        step, _ = _damped_newton(
            lambda steps: fitted.predict(rounded + steps @ directions), len(scales), radius
        )
        x = rounded + step @ directions
    return ModelMinimum(x, (x[0] - centre) @ state.whitener, minimum.hessian)


def with_training_set_for_noise(model: Model, dimension: int) -> Model:
    """Return the model with a training set that is large enough to average out noise."""
    if not isinstance(model.selection, Selection):
        return model  # A user's function decides alone.
    per_dimension = min(_MAX_NOISY_SIZE_PER_DIMENSION, _NOISY_TRAINING_SIZE // dimension)
    per_dimension = max(per_dimension, _MIN_NOISY_SIZE_PER_DIMENSION)
    return replace(model, selection=Selection("nearest", per_dimension, None))


def estimate_noisy_optimum(generations: list[RunningGeneration]) -> Estimate | None:
    """Fit a model where each restart ended, and return the lowest of those models' minima.

    The point is in the space in which CMA-ES samples. Return None if no model can be fitted.
    A numerical failure gives a warning, and any other error a `UserError`.
    """
    last_of_each_restart = {generation.restart: generation for generation in generations}
    # The estimate may be asked for any number of times, so its fits are not among the search's.
    log = FitLog()
    estimates = []
    for generation in last_of_each_restart.values():
        attempt = log.new_attempt(_NOISY_MODEL.label)
        try:
            estimates.append(_estimate_near(generation))
        except Exception as error:
            attempt.handle(error)

    if log.failures:
        fallback = "comes from the others" if estimates else "is the lowest noisy value"
        warnings.warn(
            f"{log.failures} of {log.fits} fits for the estimate of the optimum failed, "
            f"so the result {fallback}; the first error: {log.first_error}",
            stacklevel=2,
        )
    return min(estimates, key=lambda estimate: estimate.value, default=None)


def _estimate_near(generation: RunningGeneration) -> Estimate:
    state = generation.state
    model = with_training_set_for_noise(_NOISY_MODEL, generation.dimension)
    x_train, y_train = generation.training_set(model)
    fitted = model.fit(x_train, y_train, state, seed=0)

    # Far from the data a low prediction is a guess, so start at the lowest upper confidence bound.
    candidates = np.vstack([state.mean, x_train])
    predicted, std = fitted.predict_with_std(candidates)
    assert std is not None
    upper_bounds = predicted + std
    centre = candidates[upper_bounds.argmin()]
    point = minimize_model(fitted, state, centre, radius=generation.dimension**0.5).x

    if _has_failed_neighbour(generation, point, n_neighbours=len(y_train)):
        # The objective may fail at the model's minimum too. A training point is known to work.
        upper_bounds_of_training_set = upper_bounds[1:]
        point = x_train[None, upper_bounds_of_training_set.argmin()]
    return Estimate(point[0], fitted.to_values(fitted.predict(point))[0])


def _has_failed_neighbour(generation: RunningGeneration, point: Floats, n_neighbours: int) -> bool:
    whiten = generation.state.whiten
    distances = np.linalg.norm(whiten(generation.archive.x) - whiten(point), axis=1)
    neighbours = distances.argsort()[:n_neighbours]
    return not np.isfinite(generation.archive.y[neighbours]).all()


def _damped_newton(
    predict: Callable[[Floats], Floats], dimension: int, radius: float
) -> tuple[Floats, Floats]:
    """Minimize within a ball around the origin. Return the point and the last Hessian.

    Each iteration tries all dampings in one call of the model, and takes the best.
    """
    z = np.zeros(dimension)
    for _ in range(_NEWTON_ITERATIONS):
        value, gradient, hessian = _finite_differences(predict, z)
        if not gradient.any():
            break
        eigenvalues, eigenvectors = np.linalg.eigh(hessian)
        dampings = np.linalg.norm(gradient) / radius * _DAMPING_FACTORS[:, None]
        # Absolute eigenvalues make the step go downhill also where the curvature is negative.
        steps = (gradient @ eigenvectors / (np.abs(eigenvalues) + dampings)) @ eigenvectors.T
        trials = _project_into_ball(z - steps, radius)
        trial_values = predict(trials)
        if not trial_values.min() < value:
            break
        z = trials[trial_values.argmin()]
    return z, hessian


def _project_into_ball(points: Floats, radius: float) -> Floats:
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True) / radius, 1)


def _finite_differences(
    predict: Callable[[Floats], Floats], z: Floats
) -> tuple[float, Floats, Floats]:
    """Return the value, the gradient and the Hessian at `z`, from one call of the model."""
    dimension = len(z)
    steps = _DIFFERENCE_STEP * np.eye(dimension)
    i, j = np.triu_indices(dimension, 1)
    stencil = np.vstack([np.zeros(dimension), steps, -steps, steps[i] + steps[j]])
    values = predict(z + stencil)
    forward, backward, mixed = np.split(values[1:] - values[0], [dimension, 2 * dimension])

    gradient = (forward - backward) / (2 * _DIFFERENCE_STEP)
    second_differences = np.diag(forward + backward)
    second_differences[i, j] = mixed - forward[i] - forward[j]
    second_differences[j, i] = second_differences[i, j]
    return values[0], gradient, second_differences / _DIFFERENCE_STEP**2
