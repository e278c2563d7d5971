"""What the scripts share that run optimizers from the same starts, and compare their runs."""

from multiprocessing import Pool

import numpy as np
import pandas as pd
from tqdm import tqdm

from common import format_interval
from surrobench.analysis.significance import mean_interval
from surrobench.execution.executors import available_cores


def in_parallel(run, jobs):
    """Return the outcome of `run` for each job, with a process on each core."""
    with Pool(available_cores()) as pool:
        outcomes = tqdm(pool.imap(run, jobs), total=len(jobs), disable=None)
        return dict(zip(jobs, outcomes, strict=True))


def save_outcome(path, outcome):
    """Write a named tuple of arrays. An interrupt leaves no half-written file at `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".partial.npz")
    np.savez(unfinished, **outcome._asdict())
    unfinished.rename(path)


def format_ratio(ratio):
    return format_interval([ratio.ratio, ratio.low, ratio.high], ".2f")


def format_censored(ratio):
    return f"{ratio.censored_own:.0%} / {ratio.censored_baseline:.0%}"


def format_over_problems(ratio, problems):
    """Format the interval whose unit is the problem. `problems` names that of each pair of runs."""
    log_ratios = pd.Series(ratio.log_ratios).dropna().groupby(pd.Series(problems))
    if len(log_ratios) < 2:
        return "–"
    _, low, high = mean_interval(log_ratios.mean().to_numpy(), log_ratios.size().to_numpy(float))
    return f"[{np.exp(low):.2f}, {np.exp(high):.2f}]"


def ratio_cells(reference, ratio, problems):
    """Return the cells, by heading, that compare a row's optimizer with the reference."""
    return {
        f"{reference} ÷ it": format_ratio(ratio),
        "over problems": format_over_problems(ratio, problems),
        f"censored: {reference} / it": format_censored(ratio),
    }
