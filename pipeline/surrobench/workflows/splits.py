"""Record a split of the reference benchmark, and find the folder that holds each split."""

import shutil
from contextlib import closing
from pathlib import Path

from surrobench.dataset import reference
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import replacing_file
from surrobench.dataset.run import Run
from surrobench.dataset.run_files import write_run
from surrobench.dataset.thinning import with_only_generations
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError, check_choice
from surrobench.execution.cache import Cache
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


def split_folder(name: str) -> Path:
    """Return the folder of the test split, or that of the dev split after recording it once."""
    check_choice("split", name, SPLITS)
    if name == "test":
        reference.check_test_split()
        return reference.TEST_SPLIT

    folder = cache_folder_for(f"{name}-v{reference.VERSION}")
    if folder is None:
        raise UserError("the dev split needs a cache folder; set XDG_CACHE_HOME to a writable one")
    record_split(split_plans(SPLITS[name]), Workspace(folder))
    return folder


def record_split(plans: list[RunPlan], workspace: Workspace) -> None:
    """Make the workspace hold these runs with a few generations each, unless it does already.

    The whole runs are recorded in a subfolder first, so that an interrupted call goes on there.
    """
    with workspace.lock():
        if _is_as_recorded(workspace):
            return
        print_status(f"recording {len(plans):,} runs into {workspace}; this is done only once")
        whole = Workspace(workspace.root / "whole_runs")
        with whole.lock(), closing(LocalExecutor()) as executor:
            record(whole, plans, Runner(Cache(whole.cache, 0), executor))
        _write_thinned(Dataset(whole), workspace)
        shutil.rmtree(whole.root)


def _write_thinned(whole_runs: Dataset, workspace: Workspace) -> None:
    with workspace.updating_dataset(keep_recorded=False) as folder:
        for run_id in with_progress(whole_runs.rows, "thinning"):
            run = whole_runs.read_run(run_id)
            write_run(folder, with_only_generations(run, _generations_to_keep(run)), compact=True)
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
