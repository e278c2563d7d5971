"""Write the manual's tables and figure from the shipped leaderboard: python leaderboard/page.py"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binomtest, spearmanr

import surrobench
from surrobench.analysis.leaderboard import saving_estimator
from surrobench.dataset.shipped_results import read_index
from surrobench.record.true_function import TRUE_FUNCTION
from surrobench.report.table import format_interval

RESULTS = Path(__file__).parents[1] / "docs" / "results"
BLUE = "#0072B2"
# Where a label stands, in points from its model. The best models lie close together.
USUAL_OFFSET = (7, 0)
LABEL_OFFSETS = {
    **dict.fromkeys(["gp_quad", "sklearn_knn"], (-7, -6)),
    **{"quadratic": (0, 24), "lq": (6, 26), "ranksvm": (-22, -16), "ranksvm_hinge": (-4, -34)},
    **{"gp_se": (-6, -24), "gp_matern52": (0, -44), "gp_se_quad": (2, 34), "auto": (0, 22)},
    "pretrained": (2, -28),
}


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def report_tables() -> str:
    """Return the tables as the report of `surrobench benchmark` has them."""
    with tempfile.TemporaryDirectory() as out:
        surrobench.benchmark(out=out)
        report = Path(out, "report")
        sections = [(report / "leaderboard.md").read_text(encoding="utf-8")]
        for subject in ("optimizer", "dimension"):
            sections.append(f"## By {subject}\n")
            for metric in ("rde", "skill"):
                path = report / f"leaderboard_{metric}_by_{subject}.md"
                sections.append(path.read_text(encoding="utf-8"))
        over_problems = (report / "leaderboard_over_problems.md").read_text(encoding="utf-8")
    return "\n".join([*sections, "## Over problems\n", over_problems])


def measured_table() -> str:
    index = read_index()

    def cells(entry: dict[str, float] | None) -> list[str]:
        if entry is None:
            return ["", ""]
        ratio = format_interval(entry["ratio"], entry["low"], entry["high"], 2)
        return [ratio, f"{entry['censored_own']:.1%} / {entry['censored_baseline']:.1%}"]

    ratios = sorted(index["ratios"].items(), key=lambda item: item[1]["ratio"])
    rows = [
        [label, *cells(entry), *cells(index["ratios_over_matern"].get(label))]
        for label, entry in ratios
    ]
    censored = "censored: own / baseline's"
    return markdown_table(["model", "over plain CMA-ES", censored, "over Matérn", censored], rows)


def leave_one_out(board: pd.DataFrame) -> pd.DataFrame:
    """Estimate each measured model's ratio from the other measured models alone."""
    measured = board.dropna(subset="evaluation_ratio").reset_index(drop=True)
    estimator = saving_estimator(measured)
    for position, row in measured.iterrows():
        skill = np.array([row["skill"]])
        estimate = estimator.without(position).estimate(skill, np.array([row["skill_low"]]))
        measured.loc[position, ["value", "low", "high"]] = np.ravel(estimate)
    is_covered = measured["evaluation_ratio"].between(measured["low"], measured["high"])
    return measured.assign(is_covered=is_covered)


def coverage_section(board: pd.DataFrame) -> str:
    check = leave_one_out(board)
    rows = [
        [
            row.model,
            f"{row.skill:z.3f}",
            f"{row.evaluation_ratio:.2f}",
            format_interval(row.value, row.low, row.high, 2),
            "yes" if row.is_covered else "no",
        ]
        for row in check.itertuples()
    ]
    covered = int(check["is_covered"].sum())
    low, high = binomtest(covered, len(check)).proportion_ci()
    logs = np.log(check["evaluation_ratio"])
    error = np.sqrt(np.mean((np.log(check["value"]) - logs) ** 2))
    mean_of_others = (logs.sum() - logs) / (len(logs) - 1)
    trivial_error = np.sqrt(np.mean((mean_of_others - logs) ** 2))
    correlations = [abs(spearmanr(check[name], logs).statistic) for name in ("skill", "rde")]
    return (
        f"The 95% prediction interval holds the measured ratio of {covered} of {len(check)} "
        f"models: {covered / len(check):.0%} [{low:.0%}, {high:.0%}]. The root mean square error "
        f"of the log ratio is {error:.2f}; guessing the mean of the other models gives "
        f"{trivial_error:.2f}. The rank correlation with the measured ratio is "
        f"{correlations[0]:.2f} for skill and {correlations[1]:.2f} for RDE.\n\n"
    ) + markdown_table(["model", "skill", "measured", "estimated without it", "covered"], rows)


def figure_of(board: pd.DataFrame) -> Figure:
    measured = board.dropna(subset="evaluation_ratio")
    skills = np.linspace(1e-3, measured["skill"].max() + 0.08, 100)
    line = saving_estimator(measured).estimate(skills, skills)

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(skills, line.low, line.high, color="0.92", label="95% prediction interval")
    axes.plot(skills, line.value, color="0.5", label="Estimate")
    axes.vlines(measured["skill"], measured["evaluation_low"], measured["evaluation_high"], BLUE)
    axes.plot(measured["skill"], measured["evaluation_ratio"], "o", color=BLUE, label="Measured")
    for row in measured.itertuples():
        offset = LABEL_OFFSETS.get(row.model, USUAL_OFFSET)
        axes.annotate(
            row.model,
            (row.skill, row.evaluation_ratio),
            offset,
            textcoords="offset points",
            size=8,
            ha="right" if offset[0] < 0 else "left",
            arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.6},
        )
    ceiling = read_index()["ratios"][TRUE_FUNCTION]["ratio"]
    axes.axhline(1, color="0.3", linestyle="--", linewidth=0.8, label="No surrogate")
    axes.axhline(ceiling, color="0.3", linestyle=":", label="The true function as the model")
    ticks = [0.2, 0.3, 0.5, 1, 2, 5, 10]
    axes.set(xlabel="Skill on the test split", yscale="log", xmargin=0.03, ylim=(0.15, 14))
    axes.set_ylabel("Evaluations of DTS-CMA-ES, over plain CMA-ES's")
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.legend(loc="upper right", fontsize=9)
    return figure


def main() -> None:
    board = surrobench.benchmark()
    sections = [
        "# Leaderboard\n\nWritten by `leaderboard/page.py`. "
        "[The data sheet](../reference/benchmark.md) has the method.\n",
        report_tables(),
        "## Measured evaluation ratios\n",
        measured_table(),
        "## The check of the estimate\n",
        coverage_section(board),
    ]
    (RESULTS / "leaderboard.md").write_text("\n".join(sections), encoding="utf-8")
    figure_of(board).savefig(RESULTS / "leaderboard.png", dpi=120)


if __name__ == "__main__":
    main()
