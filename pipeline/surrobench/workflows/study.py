"""The commands `record`, `replay`, `run` and `settings`.

Each builds its runs and its models first, so that a bad setting is refused before any work starts.
"""

from __future__ import annotations

import json
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import replacing_file
from surrobench.dataset.fit_counts import warn_of_failed_fits
from surrobench.dataset.overlap import runs_of_test_split
from surrobench.dataset.predictions import stored_generations_per_run
from surrobench.dataset.reference import is_test_split
from surrobench.dataset.run_files import read_row, run_file_names, run_files, verified_run
from surrobench.dataset.schemas import info_from_row
from surrobench.dataset.shipped_results import shipped_models
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.execution.cache import Cache
from surrobench.execution.changes.fingerprint import code_fingerprint, hash_of, users_parts
from surrobench.execution.executors import LocalExecutor
from surrobench.execution.progress import print_status
from surrobench.execution.shards import Runner
from surrobench.record import stage as record_stage
from surrobench.record.recording import RunPlan
from surrobench.record.revisions import revisions_of
from surrobench.replay import stage as replay_stage
from surrobench.replay.generation import ModelSpec
from surrobench.replay.shards import ReplayScope
from surrobench.surrogates.model import Model
from surrobench.workflows.hydra_jobs import launch
from surrobench.workflows.recorded_study import recorded_runs
from surrobench.workflows.request import Request

if TYPE_CHECKING:
    from surrobench.workflows.report import Report


def record(request: Request) -> Path:
    """Record the runs, and return the folder that holds them."""
    warn_of_extra_evaluations(request.plans)
    with locked_runner(request, models_of(request.plans)) as runner:
        # Under DVC the other stages follow, and their code gives each worker something to compile.
        later_models = request.model_specs() if request.uses_params else []
        _compile_for(request.plans, later_models, runner, with_analysis=request.uses_params)
        _record_runs(request, runner)
    return request.out


def replay(request: Request) -> list[str]:
    """Replay the models on the recorded runs, and return their labels."""
    models = models_of(specs=request.model_specs())
    request.workspace.require_dataset()
    with locked_runner(request, models) as runner:
        dataset = Dataset(request.out)
        # The seed in params.yaml is the one that recorded the runs, and not a new one for models.
        recorded_seeds = None if request.uses_params else _recorded_seeds(dataset)
        specs = request.model_specs(recorded_seeds)
        run_ids = request.subset.of(dataset.rows)
        scope = ReplayScope(dataset, generations_to_replay(request, dataset), run_ids)
        _compile_for([], specs, runner)
        errors = _replay_models(request, scope, specs, runner)
        request.workspace.add_to_history(request.command_line)
    raise_if_models_stopped(errors)
    return [spec.label for spec in specs]


def run(request: Request) -> Report:
    """Record, replay and analyze."""
    plans = request.plans
    specs = request.model_specs()
    analysis = request.analysis()
    with locked_runner(request, models_of(plans, specs)) as runner:
        warn_of_extra_evaluations(plans)
        _print_study_size(plans, specs, request.generations_per_run)
        _compile_for(plans, specs, runner, with_analysis=True)
        _record_runs(request, runner)
        scope = ReplayScope(Dataset(request.out), request.generations_per_run)
        errors = _replay_models(request, scope, specs, runner)

    if len(errors) == len(specs):
        raise_if_models_stopped(errors)
    # The report's libraries are slow to import, and the other commands here do not need them.
    from surrobench.workflows.report import write_report_of

    # The models that worked get their report, even if the command then fails for the others.
    report = write_report_of(request.workspace, analysis, request.shared_setting("jobs"))
    raise_if_models_stopped(errors)
    return report


def write_dvc_settings(request: Request) -> None:
    """Write what each stage depends on, so that DVC reruns exactly the stages that changed."""
    plans = request.plans
    specs = request.model_specs()
    analyze_inputs = _inputs_of_analyze(request)
    _print_study_size(plans, specs, request.generations_per_run)

    # The runner tests whether the user's code still does what it did.
    with locked_runner(request, models_of(plans, specs)) as runner:
        specs = replay_stage.with_revisions(specs, runner)
        inputs_by_stage = {
            "record": _inputs_of_record(request, runner),
            "replay": {
                "generations_per_run": request.generations_per_run,
                "models": [spec.identity for spec in specs],
            },
            "analyze": analyze_inputs,
        }
    if request.recompute:
        for inputs in inputs_by_stage.values():
            inputs["recompute"] = uuid.uuid4().hex
    for stage, inputs in inputs_by_stage.items():
        with replacing_file(request.workspace.dvc_settings / f"{stage}.json") as path:
            path.write_text(json.dumps(inputs, indent=2) + "\n")


def _inputs_of_record(request: Request, runner: Runner) -> dict[str, Any]:
    own_runs = request.workspace.own_runs
    own_files = [own_runs.folder / "runs" / name for name in sorted(own_runs.names)]
    return {
        "runs": len(request.plans),
        "append": request.append,
        "own_runs": hash_of([verified_run(path) for path in own_files]),
        "key": hash_of([record_stage.identity(plan, runner) for plan in request.plans]),
    }


def _inputs_of_analyze(request: Request) -> dict[str, Any]:
    analysis = request.analysis()
    metric = [analysis.metric.name, code_fingerprint([analysis.metric.function])]
    metric += [analysis.metric.direction, str(analysis.metric.takes_true_first)]
    if users_parts([analysis.metric.function]):
        # Nothing watches what a user's metric reads, so its analysis always runs again.
        metric.append(uuid.uuid4().hex)
    return vars(analysis) | {"only": request.model_labels, "metric": metric, "subset": None}


