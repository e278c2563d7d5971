"""The checks of an evolution control: short searches under all that the loop must cope with."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError, check_positive
from surrobench.execution.worker import Worker, WorkerDied
from surrobench.metrics import kendall_tau
from surrobench.optimizers.definition import Optimizer, start_in_box
from surrobench.optimizers.search import Search
from surrobench.replay.checks import DEFAULT_TIME_LIMIT, REVERSED_TAU, CheckResult

_DIMENSION = 3
_EASY_CASE = "a tilted bowl"


def _bowl(x: Floats) -> Floats:
    return (np.cumsum(x - 1, axis=1) ** 2).sum(axis=1)


def _failing_in_part(x: Floats) -> Floats:
    return np.where(x[:, 0] > 0, np.nan, _bowl(x))


def _noisy_bowl(x: Floats) -> Floats:
    return _bowl(x) + np.sin(1e6 * x.sum(axis=1))


def _flat(x: Floats) -> Floats:
    return np.ones(len(x))


@dataclass(frozen=True)
class _Case:
    objective: Callable[[Floats], Floats] = _bowl
    budget: int = 50
    batch_size: int = 1
    bounds: tuple[float, float] | None = None
    noisy: bool = False


_CASES = {
    _EASY_CASE: _Case(budget=100),
    "failed evaluations": _Case(_failing_in_part),
    "batches of 4": _Case(batch_size=4),
    "an optimum on a bound": _Case(bounds=(-4, 0)),
    "noise": _Case(_noisy_bowl, noisy=True),
    "a flat function": _Case(_flat),
    "a budget of 3": _Case(budget=3),
}


@dataclass(frozen=True)
class _Outcome:
    values: Floats
    n_generations: int
    n_failed_fits: int
    tau: float
    """The median Kendall's τ of the told and the true values of the unevaluated points, or NaN."""


@dataclass(frozen=True)
class ControlSpec:
    optimizer: Optimizer
    time_limit: float | None
    """Seconds for each search."""

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            check_positive("time_limit", self.time_limit)

    @property
    def label(self) -> str:
        return self.optimizer.label


def check_control(spec: ControlSpec) -> Iterator[CheckResult]:
    """Run each case in another process, which can be stopped if the control never returns."""
    limit = spec.time_limit or DEFAULT_TIME_LIMIT
    worker = Worker()

    def run(case: _Case) -> _Outcome:
        worker.send(partial(_run, spec.optimizer, case))
        outcome: _Outcome = worker.receive(timeout=limit)
        return outcome

    name = _EASY_CASE
    try:
        outcomes = {}
        # The imports do not count towards the limit.
        worker.send(partial(_load, spec.optimizer))
        worker.receive()
        for name, case in _CASES.items():
            try:
                outcomes[name] = run(case)
            except (UserError, RuntimeError) as error:
                yield CheckResult(name, False, str(error))
                if name == _EASY_CASE:
                    return  # The other checks would only repeat this error.
            else:
                yield CheckResult(name, True, _describe(outcomes[name]))
        yield _check_ranking(outcomes[_EASY_CASE])
        name = "repeats"
        yield _check_repeatability(outcomes[_EASY_CASE], run(_CASES[_EASY_CASE]))
    except TimeoutError:
        detail = f"no result within time_limit={limit:g} seconds; look for an endless loop"
        yield CheckResult(name, False, detail)
    except WorkerDied as death:
        yield CheckResult(name, False, f"the process that ran it died ({death})")
    finally:
        worker.kill()


def _load(_optimizer: Optimizer) -> None:
    """Do nothing. Unpickling the argument has imported its code."""


def _run(optimizer: Optimizer, case: _Case) -> _Outcome:
    start = start_in_box(-4, 0, _DIMENSION, bounds=case.bounds)
    search = Search(optimizer, start, case.budget, 0, -np.inf, case.batch_size, case.noisy)
    steps = search.steps()
    with suppress(StopIteration):
        points = next(steps)
        while True:
            points = steps.send(case.objective(start.to_bounded(points)))

    taus = []
    for generation in search.generations:
        true = case.objective(start.to_bounded(generation.x))
        rest = ~generation.is_evaluated & np.isfinite(generation.told) & np.isfinite(true)
        if rest.sum() > 2:
            taus.append(kendall_tau(generation.told[rest], true[rest]))
    tau = float(np.median(taus)) if taus else np.nan
    return _Outcome(search.archive.y, len(search.generations), search.fit_log.failures, tau)


def _describe(outcome: _Outcome) -> str:
    best = outcome.values[np.isfinite(outcome.values)].min(initial=np.inf)
    failures = f", {outcome.n_failed_fits} failed fits" if outcome.n_failed_fits else ""
    return f"best value {best:.2g} after {outcome.n_generations} generations{failures}"


def _check_ranking(outcome: _Outcome) -> CheckResult:
    if np.isnan(outcome.tau):
        return CheckResult("ranks", True, "it evaluates nearly every point of the bowl")
    if outcome.tau < REVERSED_TAU:
        detail = f"it ranks the bowl backwards (τ = {outcome.tau:.2f}); lower must mean better"
        return CheckResult("ranks", False, detail)
    return CheckResult("ranks", True, f"τ = {outcome.tau:.2f} on the bowl's unevaluated points")


def _check_repeatability(first: _Outcome, second: _Outcome) -> CheckResult:
    if np.array_equal(first.values, second.values):
        return CheckResult("repeats", True, "the same seed gives the same points")
    detail = "the same seed gave other points; draw random numbers from `generation.rng`"
    return CheckResult("repeats", False, detail)
