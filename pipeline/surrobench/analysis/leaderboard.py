"""The leaderboard of the reference benchmark: a row per model, from its scores on the test split.

Every scored generation counts equally in a mean. Most intervals treat the runs as the units, and so
hold for further runs on these problems. Those over problems, and the ranks, reach beyond them.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from surrobench.analysis.groups import LEVELS, OTHER
from surrobench.analysis.means import model_means
from surrobench.analysis.saving_estimate import SavingEstimator, resembles
from surrobench.analysis.significance import compare_pairs, mean_interval, win_matrix
from surrobench.arrays import Floats
from surrobench.dataset.shipped_results import MeasuredRatio

METRIC_NAMES = ("rde", "skill")
# The part of the runs that are on applied problems. The parts by dimension hold BBOB's only.
APPLIED = "applied"
_ALPHA = 0.05


def leaderboard(
    means: pd.DataFrame, measured: Mapping[str, MeasuredRatio], ceiling: float
) -> pd.DataFrame:
    """Return a row per model, the lowest RDE first. `means` comes from `run_means`.

    `ceiling` is the evaluation ratio with the true function as the model.
    """
    means = means[~means["model"].isin(LEVELS) & (means["scored"] > 0)]
    optimizers = dict(list(means.groupby("optimizer")))
    blocks = [_means_with_intervals(means, suffix="")]
    for part, rows in (optimizers | _parts_by_dimension(means)).items():
        blocks.append(_means_with_intervals(rows, suffix=f"_{part}"))
    table = pd.concat(blocks, axis=1).sort_values("rde", kind="stable")

    counts = means.groupby("model")[["failed", "scored"]].sum()
    failed = (counts["failed"] / counts["scored"]).rename("failed")
    table["ceiling"] = ceiling
    savings = _savings(table, measured)
    best = table.index[0]
    table = table.join([savings, _gaps_to_best(means, best), failed, _over_problems(means, best)])

    leading = ["rde", "rde_low", "rde_high", "skill", *(f"rde_{name}" for name in optimizers)]
    leading += ["evaluation_ratio", "estimated_ratio", "estimated_low", "estimated_high"]
    table = table[[*leading, *table.columns.drop(leading)]]
    return table.rename_axis("model").reset_index()


def _parts_by_dimension(means: pd.DataFrame) -> dict[str, pd.DataFrame]:
    is_applied = means["group"] == OTHER
    parts = {f"{dimension}d": rows for dimension, rows in means[~is_applied].groupby("dimension")}
    return parts | ({APPLIED: means[is_applied]} if is_applied.any() else {})


def _means_with_intervals(means: pd.DataFrame, suffix: str) -> pd.DataFrame:
    columns: dict[str, Floats] = {}
    for metric in METRIC_NAMES:
        by_run = means.pivot(index="run_id", columns="model", values=metric)
        interval = mean_interval(by_run.to_numpy(), _weights(means))
        name = metric + suffix
        columns |= dict(zip([name, f"{name}_low", f"{name}_high"], interval, strict=True))
    return pd.DataFrame(columns, index=by_run.columns)


def _gaps_to_best(means: pd.DataFrame, best: str) -> pd.DataFrame:
    """Paired by run, a difference is far more precise than the two means' intervals suggest."""
    by_run = means.pivot(index="run_id", columns="model", values="rde")
    interval = mean_interval(by_run.sub(by_run[best], axis=0).to_numpy(), _weights(means))
    columns = dict(zip(["gap", "gap_low", "gap_high"], interval, strict=True))
    return pd.DataFrame(columns, index=by_run.columns)


def _over_problems(means: pd.DataFrame, best: str) -> pd.DataFrame:
    """Return the intervals with the problem as the unit, and the ranks that each model may have."""
    by_problem = model_means(means, METRIC_NAMES, "generation", ["problem"]).unstack("model")
    rde = by_problem["rde"]
    weights = by_problem["scored"][best].to_numpy(float)
    columns: dict[str, Floats] = {}
    quantities = {"rde": rde, "skill": by_problem["skill"], "gap": rde.sub(rde[best], axis=0)}
    for name, values in quantities.items():
        _, low, high = mean_interval(values.to_numpy(), weights)
        columns |= {f"{name}_problem_low": low, f"{name}_problem_high": high}

    models = list(rde.columns)
    wins = win_matrix(compare_pairs(rde, _ALPHA), models, sign=1).to_numpy()
    columns |= {"rank_low": 1 + wins.sum(axis=0), "rank_high": len(models) - wins.sum(axis=1)}
    return pd.DataFrame(columns, index=rde.columns)


def _weights(means: pd.DataFrame) -> Floats:
    """Return each run's number of scored generations, in the order of a pivot table's rows."""
    return means.groupby("run_id")["scored"].first().to_numpy(float)


def _savings(table: pd.DataFrame, measured: Mapping[str, MeasuredRatio]) -> pd.DataFrame:
    """Return the measured evaluation ratios, and the estimates of models like the measured ones."""
    rows = {
        label: {
            "evaluation_ratio": ratio.ratio,
            "evaluation_low": ratio.low,
            "evaluation_high": ratio.high,
            "censored": ratio.censored_own + ratio.censored_baseline,
            "censored_own": ratio.censored_own,
            "censored_baseline": ratio.censored_baseline,
        }
        for label, ratio in measured.items()
    }
    if not rows:
        ends = ("ratio", "low", "high")
        names = [f"{kind}_{end}" for kind in ("evaluation", "estimated") for end in ends]
        return pd.DataFrame(np.nan, table.index, names)
    savings = pd.DataFrame.from_dict(rows, orient="index").reindex(table.index)
    estimator = saving_estimator(table.join(savings))
    estimate = estimator.estimate(table["skill"].to_numpy(), table["skill_low"].to_numpy())
    is_measured = savings["evaluation_ratio"].notna().to_numpy()
    is_covered = resembles(table["skill"].to_numpy(), table["rde"].to_numpy(), is_measured)
    value, low, high = np.where(is_covered, estimate, np.nan)
    return savings.assign(estimated_ratio=value, estimated_low=low, estimated_high=high)


def saving_estimator(table: pd.DataFrame) -> SavingEstimator:
    """Return the estimator from those rows of a leaderboard that have a measured ratio."""
    rows = table.dropna(subset="evaluation_ratio")
    ratios = rows["evaluation_ratio"].to_numpy()
    return SavingEstimator(rows["skill"].to_numpy(), ratios, rows["ceiling"].iloc[0])


def time_ratio(scores: pd.DataFrame, other: pd.DataFrame) -> float:
    """Return the geometric mean of one model's time over another's, on the generations of both."""
    keys = ["run_id", "generation"]
    ratios = scores.set_index(keys)["seconds"] / other.set_index(keys)["seconds"]
    return float(np.exp(np.log(ratios.dropna().astype(float)).mean()))