# Steps that `confirm` and `benchmark` share


@contextmanager
def locked_runner(
    request: Request, models: Sequence[Model], workspace: Workspace | None = None
) -> Iterator[Runner]:
    """Lock the request's folder or another, and yield a runner for these models with its cache."""
    workspace = workspace or request.workspace
    executor = request.executor()
    single = next((model for model in models if model.needs_single_process), None)
    if single is not None and getattr(executor, "jobs", None) != 1:
        print_status(f"note: all work is done by one local worker, as {single.label} asks for that")
        executor = LocalExecutor(1)
    with closing(executor), workspace.lock():
        not_before = time.time_ns() if request.recompute else 0
        yield Runner(Cache(workspace.cache, not_before), executor)


def models_of(plans: Sequence[RunPlan] = (), specs: Sequence[ModelSpec] = ()) -> list[Model]:
    """Return the models that drive these runs, and those that are replayed, each once."""
    drivers = [plan.optimizer.model for plan in plans if plan.optimizer.model]
    return list(dict.fromkeys([*drivers, *(spec.model for spec in specs)]))


def generations_to_replay(request: Request, dataset: Dataset) -> int | None:
    """Unless the user chooses, follow the stored predictions, to keep the models comparable."""
    if request.chooses_generations:
        return request.generations_per_run
    return stored_generations_per_run(dataset, default=request.generations_per_run)


def note_runs_of_test_split(scope: ReplayScope, specs: Sequence[ModelSpec]) -> None:
    """Tell a user who scores a model of their own on runs that the test split has too."""
    if is_test_split(scope.dataset.workspace.root):
        return
    shipped = shipped_models()
    own = [
        spec.label
        for spec in specs
        if not any(spec.model.settings == model.settings for model in shipped.values())
    ]
    if own and (run_ids := runs_of_test_split(scope.dataset, scope.run_ids)):
        print_status(
            f"note: {len(run_ids)} of these {len(scope.run_ids)} runs are also in the benchmark's "
            f'test split, so tune {own[0]} elsewhere: on reference_dataset("dev"), or on instances '
            "1 to 10"
        )


def warn_of_extra_evaluations(plans: Sequence[RunPlan]) -> None:
    """Warn if a user's objective, which may be expensive, will be called beyond the budget."""
    if any(plan.problem.is_own and plan.optimizer.model for plan in plans):
        print_status(
            "note: to get ground truth, recording calls the objective on every sampled point, "
            "which is many times the budget; optimizer=cmaes makes no extra calls"
        )


def raise_if_models_stopped(errors: dict[str, str]) -> None:
    """`errors` holds the error of each model that replay stopped, by label."""
    if errors:
        listed = "; ".join(f"{label}: {error}" for label, error in errors.items())
        raise UserError(f"stopped {listed}; `surrobench check model=NAME` shows more")


# The stages. If one of Hydra's launchers is named, its jobs fill the cache first, and the stage
# then finds its work done.


def _compile_for(
    plans: Sequence[RunPlan],
    specs: Sequence[ModelSpec],
    runner: Runner,
    with_analysis: bool = False,
) -> None:
    # Numba is slow to import, and a command that refuses its settings should not wait for it.
    from surrobench.workflows.compiling import compile_ahead

    compile_ahead(models_of(plans, specs), runner.revisions.executor, with_analysis)


def _record_runs(request: Request, runner: Runner) -> None:
    plans = request.plans
    workspace = request.workspace

    # The jobs must agree on the revisions of the user's code, so those are settled first.
    for plan in plans:
        revisions_of(plan, runner.revisions)
    job_runner = runner.for_launched_job()
    job_count = len(request.jobs)
    shares = [plans[number::job_count] for number in range(job_count)]
    launch(request.jobs[0], [partial(record_stage.fill_cache, part, job_runner) for part in shares])

    record_stage.record(workspace, plans, runner, request.append)
    print_status(f"record: {len(plans):,} runs in {workspace.dataset}")
    # The counts are read from the dataset, so that runs from the cache show theirs too.
    rows = [read_row(run_files(workspace.dataset, plan.run_id)[0])[0] for plan in plans]
    warn_of_failed_fits(map(info_from_row, rows))

    holds_only_these_runs = len(run_file_names(workspace.dataset)) == len(plans)
    starts_over = holds_only_these_runs and not workspace.predictions.exists()
    workspace.add_to_history(request.command_line, starts_over)


def _replay_models(
    request: Request, scope: ReplayScope, specs: list[ModelSpec], runner: Runner
) -> dict[str, str]:
    """Store the predictions, and return the error of each model that was stopped, by label."""
    note_runs_of_test_split(scope, specs)
    specs = replay_stage.with_revisions(specs, runner, scope)
    job_runner = runner.for_launched_job()
    tasks = [partial(replay_stage.fill_cache, scope, [spec], job_runner) for spec in specs]
    launch(request.jobs[0], tasks)

    errors = replay_stage.replay(scope, specs, runner)
    print_status(f"replay: {len(specs) - len(errors)} models in {request.workspace.predictions}")
    return errors


def _print_study_size(
    plans: Sequence[RunPlan], specs: Sequence[ModelSpec], generations_per_run: int | None
) -> None:
    # A generation takes at least one evaluation, so the budget limits their number.
    generations = sum(generations_per_run or plan.budget for plan in plans)
    fits = generations * len(specs)
    print_status(f"study: {len(plans):,} runs and {len(specs)} models, up to about {fits:,} fits")


def _recorded_seeds(dataset: Dataset) -> set[int]:
    """Return the seeds of the runs that a study recorded, or of all runs if there are none."""
    return {run["seed"] for run in recorded_runs(dataset) or dataset.rows.values()}
