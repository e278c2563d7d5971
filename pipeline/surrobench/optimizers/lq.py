"""lq-CMA-ES (Hansen 2019): CMA-ES with a global linear-quadratic model.

Each generation evaluates the points that the model ranks best, in growing batches, until the
model's ranking of the recent evaluations agrees with the true one. The model's optimum is then
injected into the next population.

This is the policy of pycma's `SurrogatePopulation`, with its constants and on its `LQModel`. The
tests check that both ask for the same points, bit for bit.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.errors import UserError, check_flag, check_number
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.cmaes import length_unit
from surrobench.optimizers.running_generation import RunningGeneration, Sampling
from surrobench.surrogates.lq import LinearQuadratic, empty_model, learn, predictions
from surrobench.surrogates.model import BadPrediction, Model

# The first batch of a generation has one point and this percentage of the population. It is
# larger if the model would otherwise keep too few points after dropping its worst ones.
_FIRST_BATCH_PERCENT = 2
_MIN_MODEL_POINTS = 3

# Kendall's τ is computed on the latest points: a multiple of this generation's evaluations, but
# at most a share of the population, and at least a fixed number.
_TAU_POINTS_PER_EVALUATION = 1.2
_MAX_TAU_POPULATION_SHARE = 0.75
_MIN_TAU_POINTS = 15


class RankChecked:
    """The evolution control of lq-CMA-ES (`optimizer=lq`).

    Parameters
    ----------
    model : Model, optional
        Only the model `lq` is accepted, and it changes nothing: this control always keeps an
        `LQModel` of its own, which it updates point by point.
    sufficient_tau : float, default=0.85
        The rank correlation (Kendall's τ) between model and truth that ends a generation's
        evaluations.
    inject : bool, default=True
        Whether the model's optimum joins the next population.

    Raises
    ------
    UserError
        If a setting is out of range, or another model is given.
    """

    def __init__(
        self, model: Model | None = None, sufficient_tau: float = 0.85, inject: bool = True
    ) -> None:
        check_number("optimizer.sufficient_tau", sufficient_tau, -1, 1)
        check_flag("optimizer.inject", inject)
        if model is not None and type(model.check()) is not LinearQuadratic:
            raise UserError(
                "lq-CMA-ES needs a model that keeps its own training set and knows its optimum, "
                f"which {model.label} does not; leave out optimizer.model, or choose optimizer=dts"
            )
        self.sufficient_tau = sufficient_tau
        self.inject = inject
        # The first generation sets both. The model sees each coordinate divided by its unit, so
        # that its least squares stay well conditioned for very large or very small variables.
        self._lq_model: Any = None
        self._units: Floats

    def rank(self, generation: RunningGeneration) -> Evaluating[Floats]:
        """Evaluate points until the model ranks well, and return its predictions for all."""
        if self._lq_model is None:
            self._create_model(generation)
        # The model is updated point by point, and a generation's updates count as one fit.
        attempt = generation.fit_log.new_attempt("lq")
        try:
            yield from self._evaluate_until_model_ranks_well(generation)
            self._inject_optimum(generation)
            predicted = self._predict(generation)
            if not np.isfinite(predicted).all():
                raise BadPrediction("not_finite", "the model predicted NaN or infinity")
        except Exception as error:
            attempt.handle(error)
            return (yield from generation.evaluate_the_rest())

        if generation.is_evaluated.all():
            return generation.true_values
        generation.tells_true_values = False
        return _align_with_true_values(predicted, generation)

    def _inject_optimum(self, generation: RunningGeneration) -> None:
        model = self._lq_model
        if self.inject and model.size and np.isfinite(model.xopt).all():
            generation.next_sampling = Sampling(inject=model.xopt * self._units)

    def _create_model(self, generation: RunningGeneration) -> None:
        self._lq_model = empty_model(generation.population_size)
        stds = generation.state.sigma * np.sqrt(np.diag(generation.state.C))
        self._units = np.array([length_unit(std) for std in stds])

    def _evaluate_until_model_ranks_well(self, generation: RunningGeneration) -> Evaluating[None]:
        model = self._lq_model
        n_evaluated = 0
        n_wanted = self._first_batch_size(generation)
        while n_evaluated < generation.population_size:
            batch_size = max(n_wanted - n_evaluated, 1)
            rows = generation.next_rows(self._best_first(generation), batch_size)
            values = yield from generation.evaluate(rows)
            for point, value in zip(generation.x[rows] / self._units, values, strict=True):
                learn(model, point, value)
            n_evaluated += len(rows)
            # The model forgets its oldest points first. Sorting makes the best ones the newest.
            model.sort(n_wanted)

            # Failed evaluations are not added to the model, so they are no test of it.
            if np.isfinite(values).any() and self._ranks_well(generation, n_evaluated):
                break
            n_wanted += math.ceil(n_wanted / 2)
        model.sort(n_evaluated)

    def _first_batch_size(self, generation: RunningGeneration) -> int:
        model = self._lq_model
        share_of_population = generation.population_size * _FIRST_BATCH_PERCENT / 100
        missing_in_model = _MIN_MODEL_POINTS / model.settings.truncation_ratio - model.size
        return int(1 + max(share_of_population, missing_in_model))

    def _best_first(self, generation: RunningGeneration) -> Ints:
        if self._lq_model.size <= 1:
            return np.arange(generation.population_size)
        return np.argsort(self._predict(generation))

    def _ranks_well(self, generation: RunningGeneration, n_evaluated: int) -> bool:
        n_points = min(
            _TAU_POINTS_PER_EVALUATION * n_evaluated,
            _MAX_TAU_POPULATION_SHARE * generation.population_size,
        )
        tau = self._lq_model.kendall(int(max(_MIN_TAU_POINTS, n_points)))
        return bool(tau >= self.sufficient_tau)

    def _predict(self, generation: RunningGeneration) -> Floats:
        return predictions(self._lq_model, generation.x / self._units)


def _align_with_true_values(predicted: Floats, generation: RunningGeneration) -> Floats:
    """Shift the predictions to start at the generation's best true value, and mark its failures."""
    true_values = generation.true_values
    succeeded = np.isfinite(true_values)
    told = predicted - predicted.min() + true_values[succeeded].min()
    failed_rows = np.flatnonzero(generation.is_evaluated)[~succeeded]
    told[failed_rows] = true_values[~succeeded]
    return told
