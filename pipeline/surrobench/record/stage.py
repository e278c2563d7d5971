"""The record stage: run the optimizers of a study, and store their runs as the dataset."""

import io
import json
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from surrobench.dataset.run_files import (
    TABLES,
    link_run,
    run_file_name,
    run_files,
    verified_run,
    write_run,
)
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.execution.changes.comparison import Call
from surrobench.execution.changes.fingerprint import code_fingerprint, hash_of
from surrobench.execution.changes.revisions import traced
from surrobench.execution.progress import print_status
from surrobench.execution.shards import Runner, Shard, report_reuse
from surrobench.execution.staleness import changed_inputs
from surrobench.problems.objective import Objective
from surrobench.record.recording import RunPlan, record_run
from surrobench.record.revisions import (
    RunRevisions,
    check_same_objectives,
    evaluate_again,
    objective_parts,
    revisions_of,
    sample_calls,
)
from surrobench.versions import library_versions


def record(
    workspace: Workspace, plans: Sequence[RunPlan], runner: Runner, append: bool = False
) -> None:
    """Make these runs the recorded runs of the dataset, or with `append` add them to it."""
    _check_no_own_run_is_replaced(workspace, plans)
    _check_no_objectives_are_mixed(workspace, plans, runner, append)

    # An upgrade can change a run in its last digits, which would outdate all of its results.
    kept = {plan for plan in plans if _only_versions_changed(workspace, plan, runner)}
    if kept:
        print_status(
            f"record: {len(kept):,} runs stay as other versions of surrobench or its libraries "
            f"recorded them; recompute=true records them again"
        )

    others = [plan for plan in plans if plan not in kept]
    shards = fill_cache(others, runner)
    with workspace.updating_dataset(keep_recorded=append) as new_dataset:
        for plan in kept:
            link_run(workspace.dataset, new_dataset, run_file_name(plan.run_id))
        for plan, shard in zip(others, shards, strict=True):
            _unpack_run(runner.result(shard), new_dataset, plan.run_id)


def fill_cache(plans: Sequence[RunPlan], runner: Runner) -> list[Shard]:
    """Record the runs that the cache lacks, and return the shard of each plan."""
    shards = [_shard(plan, runner) for plan in plans]
    # The longest go first, so that no core idles at the end.
    missing = sorted(runner.missing(shards), key=lambda shard: -shard.work)
    report_reuse("record", len(shards) - len(missing), len(shards), "runs")
    if missing:
        budgets = {shard.key: plan.budget for plan, shard in zip(plans, shards, strict=True)}
        evaluations = sum(budgets[shard.key] for shard in missing)
        print_status(
            f"record: {len(missing):,} of {len(shards):,} runs to do, with at most "
            f"{evaluations:,} true evaluations"
        )
    runner.compute(missing, sum(shard.work for shard in missing), "record")
    return shards


def identity(plan: RunPlan, runner: Runner) -> dict[str, Any]:
    """Return everything that the run depends on."""
    return {
        "run_id": plan.run_id,
        "settings": plan.settings,
        "code": code_fingerprint([record_run, *plan.optimizer.code(), *objective_parts(plan)]),
        "revisions": revisions_of(plan, runner.revisions),
    }


def _check_no_own_run_is_replaced(workspace: Workspace, plans: Sequence[RunPlan]) -> None:
    own_names = workspace.own_runs.names
    for plan in plans:
        if run_file_name(plan.run_id) in own_names:
            raise UserError(
                f"{workspace} holds an own run named {plan.run_id}; give another seed or out"
            )


def _check_no_objectives_are_mixed(
    workspace: Workspace, plans: Sequence[RunPlan], runner: Runner, append: bool
) -> None:
    planned = {plan.run_id for plan in plans}

    def stays(row: dict[str, Any]) -> bool:
        if row["source"] == "recorded":
            return append and row["run_id"] not in planned
        return bool(row["source"] == "objective")

    def evaluate_in_worker(objective: Objective, x: list[float]) -> list[float]:
        task = traced(partial(evaluate_again, objective, x), *objective_revisions)
        [(_, value)] = runner.revisions.run([(f"call of {objective.name}", task)])
        return list(value)

    # What an objective reads only in its first call must be seen then.
    objective_revisions = {revisions_of(plan, runner.revisions).objective for plan in plans}
    if objective_revisions != {None}:
        check_same_objectives(workspace, plans, stays, evaluate_in_worker)


def _own_code(revisions: RunRevisions) -> str | None:
    """Identify the user's code in a run. The result is stored with the run's versions."""
    return hash_of(revisions) if any(revisions) else None


def _only_versions_changed(workspace: Workspace, plan: RunPlan, runner: Runner) -> bool:
    """Say whether the run is stored, and is stale only because other versions are installed."""
    if runner.cache.not_before:
        return False  # The user has asked to compute everything again.
    try:
        row = verified_run(workspace.dataset / "runs" / run_file_name(plan.run_id)).row
        settings = json.loads(row["settings"])
        versions = json.loads(row["versions"])
    except (UserError, ValueError):
        return False  # It is missing or damaged.

    users_code = versions.pop("own_code", None)
    stamp = {"settings": settings, "users_code": users_code, "versions": versions}
    current = {
        "settings": plan.settings,
        "users_code": _own_code(revisions_of(plan, runner.revisions)),
        "versions": library_versions(),
    }
    return changed_inputs(stamp, current) == ["versions"]


def _shard(plan: RunPlan, runner: Runner) -> Shard:
    revisions = revisions_of(plan, runner.revisions)
    task = traced(partial(_record_and_pack, plan, _own_code(revisions)), *revisions)
    return Shard(
        key=hash_of(identity(plan, runner)),
        name=f"run of {plan.optimizer.label}",
        work=round(plan.budget * plan.cost_per_evaluation),
        prepare=lambda: task,
        on_result=partial(_keep_sample_calls, runner, revisions.objective),
    )


def _keep_sample_calls(runner: Runner, revision_id: str | None, content: bytes) -> None:
    """Keep a few evaluations of the first run on the user's objective, to check it by later."""
    if revision_id is not None:
        calls = json.loads(zipfile.ZipFile(io.BytesIO(content)).read("calls"))
        runner.revisions.keep_calls(revision_id, {key: Call(*call) for key, call in calls.items()})


def _record_and_pack(plan: RunPlan, users_code: str | None) -> bytes:
    """Record a run in a worker, and return its three files and sample calls as a ZIP archive."""
    run = record_run(plan)
    versions = library_versions()
    if users_code:
        versions["own_code"] = users_code
    run = replace(run, info=replace(run.info, versions=json.dumps(versions)))

    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(content, "w") as archive:
        write_run(Path(folder), run)
        for table, path in zip(TABLES, run_files(Path(folder), plan.run_id), strict=True):
            archive.writestr(table, path.read_bytes())
        archive.writestr("calls", json.dumps(sample_calls(run)))
    return content.getvalue()


def _unpack_run(content: bytes, folder: Path, run_id: str) -> None:
    archive = zipfile.ZipFile(io.BytesIO(content))
    for table, path in zip(TABLES, run_files(folder, run_id), strict=True):
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)  # It may be a hard link to the old dataset's file.
        path.write_bytes(archive.read(table))
