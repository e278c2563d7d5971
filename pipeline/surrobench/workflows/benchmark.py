"""The command and the call `benchmark`: score models and files on a split, beside the shipped rows.

The given models are replayed by the ordinary stage. The leaderboard's own models are not fitted.
"""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from surrobench.analysis.settings import AnalysisSettings
from surrobench.dataset import shipped_results
from surrobench.dataset.predictions import PredictionFile
from surrobench.dataset.rows import MAX_NAME_LENGTH, RowInfo
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.execution.executors import LocalExecutor
from surrobench.execution.progress import print_status
from surrobench.importers.predictions import read_row
from surrobench.replay.generation import ModelSpec
from surrobench.replay.stage import replay_elsewhere
from surrobench.replay.time_estimate import TimeEstimate
from surrobench.replay.uncached import check_trial_fits, replay_without_cache
from surrobench.replay.unfinished import UnfinishedReplay
from surrobench.report.table import one_line
from surrobench.surrogates.capabilities import plain_settings
from surrobench.versions import library_versions, versions_behind
from surrobench.workflows.benchmark_arguments import BenchmarkOptions
from surrobench.workflows.benchmark_report import report_workspace, write_benchmark_report
from surrobench.workflows.leaderboard_rows import (
    Board,
    Entry,
    entry_of_row,
    free_label,
    leaderboard_frame,
    score_entries,
    shipped_labels,
    unit_seconds,
)
from surrobench.workflows.request import Request
from surrobench.workflows.rows import save_row
from surrobench.workflows.study import locked_runner, models_of, raise_if_models_stopped
from surrobench.workflows.task_set import TaskSet

# Fits these models, and returns the predictions of those that work, which it writes to the folder.
Fit = Callable[[list[ModelSpec], Workspace], list[PredictionFile]]


def benchmark_models(
    specs: Sequence[ModelSpec],
    options: BenchmarkOptions,
    jobs: int | None,
    out: Path | str | None,
    names: dict[str, str],
) -> pd.DataFrame:
    """Carry out the Python call. It stores only what `out` and `save` ask for."""
    LocalExecutor(jobs)  # This refuses a bad number before any work starts.
    if out is not None and options.split != "test":
        raise UserError("only the test split has a report; leave out= out, or give save=")
    tasks = TaskSet(options.split, options.dimensions, options.generations_per_run, jobs)
    workspace = None if out is None else report_workspace(Workspace(out), is_named=True)
    unfinished = (
        options.save[0].with_name(f".{options.save[0].name}.unfinished") if options.save else None
    )
    if workspace is not None:
        unfinished = workspace.root / ".unfinished"
        # An `out` that cannot be written must be refused before the fits, and not after them.
        with workspace.lock():
            pass
    resuming = "" if unfinished else ", and with out= or save= an interrupted call goes on"
    estimate = _time_estimate(tasks, resuming)
    stores: dict[ModelSpec, UnfinishedReplay] = {}

    def fit(new_specs: list[ModelSpec], folder: Workspace) -> list[PredictionFile]:
        for spec in new_specs[1:]:
            check_trial_fits(tasks.scope, spec)
        if unfinished is not None:
            stores.update(
                {spec: UnfinishedReplay(unfinished, spec, tasks.scope) for spec in new_specs}
            )
        return [
            replay_without_cache(
                tasks.scope, spec, folder, jobs, stores.get(spec), estimate.observe
            )
            for spec in new_specs
        ]

    board, table = _benchmark(tasks, specs, options, names, fit, refit=False)
    if workspace is not None:
        write_benchmark_report(workspace, board, table, names, commands=[])
        print_status(f"Report: {workspace.report / 'index.html'}")
    for store in stores.values():
        store.discard()
    return table


def benchmark_request(request: Request, options: BenchmarkOptions) -> str:
    """Carry out the command, and return the text for the terminal. Its fits are cached."""
    tasks = TaskSet(
        options.split,
        options.dimensions,
        options.generations_per_run,
        request.shared_setting("jobs"),
    )
    specs = []
    if request.chooses_models:
        specs = request.model_specs({row["seed"] for row in tasks.dataset.rows.values()})
    names = dict(request.analysis().names)
    workspace = report_workspace(request.workspace, is_named=request.overrides.has("out"))
    errors: dict[str, str] = {}

    def fit(new_specs: list[ModelSpec], folder: Workspace) -> list[PredictionFile]:
        observe = _time_estimate(tasks).observe
        with locked_runner(request, models_of(specs=new_specs), workspace) as runner:
            files, stopped = replay_elsewhere(tasks.scope, new_specs, runner, folder, observe)
        errors.update(stopped)
        if errors and len(errors) == len(specs) + len(options.predictions):
            raise_if_models_stopped(errors)
        return files

    board, table = _benchmark(tasks, specs, options, names, fit, refit=request.recompute)
    if not tasks.has_leaderboard:
        raise_if_models_stopped(errors)
        columns = ["model", "rde", "rde_low", "rde_high", "skill", "failed_fits"]
        return table[columns].to_string(index=False, formatters={"model": one_line})

    # The models that worked get their report, even if the command then fails for the others.
    names = {label: name for label, name in names.items() if label not in errors}
    command = " ".join([request.command_line, *options.as_arguments()])
    text = write_benchmark_report(workspace, board, table, names, [command])
    page = workspace.report / "index.html"
    if errors:
        print_status(f"Report on the other models: {page}")
        raise_if_models_stopped(errors)
    return f"{text}\n\nReport: {page}"


