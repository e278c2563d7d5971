"""The dataset as pandas tables."""

from functools import cached_property
from pathlib import Path

import pandas as pd

from surrobench.dataset.store import Dataset


class DatasetFrames:
    """`runs`, `generations` and `points`. The last two are read on first use."""

    def __init__(self, dataset: Dataset) -> None:
        self._folder = dataset.folder
        self.runs = dataset.runs

    @cached_property
    def generations(self) -> pd.DataFrame:
        return pd.read_parquet(self._folder / "generations")

    @cached_property
    def points(self) -> pd.DataFrame:
        points = pd.read_parquet(self._folder / "points")
        return points.astype({"generation": "Int64", "evaluation": "Int64"})

    def __repr__(self) -> str:
        counts = len(self.runs), self.runs["n_generations"].sum(), self.runs["n_points"].sum()
        return "<dataset: {:,} runs, {:,} generations, {:,} points>".format(*counts)


def load_dataset(out: Path | str = "data") -> DatasetFrames:
    """The dataset under `out`, after checking its files."""
    return DatasetFrames(Dataset(out))
