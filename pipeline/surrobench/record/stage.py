"""Stage 1: record a study's runs into the dataset."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from surrobench.dataset.store import TABLES, run_files, write_run
from surrobench.dataset.update import updating_dataset
from surrobench.execution.fingerprint import code_fingerprint, key_of
from surrobench.execution.progress import say
from surrobench.execution.runner import Runner, Shard
from surrobench.record.problems import Objective
from surrobench.record.recording import RunPlan, record_run


def record(out: Path, plans: Sequence[RunPlan], runner: Runner, append: bool = False) -> None:
    """Make these the recorded runs of the dataset, or with `append` add them to it."""
    shards = fill_cache(plans, runner)
    with updating_dataset(out, keep_recorded=append) as folder:
        for plan, shard in zip(plans, shards, strict=True):
            files = runner.result(shard)
            for table, path in zip(TABLES, run_files(folder, plan.run_id), strict=True):
                path.parent.mkdir(exist_ok=True)
                path.unlink(missing_ok=True)
                path.write_bytes(files[table])
    say(f"record: {len(plans):,} runs in {out / 'dataset'}")


def fill_cache(plans: Sequence[RunPlan], runner: Runner) -> list[Shard]:
    shards = [_shard(plan) for plan in plans]
    # The longest go first, so that no core idles at the end.
    missing = sorted(runner.missing(shards), key=lambda shard: -shard.work)
    if missing:
        keys = {shard.key for shard in missing}
        budget = sum(p.budget for p, shard in zip(plans, shards, strict=True) if shard.key in keys)
        say(
            f"record: {len(missing):,} of {len(shards):,} runs to do, with at most "
            f"{budget:,} true evaluations"
        )
    runner.compute(missing, sum(shard.work for shard in missing), "record")
    return shards


def identity(plan: RunPlan) -> dict[str, Any]:
    """Everything that the run depends on."""
    optimizer = plan.optimizer
    code: list[Any] = [record_run, write_run, *optimizer.control.targets()]
    if optimizer.model is not None:
        code += optimizer.model.recipe.targets()
    if isinstance(plan.problem, Objective):
        code.append(plan.problem.evaluate)
    return {"run_id": plan.run_id, "settings": plan.settings, "code": code_fingerprint(code)}


def _shard(plan: RunPlan) -> Shard:
    name = f"run of {plan.optimizer.label}"
    # Up to about 7D pycma sets the pace, and beyond that the cubic cost of a fit.
    work = round(plan.budget * (1 + (plan.problem.dimension / 7) ** 3))
    return Shard(key_of(identity(plan)), name, work, lambda: partial(_run_as_files, plan))


def _run_as_files(plan: RunPlan) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        write_run(Path(folder), record_run(plan))
        paths = run_files(Path(folder), plan.run_id)
        return {table: path.read_bytes() for table, path in zip(TABLES, paths, strict=True)}
