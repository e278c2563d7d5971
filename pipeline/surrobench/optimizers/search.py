"""The one CMA-ES loop that all optimizers share: restart, sample, let the control rank, update.

The loop never calls the objective. Its caller drives it as a generator:

    steps = search.steps()
    points = next(steps)
    while True:
        points = steps.send(objective(points))  # It ends with StopIteration.
"""

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.optimizers.archive import Archive, BudgetSpent, Evaluating
from surrobench.optimizers.box import FoldedState
from surrobench.optimizers.cmaes import CMAES, length_unit
from surrobench.optimizers.control import rank_with
from surrobench.optimizers.definition import Optimizer, Start
from surrobench.optimizers.fit_log import FitLog
from surrobench.optimizers.lattice import Lattice
from surrobench.optimizers.restarts import RESTART_STRATEGIES, Restart
from surrobench.optimizers.running_generation import RunningGeneration, Sampling

# After a generation in which every evaluation failed, σ is multiplied by one of these factors.
_SIGMA_FACTOR_AT_BEST_POINT = 0.8
_SIGMA_FACTOR_AT_RANDOM_POINT = 1.5
# A control may let its model alone rank this many generations in a row.
_MAX_IDLE_GENERATIONS = 1000


class Search:
    """One search with all its restarts. `archive` and `generations` grow as `steps` is driven.

    All points are in the unbounded space in which CMA-ES samples. The caller maps them into the
    bounds with `start.to_bounded`, and may change `target` at any time to end the search.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        start: Start,
        budget: int,
        seed: int | None,
        target: float,
        batch_size: int = 1,
        noisy: bool = False,
        lattice: Lattice | None = None,
    ) -> None:
        self.optimizer = optimizer
        self.start = start
        self.target = target
        self.noisy = noisy
        self.lattice = lattice
        self.rng = np.random.default_rng(seed)
        self.archive = Archive(start.dimension, budget, batch_size)
        self.fit_log = FitLog()
        # Only finished generations are listed.
        self.generations: list[RunningGeneration] = []
        self.current: RunningGeneration | None = None
        control = optimizer.new_control()
        self._folds_points = getattr(control, "folds_points", False)
        self._takes_any_scale = optimizer.is_default or getattr(control, "takes_any_scale", False)

    def snap(self, sampled: Floats) -> Floats:
        """Round the discrete variables of these points, if there are any."""
        return sampled if self.lattice is None else self.lattice.snap(sampled)

    def steps(self) -> Evaluating[str]:
        """Yield points and take their values. Return why it stopped: "target" or "budget".

        A bug in the model or a broken environment raises a `UserError`, which ends the generator.
        Numerical failures are counted in `fit_log`.
        """
        population_size = self.optimizer.population_size(self.start.dimension)
        restarts = RESTART_STRATEGIES[self.optimizer.restarts](population_size, self.rng)
        restart = next(restarts)
        restart_number = 0
        try:
            while not self._is_finished():
                size_before = self.archive.size
                yield from self._run_cmaes(restart, restart_number)
                if self.archive.size == size_before:
                    raise self._never_evaluates("all generations up to a restart")
                restart = restarts.send(self.archive.size - size_before)
                restart_number += 1
        except BudgetSpent:
            pass
        return "target" if self._has_reached_target() else "budget"

    def _has_reached_target(self) -> bool:
        return self.archive.best <= self.target

    def _is_finished(self) -> bool:
        return self._has_reached_target() or self.archive.size >= self.archive.budget

    def _never_evaluates(self, period: str) -> UserError:
        return UserError(
            f"{type(self.optimizer.new_control()).__name__}.rank has evaluated no point in "
            f"{period}; let it `yield from generation.evaluate(rows)`"
        )

    def _run_cmaes(self, restart: Restart, restart_number: int) -> Evaluating[None]:
        """Run one CMA-ES, until the search is finished or a restart is due."""
        cmaes = self._new_cmaes(restart, restart_number)
        control = self.optimizer.new_control()
        max_archive_size = self.archive.size + restart.max_evaluations
        sampling = Sampling()
        n_idle = 0
        while not self._is_finished() and self.archive.size < max_archive_size:
            generation = self._sample(cmaes, sampling, restart_number)
            self.current = generation
            generation.told = yield from rank_with(control, generation)
            n_idle = 0 if self.archive.size > generation.archive_size else n_idle + 1
            if n_idle > _MAX_IDLE_GENERATIONS:
                raise self._never_evaluates(f"{_MAX_IDLE_GENERATIONS:,} generations in a row")
            if sampling.inject is None:
                self.generations.append(generation)
            else:
                # An injected point is no sample of the distribution, so no population lists it.
                self.generations.append(generation.without_first_point())

            cmaes.tell(generation.told, generation.true_values)
            if generation.restart_requested or cmaes.stop_reason():
                return

            sampling = generation.next_sampling
            if generation.is_evaluated.all() and not np.isfinite(generation.true_values).any():
                sampling = self._leave_failing_region()
            if self.archive.detect_penalty():
                # The control may have trained its model on the penalty, so it starts afresh.
                control = self.optimizer.new_control()

    def _new_cmaes(self, restart: Restart, restart_number: int) -> CMAES:
        start = self.start
        # The mean is drawn even if it is given, so that later draws do not depend on that.
        mean = self.rng.uniform(start.lower, start.upper)
        if restart_number == 0 and start.first is not None:
            mean = start.first
        steps = start.steps
        if restart_number == 0 and start.first_steps is not None:
            steps = start.first_steps
        options = {} if start.box is None else {"maxstd": start.box.max_std}
        return CMAES(
            mean=start.to_unbounded(mean),
            steps=steps * restart.sigma_factor,
            population_size=self.archive.round_up_to_batches(restart.population_size),
            rng=self.rng,
            unit=length_unit(start.steps.min()),
            takes_any_scale=self._takes_any_scale,
            **options,
        )

    def _sample(self, cmaes: CMAES, sampling: Sampling, restart_number: int) -> RunningGeneration:
        cmaes.scale_population(sampling.k_lambda, sampling.k_mu)
        cmaes.change_distribution(sampling.mean, sampling.transform, sampling.sigma_factor)
        # pycma raises an error when it enforces a limit in one dimension.
        if self.lattice is not None and self.start.dimension > 1:
            cmaes.keep_std_above(self.lattice.min_std(cmaes.mean, cmaes.es.popsize))
        x, state = cmaes.ask(sampling.inject)
        if self.start.box is not None and self._folds_points:
            state = FoldedState(state.mean, state.sigma, state.C, self.start.box)
        return RunningGeneration(
            self.snap(x),
            state,
            cmaes.mu,
            restart_number,
            self.archive,
            self.rng,
            self.noisy,
            self.fit_log,
            self.lattice,
            self._takes_any_scale,
        )

    def _leave_failing_region(self) -> Sampling:
        """Move the mean to the best point, or to a random one if there is none.

        A generation in which every evaluation failed gives CMA-ES no direction to follow.
        """
        best_point = self.archive.best_point
        if best_point is not None:
            return Sampling(mean=best_point, sigma_factor=_SIGMA_FACTOR_AT_BEST_POINT)
        random_point = self.start.to_unbounded(self.rng.uniform(self.start.lower, self.start.upper))
        return Sampling(mean=random_point, sigma_factor=_SIGMA_FACTOR_AT_RANDOM_POINT)
