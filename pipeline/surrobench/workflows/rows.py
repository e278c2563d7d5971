"""Convert between a row's file and the predictions that the analysis scores."""

import re
import reprlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from surrobench.analysis.populations import starts_from_sizes
from surrobench.arrays import Floats, Ints
from surrobench.dataset.predictions import OK, SCHEMA, PredictionFile, write_predictions
from surrobench.dataset.rows import Row, RowInfo, write_row
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.workflows.task_set import TaskSet

# The status of a task for which a file lacks some or all points.
MISSING = "missing"
# A file may say why a fit failed. It cannot have a task skipped, which would spare it the score.
_REASONS_FOR_FAILURE = ("error", "time_limit", "crashed", "wrong_shape", MISSING)


def predictions_of_row(row: Row, tasks: TaskSet, label: str, folder: Workspace) -> PredictionFile:
    """Check the row against the tasks, and write its predictions as a replay would have."""
    _check_split(row, tasks)
    points = row.points[row.points["task"].isin(tasks.table.index)]
    if points.empty:
        raise UserError(f"{row.path} has no task of {tasks.title}; choose another subset")
    sizes = tasks.population_sizes.to_numpy()
    starts = starts_from_sizes(sizes)
    task = tasks.table.index.get_indexer(points["task"])
    positions = starts[task] + _checked_points(row, points, sizes[task]) - 1

    def by_point(column: str) -> Floats:
        values = np.full(sizes.sum(), np.nan)
        if column in points:
            values[positions] = points[column]
        return values

    def as_lists(values: Floats, is_usable: np.ndarray) -> pa.Array:
        offsets = np.append(starts, sizes.sum()).astype(np.int32)
        return pa.ListArray.from_arrays(offsets, values, mask=pa.array(~is_usable))

    predicted, std, seconds, n_train = map(by_point, ("prediction", "std", "seconds", "n_train"))
    is_ok = np.logical_and.reduceat(np.isfinite(predicted), starts)
    status = np.full(len(sizes), "not_finite", dtype=object)
    if "status" in points:
        has_reason = points["status"].isin(_REASONS_FOR_FAILURE).to_numpy()
        status[task[has_reason]] = points["status"][has_reason]
    status[np.bincount(task, minlength=len(sizes)) < sizes] = MISSING
    status[is_ok] = OK

    seconds, n_train = seconds[starts], n_train[starts]
    has_size = (n_train >= 0) & (n_train < 2**31)
    columns = {
        "model": [label] * len(sizes),
        "run_id": tasks.table["run_id"].tolist(),
        "generation": tasks.table["generation"].to_numpy(),
        "n_train": pa.array(np.where(has_size, n_train, 0).astype(np.int64), mask=~has_size),
        "status": status.tolist(),
        "message": [None] * len(sizes),
        "predicted": as_lists(predicted, is_ok),
        "predicted_std": as_lists(std, is_ok & np.logical_and.reduceat(std >= 0, starts)),
        "seconds": pa.array(seconds, mask=~((seconds > 0) & (seconds < np.inf))),
    }
    table = pa.table(columns).cast(SCHEMA)
    return write_predictions(
        folder, label, [table], tasks.dataset.fingerprint, tasks.generations_per_run
    )


def save_row(file: PredictionFile, tasks: TaskSet, info: RowInfo, path: Path) -> None:
    """Write a model's predictions of these tasks as a row. A failed fit predicts NaN."""
    stored = pa.Table.from_batches(file.batches()).to_pandas()
    fits = tasks.table.merge(stored, "left", on=["run_id", "generation"])
    sizes = tasks.population_sizes.to_numpy()

    def by_point(column: str) -> Floats:
        lists = zip(fits[column], sizes, strict=True)
        return np.concatenate([np.full(n, np.nan) if item is None else item for item, n in lists])

    with np.errstate(over="ignore"):
        points = {
            "task": np.repeat(tasks.table.index, sizes),
            "point": np.concatenate([np.arange(1, size + 1) for size in sizes]),
            "prediction": by_point("predicted"),
            "std": by_point("predicted_std").astype(np.float32),
            **{name: np.repeat(fits[name].to_numpy(), sizes) for name in ("status", "n_train")},
            "seconds": np.repeat(fits["seconds"].to_numpy(np.float32), sizes),
        }
    write_row(path, pa.Table.from_pandas(pd.DataFrame(points), preserve_index=False), info)


def split_of(row: Row) -> str:
    """Return the name of the split that the row declares, or else that of its first task."""
    return row.info.split or row.points["task"].iloc[0].partition("/")[0]


def _check_split(row: Row, tasks: TaskSet) -> None:
    split = split_of(row)
    # Only the wanted dimensions of the dev split are recorded, so nothing is known of the others.
    of_dev = "" if tasks.has_leaderboard else "give the dimensions that it was made with, or "
    if split != tasks.name and (row.info.split or re.fullmatch(r"[\w-]+-v\d+", split)):
        raise UserError(
            f"{row.path} holds predictions for the split {reprlib.repr(split)}, and not for "
            f"{tasks.name}; give that split, or predict this one's tasks from export_tasks"
        )
    if row.info.split and row.info.checksum != tasks.checksum:
        raise UserError(
            f"{row.path} is from other runs of {tasks.name} than these, as its checksum shows; "
            f"{of_dev}fit the model again"
        )
    names = row.points["task"]
    is_unknown = ~names.isin(tasks.whole_table.index)
    if is_unknown.any():
        line = is_unknown.idxmax()
        raise row.error_at(
            line,
            f"{tasks.name} has no task {names[line]!r} (rows with such tasks: "
            f"{is_unknown.sum():,}); {of_dev}copy the column task from export_tasks unchanged",
        )
    # `verify` looks only at the declared subset, so nothing else may count.
    if row.info.split and (row.info.dimensions or row.info.generations_per_run):
        declared = tasks.names_in(row.info.dimensions, row.info.generations_per_run)
        if not names.isin(declared).all():
            raise UserError(
                f"{row.path} has tasks outside the subset that it declares; save it again"
            )


def _checked_points(row: Row, points: pd.DataFrame, sizes: Ints) -> Ints:
    """Return each line's point, after checking that it is one of its task's test points."""
    numbers = points["point"]
    is_unknown = ~((numbers >= 1) & (numbers <= sizes) & (numbers % 1 == 0))
    if is_unknown.any():
        position = is_unknown.argmax()
        raise row.error_at(
            points.index[position],
            f"point {numbers.iloc[position]:g} is unknown, since its task has the test points 1 to "
            f"{sizes[position]}; copy the column point from export_tasks, for the role test only",
        )
    is_repeated = row.points.duplicated(["task", "point"])
    if is_repeated.any():
        line = is_repeated.idxmax()
        task, point = row.points.loc[line, ["task", "point"]]
        raise row.error_at(
            line,
            f"point {point:g} of task {task} is repeated; give each once, and one model a file",
        )
    return numbers.to_numpy().astype(np.int64)
