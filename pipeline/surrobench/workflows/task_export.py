"""Write the benchmark's tasks as one flat table, for a model that runs elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from surrobench.arrays import Floats
from surrobench.dataset.files import parquet_writer, replacing_file
from surrobench.dataset.reference import is_inside_test_split
from surrobench.dataset.rows import is_row, task_name
from surrobench.errors import UserError, describe
from surrobench.execution.progress import with_progress
from surrobench.replay.tasks import RankingTask
from surrobench.surrogates.model import Model
from surrobench.workflows.task_set import TaskSet


class TrainingSet:
    """An estimator that only keeps what `fit` gets, so that the table holds exactly that."""

    def fit(self, x: Floats, y: Floats) -> None:
        self.x = x
        self.y = y

    def predict(self, x: Floats) -> Floats:
        return np.zeros(len(x))


def check_task_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise UserError(f"the tasks need a file that ends in .csv or .parquet, not {path}")
    if is_row(path):
        raise UserError(f"{path} holds saved predictions; name another file for the tasks")
    if is_inside_test_split(path):
        raise UserError(f"{path} lies in the frozen test split; name another file")


def write_tasks(path: Path, tasks: TaskSet, model: Model, with_context: bool) -> None:
    """`model` is a `TrainingSet` with the selection and the preprocessing that are wanted."""
    scope = tasks.scope
    width = max(tasks.dataset.rows[run_id]["dimension"] for run_id in scope.run_ids)
    coordinates = {f"x{number}": pa.float64() for number in range(1, width + 1)}
    schema = pa.schema(
        {"task": pa.string(), "role": pa.string(), "point": pa.int64(), "y": pa.float64()}
        | coordinates
    )
    try:
        with _writer(path, schema, tasks) as writer:
            for run_id in with_progress(scope.run_ids, "export"):
                parts = [
                    _as_table(task_name(tasks.name, run_id, task.generation), *part, schema)
                    for numbers in scope.generation_numbers(run_id)
                    for task in scope.batch(run_id, numbers).tasks(model.selection)
                    for part in _parts(task.selected_by(model.selection), model, with_context)
                ]
                writer.write_table(pa.concat_tables(parts).combine_chunks())
    except OSError as error:
        raise UserError(f"cannot write {path} ({describe(error)}); name another file") from None


@contextmanager
def _writer(path: Path, schema: pa.Schema, tasks: TaskSet) -> Iterator[Any]:
    if path.suffix.lower() == ".parquet":
        metadata = {"split": tasks.name, "checksum": tasks.checksum}
        with parquet_writer(path, schema, metadata) as writer:
            yield writer
    else:
        with replacing_file(path) as partial, csv.CSVWriter(partial, schema) as writer:
            yield writer


def _parts(
    task: RankingTask, model: Model, with_context: bool
) -> Iterator[tuple[str, int, Floats, Any]]:
    """Yield each role with the number of its first point, its points and their values."""
    if not len(task.y_train):
        raise UserError("the selection leaves a task without training points; choose another")
    fitted = model.fit(task.x_train, task.y_train, task.state, seed=0)
    # The numbers of the test points must not depend on the selection, so they come first.
    yield "train", len(task.population) + 1, fitted.estimator.x, fitted.estimator.y
    yield "test", 1, fitted.inputs(task.population), np.nan
    if with_context:
        context = task.context_in(task.state)
        yield "mean", 1, context.mean[None], context.sigma
        yield "C", 1, context.C, np.nan
        yield "population", 1, context.population, np.nan
        yield "archive", 1, context.archive_x, context.archive_y


def _as_table(name: str, role: str, first: int, x: Floats, y: Any, schema: pa.Schema) -> pa.Table:
    count, _dimension = x.shape
    values = pa.array(np.broadcast_to(y, count).copy(), from_pandas=True)
    columns = [[name] * count, [role] * count, np.arange(first, first + count), values, *x.T]
    columns += [pa.nulls(count, pa.float64())] * (len(schema) - len(columns))
    return pa.table(columns, schema=schema)
