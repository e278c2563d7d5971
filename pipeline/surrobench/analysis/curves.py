"""RDE over a run and against the training set's size, and calibration, as sums in bins.

The sums are kept per dimension and group, so that any selection of those can be averaged later.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surrobench.analysis.cases import Cases, damaged, keys_of
from surrobench.arrays import Floats, Ints
from surrobench.dataset.predictions import OK, PredictionFile

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
PROGRESS_BINS = 10
# Training points per dimension at which a new bin starts.
SIZE_EDGES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 50, 100, 200, 500, 1000)
# The mean of a thinner bin is mostly noise.
SMALLEST_BIN = 5
_HALF_WIDTHS = np.array([NormalDist().inv_cdf((1 + level) / 2) for level in LEVELS])
_SUMS = ["x", "y", "count"]


def curve_sums(file: PredictionFile, scores: pa.Table, cases: Cases) -> pd.DataFrame:
    """Sums of `x` and `y`, and their `count`, per curve and bin. `scores` are the file's."""
    run, rde = cases.run[cases.scored], scores["rde"].to_numpy()[cases.scored]
    lengths, dimensions = (cases.runs[x].to_numpy()[run] for x in ("n_generations", "dimension"))
    middle = cases.generation[cases.scored] + 0.5
    size = scores["n_train"].fill_null(0).to_numpy()[cases.scored] / dimensions
    tenth = (PROGRESS_BINS * middle / lengths).astype(np.int64)
    curves = {
        "progress": _binned(run, tenth, middle / lengths, rde),
        "training_size": _binned(run, np.searchsorted(SIZE_EDGES, size, "right"), size, rde),
        "calibration": _coverage(file, cases),
    }
    rows = pd.concat([sums.assign(curve=name) for name, sums in curves.items()])
    rows = rows[rows["count"] > 0].join(cases.runs[["dimension", "group"]], on="run")
    sums = rows.groupby(["curve", "dimension", "group", "bin"], as_index=False)[_SUMS].sum()
    return sums.assign(model=file.label)


def curve_means(sums: pd.DataFrame) -> pd.DataFrame:
    """The points of the curves: `x`, `y` and `count` per curve, model and bin."""
    bins = sums.groupby(["curve", "model", "bin"], as_index=False)[_SUMS].sum()
    bins = bins[bins["count"] >= SMALLEST_BIN]
    return bins.assign(x=bins["x"] / bins["count"], y=bins["y"] / bins["count"])


def _binned(run: Ints, bins: Ints, x: Floats, y: Floats) -> pd.DataFrame:
    width = bins.max(initial=0) + 1
    place = run * width + bins
    count = np.bincount(place)
    runs, bins = np.divmod(np.arange(len(count)), width)
    sums = {"x": np.bincount(place, x), "y": np.bincount(place, y), "count": count}
    return pd.DataFrame({"run": runs, "bin": bins} | sums)


def _coverage(file: PredictionFile, cases: Cases) -> pd.DataFrame:
    """Per run and level, how many true values lie in the central normal interval of that level."""
    n_runs, width = len(cases.runs), len(LEVELS) + 1
    narrowest = np.zeros(n_runs * width, dtype=np.int64)
    for run, z in _standardized_errors(file, cases):
        narrowest += np.bincount(run * width + _HALF_WIDTHS.searchsorted(z), None, len(narrowest))
    within = narrowest.reshape(n_runs, width).cumsum(axis=1)
    run, level = np.indices((n_runs, len(LEVELS))).reshape(2, -1)
    count = within[run, -1]
    sums = {"x": np.array(LEVELS)[level] * count, "y": within[run, level], "count": count}
    return pd.DataFrame({"run": run, "bin": level} | sums)


def _standardized_errors(file: PredictionFile, cases: Cases) -> Iterator[tuple[Ints, Floats]]:
    """Batch by batch, each predicted point's run and its |true − predicted| / std."""
    if all(batch[0].null_count == len(batch) for batch in file.batches(["predicted_std"])):
        return
    runs, scored = cases.run, cases.scored
    for batch in file.batches(["run_id", "generation", "status", "predicted", "predicted_std"]):
        case = cases.keys.searchsorted(keys_of(batch, cases.runs, file))
        fitted = np.asarray(pc.is_in(batch["status"], pa.array([OK])))
        usable = fitted & scored[case] & np.asarray(batch["predicted_std"].is_valid())
        case, batch = case[usable], batch.filter(usable)
        sizes = cases.sizes[case]
        if not np.array_equal(pc.list_value_length(batch["predicted_std"]).to_numpy(), sizes):
            raise damaged(file, "its standard deviations do not match the population sizes")

        shifts = np.repeat(cases.starts[case] - (sizes.cumsum() - sizes), sizes)
        true = cases.true[shifts + np.arange(len(shifts))]
        predicted, std = (np.asarray(batch[x].flatten()) for x in ("predicted", "predicted_std"))
        with np.errstate(all="ignore"):
            error = np.abs(true - predicted)
            # Without a positive deviation, only an exact prediction is covered.
            z = np.where(error == 0, 0, np.where(std > 0, error / std, np.inf))
        known = np.isfinite(true)
        yield np.repeat(runs[case], sizes)[known], z[known]
