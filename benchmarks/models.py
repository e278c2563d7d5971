"""Time each model beside its peer, on the same recorded training sets and on one thread.

Times are mean CPU seconds for one fit and prediction, after a warm-up.
"""

import argparse
import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

import peers
from corpus import INSTANCE, RECORDINGS, Task, load_tasks, sample
from reporting import Row, print_table
from surrobench.arrays import Floats
from surrobench.compiled.lanes import padded
from surrobench.metrics import rde
from surrobench.surrogates.forest import RandomForest
from surrobench.surrogates.gp import KERNELS, GaussianProcess, likelihood
from surrobench.surrogates.gp.kernels import LENGTH, N_PARAMETERS, NOISE, Kernel
from surrobench.surrogates.gp_ann import GPANN
from surrobench.surrogates.gp_ann.model import default_hidden
from surrobench.surrogates.gp_ann.parameters import split_off

Predict = Callable[[Task], Floats]

# The targets for the GP and for the radial GP-ANN kernels hold up to this dimension.
LOW_DIMENSION = 5
RDE_TOLERANCE = 0.01
LARGE_SIZE, LARGE_DIMENSION, LARGE_REPEATS = 400, 20, 50
FOREST_CASES = 60
HIGH_DIMENSION_GP_CASES = 24
# The GPyTorch loop takes seconds for one fit.
GP_ANN_CASES = {2: 3, 5: 4, 10: 2, 20: 2}
# The sides take turns, so that a change in the machine's load meets both.
TURN_LENGTH = 25


class Side(NamedTuple):
    """One value for each task."""

    seconds: Floats
    rde: Floats


def measure(tasks: Sequence[Task], *sides: Predict) -> list[Side]:
    results: list[list[tuple[float, float]]] = [[] for _ in sides]
    for first in range(0, len(tasks), TURN_LENGTH):
        for predict, result in zip(sides, results, strict=True):
            result += [_time_and_score(predict, task) for task in tasks[first:][:TURN_LENGTH]]
    return [Side(*np.transpose(result)) for result in results]


def _time_and_score(predict: Predict, task: Task) -> tuple[float, float]:
    start = time.process_time()
    predicted = predict(task)
    seconds = time.process_time() - start
    return seconds, rde(predicted, task.true, task.mu)


def speed_row(work: str, tasks: Sequence[Task], ours: Side, peer: Side, least: int | None) -> Row:
    ratio, sizes = peer.seconds.sum() / ours.seconds.sum(), [len(task.y) for task in tasks]
    return Row(
        work=work,
        dimension=tasks[0].x.shape[1],
        cases=f"{len(tasks)} (n {min(sizes)}–{max(sizes)})",
        ours=ours.seconds.mean(),
        peer=peer.seconds.mean(),
        ratio=ratio,
        target=None if least is None else f"≥ {least}× faster",
        met=None if least is None else ratio >= least,
        rde_ours=ours.rde.mean(),
        rde_peer=peer.rde.mean(),
    )


def rde_note(row: Row, tasks: Sequence[Task], ours: Side, peer: Side) -> str:
    """Generations of one run are not independent, so the error is clustered by run."""
    difference, runs = ours.rde - peer.rde, np.array([task.function for task in tasks])
    residual = difference - difference.mean()
    sums = np.array([residual[runs == run].sum() for run in set(runs)])
    error = math.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(tasks)
    return (
        f"{row.work}, {row.dimension}D: RDE ours − peer = {difference.mean():+.4f}, "
        f"standard error {error:.4f} over {len(sums)} runs"
    )


def our_gp(task: Task) -> Floats:
    return GaussianProcess("matern52").fit(task.x, task.y).predict(task.population, True)[0]


def gp_rows(tasks: Sequence[Task], notes: list[str]) -> Iterator[Row]:
    has_target = tasks[0].x.shape[1] <= LOW_DIMENSION
    tasks = tasks if has_target else sample(tasks, HIGH_DIMENSION_GP_CASES)
    sides = (our_gp, peers.gpytorch_gp, peers.sklearn_gp)
    measure(tasks[:1], *sides)
    ours, gpytorch, sklearn = measure(tasks, *sides)

    row = speed_row("GP Matérn / GPyTorch", tasks, ours, gpytorch, 50 if has_target else None)
    if has_target:
        is_close = abs(ours.rde.mean() - gpytorch.rde.mean()) <= RDE_TOLERANCE
        target = f"{row.target}, RDE within {RDE_TOLERANCE}"
        row = row._replace(target=target, met=row.met and is_close)
    notes.append(rde_note(row, tasks, ours, gpytorch))
    yield row
    row = speed_row("GP Matérn / scikit-learn", tasks, ours, sklearn, 10 if has_target else None)
    notes.append(rde_note(row, tasks, ours, sklearn))
    yield row


class NetworkFits:
    """Both sides of a GP-ANN comparison, with the Adam steps that each has taken."""

    def __init__(self, kernel: str, **settings: int) -> None:
        self.model = partial(GPANN, kernel, **settings)
        self.our_steps = self.peer_steps = 0

    def ours(self, task: Task) -> Floats:
        model = self.model(random_state=task.seed).fit(task.x, task.y)
        self.our_steps += model.steps_
        return model.predict(task.population, True)[0]

    def peer(self, task: Task) -> Floats:
        predicted, steps = peers.gpytorch_gp_ann(task, self.model(random_state=task.seed))
        self.peer_steps += steps
        return predicted


