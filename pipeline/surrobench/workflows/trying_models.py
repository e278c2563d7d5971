"""Try models without storing anything: the work of `score` and of `check_models`."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from surrobench.analysis.stage import Inputs
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.predictions import stored_generations_per_run
from surrobench.dataset.workspace import Workspace
from surrobench.errors import check_integer
from surrobench.execution.progress import with_progress
from surrobench.replay.checks import check_model
from surrobench.replay.generation import ModelSpec
from surrobench.replay.shards import ReplayScope
from surrobench.replay.uncached import replay_without_cache
from surrobench.workflows.control_checks import ControlSpec, check_control
from surrobench.workflows.given_models import ScoreSettings
from surrobench.workflows.study import note_runs_of_test_split

# The default of `generations_per_run` in `score`, where None already means all generations.
AS_STORED = "as stored"
_GENERATIONS_IF_NONE_STORED = 20


@contextmanager
def temporary_predictions(
    settings: ScoreSettings, generations_per_run: Any
) -> Iterator[tuple[Dataset, Inputs]]:
    """Replay one model, and yield the dataset and predictions that last as long as the block."""
    dataset = Dataset(settings.out)
    if generations_per_run == AS_STORED:
        generations_per_run = stored_generations_per_run(dataset, _GENERATIONS_IF_NONE_STORED)
    if generations_per_run is not None:
        check_integer("generations_per_run", generations_per_run, 1)

    scope = ReplayScope(dataset, generations_per_run, settings.subset.of(dataset.rows))
    note_runs_of_test_split(scope, [settings.spec])
    with tempfile.TemporaryDirectory() as folder:
        predictions = replay_without_cache(scope, settings.spec, Workspace(folder), settings.jobs)
        yield dataset, Inputs([predictions], scope.run_ids)


def run_checks(specs: Sequence[ModelSpec | ControlSpec]) -> pd.DataFrame:
    """Return a row for each check of each model and evolution control."""
    return pd.DataFrame(
        {"model": spec.label, **vars(result)}
        for spec in with_progress(specs, "check")
        for result in (check_model(spec) if isinstance(spec, ModelSpec) else check_control(spec))
    )
