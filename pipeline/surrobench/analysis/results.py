"""Scoring all models, and what is kept of it in memory for the report."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from surrobench.analysis.cases import read_cases
from surrobench.analysis.curves import curve_sums
from surrobench.analysis.means import pooling_note, run_totals
from surrobench.analysis.scores import SCHEMA
from surrobench.analysis.scoring import score_model
from surrobench.analysis.settings import AnalysisSettings
from surrobench.arrays import Floats, Ints
from surrobench.dataset.files import parquet_writer
from surrobench.dataset.predictions import PredictionFile
from surrobench.dataset.store import Dataset


@dataclass(frozen=True, eq=False)
class Results:
    settings: AnalysisSettings
    models: list[str]
    runs: pd.DataFrame
    """The dataset's runs, with their `group`."""
    totals: pd.DataFrame
    """See `means.run_totals`."""
    rde: Floats
    """A row per scored generation and a column per model."""
    run: Ints
    """For each row of `rde`, its row in `runs`."""
    curves: pd.DataFrame
    """See `curves.curve_sums`."""

    def of(self, models: list[str]) -> "Results":
        if models == self.models:
            return self
        columns = [self.models.index(model) for model in models]
        totals = self.totals[self.totals["model"].isin(models)]
        curves = self.curves[self.curves["model"].isin(models)]
        return replace(self, models=models, totals=totals, rde=self.rde[:, columns], curves=curves)

    def rde_of(self, runs: pd.DataFrame, unit: str = "generation") -> Floats:
        """The rows of `rde` that belong to some of `self.runs`, or their means per run."""
        first = self.run.searchsorted(runs.index, "left")
        last = self.run.searchsorted(runs.index, "right")
        blocks = [self.rde[a:b] for a, b in zip(first, last, strict=True) if a < b]
        if unit == "run":
            blocks = [block.mean(axis=0, keepdims=True) for block in blocks]
        return np.concatenate([self.rde[:0], *blocks])

    @property
    def pooling_note(self) -> str:
        return pooling_note(self.runs["optimizer"])

    @property
    def pooling_column(self) -> dict[str, str]:
        """What says so in a file that has no caption. Empty for a single optimizer."""
        optimizers = sorted(self.runs["optimizer"].unique())
        return {"pooled_optimizers": "; ".join(optimizers)} if len(optimizers) > 1 else {}


def score_all(
    dataset: Dataset, files: list[PredictionFile], settings: AnalysisSettings, path: Path
) -> Results:
    """Write the scores to `path`, holding one model's rows at a time."""
    cases = read_cases(dataset, files)
    scored, totals, curves = cases.scored, [], []
    rde = np.empty((np.count_nonzero(scored), len(files)))
    work = len(files) * len(scored)
    with (
        parquet_writer(path, SCHEMA, {"dataset": dataset.fingerprint}) as writer,
        tqdm(desc="scoring", total=work, unit="fit", unit_scale=True, disable=None, delay=2) as bar,
    ):
        for column, file in enumerate(files):
            table = score_model(file, cases, bar.update)
            writer.write_table(table)
            rde[:, column] = table["rde"].to_numpy()[scored]
            totals.append(run_totals(table.to_pandas()))
            curves.append(curve_sums(file, table, cases))
    models = [file.label for file in files]
    all_totals, all_curves = (pd.concat(parts, ignore_index=True) for parts in (totals, curves))
    return Results(settings, models, cases.runs, all_totals, rde, cases.run[scored], all_curves)