def has_low_rank(kernel: str, task: Task) -> bool:
    degree, hidden = KERNELS[kernel].degree, default_hidden(task.x.shape[1])
    kept = split_off(task.x, task.y, GPANN().validation_share, np.random.default_rng(0)).y
    return math.comb(hidden + degree, degree) < len(kept)


def gp_ann_rows(tasks: Sequence[Task], notes: list[str]) -> Iterator[Row]:
    dimension = tasks[0].x.shape[1]
    for kernel in peers.BASE_KERNELS:
        eligible, least = tasks, 150 if dimension <= LOW_DIMENSION else None
        if KERNELS[kernel].degree:
            eligible, least = [task for task in tasks if has_low_rank(kernel, task)], 400
        chosen = sample(eligible, GP_ANN_CASES[dimension])
        warm_up, fits = NetworkFits(kernel, max_steps=5), NetworkFits(kernel)
        measure(chosen[:1], warm_up.ours, warm_up.peer)
        ours, peer = measure(chosen, fits.ours, fits.peer)
        row = speed_row(f"GP-ANN {kernel} / GPyTorch", chosen, ours, peer, least)
        if fits.our_steps != fits.peer_steps:
            notes.append(
                f"{row.work}, {dimension}D: rounding parted the two trainings; "
                f"ours took {fits.our_steps} steps in all and the peer {fits.peer_steps}"
            )
        yield row


def our_forest(task: Task) -> Floats:
    return RandomForest(random_state=task.seed).fit(task.x, task.y).predict(task.population)


def forest_rows(tasks: Sequence[Task], notes: list[str]) -> Iterator[Row]:
    tasks = sample(tasks, FOREST_CASES)
    measure(tasks[:1], our_forest, peers.sklearn_forest)
    ours, peer = measure(tasks, our_forest, peers.sklearn_forest)
    row = speed_row("Random forest / scikit-learn", tasks, ours, peer, None)
    notes.append(rde_note(row, tasks, ours, peer))
    yield row


@numba.njit(error_model="numpy")
def _likelihood_and_gradient(
    kernel: Kernel, theta: Floats, points: Floats, work: likelihood.Workspace, gradient: Floats
) -> None:
    """With the distances, although a fit measures them only once."""
    likelihood.measure_pairs(points, work)
    if not likelihood.factorize_covariance(kernel, theta, work):
        raise ValueError("the matrix is not positive definite")
    likelihood.profile_likelihood(theta, work)
    likelihood.parameter_gradient(kernel, theta, work, gradient)


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def _time_large(task: Task) -> Floats:
    """Our median time and LAPACK's, on the same matrix."""
    theta, gradient = np.ones(N_PARAMETERS), np.zeros(N_PARAMETERS)
    theta[LENGTH], theta[NOISE] = peers.start_length(task.x), peers.START_NOISE
    matrix = Matern(theta[LENGTH], nu=2.5)(task.x) + theta[NOISE] * np.eye(len(task.y))
    arguments = KERNELS["matern52"], theta, padded(task.x.T), likelihood.workspace(task.y), gradient
    times = [
        (
            _seconds(_likelihood_and_gradient, *arguments),
            _seconds(peers.lapack_inverse, matrix.copy(order="F")),
        )
        for _ in range(1 + LARGE_REPEATS)
    ]
    return np.median(times[1:], axis=0)


def likelihood_rows(tasks: Sequence[Task], notes: list[str]) -> Iterator[Row]:
    if tasks[0].x.shape[1] != LARGE_DIMENSION:
        return
    large = [task for task in tasks if len(task.y) == LARGE_SIZE]
    if not large:
        raise SystemExit(f"no training set has {LARGE_SIZE} points; raise the corpus's budget")
    ours, peer = np.mean([_time_large(task) for task in large], axis=0)
    work, ratio = f"Likelihood and gradient, n = {LARGE_SIZE} / potrf + potri", ours / peer
    yield Row(work, LARGE_DIMENSION, len(large), ours, peer, ratio, "≤ 1.5× its time", ratio <= 1.5)


ITEMS = {"gp": gp_rows, "gp_ann": gp_ann_rows, "likelihood": likelihood_rows, "rf": forest_rows}


def main() -> None:
    parser, dimensions = argparse.ArgumentParser(description=__doc__), list(RECORDINGS)
    parser.add_argument("--only", nargs="+", choices=list(ITEMS), default=list(ITEMS))
    parser.add_argument("--dimensions", nargs="+", type=int, choices=dimensions, default=dimensions)
    parser.add_argument("--instance", type=int, default=INSTANCE)
    options = parser.parse_args()
    peers.configure_libraries()
    notes: list[str] = []
    with threadpool_limits(1):
        corpus = [load_tasks(dimension, options.instance) for dimension in options.dimensions]
        print_table(
            row for item in options.only for tasks in corpus for row in ITEMS[item](tasks, notes)
        )
    print("", *(f"- {note}" for note in notes), sep="\n")


if __name__ == "__main__":
    main()
