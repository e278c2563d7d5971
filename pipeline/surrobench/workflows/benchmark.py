"""The command and the call `benchmark`: score models on the test split, beside the shipped ones.

The given models are replayed and scored by the ordinary stages. The leaderboard's own models are
not fitted, since their scores ship with the split.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from surrobench.analysis.curves import calibration_sums
from surrobench.analysis.groups import LEVELS, in_model_order, with_groups
from surrobench.analysis.leaderboard import METRIC_NAMES, leaderboard, time_ratio
from surrobench.analysis.means import run_means
from surrobench.analysis.populations import read_populations
from surrobench.analysis.results import reduce_scores
from surrobench.analysis.scorer import Scorer
from surrobench.analysis.settings import AnalysisSettings
from surrobench.config.building import build_model
from surrobench.dataset import shipped_results
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import open_parquet, replacing_folder, write_frame
from surrobench.dataset.predictions import OK, PredictionFile
from surrobench.dataset.reference import TEST_SPLIT, TEST_SPLIT_CHECKSUM, TEST_SPLIT_NAME
from surrobench.dataset.run_files import run_file_names
from surrobench.dataset.scores import FILE_NAME as SCORES_FILE
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.execution.executors import LocalExecutor
from surrobench.execution.progress import print_status
from surrobench.record.true_function import TRUE_FUNCTION
from surrobench.replay.generation import ModelSpec
from surrobench.replay.shards import ReplayScope
from surrobench.replay.stage import replay_elsewhere
from surrobench.replay.uncached import check_trial_fits, replay_without_cache
from surrobench.surrogates.selection import Selection
from surrobench.workflows.request import Request
from surrobench.workflows.split_design import built_in_job
from surrobench.workflows.study import locked_runner, raise_if_models_stopped

# This model is timed on the user's machine, to compare its speed with that of the shipped times.
# It needs no compiling, and one generation of a few runs is enough.
_TIMED_MODEL = "quadratic"
_TIMED_RUNS = 60
_LEADERBOARD_FILE = "leaderboard.parquet"


@dataclass(frozen=True, eq=False)
class Benchmarked:
    """The given models, after their replay on the test split."""

    labels: list[str]
    """Of all given models. Those that are on the leaderboard already have no other entry."""
    files: list[PredictionFile]
    scores: dict[str, pd.DataFrame]
    calibration: list[pd.DataFrame]
    caveats: list[str]
    remarks: dict[str, str]
    """A sentence on each model whose training set or time limit is not the usual one."""


def benchmark_models(
    specs: Sequence[ModelSpec], jobs: int | None, out: Path | str | None, names: dict[str, str]
) -> pd.DataFrame:
    """Carry out the Python call. Nothing is stored, except for a report if `out` is given."""
    LocalExecutor(jobs)  # This refuses a bad number before any work starts.
    dataset = Dataset(TEST_SPLIT)
    labels, new_specs = _split_off_shipped(specs, refit=False)
    settings = _checked_settings(labels, names)
    workspace = None if out is None else _workspace_for(Workspace(out), is_named=True)
    if workspace is not None:
        # An `out` that cannot be written must be refused before the fits, and not after them.
        with workspace.lock():
            pass

    # Nothing is cached here, so no fault may come to light only after a slow model's fits.
    scope = ReplayScope(dataset, generations_per_run=None)
    shipped_results.read_shipped_scores(shipped_results.shipped_models())
    for spec in new_specs[1:]:
        check_trial_fits(scope, spec)
    with tempfile.TemporaryDirectory() as folder:
        files = [replay_without_cache(scope, spec, Workspace(folder), jobs) for spec in new_specs]
        benchmarked = _score(dataset, labels, new_specs, files)
    table = _leaderboard(dataset, benchmarked)
    if workspace is not None:
        _write_report(workspace, dataset, benchmarked, table, settings, commands=[])
        print_status(f"Report: {workspace.report / 'index.html'}")
    return table


def benchmark_request(request: Request) -> str:
    """Carry out the command, and return the text for the terminal. Its fits are cached."""
    dataset = Dataset(TEST_SPLIT)
    specs = []
    if request.chooses_models:
        specs = request.model_specs({row["seed"] for row in dataset.rows.values()})
    labels, new_specs = _split_off_shipped(specs, refit=request.recompute)
    settings = _checked_settings(labels, dict(request.analysis().names))
    workspace = _workspace_for(request.workspace, is_named=request.overrides.has("out"))

    scope = ReplayScope(dataset, generations_per_run=None)
    with locked_runner(request, workspace) as runner, tempfile.TemporaryDirectory() as folder:
        files, errors = replay_elsewhere(scope, new_specs, runner, Workspace(folder))
        if len(errors) == len(labels):
            raise_if_models_stopped(errors)
        working = [label for label in labels if label not in errors]
        benchmarked = _score(dataset, working, new_specs, files)
    table = _leaderboard(dataset, benchmarked)

    # The models that worked get their report, even if the command then fails for the others.
    names = {label: name for label, name in settings.names.items() if label not in errors}
    settings = replace(settings, names=names)
    text = _write_report(workspace, dataset, benchmarked, table, settings, [request.command_line])
    page = workspace.report / "index.html"
    if errors:
        print_status(f"Report on the other models: {page}")
        raise_if_models_stopped(errors)
    return f"{text}\n\nReport: {page}"


def _workspace_for(out: Workspace, is_named: bool) -> Workspace:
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


def _split_off_shipped(
    specs: Sequence[ModelSpec], refit: bool
) -> tuple[list[str], list[ModelSpec]]:
    """Return the labels of all given models, and those models that have no shipped scores.

    A new model never takes the label of another, which would put its scores in that one's row.
    """
    shipped = shipped_results.shipped_models()
    labels: list[str] = []
    new_specs = []
    for spec in specs:
        is_shipped = spec.label in shipped and spec.model.settings == shipped[spec.label].settings
        if is_shipped and spec.time_limit is None and not refit:
            print_status(f"note: {spec.label} is on the leaderboard, and is not fitted again")
            labels.append(spec.label)
            continue

        label = spec.label
        number = 1
        while label in (*shipped, *LEVELS, TRUE_FUNCTION, *labels):
            number += 1
            label = f"{spec.label} ({number})"
        if label != spec.label:
            print_status(f"note: the leaderboard has a row {spec.label}, so this one is {label}")
        labels.append(label)
        new_specs.append(replace(spec, model=replace(spec.model, label=label)))
    return list(dict.fromkeys(labels)), new_specs


def _checked_settings(labels: list[str], names: dict[str, str]) -> AnalysisSettings:
    settings = AnalysisSettings(names=names)
    settings.display_names(list(dict.fromkeys([*shipped_results.shipped_models(), *labels])))
    return settings


def _score(
    dataset: Dataset, labels: list[str], specs: list[ModelSpec], files: list[PredictionFile]
) -> Benchmarked:
    if not files:
        return Benchmarked(labels, [], {}, [], [], {})
    populations = read_populations(dataset, list(dataset.rows), files, with_distances=False)
    scorer = Scorer(populations)
    scores = {}
    for file in files:
        frame = scorer.score_file(file)
        as_text = dict.fromkeys(frame.select_dtypes("category"), "str")
        scores[file.label] = frame.astype(as_text).assign(split=TEST_SPLIT_NAME)
    calibration = [calibration_sums(file, populations) for file in files]
    for caveat in scorer.caveats:
        print_status(f"note: {caveat}")
    for label, frame in scores.items():
        if failed := int((frame["status"] != OK).sum()):
            print_status(f"note: {failed:,} of {label}'s fits failed, and score the chance level")
    remarks = {spec.label: _unusual_settings(spec) for spec in specs}
    return Benchmarked(labels, files, scores, calibration, scorer.caveats, remarks)


def _unusual_settings(spec: ModelSpec) -> str:
    settings = []
    if spec.model.preprocessing != "whitened":
        settings.append(f"preprocessing={spec.model.preprocessing}")
    if not isinstance(spec.model.selection, Selection):
        settings.append(f"the selection {spec.model.selection.name}")
    elif spec.model.selection != Selection():
        settings += [
            f"selection.{key}={value}" for key, value in vars(spec.model.selection).items()
        ]
    if spec.time_limit is not None:
        settings.append(f"time_limit={spec.time_limit:g}")
    return f"It was fitted with {', '.join(settings)}." if settings else ""


def _all_scores(benchmarked: Benchmarked) -> dict[str, pd.DataFrame]:
    frames = shipped_results.read_shipped_scores(shipped_results.shipped_models())
    frames |= benchmarked.scores
    return {label: frames[label] for label in in_model_order(frames)}


def _leaderboard(dataset: Dataset, benchmarked: Benchmarked) -> pd.DataFrame:
    shipped = shipped_results.shipped_models()
    measured = shipped_results.measured_ratios()
    scores = _all_scores(benchmarked)
    means = run_means(pd.concat(scores.values()), METRIC_NAMES)
    table = leaderboard(means, measured, ceiling=measured[TRUE_FUNCTION].ratio)

    time_ratios = {label: model.time_ratio for label, model in shipped.items()}
    if benchmarked.scores:
        # What one of this machine's seconds is worth in the shipped times of the timed model.
        speed = time_ratio(scores[_TIMED_MODEL], _time_on_this_machine(dataset))
        for label, own in benchmarked.scores.items():
            over_timed_model = speed * time_ratio(own, scores[_TIMED_MODEL])
            time_ratios[label] = over_timed_model * shipped[_TIMED_MODEL].time_ratio

    trained = [label for label, model in shipped.items() if model.is_trained]
    return table.assign(
        time_ratio=table["model"].map(time_ratios),
        trained=table["model"].isin(trained),
        given=table["model"].isin(benchmarked.labels),
        split=TEST_SPLIT_NAME,
    )


def _time_on_this_machine(dataset: Dataset) -> pd.DataFrame:
    (config,) = built_in_job().resolver().models([_TIMED_MODEL])
    run_ids = ReplayScope(dataset, None).shuffled_run_ids()[:_TIMED_RUNS]
    scope = ReplayScope(dataset, generations_per_run=1, run_ids=run_ids)
    with tempfile.TemporaryDirectory() as folder:
        file = replay_without_cache(scope, ModelSpec(build_model(config)), Workspace(folder))
        return pd.read_parquet(file.path, columns=["run_id", "generation", "seconds"])


def _write_report(
    workspace: Workspace,
    dataset: Dataset,
    benchmarked: Benchmarked,
    table: pd.DataFrame,
    settings: AnalysisSettings,
    commands: list[str],
) -> str:
    """Write the usual report with the leaderboard in it, and return the text for the terminal."""
    # The report's libraries are slow to import, and the Python call seldom needs them.
    from surrobench.report.folder import ReportInputs, write_report
    from surrobench.report.leaderboard import benchmark_section
    from surrobench.report.provenance import collect_provenance
    from surrobench.workflows.leads import lead_on_other_runs

    scores = _all_scores(benchmarked)
    levels = shipped_results.read_shipped_scores(LEVELS)
    results = reduce_scores(
        [*levels.values(), *scores.values()], with_groups(dataset.runs), settings
    )
    calibration = [shipped_results.read_shipped_calibration(), *benchmarked.calibration]
    results = replace(
        results,
        curves=pd.concat([results.curves, *calibration]),
        scope=f"The runs are those of the surrobench benchmark {TEST_SPLIT_NAME}.",
    )

    provenance = collect_provenance(dataset, benchmarked.files, settings)
    shipped = shipped_results.shipped_models()
    shipped_settings = {label: model.settings for label, model in shipped.items()}
    provenance = replace(
        provenance,
        commands=commands,
        facts={"Benchmark": TEST_SPLIT_NAME, "Its SHA-256": TEST_SPLIT_CHECKSUM} | provenance.facts,
        settings_by_model=provenance.settings_by_model | shipped_settings,
    )
    ceiling = shipped_results.measured_ratios()[TRUE_FUNCTION]
    contents = ReportInputs(
        results=results,
        progress=None,
        confirmed=None,
        provenance=provenance,
        confirm_command="",
        scope=results.scope,
        notes=benchmarked.caveats,
        other_runs=lead_on_other_runs(results),
        benchmark=benchmark_section(table, results, ceiling, benchmarked.remarks),
    )
    with workspace.lock():
        _keep_earlier_report(workspace)
        with replacing_folder(workspace.report) as folder:
            write_frame(pd.concat(scores.values()), folder / SCORES_FILE)
            return write_report(contents, folder)
