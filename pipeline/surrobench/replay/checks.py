"""The model checks: made-up generations that are like the easiest and the hardest real ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from surrobench.arrays import Floats
from surrobench.metrics import kendall_tau, rde
from surrobench.replay.generation import ModelSpec, replay_generation, stop_timed_worker
from surrobench.replay.tasks import RankingTask
from surrobench.surrogates.failures import BrokenEnvironment
from surrobench.surrogates.state import State

_EASY_TASK = "a tilted bowl"
_POPULATION_SIZE = 20
# A Kendall's τ below this on the easy task means that the model's sign is wrong.
REVERSED_TAU = -0.3
# Checks always have a time limit, since the fits then run in a process whose crash can be reported.
DEFAULT_TIME_LIMIT = 60.0


@dataclass(frozen=True)
class CheckResult:
    subject: str
    passed: bool
    detail: str


def check_model(spec: ModelSpec) -> Iterator[CheckResult]:
    """Fit the model on each of `check_tasks`, and then test how it behaves on the easy one."""
    spec = replace(spec, time_limit=spec.time_limit or DEFAULT_TIME_LIMIT)
    stop_timed_worker()
    tasks = check_tasks()
    predictions = {}
    for name, (task, true) in tasks.items():
        try:
            prediction = replay_generation(spec, task, seed=0)
        except BrokenEnvironment as error:
            yield CheckResult(name, False, str(error))
            return
        if prediction.predicted is None:
            yield CheckResult(name, False, f"{prediction.status}: {prediction.explanation}")
            if name == _EASY_TASK:
                return  # The other checks would only repeat this error.
            continue
        predictions[name] = prediction.predicted
        score = rde(prediction.predicted, true)
        milliseconds = 1000 * (prediction.seconds or 0)
        yield CheckResult(name, True, f"RDE {score:.2f}, {milliseconds:.1f} ms")

    task, true = tasks[_EASY_TASK]
    predicted = predictions[_EASY_TASK]
    yield _check_ranking(predicted, true)
    repeatability = _check_repeatability(spec, task, predicted)
    yield repeatability
    if repeatability.passed:
        yield _check_order(spec, task, predicted)


def _check_ranking(predicted: Floats, true: Floats) -> CheckResult:
    if np.ptp(predicted) == 0:
        detail = "it predicts one value for every point, which scores chance"
        return CheckResult("ranks", False, detail)
    tau = kendall_tau(predicted, true)
    if tau < REVERSED_TAU:
        detail = f"it ranks the bowl backwards (τ = {tau:.2f}); lower predictions must mean better"
        return CheckResult("ranks", False, detail)
    return CheckResult("ranks", True, f"τ = {tau:.2f} on the bowl")


def _check_repeatability(spec: ModelSpec, task: RankingTask, predicted: Floats) -> CheckResult:
    again = replay_generation(spec, task, seed=0).predicted
    if again is not None and np.array_equal(again, predicted):
        return CheckResult("repeats", True, "the same seed gives the same result")
    detail = "the same data and seed gave other predictions; take a `random_state` and use it"
    return CheckResult("repeats", False, detail)


def _check_order(spec: ModelSpec, task: RankingTask, predicted: Floats) -> CheckResult:
    reversed_task = replace(task, population=task.population[::-1])
    backwards = replay_generation(spec, reversed_task, seed=0).predicted
    if backwards is not None and kendall_tau(backwards[::-1], predicted) >= 0:
        return CheckResult("keeps order", True, "predictions follow the points")
    detail = "its predictions do not follow the points; return one per row of x, in that order"
    return CheckResult("keeps order", False, detail)


def check_tasks() -> dict[str, tuple[RankingTask, Floats]]:
    """Return each task with the true values of its population, by name. The easy one is first."""
    return {
        _EASY_TASK: _bowl_task(size=60),
        "the fewest points (6 in 2D)": _bowl_task(dimension=2, size=6),
        "10 dimensions": _bowl_task(dimension=10, size=60),
        "σ of 1e-12": _bowl_task(sigma=1e-12),
        "C conditioned at 1e14": _bowl_task(condition=1e14),
        "plateaus": _bowl_task(transform=lambda y: np.floor(y / 8)),
        "a constant training set": _bowl_task(transform=np.ones_like),
        "duplicate points": _bowl_task(copies=3),
        "values from 1e-9 to 1e12": _bowl_task(transform=_over_21_decades),
        "differences of 1e-9 around 1000": _bowl_task(transform=lambda y: 1000 + 1e-9 * y),
    }


def _over_21_decades(y: Floats) -> Floats:
    return 10 ** (21 * (y - y.min()) / np.ptp(y) - 9)


def _bowl_task(
    dimension: int = 3,
    size: int = 30,
    sigma: float = 0.5,
    condition: float = 10.0,
    copies: int = 1,
    transform: Callable[[Floats], Floats] = np.asarray,
) -> tuple[RankingTask, Floats]:
    """Sample `size` training points and a population on a sphere function in whitened space."""
    rng = np.random.default_rng(0)
    training = np.repeat(rng.standard_normal((size // copies, dimension)), copies, axis=0)
    population = rng.standard_normal((_POPULATION_SIZE, dimension))
    whitened = np.concatenate([training, population])

    rotation, _ = np.linalg.qr(rng.standard_normal((dimension, dimension)))
    root = rotation * np.geomspace(1, condition**-0.5, dimension)
    state = State(np.ones(dimension), sigma, root @ root.T)

    x = state.mean + sigma * whitened @ root.T
    y = transform(((whitened - 2) ** 2).sum(axis=1))
    return RankingTask(0, x[:size], y[:size], x[size:], state), y[size:]
