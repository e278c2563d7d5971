"""Replay one generation: fit a model on its training set, and predict its population.

The stage, `score`, `plot_ranks` and the model checks all go through `replay_generation`. Whatever
goes wrong in a model becomes the status of that generation, so that one bad fit ends no study.
A broken environment raises `BrokenEnvironment` instead, since a status would be cached and scored.
"""

import random
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from surrobench.arrays import Floats
from surrobench.dataset.predictions import OK, SCHEMA
from surrobench.errors import UserError, check_integer, check_positive, describe
from surrobench.execution.changes.file_access import Reads, add_reads, tracing_reads
from surrobench.execution.changes.fingerprint import code_fingerprint, module_of
from surrobench.execution.worker import Worker, WorkerDied
from surrobench.replay.tasks import GenerationBatch, RankingTask
from surrobench.seeds import seed_for
from surrobench.surrogates.failures import BrokenEnvironment, raise_if_environment_is_broken
from surrobench.surrogates.model import BadPrediction, Model
from surrobench.surrogates.state import State

_MAX_MESSAGE_LENGTH = 300

# The models that this process has warmed up, and its process for fits with a time limit.
_warmed_up: set[str] = set()
_timed_worker: Worker | None = None


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A model, and how it is replayed."""

    model: Model
    seed: int | None = None
    """None takes each run's own seed."""
    time_limit: float | None = None
    """Seconds for one fit and prediction."""
    revision: str | None = None
    """For a model with the user's code in it: the id of that code's current revision."""

    def __post_init__(self) -> None:
        if self.seed is not None:
            check_integer("seed", self.seed, 0)
        if self.time_limit is not None:
            check_positive("time_limit", self.time_limit)

    @property
    def label(self) -> str:
        return self.model.label

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Everything that the predictions depend on, apart from the data."""
        identity = {
            "label": self.label,
            **self.model.settings,
            "seed": self.seed,
            "time_limit": self.time_limit,
            "code": code_fingerprint([replay_generation, *self.model.code()]),
        }
        if self.revision is not None:
            identity["revision"] = self.revision
        return identity


@dataclass(frozen=True, eq=False)
class Prediction:
    """The result of replaying one generation. Only the status OK comes with values."""

    status: str
    message: str | None = None
    predicted: Floats | None = None
    predicted_std: Floats | None = None
    seconds: float | None = None
    error_location: str | None = None
    """The innermost line of the model's own code that an exception passed through."""
    n_train: int | None = None
    """The size of the training set, unless the fit never returned."""

    @property
    def explanation(self) -> str:
        if self.error_location:
            return f"{self.message} (in {self.error_location})"
        return str(self.message)


def replay_generation(spec: ModelSpec, task: RankingTask, seed: int) -> Prediction:
    """Fit a fresh copy of the model, and predict the population."""
    if task.skipped:
        return Prediction(task.skipped)
    if spec.time_limit is not None:
        return _fit_with_time_limit(spec.model, task, seed, spec.time_limit)
    _warm_up(spec.model)
    return _fit_and_predict(spec.model, task, seed)


def replay_batch(
    spec: ModelSpec, batch: GenerationBatch
) -> Iterator[tuple[RankingTask, Prediction]]:
    """Replay each generation with a seed that depends only on which generation it is."""
    base_seed = batch.run_seed if spec.seed is None else spec.seed
    for task in batch.tasks(spec.model.selection):
        seed = seed_for(base_seed, batch.run_id, task.generation)
        yield task, replay_generation(spec, task, seed)


def predictions_table(spec: ModelSpec, batch: GenerationBatch) -> pa.Table:
    """Replay a batch, and return its rows of the table `predictions`."""
    rows = [
        {
            "model": spec.label,
            "run_id": batch.run_id,
            "generation": task.generation,
            **vars(prediction),
            "n_train": len(task.y_train) if prediction.n_train is None else prediction.n_train,
        }
        for task, prediction in replay_batch(spec, batch)
    ]
    return pa.Table.from_pylist(rows, SCHEMA)


