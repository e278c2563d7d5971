"""The public calls for results that travel: tasks out, and the verification of predictions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from surrobench.errors import check_flag
from surrobench.surrogates.context import Context
from surrobench.workflows.benchmark_arguments import as_path, model_as_declared
from surrobench.workflows.given_models import model_spec_for, request_for
from surrobench.workflows.task_export import TrainingSet, check_task_path, write_tasks
from surrobench.workflows.task_set import TaskSet
from surrobench.workflows.verify import Verification, verify_row


def export_tasks(
    path: Path | str,
    split: str = "test",
    *,
    dimensions: int | Sequence[int] | None = None,
    generations_per_run: int | None = None,
    preprocessing: str | None = None,
    selection: str | Callable[[Context], ArrayLike] | None = None,
    context: bool = False,
    config_dir: Path | str | None = None,
) -> Path:
    """Write every task of the benchmark as one flat table, for a model that runs elsewhere.

    A task is one generation: a training set, and a population whose true values are left out.
    Predict each task from its own rows alone. Then give a table with the columns `task`, `point`
    and `prediction` to `benchmark(predictions=[...])`.

    Parameters
    ----------
    path : path
        A file that ends in .parquet or .csv. It gets a row for each point, with the columns `task`,
        `role` ("train" or "test"), `point`, `y`, which is empty for "test", and `x1` to `xd`, which
        are empty beyond the task's dimension. The points and values are what `fit` and `predict`
        would get.
    split : {"test", "dev"}, default "test"
        The split. The dev split is for tuning, and is recorded on first use.
    dimensions : int or list of int, optional
        Write only the tasks in these dimensions.
    generations_per_run : int, optional
        Write only this many of each run's twelve tasks, evenly spread.
    preprocessing : {"whitened", "raw"}, optional
        As in `score`.
    selection : str or callable, optional
        As in `score`.
    context : bool, default False
        Also write each task's `Context`, in the objective's own units, as rows with further roles:
        "mean", whose `y` is σ; "C", with one row of the matrix each; "population"; and "archive".
    config_dir : path, optional
        A folder with config files of your own.

    Returns
    -------
    pathlib.Path
        The file.

    Raises
    ------
    UserError
        If an argument is invalid, or the file cannot be written.

    Examples
    --------
    >>> import pandas as pd
    >>> import surrobench
    >>> path = surrobench.export_tasks("tasks.csv", dimensions=2, generations_per_run=1)
    >>> list(pd.read_csv(path))
    ['task', 'role', 'point', 'y', 'x1', 'x2']
    """
    path = as_path("path", path)
    check_task_path(path)
    check_flag("context", context)
    request = request_for(None, config_dir=config_dir)
    model = model_spec_for(TrainingSet, request, preprocessing, selection).model
    write_tasks(path, TaskSet(split, dimensions, generations_per_run), model, context)
    return path


def verify(
    path: Path | str,
    model: Any,
    *,
    tasks: int = 200,
    runs: int = 80,
    seed: int | None = None,
    jobs: int | None = None,
    preprocessing: str | None = None,
    selection: str | Callable[[Context], ArrayLike] | None = None,
    config_dir: Path | str | None = None,
) -> Verification:
    """Test whether a file's predictions are this model's, and whether its score holds on new data.

    The model is fitted again on a sample of the file's tasks. It is also scored on fresh runs, on
    instances above 1,000, where its difference from the Matérn GP must be no worse than in
    the file. An honest model passes at least 95 times in 100.

    Parameters
    ----------
    path : path
        Predictions for the test split, or for a subset: a file that `benchmark` saved, or a bare
        table.
    model : object, class or str
        What `score` takes. It is never taken from the file.
    tasks : int, default 200
        The number of tasks that are fitted again.
    runs : int, default 80
        The number of fresh runs, each with up to twelve fits. More detect a smaller exaggeration.
    seed : int, optional
        Chooses the tasks and the fresh runs. By default it is random, so that no author can know
        them beforehand.
    jobs : int, optional
        The number of worker processes. The default is one per core.
    preprocessing : {"whitened", "raw"}, optional
        As in `score`. The default is what the file declares, if it does.
    selection : str or callable, optional
        As in `score`. The default is what the file declares, unless that is a function.
    config_dir : path, optional
        A folder with config files of your own.

    Returns
    -------
    Verification
        Its attribute `passed` is a bool, and printing it shows the evidence.

    Raises
    ------
    UserError
        If an argument is invalid, if the file is refused as in `benchmark`, or if the model fails
        on each of the dozen tasks on which it is tried first.
    """
    spec_for = model_as_declared(model, preprocessing, selection, config_dir)
    return verify_row(as_path("path", path), spec_for, tasks, runs, seed, jobs)
