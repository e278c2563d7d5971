"""Does a model's offline RDE predict the evaluations that DTS-CMA-ES needs with it?

Also writes rde_vs_ert.png and .pdf to the study's report/figures.
"""

from pathlib import Path

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import spearmanr

from common import print_table, run
from effort import MISS_PENALTY, PROBLEM, efforts
from surrobench.analysis.charts.canvas import model_looks
from surrobench.analysis.figures import STYLE
from surrobench.analysis.groups import GROUP_TITLES

# Offline means what a user has at hand: runs of the default optimizer's model.
CORPUS = "dts(model=gp_matern52)"
MODELS = ["auto", "gp_se_quad", "gp_matern52", "gp_quad", "gp_lin", "quadratic", "lq", "rf"]


def report(out: Path, scores: pd.DataFrame) -> None:
    online = efforts(out)
    online["model"] = online["optimizer"].str.extract(r"model=(\w+)")
    offline = scores[scores["optimizer"] == CORPUS].groupby([*PROBLEM, "model"], observed=True)
    both = online.merge(offline["rde"].mean().dropna().reset_index())
    both = both.pivot(index=PROBLEM, columns="model", values=["rde", "log_effort"])
    parts = {"all": both} | {g: both.loc[[g]] for g in GROUP_TITLES if g in both.index}

    rows = [[name, len(part), *_correlations(part)] for name, part in parts.items()]
    header = ["group", "problems", "ρ of the models' means", "mean ρ within a function × dimension"]
    print_table("Spearman's ρ between RDE and effort", header, rows)
    rde, effort = _means(both)
    rows = [[x, f"{rde[x]:.3f}", f"{effort[x]:.2f}"] for x in rde.sort_values().index]
    print_table("Models", ["model", "offline RDE", "effort / gp_matern52"], rows)
    with matplotlib.style.context(["default", STYLE]):
        figure = _figure(parts)
        for suffix in ("png", "pdf"):
            figure.savefig(out / "report" / "figures" / f"rde_vs_ert.{suffix}", dpi=130)


def _means(problems: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    means = problems.mean()
    return means["rde"], np.exp(means["log_effort"] - means["log_effort", "gp_matern52"])


def _rho(problems: pd.DataFrame) -> float:
    return spearmanr(*_means(problems)).statistic


def _correlations(problems: pd.DataFrame) -> list[str]:
    """The intervals resample the function × dimension cells."""
    cells = problems.groupby(["function", "dimension"]).mean()
    within = np.array([_rho(cells.iloc[[row]]) for row in range(len(cells))])
    draws = np.random.default_rng(0).integers(len(cells), size=(500, len(cells)))
    estimates = [
        (_rho(cells), [_rho(cells.iloc[draw]) for draw in draws]),
        (np.nanmean(within), np.nanmean(within[draws], axis=1)),
    ]
    return [
        "{:.2f} [{:.2f}, {:.2f}]".format(value, *np.nanquantile(replicates, [0.025, 0.975]))
        for value, replicates in estimates
    ]


def _figure(parts: dict[str, pd.DataFrame]) -> Figure:
    figure, looks = Figure(figsize=(7.5, 5), layout="constrained"), model_looks(MODELS)
    for axes, (name, part) in zip(figure.subplots(2, 3).flat, parts.items(), strict=False):
        rde, effort = _means(part)
        for model, look in looks.items():
            axes.plot(rde[model], effort[model], ls="", label=model, **look.point | {"ms": 6})
        axes.set_title(f"{name}: ρ = {_rho(part):.2f}")
    figure.supxlabel("Offline RDE, on runs driven by gp_matern52")
    figure.supylabel(f"Evaluations to target / gp_matern52 (a miss costs {MISS_PENALTY} budgets)")
    figure.legend(handles=figure.axes[0].lines, loc="outside upper center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    run("Offline RDE against evaluations", "rde-vs-ert", MODELS, report)