@dataclass(frozen=True)
class _Given:
    """A model or a file that the user gave."""

    label: str
    """That of its row, which differs from its name if another row has that."""
    name: str
    save: Path | None


def _benchmark(
    tasks: TaskSet,
    specs: Sequence[ModelSpec],
    options: BenchmarkOptions,
    names: dict[str, str],
    fit: Fit,
    refit: bool,
) -> tuple[Board, pd.DataFrame]:
    """Check all that can be checked, then fit, save and score."""
    rows = [read_row(path) for path in options.predictions]
    labels, saves = options.for_each(len(specs) + len(rows))
    wanted = [*(spec.label for spec in specs), *(row.info.name for row in rows)]
    taken = shipped_labels(tasks)
    given: list[_Given] = []
    new_specs: list[ModelSpec] = []
    for position, (name, save) in enumerate(zip(labels, saves, strict=True)):
        name = name or wanted[position]
        spec = specs[position] if position < len(specs) else None
        if spec and not (refit or save) and tasks.has_leaderboard and _is_shipped(name, spec):
            print_status(f"note: {name} is on the leaderboard, and is not fitted again")
            given.append(_Given(name, name, None))
            continue
        given.append(_Given(free_label(name, taken), name, save))
        taken.append(given[-1].label)
        if spec:
            new_specs.append(replace(spec, model=replace(spec.model, label=given[-1].label)))
    AnalysisSettings(names=names).display_names([*dict.fromkeys(taken)])
    if tasks.has_leaderboard:
        # A damaged installation must show before the fits, which may take hours.
        shipped_results.read_shipped_scores(shipped_results.shipped_models())

    by_label = {item.label: item for item in given}
    with tempfile.TemporaryDirectory() as name:
        folder = Workspace(name)
        entries = [
            entry_of_row(row, tasks, item.label, folder)
            for row, item in zip(rows, given[len(specs) :], strict=True)
        ]
        files = fit(new_specs, folder) if new_specs else []
        seconds = unit_seconds() if files else None
        spec_of = {spec.label: spec for spec in new_specs}
        entries += [Entry(file, _info_of(spec_of[file.label], seconds)) for file in files]
        entries = [_declared(entry, by_label[entry.label], options, tasks) for entry in entries]
        board = score_entries(tasks, entries)

    table = leaderboard_frame(board, by_label)
    for caveat in board.caveats:
        print_status(f"note: {one_line(caveat)}")
    for row in table[table["given"] & (table["failed_fits"] > 0)].itertuples():
        if row.model in board.entries:
            print_status(f"note: {one_line(_describe_failures(row, board))}")
    return board, table


def _is_shipped(label: str, spec: ModelSpec) -> bool:
    shipped = shipped_results.shipped_models().get(label)
    is_same = shipped is not None and spec.model.settings == shipped.settings
    return is_same and spec.time_limit is None


def _info_of(spec: ModelSpec, seconds: float | None) -> RowInfo:
    model = spec.model
    estimator = model.check()
    settings = {
        "estimator": {"class": type(estimator).__name__, **plain_settings(estimator)},
        **model.settings,
        "preprocessing": model.preprocessing,
        "selection": model.selection_settings,
        "seed": spec.seed,
        "time_limit": spec.time_limit,
    }
    return RowInfo(
        "model",
        settings=settings,
        versions=library_versions() | versions_behind(type(estimator)),
        unit_seconds=seconds,
        has_objective_scale=True,
    )


def _declared(entry: Entry, given: _Given, options: BenchmarkOptions, tasks: TaskSet) -> Entry:
    """Add what the user has declared, and save the row if that is wanted."""
    info = replace(entry.info, name=given.name[:MAX_NAME_LENGTH], **options.declared)
    if given.save is not None:
        of_tasks = replace(
            info,
            split=tasks.name,
            checksum=tasks.checksum,
            dimensions=tasks.dimensions,
            generations_per_run=tasks.generations_per_run,
        )
        save_row(entry.file, tasks, of_tasks, given.save)
        print_status(f"Saved: {given.save}")
    return Entry(entry.file, info)


def _describe_failures(row: Any, board: Board) -> str:
    text = f"{row.failed_fits:,} of {row.model}'s fits failed, and score the chance level"
    if not row.missing_tasks:
        return text
    text += f"; its file lacks some or all points of {row.missing_tasks:,} tasks"
    info = board.entries[row.model].info
    subset = {"dimensions": info.dimensions, "generations_per_run": info.generations_per_run}
    arguments = ", ".join(f"{key}={value}" for key, value in subset.items() if value)
    return f"{text}, as it was saved with {arguments}; give that too" if arguments else text


def _time_estimate(tasks: TaskSet, further_advice: str = "") -> TimeEstimate:
    advice = "dimensions=[2,3] or generations_per_run=2 scores all rows on a subset"
    return TimeEstimate(tasks.scope.generation_count, advice + further_advice)
