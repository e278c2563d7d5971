"""The rows of a leaderboard: those that ship, and those of given models and files."""

import tempfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from surrobench.analysis.curves import calibration_sums
from surrobench.analysis.groups import LEVELS, in_model_order
from surrobench.analysis.leaderboard import METRIC_NAMES, leaderboard, time_ratio
from surrobench.analysis.means import run_means
from surrobench.analysis.populations import read_populations
from surrobench.analysis.scorer import Scorer
from surrobench.dataset import shipped_results
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.predictions import OK, PredictionFile
from surrobench.dataset.reference import TEST_SPLIT
from surrobench.dataset.rows import Row, RowInfo
from surrobench.dataset.workspace import Workspace
from surrobench.execution.progress import print_status
from surrobench.importers.predictions import read_row
from surrobench.record.true_function import TRUE_FUNCTION
from surrobench.replay.generation import ModelSpec
from surrobench.replay.shards import ReplayScope
from surrobench.replay.uncached import replay_without_cache
from surrobench.replay.unfinished import batches_of
from surrobench.workflows.rows import MISSING, predictions_of_row
from surrobench.workflows.split_design import built_in_model
from surrobench.workflows.task_set import TaskSet

# This model is timed on each author's machine, to compare its speed with that of the shipped times.
# It needs no compiling, and one generation of a few runs is enough.
_TIMED_MODEL = "quadratic"
_TIMED_RUNS = 60
DECLARED_TEXTS = ("description", "reference", "trained_on")


@dataclass(frozen=True, eq=False)
class Entry:
    """A model whose scores are computed from its predictions."""

    file: PredictionFile
    info: RowInfo

    @property
    def label(self) -> str:
        return self.file.label


@dataclass(frozen=True, eq=False)
class Board:
    """The scores of all rows on the same tasks."""

    tasks: TaskSet
    entries: dict[str, Entry]
    scores: dict[str, pd.DataFrame]
    calibration: list[pd.DataFrame]
    """Of the entries."""
    caveats: list[str]


def shipped_labels(tasks: TaskSet) -> list[str]:
    """Return the labels that no given model may take."""
    reserved = [*LEVELS, TRUE_FUNCTION]
    if not tasks.has_leaderboard:
        return reserved
    names = [row.info.name for row in shipped_rows()]
    return [*reserved, *shipped_results.shipped_models(), *names]


@cache
def shipped_rows() -> list[Row]:
    return [read_row(path) for path in shipped_results.row_files()]


def free_label(wanted: str, taken: Collection[str]) -> str:
    """Return the label, with a number if another row has it, whose scores it would replace."""
    label = wanted
    number = 1
    while label in taken:
        number += 1
        label = f"{wanted} ({number})"
    if label != wanted:
        print_status(f"note: the leaderboard has a row {wanted}, so this one is {label}")
    return label


def entry_of_row(row: Row, tasks: TaskSet, label: str, folder: Workspace) -> Entry:
    return Entry(predictions_of_row(row, tasks, label, folder), row.info)


def score_entries(tasks: TaskSet, given: Sequence[Entry]) -> Board:
    """Return the board of the shipped rows and these."""
    scores = {}
    if tasks.has_leaderboard:
        frames = shipped_results.read_shipped_scores(shipped_results.shipped_models())
        scores = {label: tasks.restrict(frame) for label, frame in frames.items()}
    rows = shipped_rows() if tasks.has_leaderboard else []
    if not given and not rows:
        return Board(tasks, {}, _in_order(scores), [], [])

    with tempfile.TemporaryDirectory() as folder:
        shipped = [entry_of_row(row, tasks, row.info.name, Workspace(folder)) for row in rows]
        entries = {entry.label: entry for entry in [*shipped, *given]}
        files = [entry.file for entry in entries.values()]
        populations = read_populations(tasks.dataset, tasks.scope.run_ids, files, False)
        scorer = Scorer(populations)
        for label, entry in entries.items():
            frame = scorer.score_file(entry.file)
            if not entry.info.has_objective_scale:
                frame["mse"] = np.nan
            as_text = dict.fromkeys(frame.select_dtypes("category"), "str")
            scores[label] = frame.astype(as_text).assign(split=tasks.name)
        calibration = [calibration_sums(file, populations) for file in files]
    return Board(tasks, entries, _in_order(scores), calibration, scorer.caveats)