@contextmanager
def preserving_random_state() -> Iterator[None]:
    """Restore the global random generators, which every fit seeds, for the caller's own use."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
        yield


def _fit_and_predict(model: Model, task: RankingTask, seed: int) -> Prediction:
    _seed_global_generators(seed)
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            task = task.selected_by(model.selection)
            fitted = model.fit(task.x_train, task.y_train, task.state, seed, task.context_in)
            predicted, std = fitted.predict_with_std(task.population)
            seconds = time.perf_counter() - started
            values = fitted.to_values(predicted)
        if not np.isfinite(values).all():
            raise BadPrediction("not_finite", "the predictions overflow on the objective's scale")
        if std is not None:
            std = std * fitted.scale
        return Prediction(OK, None, values, std, seconds, n_train=len(task.y_train))
    except BadPrediction as error:
        return _failed(error.status, str(error), started, task)
    except (Exception, SystemExit) as error:
        raise_if_environment_is_broken(error, model.label)
        return _failed("error", describe(error), started, task, _error_location(error, model))


def _failed(
    status: str, message: str, started: float, task: RankingTask, location: str | None = None
) -> Prediction:
    return Prediction(
        status,
        message[:_MAX_MESSAGE_LENGTH],
        seconds=time.perf_counter() - started,
        error_location=location,
        n_train=len(task.y_train),
    )


def _error_location(error: BaseException, model: Model) -> str | None:
    model_modules = {module_of(target) for target in model.code()}
    location = None
    # An error of a user's selection is the cause of one that names it.
    raised = error.__cause__ if isinstance(error, UserError) and error.__cause__ else error
    for frame, line in traceback.walk_tb(raised.__traceback__):
        if frame.f_globals.get("__name__") in model_modules:
            location = f"{frame.f_code.co_filename}, line {line}"
    return location


def _seed_global_generators(seed: int) -> None:
    """Make those models repeatable too that take no `random_state`."""
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


def _warm_up(model: Model) -> None:
    """Load what a model needs once, such as compiled code, so that it is not timed as a fit."""
    if model.token not in _warmed_up:
        _warmed_up.add(model.token)
        with suppress(Exception):  # The fit will raise it again, and report it.
            model.new_estimator(seed=0)
    identity = repr((model.label, model.settings))
    if identity in _warmed_up:
        return
    if module_of(model.recipe.target).startswith("surrobench."):
        x = np.random.default_rng(0).standard_normal((12, 2))
        y = (x**2).sum(axis=1)
        state = State(np.zeros(2), 1.0, np.eye(2))
        _fit_and_predict(model, RankingTask(0, x, y, x, state), seed=0)
    _warmed_up.add(identity)


def _fit_with_time_limit(model: Model, task: RankingTask, seed: int, limit: float) -> Prediction:
    """Fit in another process, since only a process can be stopped in the middle of a fit."""
    global _timed_worker
    # A worker is kept only after it has answered. After Ctrl-C, for example, its late answer
    # would be taken for that of the next fit.
    worker = _timed_worker or Worker()
    _timed_worker = None
    try:
        worker.send(partial(_warm_up, model))
        worker.receive()
        worker.send(partial(_fit_and_trace_reads, model, task, seed))
        prediction, reads = worker.receive(timeout=limit)
        _timed_worker = worker
    except TimeoutError:
        message = f"no result within time_limit={limit} seconds"
        return Prediction("time_limit", message, seconds=limit)
    except WorkerDied as death:
        # A model that crashes ends by another signal. This one comes from outside the process.
        if worker.process.returncode == -signal.SIGKILL:
            raise BrokenEnvironment(
                f"the process that ran model {model.label} was killed, probably for lack of "
                "memory; run again with more memory or fewer jobs"
            ) from None
        return Prediction("crashed", f"the process that ran the model died ({death})")
    finally:
        if _timed_worker is None:
            worker.kill()
    add_reads(reads)
    return prediction


def _fit_and_trace_reads(model: Model, task: RankingTask, seed: int) -> tuple[Prediction, Reads]:
    with tracing_reads() as reads:
        return _fit_and_predict(model, task, seed), reads


def stop_timed_worker() -> None:
    """End the process for fits with a time limit, which holds the code as it once imported it."""
    global _timed_worker
    if _timed_worker is not None:
        _timed_worker.kill()
        _timed_worker = None
