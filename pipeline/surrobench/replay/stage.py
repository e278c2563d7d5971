"""The replay stage: fit each model on the recorded generations, and store its predictions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from surrobench.dataset.dataset import Dataset
from surrobench.dataset.predictions import (
    OK,
    SCHEMA,
    PredictionFile,
    open_predictions,
    predictions_path,
    stored_generations_per_run,
    write_predictions,
)
from surrobench.dataset.run_files import parquet_files
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.execution.changes.fingerprint import users_parts
from surrobench.execution.changes.revisions import Revisions, UserCode, traced
from surrobench.execution.executors import Executor
from surrobench.execution.progress import print_status
from surrobench.execution.shards import Runner, report_reuse
from surrobench.replay.generation import ModelSpec, replay_batch, replay_generation
from surrobench.replay.shards import ReplayScope, table_of_shard
from surrobench.replay.tasks import GenerationBatch, RankingTask, spread_evenly
from surrobench.surrogates.failures import BrokenEnvironment
from surrobench.surrogates.sample import sample_problem, sample_result

_TRIAL_GENERATIONS = 12


def replay(scope: ReplayScope, specs: Sequence[ModelSpec], runner: Runner) -> dict[str, str]:
    """Store each model's predictions in the dataset's workspace.

    Returns the error of each model that was stopped because all of its trial fits failed, by label.
    """
    if scope.is_subset:
        _check_same_generations(scope)
    specs = with_revisions(specs, runner, scope)
    stopped = fill_cache(scope, specs, runner)
    working = [spec for spec in specs if spec.label not in stopped]
    if not scope.is_subset:
        _supersede_incomparable(scope, working, set(stopped))
    for spec in working:
        _store_predictions(scope, spec, runner)
    return stopped


def replay_elsewhere(
    scope: ReplayScope,
    specs: Sequence[ModelSpec],
    runner: Runner,
    destination: Workspace,
    observe: Callable[[pa.Table], None],
) -> tuple[list[PredictionFile], dict[str, str]]:
    """Replay a dataset that must not change, and write the predictions to another workspace.

    Returns their files, and the errors that `replay` returns. `observe` gets each new batch.
    """
    specs = with_revisions(specs, runner, scope)
    stopped = fill_cache(scope, specs, runner, lambda shard: observe(table_of_shard(shard)))
    files = [
        write_predictions(
            destination,
            spec.label,
            _cached_tables(scope, spec, runner),
            scope.dataset.fingerprint,
            scope.generations_per_run,
            settings=spec.identity,
        )
        for spec in specs
        if spec.label not in stopped
    ]
    return files, stopped


def fill_cache(
    scope: ReplayScope,
    specs: Sequence[ModelSpec],
    runner: Runner,
    on_result: Callable[[bytes], None] | None = None,
) -> dict[str, str]:
    """Compute the shards that the cache lacks, for models that come from `with_revisions`.

    Returns what `replay` returns.
    """
    run_ids = scope.shuffled_run_ids()
    missing_fits = {
        spec: sum(shard.work for shard in runner.missing(scope.shards([spec], run_ids)))
        for spec in specs
    }
    total = sum(missing_fits.values())
    all_fits = len(specs) * scope.generation_count
    report_reuse("replay", all_fits - total, all_fits, "fits")
    unfinished = [spec for spec in specs if missing_fits[spec] > 0]
    if not unfinished:
        return {}
    labels = ", ".join(spec.label for spec in unfinished)
    print_status(f"replay: {total:,} fits to do on {len(run_ids):,} runs, for {labels}")

    stopped = always_failing_models(unfinished, scope, runner.revisions)
    for label, error in stopped.items():
        print_status(f"replay: stopped {label}: {error}")

    working = [spec for spec in unfinished if spec.label not in stopped]
    missing = runner.missing(scope.shards(working, run_ids))
    shards = (replace(shard, on_result=on_result) for shard in missing)
    runner.compute(shards, sum(missing_fits[spec] for spec in working), "replay")
    return stopped


# Models with the user's code in them


def with_revisions(
    specs: Sequence[ModelSpec], runner: Runner, scope: ReplayScope | None = None
) -> list[ModelSpec]:
    """Give each such model the revision of its code, as `execution.changes.revisions` explains.

    Its sample calls are fits on a fixed problem, one in each dimension of the scope.
    """
    dimensions = [scope.dataset.rows[run]["dimension"] for run in scope.run_ids] if scope else []
    result = []
    for spec in specs:
        if parts := users_parts(spec.model.code()):
            settings = [spec.model.settings, spec.time_limit]
            call = partial(_predict_sample, spec)
            code = UserCode(spec.label, parts, settings, call, spec.model.recipe, is_cheap=True)
            try:
                revision_id = runner.revisions.current_id(code, dimensions)
            except BrokenEnvironment:
                # The trial fits will report it, and stop this model alone.
                revision_id = runner.revisions.temporary_id(code)
            spec = replace(spec, revision=revision_id)
        result.append(spec)
    return result


def _predict_sample(spec: ModelSpec, dimension: int) -> list[float]:
    task = RankingTask(0, *sample_problem(dimension))
    prediction = replay_generation(spec, task, seed=0)
    return sample_result(prediction.predicted, prediction.predicted_std)


# Trial fits, which find a broken model before hours are spent on it


def always_failing_models(
    specs: Sequence[ModelSpec], scope: ReplayScope, executor: Executor | Revisions
) -> dict[str, str]:
    """Return the error of each model that fails on all of a dozen varied generations, by label."""
    batches = trial_batches(scope)
    trials = (
        (spec.label, traced(partial(_error_if_all_fail, spec, batches), spec.revision))
        for spec in specs
    )
    return {label: error for label, error in executor.run(trials) if error}


def trial_batches(scope: ReplayScope) -> list[GenerationBatch]:
    """Choose early, middle and late generations from all dimensions.

    A model may fail on small or on large training sets alone, and is not broken then.
    """
    rows = scope.dataset.rows
    by_dimension = sorted(scope.shuffled_run_ids(), key=lambda run_id: rows[run_id]["dimension"])
    run_ids = [by_dimension[i] for i in spread_evenly(len(by_dimension), _TRIAL_GENERATIONS)]
    per_run = max(3, _TRIAL_GENERATIONS // len(run_ids))
    has_many_runs = len(run_ids) > _TRIAL_GENERATIONS // 2

    batches = []
    for position, run_id in enumerate(run_ids):
        numbers = spread_evenly(rows[run_id]["n_generations"], per_run)
        if has_many_runs:
            # One generation of each run is enough: an early, a middle or a late one, in turn.
            phase = position % 3
            numbers = numbers[phase : phase + 1]
        batches.append(scope.batch(run_id, tuple(numbers)))
    return batches


def _error_if_all_fail(spec: ModelSpec, batches: list[GenerationBatch]) -> str | None:
    errors = []
    try:
        for batch in batches:
            for task, prediction in replay_batch(spec, batch):
                if prediction.status == OK:
                    return None
                if not task.skipped:
                    errors.append(prediction.explanation)
    except BrokenEnvironment as error:
        # One model may lack a package or a file, while the others can go on.
        return str(error)
    if not errors:
        return None
    return f"all {len(errors)} trial fits failed with {errors[0]}"


# Storing the predictions


def _check_same_generations(scope: ReplayScope) -> None:
    stored = stored_generations_per_run(scope.dataset, default=scope.generations_per_run)
    if stored != scope.generations_per_run:
        raise UserError(
            f"the stored predictions have study.generations_per_run={stored}, and a subset "
            "must not displace them; give that value, or replay all runs"
        )


def _store_predictions(scope: ReplayScope, spec: ModelSpec, runner: Runner) -> None:
    """Write the model's file. The replay of a subset keeps its predictions on the other runs."""
    dataset = scope.dataset
    tables = _cached_tables(scope, spec, runner)
    covered = set(scope.run_ids)

    earlier = _reusable_predictions(dataset, spec) if scope.is_subset else None
    if earlier is not None:
        tables = chain(_rows_of_other_runs(earlier, scope.run_ids), tables)
        covered.update(earlier.run_ids or dataset.rows)

    write_predictions(
        dataset.workspace,
        spec.label,
        tables,
        dataset.fingerprint,
        scope.generations_per_run,
        settings=spec.identity,
        run_ids=sorted(covered) if len(covered) < len(dataset.rows) else None,
    )


