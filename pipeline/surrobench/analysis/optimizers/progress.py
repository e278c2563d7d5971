"""What is kept in memory of each run's progress: a few hundred numbers, however long the run."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from tqdm import tqdm

from surrobench.analysis.groups import group_of, in_problem_order
from surrobench.analysis.means import CELL
from surrobench.analysis.optimizers.running_times import (
    TABLE_TARGETS,
    TARGETS,
    best_so_far,
    ert_frame,
    running_times,
)
from surrobench.arrays import Floats, Ints
from surrobench.dataset.store import Dataset

_CURVE_POINTS = 150


@dataclass(frozen=True, eq=False)
class Progress:
    runs: pd.DataFrame
    """In the order of the tables, with `group`, `budget` and `precision`. `cell` numbers the
    combinations of problem and dimension, and the index is the row in the arrays."""
    times: Floats
    """A column for each of TARGETS; infinite where it was not reached, NaN without an optimum."""
    curves: Floats
    """The best value at the `curve_steps` of the run's cell. A stopped run keeps its last."""

    @cached_property
    def optimizers(self) -> list[str]:
        return sorted(self.runs["optimizer"].unique())

    @cached_property
    def with_optimum(self) -> pd.DataFrame:
        return self.runs[self.runs["f_opt"].notna()]

    @cached_property
    def ert(self) -> pd.DataFrame:
        """`ert_frame` at TABLE_TARGETS, with `group`."""
        columns = [TARGETS.index(target) for target in TABLE_TARGETS]
        times = self.times[self.with_optimum.index][:, columns]
        frame = ert_frame(self.with_optimum, times, TABLE_TARGETS)
        frame.insert(0, "group", frame["function"].astype(object).map(group_of))
        return frame


def read_progress(dataset: Dataset) -> Progress:
    runs = in_problem_order(dataset.runs.sort_values(["dimension", "optimizer"], kind="stable"))
    runs = runs.reset_index(drop=True).assign(
        group=lambda x: [group_of(function) for function in x["function"]],
        cell=lambda x: x.groupby(CELL, dropna=False, sort=False).ngroup(),
        budget=lambda x: [stated(settings, "budget") for settings in x["settings"]],
        precision=lambda x: [stated(settings, "precision") for settings in x["settings"]],
    )
    longest = runs.groupby("cell")["evaluations"].transform("max")
    times = np.full((len(runs), len(TARGETS)), np.nan)
    curves = np.full((len(runs), _CURVE_POINTS), np.inf)
    for row in tqdm(runs.index, "running times", unit="run", disable=None, delay=2):
        run = dataset.read_run(runs["run_id"][row], with_coordinates=False)
        best = best_so_far(run)
        if run.info.f_opt is not None:
            times[row] = running_times(best - run.info.f_opt, TARGETS)
        if len(best):
            curves[row] = best[np.minimum(curve_steps(longest[row]), len(best)) - 1]
    return Progress(runs, times, curves)


def curve_steps(longest: int) -> Ints:
    """Numbers of evaluations, evenly spread on a logarithmic axis."""
    return np.geomspace(1, max(longest, 1), _CURVE_POINTS).round().astype(np.int64)


def stated(settings: str, name: str) -> float:
    """A number in a run's settings. NaN if it has none, as with imported runs."""
    value = json.loads(settings).get(name)
    return float(value) if isinstance(value, int | float) else np.nan
