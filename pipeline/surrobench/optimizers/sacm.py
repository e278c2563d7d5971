"""s*ACM-ES-k (Loshchilov et al. 2012, 2013), as in section 2.3 of Pitra et al. (2015).

The search runs in cycles. A model is trained on the most recent points, and ranks g_m generations
alone. One true generation follows, on which the model's ranking error is measured. The lower that
error, the longer the next cycle. A second CMA-ES tunes the model's hyperparameters on the same
true generations. In the "-k" variant, the model's generations have a larger population.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import check_flag, check_integer, check_number
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.cmaes import CMAES
from surrobench.optimizers.fit_log import LoggedModel
from surrobench.optimizers.predictions import pairwise_signs, try_predict, values_from_ranks
from surrobench.optimizers.running_generation import RunningGeneration, Sampling
from surrobench.surrogates.model import Model
from surrobench.surrogates.ranksvm import DEFAULT_COST_POWERS, RankSVM
from surrobench.surrogates.state import State

# The share of pairs that a random ranking orders wrongly.
_CHANCE_ERROR = 0.5
# Tuning is expensive. After a restart, a model that is too poor to get any generations is tuned
# only once after this many true generations.
_TUNING_PAUSE = 20
# If nearly all evaluations have failed, there is no pair of points to learn an order from.
_MIN_TRAINING_SIZE = 2
# The tuner's initial step size, on hyperparameters that are scaled to [0, 1].
_TUNER_SIGMA0 = 0.6


class SelfAdaptive:
    """The evolution control of s*ACM-ES-k (`optimizer=sacm`).

    Parameters
    ----------
    model : Model
        The surrogate, a ranking SVM in the papers. Only the order of its predictions is used,
        and it is trained on the most recent points, whatever its own selection is.
    start_generations : int, default=10
        The number of true generations before the first model.
    max_model_generations : int, default=20
        The scale of a cycle's length g_m, which is ⌊this · (1 − error / max_error)⌋ − 1.
    max_error : float, default=0.45
        A model that orders a larger share of pairs wrongly gets no generations.
    error_rate : float, default=0.2
        The rate of the exponential smoothing of that error.
    self_adaptive : bool, default=True
        Whether to tune the training size, and a RankSVM's cost, cost power and kernel width.
    tuning_population : int, default=20
        The population size of the CMA-ES that tunes them.
    k_lambda : int, default=1
        Multiplies the population size λ in the model's generations.
    k_mu : int, default=1
        Multiplies the number of parents µ in those generations. It must not exceed `k_lambda`.
    k_from : int, default=4
        Both factors apply only in cycles with at least this many model generations.

    Raises
    ------
    UserError
        If a setting is out of range.
    """

    def __init__(
        self,
        model: Model,
        start_generations: int = 10,
        max_model_generations: int = 20,
        max_error: float = 0.45,
        error_rate: float = 0.2,
        self_adaptive: bool = True,
        tuning_population: int = 20,
        k_lambda: int = 1,
        k_mu: int = 1,
        k_from: int = 4,
    ) -> None:
        check_integer("optimizer.start_generations", start_generations, 1)
        check_integer("optimizer.max_model_generations", max_model_generations, 0, 1000)
        check_number("optimizer.max_error", max_error, 1e-6, _CHANCE_ERROR)
        check_number("optimizer.error_rate", error_rate, 1e-6, 1)
        check_flag("optimizer.self_adaptive", self_adaptive)
        check_integer("optimizer.tuning_population", tuning_population, 4, 1000)
        check_integer("optimizer.k_lambda", k_lambda, 1, 1000)
        check_integer("optimizer.k_mu", k_mu, 1, k_lambda)
        check_integer("optimizer.k_from", k_from, 1)
        self.model = model
        self.start_generations = start_generations
        self.max_model_generations = max_model_generations
        self.max_error = max_error
        self.error_rate = error_rate
        self.self_adaptive = self_adaptive
        self.tuning_population = tuning_population
        self.k_lambda = k_lambda
        self.k_mu = k_mu
        self.k_from = k_from

        self._smoothed_error = _CHANCE_ERROR
        self._n_true_generations = 0
        self._n_untuned_generations = 0
        # The archive's rows of this restart's successful evaluations, the oldest first.
        self._training_rows: list[int] = []
        self._tuner: Tuner

        # The current cycle: its length g_m, how much of it is done, its model, and the
        # distribution at its start, which defines the model's coordinates.
        self._model_generations = 0
        self._model_generations_done = 0
        self._fitted: LoggedModel | None = None
        self._cycle_state: State

    def rank(self, generation: RunningGeneration) -> Evaluating[Floats]:
        """Return the model's ranking during a cycle, and true values at its end."""
        if self._n_true_generations == 0:
            estimator = self.model.check()
            self._tuner = Tuner(
                estimator, generation.dimension, self.tuning_population, generation.rng
            )
        if self._uses_model and self._model_generations_done == 0:
            self._start_cycle(generation)

        told = self._model_generation(generation)
        if told is None:
            told = yield from self._true_generation(generation)

        if self._has_model_generations_left and self._model_generations >= self.k_from:
            generation.next_sampling = Sampling(self.k_lambda, self.k_mu)
        return told

    @property
    def _uses_model(self) -> bool:
        return self._n_true_generations >= self.start_generations

    @property
    def _has_model_generations_left(self) -> bool:
        return self._model_generations_done < self._model_generations

    def _start_cycle(self, generation: RunningGeneration) -> None:
        """Train the cycle's model. If that fails, the last cycle's model stays."""
        self._cycle_state = generation.state
        fitted = self._fit(generation, self._tuner.current)
        if fitted is not None:
            self._fitted = fitted

    def _model_generation(self, generation: RunningGeneration) -> Floats | None:
        """Rank by the model. Return None if the cycle is over, or the model is of no use."""
        if not self._has_model_generations_left:
            return None
        predicted = try_predict(self._fitted, generation.x)
        if predicted is None:
            return None
        self._model_generations_done += 1
        recent_rows = self._training_rows[-generation.population_size :]
        return values_from_ranks(predicted, generation.archive.y[recent_rows])

    def _true_generation(self, generation: RunningGeneration) -> Evaluating[Floats]:
        """End the cycle: evaluate the population, and use it as a test set."""
        true_values = yield from generation.evaluate_the_rest()
        if self._uses_model:
            if self.self_adaptive:
                self._tune(generation)
            self._adapt_cycle_length(_test_error(self._fitted, generation))

        # The new points are added only now, so that no tuned model has seen its test set.
        new_rows = generation.evaluation[np.isfinite(true_values)] - 1
        self._training_rows += new_rows.tolist()
        self._n_true_generations += 1
        self._model_generations_done = 0
        return true_values

    def _tune(self, generation: RunningGeneration) -> None:
        model_is_unused = generation.restart > 0 and self._model_generations == 0
        if model_is_unused and self._n_untuned_generations < _TUNING_PAUSE:
            self._n_untuned_generations += 1
            return
        self._n_untuned_generations = 0

        def error_of(hyperparameters: Hyperparameters) -> float:
            return _test_error(self._fit(generation, hyperparameters), generation)

        self._tuner.step(error_of, n_available=len(self._training_rows))

    def _adapt_cycle_length(self, error: float) -> None:
        self._smoothed_error += self.error_rate * (error - self._smoothed_error)
        quality = (self.max_error - self._smoothed_error) / self.max_error
        self._model_generations = max(0, math.floor(quality * self.max_model_generations) - 1)

    def _fit(
        self, generation: RunningGeneration, hyperparameters: Hyperparameters
    ) -> LoggedModel | None:
        """Fit the model in the coordinates of the cycle's start. Return None if that fails."""
        rows = self._training_rows[-hyperparameters.training_size :]
        x = generation.archive.x[rows]
        y = generation.archive.y[rows]
        if len(rows) < _MIN_TRAINING_SIZE:
            generation.draw_seed()  # Later seeds do not depend on whether this fit is made.
            return None
        return generation.try_fit(self.model, x, y, self._cycle_state, **hyperparameters.arguments)


