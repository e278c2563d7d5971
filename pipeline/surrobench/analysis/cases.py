"""The replayed generations, which all compared models share, and their true values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from tqdm import tqdm

from surrobench.analysis.bulk import score_populations
from surrobench.analysis.groups import group_of
from surrobench.arrays import Bools, Floats, Ints
from surrobench.dataset.predictions import SKIPPED, PredictionFile
from surrobench.dataset.store import Dataset
from surrobench.errors import UserError

# A key is (the run's row in `runs`) * _STRIDE + generation, so keys sort by run, then generation.
_STRIDE = 2**32


@dataclass(frozen=True, eq=False)
class Cases:
    runs: pd.DataFrame
    # One entry per replayed generation.
    keys: Ints
    starts: Ints
    sizes: Ints
    mu: Ints
    chance: Floats
    """NaN where the generation is skipped."""
    # The true values of all populations, end to end.
    true: Floats

    @property
    def run(self) -> Ints:
        return self.keys // _STRIDE

    @property
    def generation(self) -> Ints:
        return self.keys % _STRIDE

    @property
    def scored(self) -> Bools:
        return ~np.isnan(self.chance)


def read_cases(dataset: Dataset, files: list[PredictionFile]) -> Cases:
    runs = dataset.runs.assign(group=[group_of(function) for function in dataset.runs["function"]])
    keys, skipped = _shared_generations(files, runs)
    sizes, mu = np.empty((2, len(keys)), dtype=np.int64)
    bounds = keys.searchsorted(np.arange(len(runs) + 1) * _STRIDE)
    populations = []
    for row in tqdm(np.flatnonzero(np.diff(bounds)), "reading", unit="run", disable=None, delay=2):
        run = dataset.read_run(runs["run_id"].iloc[row], with_coordinates=False)
        span = slice(bounds[row], bounds[row + 1])
        generations = keys[span] % _STRIDE
        sizes[span], mu[span] = np.diff(run.starts)[generations], run.mu[generations]
        populations.append(run.f_true[np.isin(run.generation, generations)])
    true, starts = np.concatenate(populations), sizes.cumsum() - sizes

    constant = np.empty((len(keys), 2))
    score_populations(
        np.zeros(sizes.max()), np.zeros_like(starts), true, starts, sizes, mu, constant
    )
    return Cases(runs, keys, starts, sizes, mu, np.where(skipped, np.nan, constant[:, 0]), true)


def keys_of(batch: pa.RecordBatch, runs: pd.DataFrame, file: PredictionFile) -> Ints:
    run_ids = pa.array(runs["run_id"], batch["run_id"].type)
    run = pc.index_in(batch["run_id"], run_ids).fill_null(-1).to_numpy().astype(np.int64)
    generation = batch["generation"].fill_null(-1).to_numpy()
    if ((run < 0) | (generation < 0) | (generation >= runs["n_generations"].to_numpy()[run])).any():
        raise damaged(file, "it holds generations that the dataset lacks")
    return run * _STRIDE + generation


def damaged(file: PredictionFile, cause: str) -> UserError:
    return UserError(
        f"{file.path} is damaged ({cause}); delete it and run `surrobench replay` again"
    )


def _shared_generations(files: list[PredictionFile], runs: pd.DataFrame) -> tuple[Ints, Bools]:
    first, *others = files
    keys, skipped = _generations(first, runs)
    remedy = "or choose models that belong together with `compare`"
    for other in others:
        other_keys, other_skipped = _generations(other, runs)
        if not np.array_equal(keys, other_keys):
            raise UserError(
                f"{_extent(first, keys)} and {_extent(other, other_keys)} were replayed on "
                f"different generations; replay them with one study.generations_per_run, {remedy}"
            )
        if differing := np.count_nonzero(skipped != other_skipped):
            raise UserError(
                f"{first.label} and {other.label} skipped different generations ({differing} of "
                f"{len(keys)}); replay them with the same training-set settings, {remedy}"
            )
    if not len(keys):
        raise UserError("no generation was replayed; record longer runs")
    return keys, skipped


def _generations(file: PredictionFile, runs: pd.DataFrame) -> tuple[Ints, Bools]:
    """The file's keys in rising order, and which of them are skipped."""
    key_parts, skip_parts = [np.empty(0, np.int64)], [np.empty(0, np.bool_)]
    for batch in file.batches(["run_id", "generation", "status"]):
        key_parts.append(keys_of(batch, runs, file))
        skip_parts.append(np.asarray(pc.is_in(batch["status"], pa.array(SKIPPED))))
    keys = np.concatenate(key_parts)
    order = np.argsort(keys, kind="stable")
    if not np.diff(keys[order]).all():
        raise damaged(file, "it holds a generation twice")
    return keys[order], np.concatenate(skip_parts)[order]


def _extent(file: PredictionFile, keys: Ints) -> str:
    per_run = "null" if file.generations_per_run is None else file.generations_per_run
    return f"{file.label} ({len(keys)} generations, generations_per_run={per_run})"
