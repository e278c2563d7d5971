"""Let a recorded run go on beyond its budget, until it reaches a given value.

A search does not look at its budget until that is spent. So the same search with a larger budget
asks for the recorded points again, and is given their recorded values. Only the evaluations after
those call the objective, and no point is evaluated just for ground truth.
"""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.run import Run
from surrobench.execution.changes.fingerprint import code_fingerprint, hash_of
from surrobench.execution.changes.revisions import traced
from surrobench.execution.progress import print_status
from surrobench.execution.shards import Runner, Shard, report_reuse
from surrobench.execution.worker import Task
from surrobench.record.recording import RunPlan
from surrobench.record.revisions import revisions_of
from surrobench.record.stage import identity
from surrobench.seeds import seed_for


@dataclass(frozen=True, eq=False)
class Evaluations:
    """The true evaluations of a run, in their order."""

    x: Floats
    """The points as they were sampled."""
    true: Floats
    observed: Floats
    """The values that the optimizer got. They differ from `true` only under noise."""

    @classmethod
    def of(cls, run: Run) -> "Evaluations":
        rows = run.evaluated
        return cls(run.sampled[rows], run.f_true[rows], run.observed[rows])

    @classmethod
    def joined(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        return cls(
            x=np.concatenate([part.x for part in parts]),
            true=np.concatenate([part.true for part in parts]),
            observed=np.concatenate([part.observed for part in parts]),
        )


class Goal(NamedTuple):
    """How far a run is to go on."""

    plan: RunPlan
    value: float
    """It stops once a true value is at most this."""
    max_evaluations: int
    """The limit on all its evaluations, the recorded ones included."""

    def is_reached_by(self, values: Floats) -> bool:
        return bool((values[np.isfinite(values)] <= self.value).any())

    def needs_more_than(self, values: Floats) -> bool:
        """Say whether a run with these true values so far has to go on."""
        has_target = self.value < math.inf
        return has_target and not self.is_reached_by(values) and len(values) < self.max_evaluations


@dataclass(frozen=True, eq=False)
class LongerRun:
    evaluations: Evaluations
    """All of them, beginning with the recorded ones."""
    has_diverged: bool = False
    """Whether the search asked for other points than it did when it was recorded."""
    fits: int = 0
    failed_fits: int = 0

    def to_bytes(self) -> bytes:
        content = io.BytesIO()
        counts = np.array([self.has_diverged, self.fits, self.failed_fits])
        np.savez(content, counts=counts, **vars(self.evaluations))
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "LongerRun":
        arrays = dict(np.load(io.BytesIO(content)))
        has_diverged, fits, failed_fits = arrays.pop("counts").tolist()
        return cls(Evaluations(**arrays), bool(has_diverged), fits, failed_fits)


def run_on(goal: Goal, earlier: LongerRun) -> LongerRun:
    """Repeat the search so far without calling the objective, and then let it go on.

    A model that ignores its seed can make the search diverge from its earlier course. Its
    evaluations are real ones from there on. The result keeps the earlier ones in their place, so
    that the running times up to that length stay as they were.
    """
    plan = goal.plan
    known = earlier.evaluations
    search = plan.new_search(goal.max_evaluations)
    parts = [known]
    has_diverged = False

    steps = search.steps()
    points = next(steps)
    while True:
        # The earlier budget may have ended in the middle of a batch.
        position = search.archive.size
        rows = np.arange(position, min(position + len(points), len(known.true)))
        has_diverged = has_diverged or not np.array_equal(points[: len(rows)], known.x[rows])
        reused = rows[:0] if has_diverged else rows

        true = plan.true_values_at(points[len(reused) :])
        noise_rng = np.random.default_rng(seed_for(plan.search_seed, "noise", position))
        observed = plan.with_noise(true, noise_rng)
        beyond = slice(len(rows) - len(reused), None)
        parts.append(Evaluations(points[len(rows) :], true[beyond], observed[beyond]))
        if goal.is_reached_by(true[beyond]):
            break
        try:
            points = steps.send(np.concatenate([known.observed[reused], observed]))
        except StopIteration:
            break
        # Nothing reads the finished generations, and a long search has many.
        search.generations.clear()

    log = search.fit_log
    has_diverged = has_diverged or earlier.has_diverged
    return LongerRun(Evaluations.joined(parts), has_diverged, log.fits, log.failures)


def run_all_on(goals: Sequence[Goal], dataset: Dataset, runner: Runner) -> dict[str, LongerRun]:
    """Let runs of the dataset go on, and return them by `run_id`. They may be longer than asked.

    Each time that a run goes further, the cache gets a numbered entry for it. A later goal starts
    from the last of those, so no evaluation is paid for twice.
    """
    runner.cache.refresh()
    longer_runs = {}
    shards = {}
    for goal in goals:
        run_id = goal.plan.run_id
        run_key = hash_of(
            identity(goal.plan, runner), dataset.digests[run_id], code_fingerprint([run_on])
        )
        number = 0
        while (content := runner.cache.get(hash_of(run_key, number))) is not None:
            longer_runs[run_id] = LongerRun.from_bytes(content)
            number += 1
        earlier = longer_runs.get(run_id)
        if earlier is None or goal.needs_more_than(earlier.evaluations.true):
            shards[run_id] = _shard(goal, earlier, hash_of(run_key, number), dataset, runner)

    report_reuse("run on", len(goals) - len(shards), len(goals), "runs")
    if shards:
        print_status(f"confirm: {len(shards):,} runs go on past their budget, to missed targets")
    # The longest go first, so that no core idles at the end.
    longest_first = sorted(shards.values(), key=lambda shard: -shard.work)
    runner.compute(longest_first, sum(shard.work for shard in longest_first), "run on")
    for run_id, shard in shards.items():
        longer_runs[run_id] = LongerRun.from_bytes(runner.result(shard))
    return longer_runs


def _shard(
    goal: Goal, earlier: LongerRun | None, key: str, dataset: Dataset, runner: Runner
) -> Shard:
    plan = goal.plan

    def prepare() -> Task:
        so_far = earlier or LongerRun(Evaluations.of(dataset.read_run(plan.run_id)))
        task = partial(_run_on_and_pack, goal, so_far)
        return traced(task, *revisions_of(plan, runner.revisions))

    work = math.ceil(goal.max_evaluations * plan.cost_per_evaluation)
    return Shard(key, f"run-on of {plan.optimizer.label}", work, prepare)


def _run_on_and_pack(goal: Goal, earlier: LongerRun) -> bytes:
    return run_on(goal, earlier).to_bytes()
