"""s*ACM-ES-k (Loshchilov et al. 2012, 2013), as in section 2.3 of Pitra et al. (2015)."""

import math

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import check_flag, check_integer, check_number
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.generation import Generation, Sampling
from surrobench.optimizers.ranks import on_true_scale, pair_signs, try_predict
from surrobench.optimizers.sacm_tuning import Hyperparameters, Tuner
from surrobench.surrogates.model import Fitted, Model
from surrobench.surrogates.state import State

CHANCE = 0.5
# After a restart, a model that earns no generations is tuned only after this many true ones.
_TUNING_PAUSE = 20


class SelfAdaptive:
    """Cycles of g_m generations on the model and one true generation, which tests the model."""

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
        check_number("optimizer.max_error", max_error, 1e-6, CHANCE)
        check_number("optimizer.error_rate", error_rate, 1e-6, 1)
        check_flag("optimizer.self_adaptive", self_adaptive)
        check_integer("optimizer.tuning_population", tuning_population, 4, 1000)
        check_integer("optimizer.k_lambda", k_lambda, 1, 1000)
        check_integer("optimizer.k_mu", k_mu, 1, k_lambda)
        check_integer("optimizer.k_from", k_from, 1)
        self.model = model
        self.start_generations = start_generations
        self.max_model_generations = max_model_generations
        self.max_error, self.error_rate = max_error, error_rate
        self.self_adaptive, self.tuning_population = self_adaptive, tuning_population
        self.enlarged, self.k_from = Sampling(k_lambda, k_mu), k_from
        self.error = CHANCE
        self.model_generations = 0  # g_m
        self.position = 0  # in the cycle
        self.true_generations = 0
        self.untuned_generations = 0
        # Archive rows with a finite value from this restart, the oldest first.
        self.known: list[int] = []
        self.fitted: Fitted | None = None
        self.tuner: Tuner
        self.state: State

    def rank(self, generation: Generation) -> Evaluating[Floats]:
        told = yield from self._rank(generation)
        if self.k_from <= self.model_generations and self.position < self.model_generations:
            generation.next_sampling = self.enlarged
        return told

    def _rank(self, generation: Generation) -> Evaluating[Floats]:
        if self.true_generations == 0:
            self.tuner = Tuner(
                self.model.check(), generation.dimension, self.tuning_population, generation.rng
            )
        has_started = self.true_generations >= self.start_generations
        if has_started and self.position == 0:
            self.state = generation.state
            self.fitted = self._fit(generation, self.tuner.current) or self.fitted

        if self.position < self.model_generations:
            predicted = try_predict(self.fitted, generation.x)
            if predicted is not None:
                self.position += 1
                recent = generation.archive.y[self.known[-len(predicted) :]]
                return on_true_scale(predicted, recent)

        true = yield from generation.evaluate_the_rest()
        if has_started:
            self._adapt(generation, true)
        # Only now, so that no tuned model has seen the points that test it.
        self.known += (generation.evaluation[np.isfinite(true)] - 1).tolist()
        self.true_generations += 1
        self.position = 0
        return true

    def _adapt(self, generation: Generation, true: Floats) -> None:
        def error_of(fitted: Fitted | None) -> float:
            predicted = try_predict(fitted, generation.x)
            return CHANCE if predicted is None else ranking_error(predicted, true)

        if self.self_adaptive and self._is_worth_tuning(generation):
            self.tuner.step(lambda theta: error_of(self._fit(generation, theta)), len(self.known))
        self.error += self.error_rate * (error_of(self.fitted) - self.error)
        trust = (self.max_error - self.error) / self.max_error
        self.model_generations = max(0, math.floor(trust * self.max_model_generations) - 1)

    def _is_worth_tuning(self, generation: Generation) -> bool:
        is_useless = generation.restart > 0 and self.model_generations == 0
        pauses = is_useless and self.untuned_generations < _TUNING_PAUSE
        self.untuned_generations = self.untuned_generations + 1 if pauses else 0
        return not pauses

    def _fit(self, generation: Generation, theta: Hyperparameters) -> Fitted | None:
        """In the coordinates of the cycle's first generation."""
        rows = self.known[-theta.training_size :]
        x, y = generation.archive.x[rows], generation.archive.y[rows]
        seed = int(generation.rng.integers(2**31))
        try:
            return self.model.fit(x, y, self.state, seed, **theta.arguments)
        except Exception:
            return None


def ranking_error(predicted: Floats, true: Floats) -> float:
    """The share of wrongly ordered pairs among those with an order. A predicted tie is half."""
    is_finite = np.isfinite(true)
    ours, theirs = pair_signs(predicted[is_finite]), pair_signs(true[is_finite])
    ordered = np.count_nonzero(theirs)
    return float(1 - np.vdot(ours, theirs) / ordered) / 2 if ordered else CHANCE
