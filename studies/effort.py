"""One figure for the evaluations that a run needs, which also exists where it misses targets."""

from pathlib import Path

import numpy as np
import pandas as pd

from surrobench.analysis.optimizers.progress import read_progress
from surrobench.dataset.store import Dataset

MISS_PENALTY = 2
PROBLEM = ["group", "function", "dimension", "instance"]


def efforts(out: Path) -> pd.DataFrame:
    """A row per run. `reached` is its share of COCO's 51 targets. `log_effort` is the mean over
    those of ln(evaluations to the target), where a miss costs MISS_PENALTY times the budget."""
    progress = read_progress(Dataset(out))
    runs, reached = progress.runs, np.isfinite(progress.times)
    times = np.where(reached, progress.times, MISS_PENALTY * runs[["budget"]].to_numpy())
    return runs[[*PROBLEM, "optimizer"]].assign(
        reached=reached.mean(axis=1), log_effort=np.log(times).mean(axis=1)
    )


def mean_interval(values: pd.Series) -> np.ndarray:
    """The mean and its 95% bootstrap interval."""
    draws = np.random.default_rng(0).choice(values, (2000, len(values))).mean(axis=1)
    return np.array([values.mean(), *np.quantile(draws, [0.025, 0.975])])
