"""Our optimizers beside SciPy's, pycma's and PyBADS, with the same start, box and budget.

    python studies/optimizers.py   # all tables: about 40 minutes on two cores
    python studies/optimizers.py applied --optimizers auto COBYQA --seeds 1 2

Finished runs are kept in --out, so a repeated command goes on from them. Delete that folder after
changing an optimizer. PyBADS needs `pip install pybads`.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

# The runs are parallel, so each gets one thread. This must come before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import cocoex
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import surrobench
from common import print_frame
from paired_runs import format_ratio, in_parallel, ratio_cells, save_outcome
from rivals import RIVALS
from surrobench.analysis.evaluation_ratio import RunningTimes, evaluation_ratio
from surrobench.analysis.running_times import TARGETS, running_minimum, running_times

REPORTED_BUDGETS = (25, 100)
# Published expected running times are compared at these targets.
ERT_TARGETS = (1e1, 1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-7)
# For applied problems: shares of the gap between the box's median value and the optimum.
RELATIVE_TARGETS = np.logspace(-0.2, -7, 35)
SIGMA0 = 0.25
TABLES_IN_FIGURE = ["applied", "bbob-5d", "bbob-10d"]

BBOB = [f"f{number}" for number in range(1, 25)]
# The sixth problem of the reporting half, `slide`, stands with the other runs in 20D.
APPLIED = ["spring", "pollutant", "decay", "gearbox", "charges"]
USUAL_OPTIMIZERS = ["auto", "trust_region", "SLSQP", "lq-CMA-ES", "SLSQP+lq", "pycma"]
# Above 10D, `auto` is `trust_region`. The second entry shows why.
OPTIMIZERS_IN_20D = ["trust_region", "auto optimizer.max_dimension=20", *USUAL_OPTIMIZERS[2:]]
SEEDS = [11, 12, 13, 14, 15]


class Table(NamedTuple):
    """The runs behind one table. An applied problem has a dimension of its own.

    The targets of a ratio are those reached within the budget, and runs go on up to the limit. Both
    are in evaluations per dimension.
    """

    optimizers: list[str]
    problems: list[str]
    bbob_dimension: int
    seeds: list[int]
    budget: int
    limit: int
    has_bounds: bool = True
    by_function: bool = False


TABLES = {
    "bbob-5d-long": Table(["auto", "pycma"], BBOB, 5, SEEDS, 250, 250, by_function=True),
    "bbob-5d": Table(USUAL_OPTIMIZERS, BBOB, 5, SEEDS, 50, 125),
    "applied": Table([*USUAL_OPTIMIZERS, "COBYQA"], APPLIED, 5, SEEDS, 50, 125),
    "bbob-10d": Table(USUAL_OPTIMIZERS, BBOB, 10, SEEDS[:3], 50, 125),
    "bbob-5d-without-bounds": Table(["auto", "dts"], BBOB, 5, SEEDS[:3], 50, 125, has_bounds=False),
    # The runs of these two tables are slow, so they are few and short.
    "20d": Table(OPTIMIZERS_IN_20D, [*BBOB[1::2], "slide"], 20, SEEDS[:1], 20, 40),
    "pybads-5d": Table(["auto", "PyBADS"], BBOB, 5, SEEDS[:1], 30, 60),
}


class Job(NamedTuple):
    """One run. All fields but the last make up the name of its file."""

    optimizer: str
    problem: str
    bbob_dimension: int
    seed: int
    has_bounds: bool
    limit: int


class Outcome(NamedTuple):
    errors: np.ndarray
    """The error of each evaluation."""
    targets: np.ndarray
    dimension: int
    own_seconds: float
    """The CPU time outside the objective."""

    def is_complete_at(self, limit):
        is_solved = running_minimum(self.errors)[-1] <= self.targets[-1]
        return is_solved or len(self.errors) >= limit * self.dimension

    def times(self, limit, targets=None):
        """Return the evaluations to each target; infinite for one that is missed at the limit."""
        best = running_minimum(self.errors[: limit * self.dimension])
        return running_times(best, self.targets if targets is None else targets)


@dataclass(frozen=True)
class Problem:
    """`targets` are distances to `f_opt`, and `start` is a point of the unit box."""

    function: Callable[[np.ndarray], float]
    lower: np.ndarray
    upper: np.ndarray
    f_opt: float
    targets: np.ndarray
    start: np.ndarray


class RunFinished(BaseException):
    """Stops an optimizer from within the objective. Some would catch an `Exception`."""


def load_problem(name, bbob_dimension, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    if name in BBOB:
        function = cocoex.BareProblem("bbob", int(name.removeprefix("f")), bbob_dimension, seed)
        upper = np.full(bbob_dimension, 5.0)
        start = rng.uniform(0.1, 0.9, bbob_dimension)
        return Problem(function, -upper, upper, function.best_value(), np.array(TARGETS), start)

    function = surrobench.applied_problems()[name]
    lower, upper = np.array(np.broadcast_arrays(function.lower, function.upper), dtype=float)
    samples = np.random.default_rng(0).uniform(lower, upper, (500, len(lower)))
    gap = np.nanmedian([function(x) for x in samples]) - function.f_opt
    start = rng.random(len(lower))
    return Problem(function, lower, upper, function.f_opt, gap * RELATIVE_TARGETS, start)


class Objective:
    """A problem on the unit box, which logs its errors and its time, and ends the run."""

    def __init__(self, problem, budget, has_bounds):
        self.has_bounds = has_bounds
        self.problem = problem
        self.budget = budget
        self.errors = []
        self.seconds = 0.0

    def __call__(self, unit_point):
        problem = self.problem
        started = time.process_time()
        if self.has_bounds:
            unit_point = np.clip(unit_point, 0, 1)
        x = problem.lower + unit_point * (problem.upper - problem.lower)
        error = problem.function(x) - problem.f_opt
        self.seconds += time.process_time() - started

        self.errors.append(error)
        if len(self.errors) == self.budget or error <= problem.targets[-1]:
            raise RunFinished
        return error + problem.f_opt

    def always_finite(self, unit_point):
        """Most rivals cannot take NaN, so a failure counts as twice the worst error so far."""
        value = self(unit_point)
        if np.isfinite(value):
            return value
        return self.problem.f_opt + 2 * max(filter(np.isfinite, self.errors), default=1e6)


def run_optimizer(optimizer, problem, seed, limit, has_bounds=True):
    """Run until `limit` evaluations per dimension are spent, or the last target is reached."""
    dimension = len(problem.start)
    budget = dimension * limit
    objective = Objective(problem, budget, has_bounds)

    started = time.process_time()
    with warnings.catch_warnings(action="ignore"), suppress(RunFinished):
        if optimizer in RIVALS:
            RIVALS[optimizer](objective.always_finite, problem.start, np.random.default_rng(seed))
        else:
            options = {"bounds": (0, 1) if has_bounds else None, "seed": seed, "progress": False}
            surrobench.minimize(objective, problem.start, SIGMA0, budget, optimizer, **options)
    own_seconds = time.process_time() - started - objective.seconds
    return Outcome(np.array(objective.errors), problem.targets, dimension, own_seconds)


def load_or_run(folder, job):
    """No optimizer here looks at its budget, so a longer run serves for a shorter one."""
    path = folder / f"{quote('-'.join(map(str, job[:-1])), safe='')}.npz"
    if path.exists():
        outcome = Outcome(**np.load(path))
        if outcome.is_complete_at(job.limit):
            return outcome
    problem = load_problem(job.problem, job.bbob_dimension, job.seed)
    outcome = run_optimizer(job.optimizer, problem, job.seed, job.limit, job.has_bounds)
    save_outcome(path, outcome)
    return outcome


def measure(table, folder):
    """Return the outcome of each optimizer's runs, by problem and seed."""
    jobs = [
        Job(optimizer, problem, table.bbob_dimension, seed, table.has_bounds, table.limit)
        for seed, problem, optimizer in product(table.seeds, table.problems, table.optimizers)
    ]
    # Load our compiled code before the pool forks, so that no run is charged for it.
    for optimizer in set(table.optimizers) - set(RIVALS):
        surrobench.minimize(sum, [0, 0], 1, 20, optimizer, progress=False)
    outcomes = {optimizer: {} for optimizer in table.optimizers}
    for job, outcome in in_parallel(partial(load_or_run, folder), jobs).items():
        outcomes[job.optimizer][job.problem, job.seed] = outcome
    return outcomes


