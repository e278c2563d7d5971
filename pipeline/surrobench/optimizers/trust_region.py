"""`optimizer=trust_region`: DTS-CMA-ES with trust-region steps to the model's optimum.

`optimizer=auto` extends this control, in `until_sure.py`. docs/reference/optimizers.md describes
both. In each generation:

1. Evaluate the model's optimum within a trust region. If the value falls by enough of what the
   model predicted, move the mean there, adapt C to the model's Hessian, and step again in the
   next generation.
2. In the generation after a rejected step, evaluate the samples with the highest probability of
   improvement instead, as DTS-CMA-ES does.
3. Fit the model again, and let it rank the population.

The first run converges fast to the nearest optimum. A restart is meant to find another basin, so
it *explores* at first: it takes no trust-region steps, and in place of the default model it uses
the smoother GP of DTS-CMA-ES. A search on a noisy objective never takes such steps.
"""

from __future__ import annotations

import math

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.errors import UserError, check_flag, check_number
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.cmaes import RELATIVE_TOLERANCE
from surrobench.optimizers.model_optimum import (
    minimize_model,
    on_lattice,
    with_training_set_for_noise,
)
from surrobench.optimizers.predictions import IMPROVEMENT_MARGIN, Prediction, TrainedModel
from surrobench.optimizers.running_generation import RunningGeneration, Sampling
from surrobench.recipes import Recipe
from surrobench.surrogates.auto import AutoGP
from surrobench.surrogates.gp import GaussianProcess
from surrobench.surrogates.model import Model, uses_ranks_only
from surrobench.surrogates.selection import Selection
from surrobench.surrogates.state import State

# As in DTS-CMA-ES: the share α of a population that is evaluated.
_ALPHA = 0.05

# This is `model=auto`.
AUTO_MODEL = Model("auto", Recipe(AutoGP), selection=Selection("neighbour_rank", 15, None))

# The noise level is the smoothed ratio of the model's error to the spread of its predictions.
# Between the low and the high level, α grows linearly to its maximum.
_LOW_NOISE = 0.6
_HIGH_NOISE = 1.2
_MAX_ALPHA = 0.5
_MAX_NOISE_RATIO = 2 * _HIGH_NOISE
_NOISE_SMOOTHING_RATE = 0.2

# The gain ratio of a step is the actual reduction of the value over the predicted one. Above the
# first ratio the step is accepted, and above the second the trust region's radius doubles.
_MIN_GAIN_RATIO = 0.3
_EXPANSION_GAIN_RATIO = 0.5

# Lengths are in units of √d in whitened coordinates, which is a typical sample's length.
_INITIAL_RADIUS = 1.0
_MAX_RADIUS = 30.0
_MIN_STEP_LENGTH = 1e-6
_MAX_CENTRE_DISTANCE = 3

# After an accepted step, σ grows in proportion to the step's length, up to a limit.
_SIGMA_FACTOR_PER_LENGTH = 1.5
_MAX_SIGMA_FACTOR = 4
# The Hessian's eigenvalues are raised to this share of the largest before C is adapted to them.
_MIN_EIGENVALUE_RATIO = 1e-3
_TINY_EIGENVALUE = 1e-300

# A restart explores until its distribution has shrunk to this share of its initial size.
_EXPLORATION_END_SIZE = 0.01
_EXPLORATION_MODEL = Model("gp_matern52", Recipe(GaussianProcess))

# No restart is requested before the distribution has shrunk to this share of its initial size.
# Until then, flat predictions indicate a rugged function and not convergence.
_MAX_SIZE_FOR_RESTART = 0.1
# A run has converged when the best few of its recent values agree to `RELATIVE_TOLERANCE`.
_CONVERGENCE_COUNT = 3
_RECENT_VALUES_PER_DIMENSION = 4
# A restart is expected to gain at most this many times the range of its current predictions.
_MAX_REMAINING_GAIN = 10