def _cached_tables(scope: ReplayScope, spec: ModelSpec, runner: Runner) -> Iterator[pa.Table]:
    return (table_of_shard(runner.result(shard)) for shard in scope.shards([spec], scope.run_ids))


def _reusable_predictions(dataset: Dataset, spec: ModelSpec) -> PredictionFile | None:
    """Return the model's stored predictions if new ones can join them; supersede them if not."""
    path = predictions_path(dataset.workspace, spec.label)
    if not path.exists():
        return None
    file = open_predictions(path)
    if file.is_stale(dataset, settings=spec.identity):
        reason = f"the earlier predictions of {spec.label} are from other data or code"
        dataset.workspace.supersede([path], reason)
        return None
    return file


def _rows_of_other_runs(file: PredictionFile, run_ids: list[str]) -> Iterator[pa.Table]:
    for batch in file.batches():
        is_replayed_now = pc.is_in(batch["run_id"], pa.array(run_ids))
        yield pa.Table.from_batches([batch.filter(pc.invert(is_replayed_now))]).cast(SCHEMA)


def _supersede_incomparable(
    scope: ReplayScope, rewritten: Sequence[ModelSpec], stopped: set[str]
) -> None:
    """Move away the other stored predictions that cannot be compared with the new ones."""
    workspace = scope.dataset.workspace
    rewritten_paths = {predictions_path(workspace, spec.label) for spec in rewritten}
    outdated = []
    for path in set(parquet_files(workspace.predictions)) - rewritten_paths:
        try:
            file = open_predictions(path)
        except UserError:
            continue  # The analysis reports a damaged file, with its remedy.
        is_stale = file.is_stale(scope.dataset, generations_per_run=scope.generations_per_run)
        if is_stale or file.label in stopped:
            outdated.append(file)

    labels = ", ".join(sorted(file.label for file in outdated))
    reason = f"the predictions of {labels} are from other generations or code"
    workspace.supersede([file.path for file in outdated], reason)