def ratio_of(own, other, table, problems):
    """Return the evaluation ratio of two optimizers' runs on these problems."""

    def times(runs):
        return [
            RunningTimes(
                run.times(table.limit), *np.multiply([table.budget, table.limit], run.dimension)
            )
            for (problem, _), run in runs.items()
            if problem in problems
        ]

    return evaluation_ratio(times(own), times(other))


def ert_shares(runs, table, budgets):
    """Format the share of functions × targets whose expected running time is within each budget."""
    erts = []
    for problem in table.problems:
        repeats = [runs[problem, seed] for seed in table.seeds]
        times = np.array([run.times(table.limit, ERT_TARGETS) for run in repeats])
        spent = np.minimum(times / table.bbob_dimension, table.limit).sum(axis=0)
        with np.errstate(divide="ignore"):
            erts.append(spent / np.isfinite(times).sum(axis=0))
    return " / ".join(f"{(np.array(erts) <= budget).mean():.0%}" for budget in budgets)


def times_per_dimension(runs, limit):
    return np.concatenate([run.times(limit) / run.dimension for run in runs.values()])


def summarize(outcomes, table):
    """Return a row for each optimizer. The first is compared with all others."""
    reference = table.optimizers[0]
    budgets = [budget for budget in REPORTED_BUDGETS if budget < table.limit] + [table.limit]
    summary = []
    for name, runs in outcomes.items():
        row = {"optimizer": name}
        if name != reference:
            ratio = ratio_of(outcomes[reference], runs, table, table.problems)
            row |= ratio_cells(reference, ratio, [problem for problem, _ in runs])
        needed = times_per_dimension(runs, table.limit)
        row |= {f"targets by {budget}·d": f"{(needed <= budget).mean():.1%}" for budget in budgets}
        if table.problems == BBOB:
            row["ERT within those"] = ert_shares(runs, table, budgets)
        seconds = sum(run.own_seconds for run in runs.values())
        row["own ms each"] = f"{1000 * seconds / sum(len(run.errors) for run in runs.values()):.2f}"
        summary.append(row)
    # The reference's row lacks the ratio, so the last row gives the order of the columns.
    return pd.DataFrame(summary, columns=list(summary[-1])).fillna("–")