class TrustRegion:
    """DTS-CMA-ES with trust-region steps to the model's optimum (`optimizer=trust_region`).

    Parameters
    ----------
    model : Model
        The surrogate. It must predict values, and not only ranks.
    optimum_steps : bool, default=True
        Whether to take the trust-region steps.
    shaping : float, default=0.3
        How far an accepted step adapts the covariance matrix to the model's inverse Hessian,
        from 0 (not at all) to 1 (fully).

    Raises
    ------
    UserError
        If a setting is out of range, or the model only ranks.
    """

    folds_points = True
    takes_any_scale = True

    def __init__(self, model: Model, optimum_steps: bool = True, shaping: float = 0.3) -> None:
        check_flag("optimizer.optimum_steps", optimum_steps)
        check_number("optimizer.shaping", shaping, 0, 1)
        if uses_ranks_only(model.check()):
            raise UserError(f"this optimizer needs values, and {model.label} only ranks; use dts")
        self.model = model
        self.optimum_steps = optimum_steps
        self.shaping = shaping

        self._has_default_model = not model.is_given and self._is_default_model(model)
        self._n_generations = 0
        self._first_value_range = 0.0
        self._initial_size = 0.0
        self._noise_level = 0.0
        self._radius = _INITIAL_RADIUS
        self._step_is_due = False
        # The model that ranked the last generation. It also chooses the next points to evaluate,
        # so that a generation costs one fit and not two.
        self._trained: TrainedModel | None = None

    def rank(self, generation: RunningGeneration) -> Evaluating[Floats]:
        """Evaluate a step or the most promising samples, and return the values for CMA-ES."""
        min_training_size = _min_training_size(generation)
        if (missing := min_training_size - generation.archive.size) > 0:
            as_sampled = range(generation.population_size)
            yield from generation.evaluate_next(as_sampled, missing, until_one_succeeds=False)
        self._n_generations += 1
        if not self._initial_size:
            self._initial_size = generation.state.size
        is_exploring = self._is_exploring(generation)
        model = self._choose_model(generation, is_exploring)

        trained = self._trained
        if trained is None:
            trained = generation.try_train(model, min_training_size)
        self._trained = None
        if trained is None:
            return (yield from generation.evaluate_the_rest())
        margin_scale = "training_set" if is_exploring else "population"
        first = trained.predict(generation.x, IMPROVEMENT_MARGIN, margin_scale)
        if first is None:
            return (yield from generation.evaluate_the_rest())

        if not self._first_value_range:
            self._first_value_range = float(np.ptp(first.values))

        next_sampling = Sampling()
        if self.optimum_steps and self._step_is_due and not is_exploring:
            next_sampling = yield from self._step(generation, trained, first.most_promising_first)
        has_evaluated = generation.archive.size > generation.archive_size
        if not has_evaluated:
            yield from self._evaluate_promising_samples(generation, first)

        has_moved = next_sampling.mean is not None
        if has_moved:
            second = self._refit_and_predict(generation, model)
        else:
            second, next_sampling = yield from self._rank_without_step(generation, model)
        if second is None:
            return (yield from generation.evaluate_the_rest())

        generation.next_sampling = next_sampling
        # Under noise a prediction is more reliable than a single evaluation.
        generation.tells_true_values = not generation.noisy
        if not generation.noisy:
            generation.restart_requested = self._should_restart(generation, second.values)
        return second.values

    def _is_default_model(self, model: Model) -> bool:
        """Return whether this is the model that ships with the optimizer, whatever its label."""
        estimator = model.check()
        is_auto_gp = type(estimator) is AutoGP and vars(estimator) == vars(AutoGP())
        return is_auto_gp and has_default_training_set(model)

    def _refit_and_predict(
        self, generation: RunningGeneration, model: Model, margin: float = 0
    ) -> Prediction | None:
        self._trained = generation.try_train(model, _min_training_size(generation))
        return None if self._trained is None else self._trained.predict(generation.x, margin)

    def _rank_without_step(
        self, generation: RunningGeneration, model: Model
    ) -> Evaluating[tuple[Prediction | None, Sampling]]:
        """Predict the population when no step was accepted. A subclass may evaluate more first."""
        yield from ()
        return self._refit_and_predict(generation, model), Sampling()

    def _is_exploring(self, generation: RunningGeneration) -> bool:
        if generation.noisy:
            return True
        if generation.restart == 0:
            return False
        return generation.state.size > _EXPLORATION_END_SIZE * self._initial_size

    def _choose_model(self, generation: RunningGeneration, is_exploring: bool) -> Model:
        if not generation.noisy:
            return _EXPLORATION_MODEL if is_exploring and self._has_default_model else self.model
        if self._noise_level > _LOW_NOISE:
            return with_training_set_for_noise(self.model, generation.dimension)
        return self.model

    def _evaluate_promising_samples(
        self, generation: RunningGeneration, prediction: Prediction
    ) -> Evaluating[None]:
        """Evaluate one point in twenty, and up to half where noise hides the differences."""
        alpha = np.interp(self._noise_level, (_LOW_NOISE, _HIGH_NOISE), (_ALPHA, _MAX_ALPHA))
        count = math.ceil(alpha * generation.population_size)
        yield from generation.evaluate_next(prediction.most_promising_first, count)
        if generation.noisy:
            self._update_noise_level(generation, prediction.values)
        self._step_is_due = True

    def _update_noise_level(self, generation: RunningGeneration, predicted: Floats) -> None:
        errors = np.abs(generation.true_values - predicted[generation.is_evaluated])
        errors = errors[np.isfinite(errors)]
        if len(errors):
            ratio = min(np.median(errors) / np.std(predicted), _MAX_NOISE_RATIO)
            self._noise_level += _NOISE_SMOOTHING_RATE * (ratio - self._noise_level)

    def _step(
        self, generation: RunningGeneration, trained: TrainedModel, sample_order: Ints
    ) -> Evaluating[Sampling]:
        """Evaluate the model's optimum, and return how the distribution is to follow it.

        Nothing is evaluated if the step is negligible, if the model fails, or if the objective
        would probably fail.
        """
        state = generation.state
        fitted = trained.fitted
        typical_length = math.sqrt(generation.dimension)
        # A step from a mirror image would move the mean to where C has the wrong orientation.
        centre = state.nearest_equivalent(trained.x_train[trained.y_train.argmin()])
        is_near = np.linalg.norm(state.whiten(centre)) < _MAX_CENTRE_DISTANCE * typical_length
        if not is_near:
            centre = state.mean

        try:
            minimum = minimize_model(fitted, state, centre, self._radius * typical_length)
            if generation.lattice is not None:
                minimum = on_lattice(minimum, generation.lattice, fitted, state, centre)
            predicted_value = fitted.to_values(fitted.predict(minimum.x))[0]
        except Exception as error:
            fitted.attempt.handle(error)
            self._radius = _INITIAL_RADIUS
            return Sampling()
        step_length = float(np.linalg.norm(minimum.whitened_step)) / typical_length
        if step_length < _MIN_STEP_LENGTH or generation.predict_failure(minimum.x)[0]:
            self._radius = _INITIAL_RADIUS
            return Sampling()

        best_value = trained.y_train.min()
        predicted_reduction = max(best_value - predicted_value, 0)
        # If points are evaluated in batches, the most promising samples fill this one up.
        rest_of_batch = generation.next_rows(sample_order, 1)[: generation.archive.batch_size - 1]
        values = yield from generation.evaluate(rest_of_batch, extra_points=minimum.x)
        actual_reduction = best_value - trained.warp.apply(values)[0]

        if actual_reduction > _EXPANSION_GAIN_RATIO * predicted_reduction:
            self._radius = min(2 * self._radius, _MAX_RADIUS)
        else:
            self._radius = _INITIAL_RADIUS
        is_accepted = bool(actual_reduction > _MIN_GAIN_RATIO * predicted_reduction)
        self._step_is_due = is_accepted
        if not is_accepted:
            return Sampling()

        return Sampling(
            mean=minimum.x[0],
            transform=transform_towards(minimum.hessian, self.shaping, state),
            sigma_factor=min(max(_SIGMA_FACTOR_PER_LENGTH * step_length, 1), _MAX_SIGMA_FACTOR),
        )

    def _should_restart(self, generation: RunningGeneration, predicted: Floats) -> bool:
        if generation.state.size > _MAX_SIZE_FOR_RESTART * self._initial_size:
            return False
        return self._has_converged(generation, predicted) or _is_hopeless(generation, predicted)

    def _has_converged(self, generation: RunningGeneration, predicted: Floats) -> bool:
        n_recent = min(self._n_generations, _RECENT_VALUES_PER_DIMENSION * generation.dimension)
        recent = generation.archive.y[-n_recent:]
        best_few = np.sort(recent[np.isfinite(recent)])[:_CONVERGENCE_COUNT]
        if len(best_few) < _CONVERGENCE_COUNT:
            return False
        # The values' magnitude alone is no measure, since it may be that of a large constant.
        scale = min(abs(predicted.min()), self._first_value_range, 1.0)
        return bool(np.ptp(best_few) <= RELATIVE_TOLERANCE * scale)


