"""`verify`: fit a sample of a file's tasks again, and try the model on fresh runs."""

import secrets
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from surrobench.analysis import verification as tests
from surrobench.analysis.populations import read_populations
from surrobench.analysis.scorer import Scorer
from surrobench.analysis.significance import Interval
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.predictions import OK, PredictionFile
from surrobench.dataset.rows import Row, RowInfo
from surrobench.dataset.shipped_results import read_shipped_scores
from surrobench.dataset.workspace import Workspace
from surrobench.errors import check_integer
from surrobench.execution.progress import print_status
from surrobench.importers.predictions import read_row
from surrobench.record.recording import RunPlan
from surrobench.replay.checks import CheckResult
from surrobench.replay.generation import ModelSpec
from surrobench.replay.shards import ReplayScope
from surrobench.replay.uncached import replay_without_cache
from surrobench.report.table import format_interval, one_line
from surrobench.workflows.rows import predictions_of_row, split_of
from surrobench.workflows.split_design import (
    GENERATIONS_PER_RUN,
    SPLITS,
    built_in_model,
    split_plans,
)
from surrobench.workflows.splits import record_split
from surrobench.workflows.task_set import TaskSet

REFERENCE = "gp_matern52"
# No split has these instances.
_FRESH_INSTANCES = range(1001, 100_001)
_MIN_SAMPLE_SIZE = 5
_KEYS = ["run_id", "generation"]


@dataclass(frozen=True, repr=False)
class Verification:
    """The result of `verify`. Printing it shows the evidence.

    Attributes
    ----------
    passed : bool
        Whether every check has passed.
    checks : list
        Each has a `subject`, `passed`, and the figures in `detail`.
    seed : int
        With this as `seed`, `verify` takes the same tasks and fresh runs again.
    instances : list of int
        The instances of the fresh runs.
    """

    heading: str
    checks: list[CheckResult]
    seed: int
    instances: list[int]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [f"{'PASSED' if self.passed else 'FAILED'}: {one_line(self.heading)}"]
        for check in self.checks:
            lines.append(
                f"  {'ok' if check.passed else 'FAILED':<8}{check.subject}: {check.detail}"
            )
        listed = ", ".join(map(str, self.instances))
        return "\n".join([*lines, f"  The seed is {self.seed}, and the fresh instances {listed}."])


class _Sample(ReplayScope):
    """Some tasks of a dataset, given by `run_id` and `generation`."""

    def __init__(self, dataset: Dataset, tasks: pd.DataFrame) -> None:
        super().__init__(dataset, None, sorted(set(tasks["run_id"])))
        self._tasks = tasks

    @property
    def generation_count(self) -> int:
        return len(self._tasks)

    def generation_numbers(self, run_id: str) -> Iterator[tuple[int, ...]]:
        yield tuple(sorted(self._tasks["generation"][self._tasks["run_id"] == run_id]))


def verify_row(
    path: Path,
    spec_for: Callable[[RowInfo], ModelSpec],
    n_tasks: int,
    n_runs: int,
    seed: int | None,
    jobs: int | None,
) -> Verification:
    """`spec_for` returns the model, with the selection and preprocessing that the file declares."""
    check_integer("tasks", n_tasks, _MIN_SAMPLE_SIZE)
    check_integer("runs", n_runs, _MIN_SAMPLE_SIZE)
    seed = secrets.randbits(32) if seed is None else seed
    check_integer("seed", seed, 0)
    rng = np.random.default_rng(seed)
    row = read_row(path)
    spec = spec_for(row.info)
    tasks = _tasks_covered_by(row)

    instances = sorted(rng.choice(_FRESH_INSTANCES, len(SPLITS["test"].instances), replace=False))
    instances = [int(instance) for instance in instances]
    plans = fresh_plans(tasks, instances)
    plans = {run_id: plans[run_id] for run_id in rng.permutation(list(plans))[:n_runs].tolist()}
    sample = tasks.table.iloc[rng.permutation(len(tasks.table))[:n_tasks]]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        file = predictions_of_row(row, tasks, row.info.name, Workspace(folder / "file"))
        claimed = scores_by_task(tasks.scope, file)
        print_status(f"verify: the seed is {seed}, and the fresh instances are {instances}")
        refit = partial(fit_and_score, _Sample(tasks.dataset, sample), folder=folder, jobs=jobs)
        other_seed = replace(spec, seed=(spec.seed or 0) + 1000)
        checks = compare_with_refits(claimed, refit(spec), partial(refit, other_seed))

        record_split(list(plans.values()), Workspace(folder / "fresh"), jobs)
        fresh = ReplayScope(Dataset(folder / "fresh"), tasks.generations_per_run)
        own, reference = (
            fit_and_score(fresh, item, folder, jobs) for item in (spec, reference_spec())
        )
    on_fresh_runs = mean_gaps(own, reference).reindex([plan.run_id for plan in plans.values()])
    in_file = mean_gaps(claimed, shipped_reference())
    checks.append(compare_with_fresh_runs(in_file, on_fresh_runs.set_axis(list(plans))))

    rde = claimed["rde"].mean()
    heading = f"{path} against the model {spec.label}. Its RDE is {rde:.3f} on {tasks.title}."
    return Verification(heading, checks, seed, instances)


