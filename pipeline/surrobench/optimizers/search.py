"""The one CMA-ES loop: restart, sample, let the evolution control rank, tell."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError, check_choice, check_integer, check_number, describe
from surrobench.optimizers.archive import Archive, BudgetSpent, Evaluating
from surrobench.optimizers.generation import Control, Generation, Sampling
from surrobench.optimizers.restarts import STRATEGIES, Restart
from surrobench.optimizers.strategy import Strategy
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model


@dataclass(frozen=True, eq=False)
class Optimizer:
    """λ = population_base + ⌊population_factor · ln d⌋."""

    label: str
    control: Recipe
    model: Model | None = None
    restarts: str = "ipop"
    population_base: int = 4
    population_factor: float = 3.0
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("restarts", self.restarts, STRATEGIES)
        check_integer("optimizer.population_base", self.population_base, 3, 10_000)
        check_number("optimizer.population_factor", self.population_factor, 0, 1000)
        try:
            self.new_control()
        except TypeError as error:
            raise UserError(f"optimizer {self.label}: {describe(error)}; check its keys") from None

    def new_control(self) -> Control:
        return self.control(**({} if self.model is None else {"model": self.model}))

    def population_size(self, dimension: int) -> int:
        return self.population_base + int(self.population_factor * math.log(dimension))


@dataclass(frozen=True, eq=False)
class Start:
    """Each restart begins uniformly in a box, with these standard deviations."""

    lower: Floats
    upper: Floats
    steps: Floats


def start_in_box(lower: Any, upper: Any, dimension: int, sigma0: Any = None) -> Start:
    """Each argument is a number or one per coordinate. `sigma0` defaults to a third of the box."""
    lower, upper = (_per_coordinate("the start", limit, dimension) for limit in (lower, upper))
    steps = (upper - lower) / 3 if sigma0 is None else _per_coordinate("sigma0", sigma0, dimension)
    if (upper < lower).any() or (steps <= 0).any():
        raise UserError("the start's lower limit must be below its upper one, and sigma0 above 0")
    return Start(lower, upper, steps)


def _per_coordinate(name: str, value: Any, dimension: int) -> Floats:
    with suppress(TypeError, ValueError):
        values = np.broadcast_to(np.asarray(value, dtype=float), dimension).copy()
        if np.isfinite(values).all():
            return values
    raise UserError(f"{name} needs one finite number or {dimension} of them, not {value!r}")


class Search:
    """One run. Drive `steps()`; the archive and the finished generations grow as it goes."""

    def __init__(
        self, optimizer: Optimizer, start: Start, budget: int, seed: int | None, target: float
    ) -> None:
        self.optimizer, self.start, self.target = optimizer, start, target
        self.rng = np.random.default_rng(seed)
        self.archive = Archive(len(start.lower), budget)
        self.generations: list[Generation] = []

    def steps(self) -> Evaluating[str]:
        """Returns the reason for stopping: "target" or "budget"."""
        size = self.optimizer.population_size(len(self.start.lower))
        restarts = STRATEGIES[self.optimizer.restarts](size, self.rng)
        restart, number = next(restarts), 0
        try:
            while self._goes_on():
                before = self.archive.size
                yield from self._until_converged(restart, number)
                restart, number = restarts.send(self.archive.size - before), number + 1
        except BudgetSpent:
            pass
        return "target" if self.archive.best <= self.target else "budget"

    def _goes_on(self) -> bool:
        return self.archive.best > self.target and self.archive.size < self.archive.budget

    def _until_converged(self, restart: Restart, number: int) -> Evaluating[None]:
        mean = self.rng.uniform(self.start.lower, self.start.upper)
        steps = self.start.steps * restart.sigma_factor
        strategy = Strategy(mean, steps, restart.population_size, self.rng)
        control = self.optimizer.new_control()
        last_evaluation = self.archive.size + restart.max_evaluations
        sampling = Sampling()
        while self._goes_on() and self.archive.size < last_evaluation:
            strategy.enlarge(sampling.k_lambda, sampling.k_mu)
            x, state = strategy.ask(sampling.inject)
            generation = Generation(x, state, strategy.mu, number, self.archive, self.rng)
            generation.told = yield from control.rank(generation)
            # An injected point is no sample of the state, so it belongs to no recorded population.
            is_sampled = sampling.inject is None
            self.generations.append(generation if is_sampled else generation.without_first_point())
            strategy.tell(generation.told, generation.true_values)
            if strategy.stop_reason():
                return
            sampling = generation.next_sampling
