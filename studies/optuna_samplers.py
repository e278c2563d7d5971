"""`OptunaSampler` beside Optuna's own samplers, on the problems of `simulators.py`.

    python studies/optuna_samplers.py
    python studies/optuna_samplers.py --samplers surrobench TPE --seeds 1 2 --budgets 25

Finished runs are kept in --out, so a repeated command goes on from them. Delete that folder after
changing a sampler.
"""

import argparse
import os
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

# The runs are parallel, so each gets one thread. This must come before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import optuna
import pandas as pd

import surrobench
from common import print_frame
from paired_runs import in_parallel, ratio_cells, save_outcome
from simulators import PROBLEMS
from surrobench.analysis.evaluation_ratio import RunningTimes, evaluation_ratio, scaled_targets
from surrobench.analysis.running_times import running_minimum, running_times

# All have their default settings. The first is compared with the others.
SAMPLERS = {
    "surrobench": surrobench.OptunaSampler,
    "TPE": optuna.samplers.TPESampler,
    "CMA-ES": optuna.samplers.CmaEsSampler,
    "GP": optuna.samplers.GPSampler,
    "random": optuna.samplers.RandomSampler,
}

# The GP sampler takes 0.3 s a trial. Beyond this many trials for each parameter, it goes on only on
# the problem where it is the strongest rival.
GP_LIMIT = 25
LONG_GP_PROBLEM = "regression"


class Job(NamedTuple):
    sampler: str
    problem: str
    seed: int
    trials: int


class Outcome(NamedTuple):
    values: np.ndarray
    own_seconds: np.ndarray
    """The CPU time of each trial, less that of the simulation."""


def run_sampler(job):
    objective, _ = PROBLEMS[job.problem]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=SAMPLERS[job.sampler](seed=job.seed))
    values, own_seconds = [], []
    for _ in range(job.trials):
        started = time.process_time()
        trial = study.ask()
        # A sampler works while the objective asks for its parameters. To time the simulation
        # alone, it is run once more with the parameters fixed.
        values.append(objective(trial))
        study.tell(trial, values[-1])
        finished = time.process_time()
        objective(optuna.trial.FixedTrial(trial.params))
        simulation_seconds = time.process_time() - finished
        own_seconds.append(finished - started - simulation_seconds)
    return Outcome(np.array(values), np.array(own_seconds))


def load_or_run(folder, job):
    """No sampler knows the number of trials, so a longer run serves for a shorter one."""
    path = folder / f"{job.sampler}-{job.problem}-{job.seed}.npz"
    if path.exists():
        outcome = Outcome(**np.load(path))
        if len(outcome.values) >= job.trials:
            return Outcome(*(column[: job.trials] for column in outcome))
    with warnings.catch_warnings(action="ignore"):
        outcome = run_sampler(job)
    save_outcome(path, outcome)
    return outcome


def limit_of(sampler, problem, limit):
    return min(limit, GP_LIMIT) if sampler == "GP" and problem != LONG_GP_PROBLEM else limit


def measure(samplers, problems, seeds, limit, folder):
    """`limit` is the number of trials for each parameter."""
    jobs = [
        Job(sampler, problem, seed, limit_of(sampler, problem, limit) * PROBLEMS[problem][1])
        for seed, problem, sampler in product(seeds, problems, samplers)
    ]
    return in_parallel(partial(load_or_run, folder), jobs)


def trials_to_targets(outcomes):
    """The optima are not known, so errors count from the best value that any run has found."""
    times = {}
    for problem in {job.problem for job in outcomes}:
        best = {
            job: running_minimum(outcome.values)
            for job, outcome in outcomes.items()
            if job.problem == problem
        }
        lowest = min(values[-1] for values in best.values())
        errors = {job: values - lowest for job, values in best.items()}
        targets = scaled_targets(list(errors.values()), knows_optimum=False)
        times |= {job: running_times(errors[job], targets) for job in errors}
    return times


def summarize(outcomes, samplers, budget):
    """Return a row for each sampler, with `budget` trials for each parameter."""
    times = trials_to_targets(outcomes)

    def runs_of(sampler, limit):
        """Both sides of a ratio end at the same limit."""
        runs = {}
        for job in outcomes:
            if job.sampler == sampler:
                dimension = PROBLEMS[job.problem][1]
                reached = np.where(times[job] <= limit * dimension, times[job], np.inf)
                runs[job] = RunningTimes(reached, budget * dimension, limit * dimension)
        return runs

    reference = samplers[0]
    rows = []
    for sampler in samplers:
        limit = min(
            job.trials // PROBLEMS[job.problem][1] for job in outcomes if job.sampler == sampler
        )
        if limit < budget:
            continue
        runs = runs_of(sampler, limit)
        row = {"sampler": sampler, "limit": f"{limit}·d"}
        if sampler != reference:
            ratio = evaluation_ratio(list(runs_of(reference, limit).values()), list(runs.values()))
            row |= ratio_cells(reference, ratio, [job.problem for job in runs])
        row["targets"] = f"{np.mean([run.is_within_budget.mean() for run in runs.values()]):.0%}"
        seconds = [outcomes[job].own_seconds[: run.budget].mean() for job, run in runs.items()]
        # A process's first run also loads the sampler's code, which the median leaves out.
        row["own ms each"] = f"{1000 * np.median(seconds):.1f}"
        rows.append(row)
    return pd.DataFrame(rows, columns=list(rows[-1])).fillna("–")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13, 14, 15])
    parser.add_argument("--budgets", type=int, nargs="+", default=[25, 100], help="per parameter")
    parser.add_argument("--out", type=Path, default=Path("data/benchmarks/optuna_samplers"))
    arguments = parser.parse_args()

    limit = max(arguments.budgets)
    outcomes = measure(
        arguments.samplers, arguments.problems, arguments.seeds, limit, arguments.out
    )
    print("# Optuna's samplers\n\nWritten by `studies/optuna_samplers.py`.")
    print(f"Seeds {', '.join(map(str, arguments.seeds))}.")
    for budget in arguments.budgets:
        print(f"\n## The targets within {budget}·d trials")
        print_frame(summarize(outcomes, arguments.samplers, budget))
    for problem in arguments.problems:
        print(f"\n## The problem {problem}, within {limit}·d trials")
        of_problem = {job: outcome for job, outcome in outcomes.items() if job.problem == problem}
        print_frame(summarize(of_problem, arguments.samplers, limit))


if __name__ == "__main__":
    main()
