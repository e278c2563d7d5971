"""The measured evaluation ratios: each model drives DTS-CMA-ES from the same starts."""

from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path

from surrobench.dataset.dataset import Dataset
from surrobench.dataset.workspace import Workspace
from surrobench.execution.cache import Cache
from surrobench.execution.executors import LocalExecutor
from surrobench.execution.shards import Runner
from surrobench.record.recording import RunPlan
from surrobench.record.stage import record
from surrobench.record.true_function import TRUE_FUNCTION, with_true_function
from surrobench.workflows.evaluations import Comparison, CountedEvaluations, count_evaluations
from surrobench.workflows.split_design import SPLITS, built_in_optimizers, paired_plans

PLAIN = "cmaes"
MATERN = "gp_matern52"
RUN_ON_FACTOR = 10


def dts_with(model: str) -> str:
    """Return the label of DTS-CMA-ES with this model. The Matérn GP is its default."""
    return "dts" if model == MATERN else f"dts(model={model})"


def record_and_count(
    plans: Sequence[RunPlan], comparisons: Collection[Comparison], out: Path
) -> CountedEvaluations:
    """Record the runs in `out/online`, and let them go on. Finished work is not computed again."""
    workspace = Workspace(out / "online")
    with workspace.lock(), closing(LocalExecutor()) as executor:
        runner = Runner(Cache(workspace.cache, 0), executor)
        record(workspace, plans, runner, append=True)
        dataset = Dataset(workspace)
        return count_evaluations(dataset, plans, comparisons, RUN_ON_FACTOR, runner)


def measure(model: str, baselines: Sequence[str], out: Path) -> CountedEvaluations:
    """Count the evaluations with one model, against each of the optimizers in `baselines`."""
    split = SPLITS["test"]
    if model == TRUE_FUNCTION:
        plans = list(map(with_true_function, paired_plans(split, built_in_optimizers("dts"))))
    else:
        plans = paired_plans(split, built_in_optimizers(dts_with(model)))
    plans += paired_plans(split, built_in_optimizers(*baselines))
    comparisons = [(dts_with(model), baseline) for baseline in baselines]
    return record_and_count(plans, comparisons, out)
