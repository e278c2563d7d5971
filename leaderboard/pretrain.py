"""Make the shipped parameters of model=pretrained again: python leaderboard/pretrain.py

1. Train from untrained parameters on the dev split.
2. Let that model drive DTS-CMA-ES and the trust-region optimizer, and record some noisy runs.
3. Go on training on the dev split and those runs together.

All runs are on the dev split's instances and applied problems. Finished steps are kept in
data/leaderboard/pretrain. Afterwards, renew the model's row with `leaderboard/build.py pretrained`.
"""

from dataclasses import replace
from pathlib import Path

import surrobench
from surrobench.dataset.workspace import Workspace
from surrobench.problems.noise import Noise
from surrobench.record.recording import RunPlan
from surrobench.surrogates.pretrained.parameters import SHIPPED
from surrobench.workflows.split_design import SPLITS, built_in_optimizers, split_plans
from surrobench.workflows.splits import record_split

OUT = Path("data/leaderboard/pretrain")
FIRST = OUT / "first.json"
FIRST_STEPS = 400
SECOND_STEPS = 1000
# The further runs are half as long as the dev split's, and leave out its slowest dimension.
BUDGET_PER_DIMENSION = 50
MAX_DIMENSION = 10
NOISY_DIMENSIONS = (2, 5)
NOISES = [Noise("gauss", "moderate"), Noise("uniform", "moderate"), Noise("cauchy", "severe")]


def further_plans() -> list[RunPlan]:
    model = f"optimizer.model='pretrained(parameters={FIRST})'"
    optimizers = built_in_optimizers(f"dts {model}", f"trust_region {model}")
    plans = [
        replace(plan, budget=BUDGET_PER_DIMENSION * plan.problem.dimension)
        for plan in split_plans(SPLITS["dev"], optimizers)
        if plan.problem.dimension <= MAX_DIMENSION
    ]
    to_disturb = [
        plan
        for plan in plans
        if plan.optimizer is optimizers[0] and plan.problem.dimension in NOISY_DIMENSIONS
    ]
    noisy = [
        replace(plan, noise=NOISES[index % len(NOISES)]) for index, plan in enumerate(to_disturb)
    ]
    return plans + noisy


def main() -> None:
    dev = surrobench.reference_dataset("dev")
    if not FIRST.exists():
        surrobench.pretrain(dev, path=FIRST, steps=FIRST_STEPS, start="untrained", held_out=0)
    further = Workspace(OUT / "further")
    record_split(further_plans(), further)
    surrobench.pretrain(
        dev, further.root, path=SHIPPED, steps=SECOND_STEPS, start=FIRST, held_out=0
    )


if __name__ == "__main__":
    main()
