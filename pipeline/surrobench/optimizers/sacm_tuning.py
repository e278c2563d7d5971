"""The second CMA-ES of s*ACM-ES, which tunes the surrogate (Loshchilov et al. 2012)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats
from surrobench.optimizers.strategy import Strategy
from surrobench.surrogates.ranksvm import DEFAULT_COST_POWERS, RankSVM

_FIRST_STEP = 0.6


class Hyperparameters(NamedTuple):
    training_size: int
    # Of the estimator's constructor.
    arguments: dict[str, float]


class Tuner:
    """Searches training size, log₁₀ cost, cost power and width factor, each scaled to [0, 1].

    Only a RankSVM has the last three. Other models ignore them, since pycma cannot search in 1D.
    """

    def __init__(
        self, estimator: object, dimension: int, population_size: int, rng: np.random.Generator
    ) -> None:
        self.population_size, self.rng = population_size, rng
        self.is_ranksvm = isinstance(estimator, RankSVM)
        size = 40 + int(4 * dimension**1.7)
        self.lower = np.array([4 * dimension, 0, 0, 0.5])
        self.upper = np.array([2 * size, 10, 6, 2])
        self.current = Hyperparameters(size, {})
        svm = estimator if isinstance(estimator, RankSVM) else RankSVM("hinge")
        power = DEFAULT_COST_POWERS[svm.slack] if svm.cost_power is None else svm.cost_power
        start = np.array([size, math.log10(svm.cost), power, svm.width_factor])
        self.strategy = self._strategy_from((start - self.lower) / (self.upper - self.lower))

    def step(self, error_of: Callable[[Hyperparameters], float], available: int) -> None:
        """One generation, whose new mean becomes `current`. `available` counts training points."""
        points, _ = self.strategy.ask()
        # A candidate outside the box, or larger than the data, ranks last and needs no fit.
        largest = np.ones(len(self.lower))
        largest[0] = np.clip((available - self.lower[0]) / (self.upper - self.lower)[0], 0, 1)
        excess = np.abs(points - points.clip(0, largest)).sum(axis=1)
        errors = [
            1 + outside if outside else error_of(self._decoded(point))
            for point, outside in zip(points, excess, strict=True)
        ]
        self.strategy.tell(np.array(errors), np.empty(0))
        mean = np.array(self.strategy.es.mean)
        self.current = self._decoded(mean.clip(0, 1))
        if self.strategy.stop_reason():
            self.strategy = self._strategy_from(mean)

    def _strategy_from(self, mean: Floats) -> Strategy:
        steps = np.full(len(mean), _FIRST_STEP)
        # Errors on different test sets say nothing about stagnation.
        return Strategy(mean.clip(0, 1), steps, self.population_size, self.rng, tolstagnation=0)

    def _decoded(self, point: Floats) -> Hyperparameters:
        size, log_cost, power, width = (self.lower + point * (self.upper - self.lower)).tolist()
        arguments = {"cost": 10**log_cost, "cost_power": power, "width_factor": width}
        return Hyperparameters(int(size), arguments if self.is_ranksvm else {})
