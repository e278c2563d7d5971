"""Record a split of the reference benchmark, and find the folder that holds each split."""

import shutil
from contextlib import closing
from pathlib import Path
from typing import Any

from surrobench.dataset import reference
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import replacing_file
from surrobench.dataset.run import Run
from surrobench.dataset.run_files import write_run
from surrobench.dataset.subset import Subset
from surrobench.dataset.thinning import with_only_generations
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError, check_choice, check_integer
from surrobench.execution.cache import Cache
from surrobench.execution.changes.fingerprint import hash_of
from surrobench.execution.executors import LocalExecutor
from surrobench.execution.progress import print_status, with_progress
from surrobench.execution.shards import Runner
from surrobench.record.recording import RunPlan
from surrobench.record.stage import record
from surrobench.replay.tasks import GenerationBatch, spread_evenly
from surrobench.surrogates.selection import Selection
from surrobench.user_cache import cache_folder_for
from surrobench.workflows.split_design import GENERATIONS_PER_RUN, SPLITS, split_plans

# This file holds the fingerprint of the runs as they were recorded, and is written last.
_FINGERPRINT_FILE = "fingerprint.txt"
_ALL_RUNS = Subset()


def split_folder(
    name: str,
    subset: Subset = _ALL_RUNS,
    jobs: int | None = None,
    generations_per_run: int | None = None,
) -> Path:
    """Return the folder of the test split, or one with runs of the dev split, recorded once."""
    check_choice("split", name, SPLITS)
    LocalExecutor(jobs)  # This refuses a bad number.
    if generations_per_run is not None:
        check_integer("generations_per_run", generations_per_run, 1)
    if name == "test":
        if subset or generations_per_run:
            raise UserError("the test split ships whole; give the subset to score or benchmark")
        reference.check_test_split()
        return reference.TEST_SPLIT

    plans = {plan.run_id: plan for plan in split_plans(SPLITS[name])}
    run_ids = subset.of({run_id: _row_of(plan) for run_id, plan in plans.items()})
    folder_name = f"{name}-v{reference.VERSION}"
    if len(run_ids) < len(plans) or generations_per_run:
        folder_name += f"-{hash_of(run_ids, generations_per_run)[:10]}"
    folder = cache_folder_for(folder_name)
    if folder is None:
        raise UserError("the dev split needs a cache folder; set XDG_CACHE_HOME to a writable one")
    record_split(
        [plans[run_id] for run_id in run_ids], Workspace(folder), jobs, generations_per_run
    )
    return folder


def _row_of(plan: RunPlan) -> dict[str, Any]:
    """Return the columns of `runs` by which a subset chooses."""
    problem = plan.problem
    names = ("function", "dimension", "instance")
    return {"problem": problem.name} | {name: getattr(problem, name) for name in names}


def record_split(
    plans: list[RunPlan],
    workspace: Workspace,
    jobs: int | None = None,
    generations_per_run: int | None = None,
) -> None:
    """Make the workspace hold these runs with a few generations each, unless it does already.

    The whole runs are recorded in a subfolder first, so that an interrupted call goes on there.
    """
    with workspace.lock():
        if _is_as_recorded(workspace):
            return
        print_status(f"recording {len(plans):,} runs into {workspace}")
        whole = Workspace(workspace.root / "whole_runs")
        with whole.lock(), closing(LocalExecutor(jobs)) as executor:
            record(whole, plans, Runner(Cache(whole.cache, 0), executor))
        _write_thinned(Dataset(whole), workspace, generations_per_run)
        shutil.rmtree(whole.root)


def _write_thinned(whole_runs: Dataset, workspace: Workspace, count: int | None) -> None:
    with workspace.updating_dataset(keep_recorded=False) as folder:
        for run_id in with_progress(whole_runs.rows, "thinning"):
            run = whole_runs.read_run(run_id)
            numbers = _generations_to_keep(run)
            kept = [numbers[position] for position in spread_evenly(len(numbers), count)]
            write_run(folder, with_only_generations(run, kept), compact=True)
    with replacing_file(workspace.root / _FINGERPRINT_FILE) as path:
        path.write_text(Dataset(workspace).fingerprint)


def _is_as_recorded(workspace: Workspace) -> bool:
    """The folder is an ordinary `out`, in which a user may have recorded other runs since."""
    try:
        return (workspace.root / _FINGERPRINT_FILE).read_text() == Dataset(workspace).fingerprint
    except (FileNotFoundError, UserError):
        return False


def _generations_to_keep(run: Run) -> list[int]:
    """Spread them evenly over those that replay does not skip, so that each of them is scored."""
    tasks = GenerationBatch.of(run, range(run.n_generations)).tasks(Selection())
    scored = [task.generation for task in tasks if not task.skipped]
    return [scored[position] for position in spread_evenly(len(scored), GENERATIONS_PER_RUN)]
