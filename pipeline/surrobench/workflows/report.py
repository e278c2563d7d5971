"""The command `analyze`: score the stored predictions of one folder, and write its report."""

from __future__ import annotations

import json
import shlex
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from surrobench.analysis.running_times import read_progress
from surrobench.analysis.settings import AnalysisSettings
from surrobench.analysis.stage import Inputs, analyze, select_inputs
from surrobench.dataset import scores
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import metadata_of, open_parquet, replacing_folder
from surrobench.dataset.fit_counts import failed_fit_notes
from surrobench.dataset.predictions import list_predictions
from surrobench.dataset.run_files import run_file_names
from surrobench.dataset.schemas import info_from_row
from surrobench.dataset.workspace import Workspace
from surrobench.errors import describe
from surrobench.execution.background import Background
from surrobench.execution.executors import LocalExecutor
from surrobench.execution.progress import print_status
from surrobench.execution.staleness import changed_inputs, is_stale
from surrobench.metrics import METRICS
from surrobench.paths import is_default_out
from surrobench.report.descriptions import describe_runs
from surrobench.report.folder import (
    ReportInputs,
    python_strings,
    start_report_workers,
    write_report,
)
from surrobench.report.page import FILE_NAME
from surrobench.report.provenance import collect_provenance
from surrobench.workflows import own_runs
from surrobench.workflows.leads import lead_on_other_runs
from surrobench.workflows.request import Request

# The table that `confirm` leaves in its own folder, for every later report to include.
CONFIRM_RESULT = "result.parquet"
# The settings of the last analysis, in the report's folder. `confirm` writes the report with them.
_CHOICES_FILE = ".choices"
# With fewer pairs of a model and a run, a worker takes longer to start than it saves.
_MIN_SIZE_FOR_WORKERS = 200


@dataclass(frozen=True, repr=False)
class Report:
    """A report that has been written. Printing it shows the ranking of the models.

    Attributes
    ----------
    out : Path
        The folder of results that was analyzed.
    text : str
        The summary that the command line prints.
    confirmed : pandas.DataFrame or None
        The table of the last `confirm`, or None if there is none that is still valid.
    path : Path
        The report's page, `report/index.html`. Its tables and figures are beside it.
    """

    out: Path
    text: str
    confirmed: pd.DataFrame | None = None

    @property
    def path(self) -> Path:
        """The report's page."""
        return Workspace(self.out).report / FILE_NAME

    def __repr__(self) -> str:
        return self.text


def analyze_request(request: Request) -> Report:
    # Under DVC the report must follow from params.yaml alone, whatever else was replayed.
    only = tuple(request.model_labels) if request.uses_params else None
    settings = replace(request.analysis(), only=only, subset=request.subset)
    workspace = request.workspace
    workspace.require_dataset()
    with workspace.lock():
        if request.chooses_analysis:
            workspace.add_to_history(request.command_line)
        return write_report_of(workspace, settings, request.shared_setting("jobs"))


def write_report_of(out: Workspace, settings: AnalysisSettings, jobs: int | None = 1) -> Report:
    """Analyze the folder, and replace its report."""
    with out.lock():
        dataset = Dataset(out)
        confirmed = _load_confirm_result(dataset)
        inputs = _select_inputs(dataset, settings, has_confirm_result=confirmed is not None)
        with (
            replacing_folder(out.report) as folder,
            closing(_workers_if_faster(inputs, settings, jobs)) as background,
            python_strings(),
        ):
            contents = _compute_contents(dataset, inputs, settings, confirmed, folder)
            summary = write_report(contents, folder, background)
            _store_choices(folder, dataset, settings)
    return Report(out.root, f"{summary}\n\nReport: {out.report / FILE_NAME}", confirmed)


def _workers_if_faster(inputs: Inputs, settings: AnalysisSettings, jobs: int | None) -> Background:
    # `jobs` may count a cluster's workers, and then be more than `LocalExecutor` accepts.
    asks_for_several = isinstance(jobs, int) and jobs > 1
    has_second_core = asks_for_several or LocalExecutor(jobs).jobs > 1
    is_large = len(inputs.files) * len(inputs.run_ids) >= _MIN_SIZE_FOR_WORKERS
    # A user's own metric may be a function that no other process can import.
    can_be_sent = settings.metric in METRICS.values()
    return start_report_workers() if has_second_core and is_large and can_be_sent else Background()


def _select_inputs(
    dataset: Dataset, settings: AnalysisSettings, has_confirm_result: bool
) -> Inputs:
    """Choose the predictions and the runs. A report on optimizers alone needs no predictions."""
    names_models = settings.compare or settings.only
    has_other_results = _compares_optimizers(dataset) or has_confirm_result
    if has_other_results and not names_models and not list_predictions(dataset.workspace):
        return Inputs([], settings.subset.of(dataset.rows), settings.subset.caption)

    inputs = select_inputs(dataset, settings)
    # This refuses bad display names now, rather than after the scoring.
    settings.display_names([file.label for file in inputs.files])
    return inputs