def _test_error(fitted: LoggedModel | None, generation: RunningGeneration) -> float:
    """Return a model's ranking error on a generation that has been evaluated as a whole."""
    predicted = try_predict(fitted, generation.x)
    if predicted is None:
        return _CHANCE_ERROR
    return ranking_error(predicted, generation.true_values)


def ranking_error(predicted: Floats, true_values: Floats) -> float:
    """Return the share of wrongly ordered pairs, among those whose true values differ.

    A predicted tie counts as half an error. Failed evaluations are left out.
    """
    succeeded = np.isfinite(true_values)
    predicted_signs = pairwise_signs(predicted[succeeded])
    true_signs = pairwise_signs(true_values[succeeded])
    n_ordered = np.count_nonzero(true_signs)
    if not n_ordered:
        return _CHANCE_ERROR
    agreement = np.vdot(predicted_signs, true_signs) / n_ordered
    return float(1 - agreement) / 2


class Hyperparameters(NamedTuple):
    training_size: int
    arguments: dict[str, float]
    """Keywords for the estimator's constructor."""


class Tuner:
    """The second CMA-ES, which tunes the surrogate (Loshchilov et al. 2012).

    It searches the training size, log₁₀ of the cost, the cost power and the kernel's width factor,
    each scaled to [0, 1]. Only a RankSVM has the last three. For other models they are searched
    all the same and then ignored, because pycma cannot search in one dimension.
    """

    def __init__(
        self, estimator: object, dimension: int, population_size: int, rng: np.random.Generator
    ) -> None:
        self._population_size = population_size
        self._rng = rng
        self._tunes_ranksvm = isinstance(estimator, RankSVM)

        # The default size and the ranges are those of the original s*ACM-ES.
        default_size = 40 + int(4 * dimension**1.7)
        ranges = {
            "training_size": (4 * dimension, 2 * default_size),
            "log10_cost": (0, 10),
            "cost_power": (0, 6),
            "width_factor": (0.5, 2),
        }
        self._lower, upper = np.array(list(ranges.values())).T
        self._width = upper - self._lower

        svm = estimator if isinstance(estimator, RankSVM) else RankSVM("hinge")
        cost_power = DEFAULT_COST_POWERS[svm.slack] if svm.cost_power is None else svm.cost_power
        defaults = np.array([default_size, math.log10(svm.cost), cost_power, svm.width_factor])
        self._cmaes = self._new_cmaes((defaults - self._lower) / self._width)
        self.current = Hyperparameters(default_size, {})

    def step(self, error_of: Callable[[Hyperparameters], float], n_available: int) -> None:
        """Run one generation, and make its new mean `current`.

        `n_available` is the number of points that there are to train on.
        """
        candidates, _ = self._cmaes.ask()
        violations = self._constraint_violations(candidates, n_available)
        errors = []
        for candidate, violation in zip(candidates, violations, strict=True):
            if violation:
                # No error exceeds 1, so an infeasible candidate ranks last, and needs no fit.
                errors.append(1 + violation)
            else:
                errors.append(error_of(self._decode(candidate)))
        self._cmaes.tell(np.array(errors), true_values=np.empty(0))

        mean = self._cmaes.mean
        self.current = self._decode(mean.clip(0, 1))
        if self._cmaes.stop_reason():
            self._cmaes = self._new_cmaes(mean)

    def _constraint_violations(self, candidates: Floats, n_available: int) -> Floats:
        """Measure how far each candidate is outside the ranges, or needs more points than exist."""
        upper = np.ones(len(self._lower))
        upper[0] = np.clip((n_available - self._lower[0]) / self._width[0], 0, 1)
        return np.abs(candidates - candidates.clip(0, upper)).sum(axis=1)

    def _new_cmaes(self, mean: Floats) -> CMAES:
        steps = np.full(len(mean), _TUNER_SIGMA0)
        # Each generation has another test set, so its errors say nothing about stagnation.
        return CMAES(mean.clip(0, 1), steps, self._population_size, self._rng, tolstagnation=0)

    def _decode(self, point: Floats) -> Hyperparameters:
        size, log10_cost, cost_power, width_factor = (self._lower + point * self._width).tolist()
        if not self._tunes_ranksvm:
            return Hyperparameters(int(size), {})
        arguments = {"cost": 10**log10_cost, "cost_power": cost_power, "width_factor": width_factor}
        return Hyperparameters(int(size), arguments)
