"""Does the scale of DTS's improvement margin change which model needs fewer evaluations?

`python studies/margin.py > docs/results/margin.md` prints the table.
"""

import sys
from pathlib import Path

# The evaluations are counted by the code that counts them for the leaderboard.
sys.path.append(str(Path(__file__).resolve().parents[1] / "leaderboard"))

from common import print_rows
from savings import MATERN, PLAIN, record_and_count
from surrobench.report.table import format_interval
from surrobench.workflows.split_design import (
    SPLITS,
    built_in_optimizers,
    paired_applied_plans,
    paired_plans,
)

OUT = Path("data/leaderboard/margin")
# Runs in higher dimensions would take most of the time.
MAX_BBOB_DIMENSION = 5
MAX_APPLIED_DIMENSION = 9

MATERN_PAPER = "dts"
MATERN_POPULATION = "dts(margin_scale=population)"
AUTO_PAPER = "dts(model=auto)"
AUTO_POPULATION = "dts(margin_scale=population,model=auto)"
COMPARISONS = {
    f"auto / {MATERN}, with `training_set`": (AUTO_PAPER, MATERN_PAPER),
    f"auto / {MATERN}, with `population`": (AUTO_POPULATION, MATERN_POPULATION),
    "auto / plain CMA-ES, with `training_set`": (AUTO_PAPER, PLAIN),
    "auto / plain CMA-ES, with `population`": (AUTO_POPULATION, PLAIN),
    "`population` / `training_set`, for auto": (AUTO_POPULATION, AUTO_PAPER),
    f"`population` / `training_set`, for {MATERN}": (MATERN_POPULATION, MATERN_PAPER),
}


def main() -> None:
    labels = [PLAIN, MATERN_PAPER, MATERN_POPULATION, AUTO_PAPER, AUTO_POPULATION]
    optimizers = built_in_optimizers(*labels)
    bbob = paired_plans(SPLITS["test"], optimizers)
    applied = paired_applied_plans(SPLITS["test"], optimizers)
    suites = {
        "BBOB": [plan for plan in bbob if plan.problem.dimension <= MAX_BBOB_DIMENSION],
        "applied": [plan for plan in applied if plan.problem.dimension <= MAX_APPLIED_DIMENSION],
    }
    counted = {
        suite: record_and_count(plans, COMPARISONS.values(), OUT) for suite, plans in suites.items()
    }

    print("# The scale of the improvement margin\n")
    print("Written by `studies/margin.py`.", end=" ")
    print("[The finding](../findings/savings.md) has the method.\n")
    headings = [f"{suite}, {len(result.starts)} starts" for suite, result in counted.items()]
    rows = []
    for title, comparison in COMPARISONS.items():
        ratios = [result.ratios[comparison] for result in counted.values()]
        cells = [
            f"{format_interval(ratio.ratio, ratio.low, ratio.high, 2)}, "
            f"{ratio.censored:.0%} censored"
            for ratio in ratios
        ]
        rows.append([title, *cells])
    print_rows(["evaluation ratio", *headings], rows)


if __name__ == "__main__":
    main()
