"""Score an estimator object on a dataset, or walk through the dataset's generations."""

import random
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

from surrobench.analysis.results import score_all
from surrobench.analysis.scores import FILE_NAME, as_frame
from surrobench.analysis.settings import AnalysisSettings
from surrobench.arrays import Floats
from surrobench.config.composer import Composer, plain
from surrobench.config.models import selection_from
from surrobench.dataset.predictions import (
    list_predictions,
    stored_generations_per_run,
    write_predictions,
)
from surrobench.dataset.store import Dataset
from surrobench.errors import UserError, check_choice, check_integer
from surrobench.execution.executors import InProcess
from surrobench.execution.progress import progress_bar
from surrobench.recipes import Recipe, copies_of
from surrobench.replay.cases import Excerpt, spread_evenly
from surrobench.replay.fitting import predict_excerpt
from surrobench.replay.shards import Entrant, Sharding
from surrobench.replay.trial import hopeless_models
from surrobench.surrogates.model import Model
from surrobench.surrogates.selection import Selection

_AS_STORED = "as stored"


@dataclass(frozen=True, eq=False)
class RecordedGeneration:
    """All in the problem's own coordinates and values. No model may see `f_true`."""

    run_id: str
    generation: int
    x_train: Floats
    y_train: Floats
    population: Floats
    f_true: Floats
    mean: Floats
    sigma: float
    C: Floats
    mu: int
    archive_x: Floats
    archive_y: Floats


def iter_generations(
    out: Path | str = "data",
    *,
    run_id: str | None = None,
    generations_per_run: int | None = None,
    selection: str = "tk",
) -> Iterator[RecordedGeneration]:
    """The generations of all runs, or of one, except those that replay skips."""
    dataset, chosen = Dataset(out), _selection(selection)
    _check_count(generations_per_run)
    for run in map(dataset.read_run, dataset.rows if run_id is None else [run_id]):
        excerpt = Excerpt.of(run, spread_evenly(run.n_generations, generations_per_run))
        for array in (excerpt.archive_x, excerpt.archive_y):
            array.flags.writeable = False
        for case in excerpt.cases(chosen):
            if not case.skipped:
                g = case.generation
                yield RecordedGeneration(
                    run_id=run.info.run_id,
                    generation=g,
                    x_train=case.x_train,
                    y_train=case.y_train,
                    population=np.array(case.population),
                    f_true=np.array(run.f_true[run.population(g)]),
                    mean=np.array(case.state.mean),
                    sigma=case.state.sigma,
                    C=np.array(case.state.C),
                    mu=int(run.mu[g]),
                    archive_x=excerpt.archive_x[: run.archive_size[g]],
                    archive_y=excerpt.archive_y[: run.archive_size[g]],
                )


def score(
    estimator: Any,
    out: Path | str = "data",
    *,
    label: str | None = None,
    generations_per_run: int | str | None = _AS_STORED,
    preprocessing: str = "whitened",
    selection: str = "tk",
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Replay the dataset against copies of `estimator`; return rows like those of `load_scores`.

    Nothing is stored. By default it meets the generations of the stored predictions, or 20 a run.
    """
    dataset = Dataset(out)
    count: Any = generations_per_run
    if count == _AS_STORED:
        count = stored_generations_per_run(dataset, default=20)
    _check_count(count)
    is_class = isinstance(estimator, type)
    model = Model(
        label or (estimator if is_class else type(estimator)).__name__,
        Recipe(estimator) if is_class else copies_of(estimator),
        preprocessing,
        _selection(selection),
    )
    with _global_generators_kept():
        return _score(model, Sharding(dataset, count), time_limit)


def _score(model: Model, sharding: Sharding, time_limit: float | None) -> pd.DataFrame:
    dataset, count = sharding.dataset, sharding.generations_per_run
    model.check()
    for error in hopeless_models(
        [Entrant(model, None, time_limit)], sharding, InProcess()
    ).values():
        raise UserError(f"{model.label}: {error}; correct the model")
    with tempfile.TemporaryDirectory() as name:
        folder, tables = Path(name), _predictions(model, sharding, time_limit)
        write_predictions(folder, model.label, tables, dataset.fingerprint, count)
        score_all(dataset, list_predictions(folder), AnalysisSettings(), folder / FILE_NAME)
        return as_frame(pq.read_table(folder / FILE_NAME))


def _predictions(model: Model, sharding: Sharding, time_limit: float | None) -> Iterator[pa.Table]:
    dataset = sharding.dataset
    with threadpool_limits(1), progress_bar(len(dataset.rows), "score") as bar:
        for run_id in dataset.rows:
            for generations in sharding.stretches(run_id):
                excerpt = sharding.excerpt(run_id, generations)
                yield predict_excerpt(model, excerpt, None, time_limit)
            bar.update()


@contextmanager
def _global_generators_kept() -> Iterator[None]:
    """Every fit seeds them, which the caller's own random numbers must not feel."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
        yield


def _selection(name: str) -> Selection:
    composer = Composer()
    check_choice("selection", name, composer.options("selection"))
    return selection_from(plain(composer.compose([f"selection={name}"]).selection))


def _check_count(generations_per_run: int | None) -> None:
    if generations_per_run is not None:
        check_integer("generations_per_run", generations_per_run, 1)