def _compute_contents(
    dataset: Dataset,
    inputs: Inputs,
    settings: AnalysisSettings,
    confirmed: pd.DataFrame | None,
    folder: Path,
) -> ReportInputs:
    """Compute all that the report shows. The scores go straight to their file in `folder`."""
    notes = list(inputs.notes)
    notes += failed_fit_notes(info_from_row(dataset.rows[run_id]) for run_id in inputs.run_ids)
    results = None
    if inputs.files:
        with scores.scores_writer(folder / scores.FILE_NAME, dataset) as append_scores:
            results = analyze(dataset, inputs, settings, append_scores)
        notes += results.caveats
        notes += own_runs.window_notes(dataset, inputs, results)
        if len(results.values) == 0:
            notes.append("Every replayed generation was skipped; record longer runs.")

    progress = None
    if _compares_optimizers(dataset) or dataset.runs["f_opt"].notna().any():
        progress = read_progress(dataset, inputs.run_ids)

    origin = collect_provenance(dataset, inputs.files, settings)
    command = _confirm_command(dataset.workspace)
    contents = ReportInputs(results, progress, confirmed, origin, command, inputs.scope, notes)
    if confirmed is not None:
        contents = replace(contents, confirmed_runs=_describe_confirmed_runs(dataset.workspace))
    if results is None:
        return contents
    single_run = own_runs.single_run_verdict(results)
    return replace(
        contents,
        other_runs="" if single_run else lead_on_other_runs(results, inputs.files),
        single_run=single_run,
        next_step=own_runs.next_step(dataset, results),
    )


def _compares_optimizers(dataset: Dataset) -> bool:
    return bool(dataset.runs["optimizer"].nunique() > 1)


def _confirm_command(workspace: Workspace) -> str:
    """Return the command that the report suggests as the next step."""
    arguments = ["surrobench", "confirm"]
    if not is_default_out(workspace):
        arguments.append(f"out={workspace}")
    return shlex.join(arguments)


def _describe_confirmed_runs(workspace: Workspace) -> str:
    """The table's rows name the optimizers, so this names only the problems and the budget."""
    if not run_file_names(Workspace(workspace.confirm).dataset):
        return ""
    return describe_runs(Dataset(workspace.confirm).runs.drop(columns="optimizer"))


def _load_confirm_result(dataset: Dataset) -> pd.DataFrame | None:
    """Return the table of the last `confirm`, unless its runs or its models have changed."""
    path = dataset.workspace.confirm / CONFIRM_RESULT
    if not path.exists():
        return None
    with open_parquet(path, "run `surrobench confirm` again") as file:
        stamp = metadata_of(file)
        table = file.read().to_pandas()

    # A model whose predictions were merely deleted has not changed.
    stored = {file.label: file.settings for file in list_predictions(dataset.workspace)}
    models = {label: stored[label] for label in stamp["models"] if label in stored}
    changed = changed_inputs(stamp["models"], models)
    if is_stale(stamp, dataset=dataset):
        changed.append("the dataset")
    if changed:
        print_status(
            f"note: {', '.join(changed)} changed, so the last confirm is left out; run it again"
        )
        return None
    return table


# The settings of the last analysis


def _store_choices(folder: Path, dataset: Dataset, settings: AnalysisSettings) -> None:
    choices = vars(settings) | {
        "metric": settings.metric.path or settings.metric.name,
        "subset": vars(settings.subset),
    }
    text = json.dumps({"of": scores.analysis_stamp(dataset), "choices": choices}, indent=2)
    (folder / _CHOICES_FILE).write_text(f"{text}\n", encoding="utf-8")


def load_choices(dataset: Dataset) -> dict[str, Any] | None:
    """Return the settings of the last analysis, unless the runs or the models have changed."""
    folder = dataset.workspace.report
    try:
        stored = json.loads((folder / _CHOICES_FILE).read_text(encoding="utf-8"))
        stamp = stored["of"]
        if isinstance(stamp, list):
            stamp = _stamp_of_version_0_2(folder, dataset_fingerprint=stamp[0])
        choices = dict(stored["choices"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError) as error:
        print_status(
            f"note: the settings of the last analysis are not used, as {folder / _CHOICES_FILE} "
            f"cannot be read ({describe(error)}); run `surrobench analyze` again"
        )
        return None
    # Unlike scores, the choices are useless without the predictions whose models they name.
    if is_stale(stamp, **scores.analysis_stamp(dataset)):
        return None
    return choices


def _stamp_of_version_0_2(folder: Path, dataset_fingerprint: str) -> dict[str, Any]:
    """Version 0.2 stored a weaker stamp with its choices, but the full one with its scores."""
    path = folder / scores.FILE_NAME
    if not path.exists():
        return {"dataset": dataset_fingerprint, "predictions": {}}
    with open_parquet(path, "run `surrobench analyze` again") as file:
        return metadata_of(file)
