"""Eight workers in batches, and asynchronously, on a simulated clock.

An evaluation lasts a log-normal time, with a mean of ten seconds. The optimizer's own CPU time
counts on the clock too, and keeps the workers waiting.

    python studies/workers.py   # a few minutes
"""

import argparse
import heapq
import os
import time
from itertools import count, product
from typing import NamedTuple

# The optimizer's own time is that of one thread. This must come before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import pandas as pd
from tqdm import tqdm

import surrobench
from common import print_frame
from optimizers import BBOB, SIGMA0, load_problem
from paired_runs import format_censored, format_ratio
from surrobench.analysis.evaluation_ratio import RunningTimes, evaluation_ratio
from surrobench.analysis.running_times import running_minimum, running_times

WORKERS = 8
DIMENSION = 5
MEAN_SECONDS = 10
# The standard deviation of a duration's logarithm.
SPREAD = 0.4


class Simulation:
    """The clock, and the evaluations that are running or have finished."""

    def __init__(self, problem, seed):
        self.problem = problem
        self.rng = np.random.default_rng(seed)
        self.now = 0.0
        self.busy_seconds = 0.0
        self.running = []
        self.order = count()
        self.errors = []
        self.finished_at = []

    def timed(self, call, *arguments):
        started = time.process_time()
        result = call(*arguments)
        self.now += time.process_time() - started
        return result

    def start(self, points):
        for point in points:
            duration = MEAN_SECONDS * self.rng.lognormal(-(SPREAD**2) / 2, SPREAD)
            self.busy_seconds += duration
            heapq.heappush(self.running, (self.now + duration, next(self.order), point))

    def wait_for_one(self):
        """Return the value and the point of the evaluation that finishes next."""
        finished_at, _, point = heapq.heappop(self.running)
        self.now = max(self.now, finished_at)
        problem = self.problem
        value = problem.function(problem.lower + point * (problem.upper - problem.lower))
        self.errors.append(value - problem.f_opt)
        self.finished_at.append(finished_at)
        return value, point


def in_batches(search, simulation):
    while not search.done:
        points = simulation.timed(search.ask)
        simulation.start(points)
        values, points = zip(*(simulation.wait_for_one() for _ in points), strict=True)
        simulation.timed(search.tell, values, points)


def asynchronously(search, simulation):
    while not search.done:
        simulation.start(simulation.timed(search.ask, WORKERS - len(simulation.running)))
        value, point = simulation.wait_for_one()
        simulation.timed(search.tell, [value], [point])


class Outcome(NamedTuple):
    evaluations: RunningTimes
    seconds: RunningTimes
    busy_share: float


def simulate(schedule, name, seed, budget, limit):
    """`budget` and `limit` are in evaluations per dimension."""
    problem = load_problem(name, DIMENSION, seed)
    search = surrobench.AskTell(
        problem.start,
        SIGMA0,
        limit * DIMENSION,
        bounds=(0, 1),
        seed=seed,
        target=problem.f_opt + problem.targets[-1],
        batch_size=WORKERS if schedule is in_batches else None,
    )
    simulation = Simulation(problem, seed)
    schedule(search, simulation)
    # Evaluations that are still running at the target are waited for, as in `minimize`.
    end = max([simulation.now, *(finished_at for finished_at, _, _ in simulation.running)])

    evaluations = running_times(running_minimum(np.array(simulation.errors)), problem.targets)
    is_reached = np.isfinite(evaluations)
    seconds = np.full(len(evaluations), np.inf)
    seconds[is_reached] = np.take(simulation.finished_at, evaluations[is_reached].astype(int) - 1)
    # Both ratios are over the same targets: those reached within the budget of evaluations.
    seconds_for_budget = simulation.finished_at[: budget * DIMENSION][-1]
    return Outcome(
        RunningTimes(evaluations, budget * DIMENSION, limit * DIMENSION),
        RunningTimes(seconds, seconds_for_budget, end),
        simulation.busy_seconds / (WORKERS * end),
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--problems", nargs="+", choices=BBOB, default=BBOB)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12], help="also the instances")
    parser.add_argument("--budget", type=int, default=40, help="per dimension")
    arguments = parser.parse_args()
    limit = 2 * arguments.budget

    # Load the compiled code, so that no run is charged for it.
    surrobench.minimize(sum, [0, 0], 1, 20, progress=False)
    starts = list(product(arguments.problems, arguments.seeds))
    own, batches = (
        [
            simulate(schedule, *start, arguments.budget, limit)
            for start in tqdm(starts, disable=None)
        ]
        for schedule in (asynchronously, in_batches)
    )

    print("# Asynchronous workers and batches\n\nWritten by `studies/workers.py`.")
    print(f"{len(starts)} starts in {DIMENSION}D; budget {arguments.budget}·d; limit {limit}·d.")
    rows = []
    for name, outcomes in [("asynchronous", own), ("batches", batches)]:
        shares = [outcome.busy_share for outcome in outcomes]
        rows.append([name, f"{np.mean(shares):.0%}", f"{min(shares):.0%}"])
    print_frame(pd.DataFrame(rows, columns=["workers", "busy, mean", "busy, lowest run"]))
    rows = []
    for measure in ("seconds", "evaluations"):
        ratio = evaluation_ratio(
            [getattr(run, measure) for run in own], [getattr(run, measure) for run in batches]
        )
        rows.append([measure, format_ratio(ratio), format_censored(ratio)])
    print_frame(pd.DataFrame(rows, columns=["to a target", "asynchronous ÷ batches", "censored"]))


if __name__ == "__main__":
    main()
