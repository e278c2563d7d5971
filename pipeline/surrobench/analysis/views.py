"""What the report shows of the runs of one dimension and one group, or of all of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surrobench.analysis.bootstrap import bootstrap
from surrobench.analysis.curves import curve_means
from surrobench.analysis.groups import GROUP_TITLES, in_problem_order
from surrobench.analysis.means import ALL, model_means, ranking
from surrobench.analysis.results import Results
from surrobench.analysis.statistics import DECIMALS
from surrobench.arrays import Floats

PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, eq=False)
class View:
    dimension: int | str
    group: str
    runs: int
    """How many have a scored generation."""
    leaderboard: pd.DataFrame
    """`means.ranking`, with the interval of each mean RDE from `low` to `high`."""
    gaps: list[Floats]
    """gaps[j][i] is the RDE of the leaderboard's row j less that of row i < j, and its interval."""
    boxes: Floats
    """The PERCENTILES of the generations' RDE, for each row of the leaderboard."""
    curves: pd.DataFrame
    """See `curves.curve_means`."""

    @property
    def chance(self) -> float:
        return float(self.leaderboard["chance"].iloc[0])


def all_views(results: Results) -> Iterator[View]:
    """Each combination that has a scored generation, the one of all runs first."""
    for dimension in [ALL, *np.unique(results.runs["dimension"]).tolist()]:
        for group in [ALL, *GROUP_TITLES]:
            if _within(results.totals, dimension, group)["scored"].any():
                yield view_of(results, dimension, group)


def view_of(results: Results, dimension: int | str, group: str) -> View:
    totals, weights = _within(results.totals, dimension, group), results.settings.weights
    leaderboard, resampled = ranking(totals, weights), bootstrap(totals, weights)
    models, means = list(leaderboard["model"]), leaderboard["rde"].to_numpy()
    replicates = resampled.replicates[models].to_numpy().T
    if resampled.runs == 1:
        replicates = np.full((len(models), 1), np.nan)

    _, low, high = _with_intervals(means, replicates).T
    gaps = [
        _with_intervals(means[j] - means[:j], replicates[j] - replicates[:j]).round(DECIMALS)
        for j in range(len(models))
    ]
    rde = results.rde_of(_within(results.runs, dimension, group))
    boxes = [np.percentile(rde[:, results.models.index(model)], PERCENTILES) for model in models]
    curves = curve_means(_within(results.curves, dimension, group))
    leaderboard = leaderboard.assign(low=low, high=high)
    return View(dimension, group, resampled.runs, leaderboard, gaps, np.array(boxes), curves)


def heat_map(results: Results, dimension: int | str = ALL) -> tuple[pd.DataFrame, pd.Series]:
    """Mean RDE with a row per (group, problem) and a column per model; the rows' chance levels."""
    totals = _within(results.totals, dimension, ALL)
    means = model_means(totals, results.settings.weights, ("group", "problem"))
    order = pd.MultiIndex.from_frame(in_problem_order(totals)[["group", "problem"]]).unique()
    table = means.pivot(index=["group", "problem"], columns="model").reindex(order)
    return table["rde"][results.models], table["chance"].iloc[:, 0]


def _within(frame: pd.DataFrame, dimension: int | str, group: str) -> pd.DataFrame:
    for column, value in (("dimension", dimension), ("group", group)):
        if value != ALL:
            frame = frame[frame[column] == value]
    return frame


def _with_intervals(values: Floats, replicates: Floats) -> Floats:
    """As `Bootstrap.mean` and `.difference`, which are too slow for all pairs in all views."""
    return np.column_stack([values, *np.quantile(replicates, [0.025, 0.975], axis=1)])
