"""What the scripts share that run optimizers from the same starts, and compare their runs."""

from multiprocessing import Pool

import numpy as np
from tqdm import tqdm

from common import format_interval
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


def ratio_cells(reference, ratio):
    """Return the cells, by heading, that compare a row's optimizer with the reference."""
    return {
        f"{reference} ÷ it": format_ratio(ratio),
        f"censored: {reference} / it": format_censored(ratio),
    }
