"""Replay one model without the cache, as `score` and `benchmark` do.

The model may be any object of the user's session, which no key could describe.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from surrobench.dataset.predictions import PredictionFile, write_predictions
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError, describe
from surrobench.execution.executors import Executor, InProcess, LocalExecutor
from surrobench.execution.progress import print_status, progress_bar
from surrobench.replay.generation import (
    ModelSpec,
    predictions_table,
    preserving_random_state,
    replay_batch,
    stop_timed_worker,
)
from surrobench.replay.shards import ReplayScope
from surrobench.replay.stage import always_failing_models, trial_batches
from surrobench.replay.tasks import GenerationBatch
from surrobench.replay.unfinished import Batch, UnfinishedReplay, batches_of


def replay_without_cache(
    scope: ReplayScope,
    spec: ModelSpec,
    destination: Workspace,
    jobs: int | None = 1,
    store: UnfinishedReplay | None = None,
    observe: Callable[[pa.Table], None] | None = None,
) -> PredictionFile:
    """Write nothing to the dataset's own workspace. With `jobs=1`, fit in this process.

    An interrupted call goes on from the `store`. `observe` gets each new batch.
    """
    with closing(LocalExecutor(jobs)) as workers, preserving_random_state(), threadpool_limits(1):
        check_trial_fits(scope, spec)
        executor: Executor = InProcess()
        if workers.jobs > 1:
            obstacle = _obstacle_to_workers(spec, scope, workers)
            if obstacle is None:
                executor = workers
            else:
                print_status(f"note: {spec.label} is fitted in this process alone, as {obstacle}")
        return write_predictions(
            destination,
            spec.label,
            _tables(scope, spec, executor, store, observe),
            scope.dataset.fingerprint,
            scope.generations_per_run,
        )


def check_trial_fits(scope: ReplayScope, spec: ModelSpec) -> None:
    """Raise a UserError if the model fails on all of a dozen varied generations."""
    stop_timed_worker()
    with preserving_random_state():
        errors = always_failing_models([spec], scope, InProcess())
    if errors:
        raise UserError(f"{spec.label}: {errors[spec.label]}; correct the model")


def _tables(
    scope: ReplayScope,
    spec: ModelSpec,
    executor: Executor,
    store: UnfinishedReplay | None,
    observe: Callable[[pa.Table], None] | None,
) -> Iterator[pa.Table]:
    """Yield the predictions in any order."""
    finished = {} if store is None else store.finished()
    yield from finished.values()
    tasks = (
        (_Tag(spec.label, batch), partial(predictions_table, spec, scope.batch(*batch)))
        for batch in batches_of(scope)
        if batch not in finished
    )
    n_finished = sum(map(len, finished.values()))
    with progress_bar(scope.generation_count, f"score {spec.label}", n_finished) as bar:
        for tag, table in executor.run(tasks):
            if store is not None:
                store.add(tag.batch, table)
            if observe is not None:
                observe(table)
            bar.update(len(table))
            yield table


class _Tag(NamedTuple):
    label: str
    batch: Batch

    def __str__(self) -> str:
        return f"replay of {self.label}"


def _obstacle_to_workers(spec: ModelSpec, scope: ReplayScope, workers: LocalExecutor) -> str | None:
    """Say why workers would not give this process's predictions, or return None if they would.

    A worker imports the user's modules afresh, and so misses whatever the session changed in them.
    """
    if spec.model.needs_single_process:
        return "it asks for that"
    trial = partial(_trial_predictions, spec, trial_batches(scope))
    try:
        # Giving the trial to every worker lets them all start at the same time.
        [(_, there), *_] = workers.run([(f"trial of {spec.label}", trial)] * workers.jobs)
    except Exception as error:
        return f"a worker cannot run it ({describe(error)})"
    here = trial()
    is_same = len(here) == len(there) and np.allclose(here, there, rtol=1e-9, atol=0)
    return None if is_same else "it predicts other values in a worker"


def _trial_predictions(spec: ModelSpec, batches: list[GenerationBatch]) -> list[float]:
    values: list[float] = []
    for batch in batches:
        for _, prediction in replay_batch(spec, batch):
            if prediction.predicted is not None:
                values += prediction.predicted.tolist()
    return values