def has_default_training_set(model: Model) -> bool:
    """Return whether the model's points are selected and prepared as those of `model=auto` are."""
    is_whitened = model.preprocessing == AUTO_MODEL.preprocessing
    return is_whitened and model.selection == AUTO_MODEL.selection


def _min_training_size(generation: RunningGeneration) -> int:
    return generation.dimension + 2


def _is_hopeless(generation: RunningGeneration, predicted: Floats) -> bool:
    """Return whether a restart cannot reach the value that an earlier run has found."""
    if generation.restart == 0:
        return False
    reachable = predicted.min() - _MAX_REMAINING_GAIN * np.ptp(predicted)
    return bool(reachable > generation.archive.best)


def transform_towards(hessian: Floats, power: float, state: State) -> Floats:
    """Return the `Sampling.transform` that adapts C to a Hessian in whitened coordinates."""
    return np.linalg.inv(state.whitener) @ _preconditioner(hessian, power) @ state.whitener


def _preconditioner(hessian: Floats, power: float) -> Floats:
    """Return |H|^(−power/2), scaled to determinant 1 so that it leaves the step size alone.

    With power 1, it maps a spherical distribution to the shape of the model's level sets.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    curvatures = np.abs(eigenvalues)
    min_curvature = _MIN_EIGENVALUE_RATIO * curvatures.max() + _TINY_EIGENVALUE
    log_curvatures = np.log(np.maximum(curvatures, min_curvature))
    scales = np.exp(power / 2 * (log_curvatures.mean() - log_curvatures))
    return (eigenvectors * scales) @ eigenvectors.T
