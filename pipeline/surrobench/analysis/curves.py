"""Binned curves: the score over a run, the score against training-set size, and calibration.

A curve is stored as the sums of `x` and of `y` in each bin, with their `count`. The sums are kept
apart by dimension and function group, so that `curve_means` can later average any selection of
those without reading the scores again.
"""

from statistics import NormalDist

import numpy as np
import pandas as pd

from surrobench.analysis.populations import Populations, has_status
from surrobench.arrays import Floats, Ints
from surrobench.dataset.predictions import OK, PredictionFile

# The nominal coverages of the central normal intervals at which calibration is measured.
COVERAGES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
# A run is divided into this many parts of equal length.
PROGRESS_BINS = 10
# The numbers of training points per dimension at which a new bin starts.
SIZE_EDGES = (3, 4, 6, 8, 12, 16, 20, 30, 50, 100, 300, 1000)
# A bin with fewer entries is not shown, since its mean is mostly noise.
MIN_BIN_COUNT = 5

# The half-width of each interval of COVERAGES, in standard deviations.
_HALF_WIDTHS = np.array([NormalDist().inv_cdf((1 + coverage) / 2) for coverage in COVERAGES])
_SUM_COLUMNS = ["x", "y", "count"]


def score_curve_sums(
    scores: pd.DataFrame, column: str, run_index: Ints, runs: pd.DataFrame
) -> pd.DataFrame:
    """Return the sums of the curves `progress` and `training_size` for one model's scores.

    `run_index` gives, for each row of `scores`, the label of its run in the index of `runs`.
    """
    run_position = runs.index.get_indexer(run_index)
    values = scores[column].to_numpy()

    run_length = runs["n_generations"].to_numpy()[run_position]
    progress = (scores["generation"].to_numpy() + 0.5) / run_length
    bins = (PROGRESS_BINS * progress).astype(np.int64)
    curves = [_sums_by_run("progress", run_index, bins, progress, values)]

    # The chance level and the distance level have no training set.
    if "n_train" in scores:
        dimension = runs["dimension"].to_numpy()[run_position]
        size = scores["n_train"].to_numpy(float, na_value=np.nan) / dimension
        bins = np.searchsorted(SIZE_EDGES, size, side="right")
        # A file of predictions need not say how large its training sets were.
        known = np.isfinite(size)
        if known.any():
            columns = (run_index[known], bins[known], size[known], values[known])
            curves.append(_sums_by_run("training_size", *columns))
    return _sums_by_dimension_and_group(pd.concat(curves), runs)


def calibration_sums(file: PredictionFile, populations: Populations) -> pd.DataFrame:
    """Return the sums of the curve `calibration`: observed coverage against nominal coverage."""
    n_covered = _count_by_narrowest_interval(file, populations).cumsum(axis=1)
    run_index, interval = np.indices((len(populations.runs), len(COVERAGES))).reshape(2, -1)
    n_points = n_covered[run_index, -1]
    sums = pd.DataFrame(
        {
            "curve": "calibration",
            "run": run_index,
            "bin": interval,
            "x": np.array(COVERAGES)[interval] * n_points,
            "y": n_covered[run_index, interval],
            "count": n_points,
        }
    )
    return _sums_by_dimension_and_group(sums, populations.runs).assign(model=file.label)


def curve_means(sums: pd.DataFrame) -> pd.DataFrame:
    """Return the points to draw: the mean `x` and `y` and the `count` per curve, model and bin."""
    bins = sums.groupby(["curve", "model", "bin"], as_index=False)[_SUM_COLUMNS].sum()
    bins = bins[bins["count"] >= MIN_BIN_COUNT]
    return bins.assign(x=bins["x"] / bins["count"], y=bins["y"] / bins["count"])


def _count_by_narrowest_interval(file: PredictionFile, populations: Populations) -> Ints:
    """Count the true values by the narrowest predicted interval that holds them.

    The result has a row for each run and a column for each of `COVERAGES`. One more column counts
    the values that lie outside all intervals.
    """
    n_columns = len(COVERAGES) + 1
    counts = np.zeros((len(populations.runs), n_columns), dtype=np.int64)
    if not _has_standard_deviations(file):
        return counts

    run_index = populations.run_index
    for rows, batch in populations.read_predictions(file, ["status", "predicted", "predicted_std"]):
        has_std = np.asarray(batch["predicted_std"].is_valid())
        is_usable = has_status(batch, OK) & populations.is_scored[rows] & has_std
        rows = rows[is_usable]
        batch = batch.filter(is_usable)

        true = populations.true[populations.point_indices(rows)]
        std = populations.flatten(batch["predicted_std"], rows, file, "standard deviations")
        predicted = np.asarray(batch["predicted"].flatten())
        narrowest = _HALF_WIDTHS.searchsorted(_absolute_z_scores(true, predicted, std))

        run_of_point = np.repeat(run_index[rows], populations.sizes[rows])
        flat_index = (run_of_point * n_columns + narrowest)[np.isfinite(true)]
        counts += np.bincount(flat_index, minlength=counts.size).reshape(counts.shape)
    return counts


def _has_standard_deviations(file: PredictionFile) -> bool:
    batches = file.batches(["predicted_std"])
    return any(batch["predicted_std"].null_count < len(batch) for batch in batches)


def _absolute_z_scores(true: Floats, predicted: Floats, std: Floats) -> Floats:
    """Without a positive standard deviation, only an exact prediction counts as covered."""
    with np.errstate(all="ignore"):
        error = np.abs(true - predicted)
        z_scores = np.where(std > 0, error / std, np.inf)
    return np.where(error == 0, 0, z_scores)


def _sums_by_run(curve: str, run_index: Ints, bins: Ints, x: Floats, y: Floats) -> pd.DataFrame:
    """Group by run and bin with `bincount`, which is much faster than pandas on many rows."""
    n_bins = bins.max(initial=0) + 1
    flat_index = run_index * n_bins + bins
    count = np.bincount(flat_index)
    run_of_sum, bin_of_sum = np.divmod(np.arange(len(count)), n_bins)
    sums = pd.DataFrame(
        {
            "curve": curve,
            "run": run_of_sum,
            "bin": bin_of_sum,
            "x": np.bincount(flat_index, weights=x),
            "y": np.bincount(flat_index, weights=y),
            "count": count,
        }
    )
    return sums.dropna()


def _sums_by_dimension_and_group(sums_by_run: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    filled = sums_by_run[sums_by_run["count"] > 0]
    filled = filled.join(runs[["dimension", "group"]], on="run")
    keys = ["curve", "dimension", "group", "bin"]
    return filled.groupby(keys, as_index=False)[_SUM_COLUMNS].sum()