def _in_order(scores: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {label: scores[label] for label in in_model_order(scores)}


def leaderboard_frame(board: Board, given: Collection[str]) -> pd.DataFrame:
    """Return the frame that `benchmark` does."""
    tasks = board.tasks
    shipped = shipped_results.shipped_models() if tasks.has_leaderboard else {}
    measured = shipped_results.measured_ratios() if tasks.has_leaderboard else {}
    ceiling = measured[TRUE_FUNCTION].ratio if measured else np.nan
    scores = pd.concat(board.scores.values())
    table = leaderboard(run_means(scores, METRIC_NAMES), measured, ceiling)

    time_ratios = {label: model.time_ratio for label, model in shipped.items()}
    if tasks.has_leaderboard:
        time_ratios |= _time_ratios(board)
    infos = {label: entry.info for label, entry in board.entries.items()}
    trained = [label for label, model in shipped.items() if model.is_trained]
    trained += [label for label, info in infos.items() if info.trained_on]
    statuses = scores.loc[scores["rde"].notna(), ["model", "status"]].groupby("model")["status"]
    labels = table["model"]
    return table.assign(
        time_ratio=labels.map(time_ratios).astype(float),
        trained=labels.isin(trained),
        given=labels.isin(given),
        split=tasks.name,
        subset=tasks.subset,
        tasks=labels.map(statuses.size()),
        failed_fits=labels.map(statuses.agg(lambda status: (status != OK).sum())).astype(int),
        missing_tasks=labels.map(statuses.agg(lambda status: (status == MISSING).sum())).astype(
            int
        ),
        **{key: [getattr(infos.get(label), key, "") for label in labels] for key in DECLARED_TEXTS},
    )


def _time_ratios(board: Board) -> dict[str, float]:
    """Return each entry's time over the Matérn GP's, by way of the timed model on both machines."""
    units = {
        label: unit for label, entry in board.entries.items() if (unit := entry.info.unit_seconds)
    }
    if not units:
        return {}
    shipped = shipped_results.read_shipped_scores([_TIMED_MODEL])[_TIMED_MODEL]
    on_timed_tasks = shipped.merge(_timed_tasks(), on=["run_id", "generation"])["seconds"]
    factor = (
        _geometric_mean(on_timed_tasks) * shipped_results.shipped_models()[_TIMED_MODEL].time_ratio
    )
    return {
        label: factor * time_ratio(board.scores[label], shipped) / unit
        for label, unit in units.items()
    }


def unit_seconds() -> float:
    """Return the time of the timed model's fit on this machine."""
    spec = ModelSpec(built_in_model(_TIMED_MODEL))
    with tempfile.TemporaryDirectory() as folder:
        file = replay_without_cache(_timed_scope(), spec, Workspace(folder))
        return _geometric_mean(pd.read_parquet(file.path, columns=["seconds"])["seconds"])


def _timed_scope() -> ReplayScope:
    dataset = Dataset(TEST_SPLIT)
    return ReplayScope(dataset, 1, ReplayScope(dataset, None).shuffled_run_ids()[:_TIMED_RUNS])


def _timed_tasks() -> pd.DataFrame:
    tasks = [(run_id, number) for run_id, (number,) in batches_of(_timed_scope())]
    return pd.DataFrame(tasks, columns=["run_id", "generation"])


def _geometric_mean(seconds: pd.Series) -> float:
    return float(np.exp(np.log(seconds).mean()))