def fresh_plans(tasks: TaskSet, instances: list[int]) -> dict[str, RunPlan]:
    """Return the same run on a fresh instance for each of the tasks' runs, by their ids.

    An applied problem has only one form, so there the instance changes the start and the samples.
    """
    split = SPLITS["test"]
    fresh = dict(zip(split.instances, instances, strict=True))
    return {
        plan.run_id: replace(
            plan, problem=replace(plan.problem, instance=fresh[plan.problem.instance])
        )
        for plan in split_plans(split)
        if plan.run_id in tasks.scope.run_ids
    }


def reference_spec() -> ModelSpec:
    return ModelSpec(built_in_model(REFERENCE))


def scores_by_task(scope: ReplayScope, file: PredictionFile) -> pd.DataFrame:
    """Return the `status`, the `rde` and the values `predicted`, by `run_id` and `generation`."""
    populations = read_populations(scope.dataset, scope.run_ids, [file], with_distances=False)
    scores = Scorer(populations).score_file(file).astype({"run_id": str, "status": str})
    predicted = pd.read_parquet(file.path, columns=[*_KEYS, "predicted"])
    return scores.merge(predicted, on=_KEYS).set_index(_KEYS)[["status", "rde", "predicted"]]


def mean_gaps(own: pd.DataFrame, reference: pd.DataFrame) -> pd.Series:
    """Return the model's RDE less the reference's, as the mean of each run."""
    return (own["rde"] - reference["rde"]).dropna().groupby("run_id").mean()


def shipped_reference() -> pd.DataFrame:
    return read_shipped_scores([REFERENCE])[REFERENCE].set_index(_KEYS)


def _tasks_covered_by(row: Row) -> TaskSet:
    """Return the subset that the row declares, or else the smallest one that has all its tasks."""
    whole = TaskSet()
    if row.info.split or split_of(row) != whole.name:
        return TaskSet("test", row.info.dimensions, row.info.generations_per_run)
    present = whole.table[whole.table.index.isin(row.points["task"])]
    dimensions = {whole.dataset.rows[run_id]["dimension"] for run_id in present["run_id"]}
    for count in range(1, GENERATIONS_PER_RUN):
        tasks = TaskSet("test", sorted(dimensions) or None, count)
        if present.index.isin(tasks.table.index).all():
            return tasks
    return TaskSet("test", sorted(dimensions))


def fit_and_score(
    scope: ReplayScope, spec: ModelSpec, folder: Path, jobs: int | None
) -> pd.DataFrame:
    """Return the `scores_by_task` of a model. Its predictions go to `folder`."""
    return scores_by_task(scope, replay_without_cache(scope, spec, Workspace(folder), jobs))


def compare_with_refits(
    claimed: pd.DataFrame, refitted: pd.DataFrame, with_other_seed: Callable[[], pd.DataFrame]
) -> list[CheckResult]:
    """Test a file against the refits of some tasks. All frames are from `scores_by_task`."""
    claimed = claimed.loc[refitted.index]
    differences = _disagreements(claimed, refitted)
    if len(differences) < 2:
        detail = "the file has no predictions for the sample's tasks"
        return [CheckResult("same predictions", False, detail)]

    detail = (
        f"{(differences == 0).sum()} of {len(differences)} refitted tasks have the file's ranking, "
        f"and {differences.mean():.1%} of all pairs of points differ"
    )
    if differences.mean() > tests.ROUNDING_ALLOWANCE:
        # The author's fits may have had other random numbers.
        by_chance = _disagreements(with_other_seed(), refitted)
        detail += f", against {by_chance.mean():.1%} between two seeds"
        differences = (differences - by_chance).dropna()
    excess = tests.mean_with_bounds(differences)
    gain = tests.mean_with_bounds((refitted["rde"] - claimed["rde"]).dropna())
    return [
        CheckResult("same predictions", not excess.low > tests.ROUNDING_ALLOWANCE, detail),
        CheckResult(
            "same score",
            not gain.low > 0,
            f"on those tasks, the refits' RDE less the file's is {_format(gain)}",
        ),
    ]


def _disagreements(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """Return the share of pairs in another order, for each task that `first` has predicted.

    If the fit behind `second` has failed, that is what a random ranking would get.
    """
    tasks = first.index[first["status"] == OK]
    pairs = zip(first["predicted"][tasks], second["predicted"][tasks], strict=True)
    shares = [0.5 if other is None else tests.disagreement(one, other) for one, other in pairs]
    return pd.Series(shares, tasks, dtype=float)


def compare_with_fresh_runs(in_file: pd.Series, on_fresh_runs: pd.Series) -> CheckResult:
    """Test the `mean_gaps` of a file against those of fresh runs, both by the test split's run."""
    on_fresh_runs = on_fresh_runs.dropna()
    in_file = in_file[on_fresh_runs.index]
    exaggeration = tests.exaggeration(in_file, on_fresh_runs)
    detail = (
        f"its RDE less that of {REFERENCE} is {on_fresh_runs.mean():+.3f} on {len(in_file)} fresh "
        f"runs, and {in_file.mean():+.3f} on the same functions in the file, so the file "
        f"exaggerates by {_format(exaggeration)}"
    )
    return CheckResult("fresh runs", bool(exaggeration.low <= 0), detail)


def _format(interval: Interval) -> str:
    value, low, high = map(float, interval)
    return format_interval(value, low, high)
