"""The report of `benchmark`: the usual one, with the leaderboard in it."""

from dataclasses import asdict, replace

import pandas as pd

from surrobench.analysis.groups import LEVELS, with_groups
from surrobench.analysis.results import reduce_scores
from surrobench.analysis.settings import AnalysisSettings
from surrobench.dataset import shipped_results
from surrobench.dataset.files import open_parquet, replacing_folder, write_frame
from surrobench.dataset.rows import RowInfo
from surrobench.dataset.run_files import run_file_names
from surrobench.dataset.scores import FILE_NAME as SCORES_FILE
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.record.true_function import TRUE_FUNCTION
from surrobench.surrogates.selection import Selection
from surrobench.workflows.leaderboard_rows import Board

_LEADERBOARD_FILE = "leaderboard.parquet"


def report_workspace(out: Workspace, is_named: bool) -> Workspace:
    """Use a subfolder where `out` holds a study, or is the default and so may get one."""
    workspace = out if is_named and not run_file_names(out.dataset) else Workspace(out.benchmark)
    if any(workspace.report.glob("*")) and not (workspace.report / _LEADERBOARD_FILE).exists():
        raise UserError(
            f"{workspace.report} holds other files than a benchmark's report, which would be "
            "replaced; move them, or name another out"
        )
    return workspace


def _keep_earlier_report(workspace: Workspace) -> None:
    """Its scores of the user's models may be their only copy."""
    path = workspace.report / _LEADERBOARD_FILE
    if path.exists():
        with open_parquet(path, f"delete {workspace.report}") as file:
            has_given_models = any(file.read(["given"])["given"].to_pylist())
        if has_given_models:
            workspace.supersede([workspace.report], "a new report replaces the earlier one")


def write_benchmark_report(
    workspace: Workspace,
    board: Board,
    table: pd.DataFrame,
    names: dict[str, str],
    commands: list[str],
) -> str:
    """Write the report, and return the text for the terminal. `table` is the leaderboard."""
    # The report's libraries are slow to import, and the Python call seldom needs them.
    from surrobench.report.folder import ReportInputs, write_report
    from surrobench.report.leaderboard import benchmark_section
    from surrobench.report.provenance import collect_provenance
    from surrobench.workflows.leads import lead_on_other_runs

    tasks = board.tasks
    settings = AnalysisSettings(names=names)
    runs = with_groups(tasks.dataset.runs)
    runs = runs[runs["run_id"].isin(tasks.scope.run_ids)]
    levels = map(tasks.restrict, shipped_results.read_shipped_scores(LEVELS).values())
    results = reduce_scores([*levels, *board.scores.values()], runs, settings)
    calibration = board.calibration
    # The shipped sums are by dimension, and over all generations.
    if tasks.generations_per_run is None:
        shipped_sums = shipped_results.read_shipped_calibration()
        calibration = [
            shipped_sums[shipped_sums["dimension"].isin(runs["dimension"])],
            *calibration,
        ]
    results = replace(
        results,
        curves=pd.concat([results.curves, *calibration]),
        scope=f"The runs are those of the surrobench benchmark {tasks.title}.",
    )

    provenance = collect_provenance(tasks.dataset, [], settings)
    shipped = shipped_results.shipped_models()
    infos = {label: entry.info for label, entry in board.entries.items()}
    provenance = replace(
        provenance,
        commands=commands,
        facts={"Benchmark": tasks.title, "Its SHA-256": tasks.checksum} | provenance.facts,
        settings_by_model={
            label: info.settings | {"versions": info.versions} for label, info in infos.items()
        }
        | {label: model.settings for label, model in shipped.items()},
    )
    ceiling = shipped_results.measured_ratios()[TRUE_FUNCTION]
    remarks = {label: _unusual_settings(info) for label, info in infos.items()}
    contents = ReportInputs(
        results=results,
        progress=None,
        confirmed=None,
        provenance=provenance,
        confirm_command="",
        scope=results.scope,
        notes=board.caveats,
        other_runs=lead_on_other_runs(results),
        benchmark=benchmark_section(table, results, ceiling, remarks, tasks.title),
    )
    with workspace.lock():
        _keep_earlier_report(workspace)
        with replacing_folder(workspace.report) as folder:
            write_frame(pd.concat(board.scores.values()), folder / SCORES_FILE)
            return write_report(contents, folder)


def _unusual_settings(info: RowInfo) -> str:
    """Return a sentence on a model whose training set or time limit is not the usual one."""
    usual = {"preprocessing": "whitened", "selection": asdict(Selection()), "time_limit": None}
    settings = []
    for key, usual_value in usual.items():
        value = info.settings.get(key, usual_value)
        if value != usual_value and isinstance(value, dict):
            settings += [f"{key}.{name}={item}" for name, item in value.items()]
        elif value != usual_value:
            settings.append(f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}")
    return f"It was fitted with {', '.join(settings)}." if settings else ""