def summarize_by_function(outcomes, table):
    first, second = table.optimizers[:2]
    rows = [
        [problem, format_ratio(ratio_of(outcomes[first], outcomes[second], table, [problem]))]
        for problem in table.problems
    ]
    return pd.DataFrame(rows, columns=["function", f"{first} ÷ {second}"])


def plot_runtime_distributions(results, path):
    figure = Figure(figsize=(1.5 + 3.6 * len(results), 3.6), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    line_styles = ("-", "--", "-.")
    for axes, (title, outcomes) in zip(panels, results.items(), strict=True):
        limit = TABLES[title].limit
        budgets = np.geomspace(2, limit, 200)
        for index, (name, runs) in enumerate(outcomes.items()):
            needed = np.sort(times_per_dimension(runs, limit))
            shares = np.searchsorted(needed, budgets, "right") / len(needed)
            style = line_styles[index % len(line_styles)]
            axes.semilogx(budgets, shares, style, label=name, linewidth=2.3 if index == 0 else 1.3)
        axes.set(title=title, xlabel="evaluations / dimension")
    panels[0].set_ylabel("share of the targets reached")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=120)


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}")
    parser.add_argument("--optimizers", nargs="+", help=f"ours, or {', '.join(RIVALS)}")
    parser.add_argument("--seeds", type=int, nargs="+", help="on BBOB, also the instances")
    parser.add_argument("--out", type=Path, default=Path("data/benchmarks/optimizers"))
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table {unknown.pop()}; choose from {', '.join(TABLES)}")
    return arguments


def main():
    arguments = parse_arguments()
    print("# Optimizers beside others\n\nWritten by `studies/optimizers.py`.", end=" ")
    print("[The finding](../findings/optimizer.md) has the method.")
    results = {}
    for name in arguments.tables or TABLES:
        table = TABLES[name]
        if arguments.optimizers:
            table = table._replace(optimizers=arguments.optimizers)
        if arguments.seeds:
            table = table._replace(seeds=arguments.seeds)
        results[name] = measure(table, arguments.out)
        print(f"\n## {name}\n\n{len(table.problems)} problems; seeds", end=" ")
        print(
            f"{', '.join(map(str, table.seeds))}; budget {table.budget}·d; limit {table.limit}·d."
        )
        print_frame(summarize(results[name], table))
        if table.by_function and len(table.optimizers) > 1:
            print_frame(summarize_by_function(results[name], table))
    if drawn := {name: results[name] for name in TABLES_IN_FIGURE if name in results}:
        plot_runtime_distributions(drawn, arguments.out / "optimizers.png")


if __name__ == "__main__":
    main()
