"""Recognize the test split's runs in another dataset. The default study records some of them again.

Such a run has another budget and keeps other generations, so its values have another digest. But
it has the same random numbers, and so begins with the same point, also if it was imported.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from surrobench.arrays import Floats
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.reference import TEST_SPLIT

# A log may hold only six digits.
_TOLERANCE = 1e-5


def runs_of_test_split(dataset: Dataset, run_ids: Iterable[str]) -> list[str]:
    """Return those of these runs that are also in the test split."""
    test_rows = _test_split().rows
    found = []
    for run_id in run_ids:
        row = dataset.rows[run_id]
        if row["source"] == "recorded":
            # The random numbers of such a run follow from its id.
            twins = [run_id] if run_id in test_rows else []
        else:
            twins = [key for key in test_rows if test_rows[key]["dimension"] == row["dimension"]]
        if twins and _starts_like_any(dataset, run_id, twins):
            found.append(run_id)
    return found


def _starts_like_any(dataset: Dataset, run_id: str, twins: list[str]) -> bool:
    first = _first_point(dataset, run_id)
    firsts = np.array([_first_point_of_test_run(twin) for twin in twins])
    return bool(np.isclose(firsts, first, rtol=_TOLERANCE, atol=0).all(axis=1).any())


def _first_point(dataset: Dataset, run_id: str) -> Floats:
    run = dataset.read_run(run_id)
    return run.x[run.evaluated[0]] if len(run.evaluated) else np.full(run.x.shape[1], np.nan)


@cache
def _first_point_of_test_run(run_id: str) -> Floats:
    return _first_point(_test_split(), run_id)


@cache
def _test_split() -> Dataset:
    return Dataset(TEST_SPLIT)
