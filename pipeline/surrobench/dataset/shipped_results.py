"""The results that ship with the test split: its models' scores, and their measured savings.

    results/index.json           each model's settings and measured figures, and all checksums
    results/generations.parquet  the columns of the scores that are the same for every model
    results/calibration.parquet  the sums behind the report's chart of calibration
    results/scores/*.parquet     the other columns, in a file for each model and level
    results/rows/*.parquet       further rows, as `benchmark(save=...)` writes them

`leaderboard/build.py` writes all but the rows. Unlike the runs, the results can change.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from surrobench.dataset.files import file_stem, open_parquet
from surrobench.dataset.reference import REMEDY, TEST_SPLIT, TEST_SPLIT_NAME, file_checksum
from surrobench.errors import UserError, describe

RESULTS = TEST_SPLIT / "results"
INDEX = "index.json"
ROWS = "rows"
GENERATIONS = "generations.parquet"
CALIBRATION = "calibration.parquet"


@dataclass(frozen=True)
class MeasuredRatio:
    """The evaluations of DTS-CMA-ES with one model, over those of plain CMA-ES."""

    ratio: float
    low: float
    high: float
    censored_own: float
    censored_baseline: float
    pairs: int


@dataclass(frozen=True)
class ShippedModel:
    settings: dict[str, Any]
    """Those with which it was replayed, as `Model.settings` has them."""
    time_ratio: float
    """The time of a fit and its prediction, over the Matérn GP's."""
    is_trained: bool
    """Whether it has learned parameters from the dev split."""


def scores_file(label: str) -> str:
    return f"scores/{file_stem(label)}.parquet"


def row_files() -> list[Path]:
    """Return the files of the rows that ship as predictions."""
    return sorted((RESULTS / ROWS).glob("*.parquet"))


def read_index() -> dict[str, Any]:
    path = RESULTS / INDEX
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read {path} ({describe(error)}); {REMEDY}") from None


def shipped_models() -> dict[str, ShippedModel]:
    """Return the leaderboard's models, by label."""
    return {label: ShippedModel(**entry) for label, entry in read_index()["models"].items()}


def measured_ratios() -> dict[str, MeasuredRatio]:
    """Return the ratio of each model that drove runs, and of the true function, by label."""
    return {label: MeasuredRatio(**entry) for label, entry in read_index()["ratios"].items()}


def read_shipped_scores(labels: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Return the scores of these models or levels, each with the columns of `load_scores`."""
    index = read_index()
    shared = _read_checked(GENERATIONS, index)
    frames = {}
    for label in labels:
        own = _read_checked(scores_file(label), index)
        scores = pd.concat([shared, own], axis=1).assign(model=label, split=TEST_SPLIT_NAME)
        frames[label] = scores[[name for name in index["columns"] if name in scores]]
    return frames


def read_shipped_calibration() -> pd.DataFrame:
    return _read_checked(CALIBRATION, read_index())


def _read_checked(name: str, index: dict[str, Any]) -> pd.DataFrame:
    path: Path = RESULTS / name
    with open_parquet(path, REMEDY) as file:
        if file_checksum(path) != index["checksums"][name]:
            raise ValueError("it has another checksum")
        return file.read(use_threads=False).to_pandas()
