"""One model's stored predictions become its rows of `scores.parquet`."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surrobench.analysis.bulk import score_populations
from surrobench.analysis.cases import Cases, damaged, keys_of
from surrobench.analysis.scores import RUN_COLUMNS, SCHEMA
from surrobench.arrays import Floats, Ints
from surrobench.dataset.predictions import FLAT_POPULATION, OK, SKIPPED, PredictionFile

_COLUMNS = ["run_id", "generation", "n_train", "status", "predicted", "seconds"]


def score_model(file: PredictionFile, cases: Cases, advance: Callable[[int], object]) -> pa.Table:
    """A table of SCHEMA, in the order of the cases. `advance` is told of each finished batch."""
    # What a failed fit scores, until a prediction replaces it.
    scores = np.column_stack([cases.chance, np.where(cases.scored, 0.0, np.nan)])
    places, details = [], []
    for batch in file.batches(_COLUMNS):
        case = cases.keys.searchsorted(keys_of(batch, cases.runs, file))
        fitted = np.asarray(pc.is_in(batch["status"], pa.array([OK])))
        fitted = fitted & ~np.isnan(cases.chance[case])
        predicted = batch["predicted"].filter(fitted)
        scores[case[fitted]] = _score_predictions(predicted, case[fitted], cases, file)
        places.append(case)
        details.append(batch.select(["n_train", "status", "seconds"]))
        advance(len(batch))
    detail = pa.Table.from_batches(details).take(np.argsort(np.concatenate(places), kind="stable"))

    runs = pa.Table.from_pandas(cases.runs[RUN_COLUMNS], preserve_index=False).take(cases.run)
    columns = dict(zip(RUN_COLUMNS, runs.columns, strict=True)) | {
        "model": pa.repeat(file.label, len(cases.keys)),
        "generation": cases.generation,
        "n_train": detail["n_train"],
        "status": _status(detail["status"], cases),
        "rde": pa.array(scores[:, 0], mask=~cases.scored),
        "kendall_tau": pa.array(scores[:, 1], mask=~cases.scored),
        "chance": pa.array(cases.chance, mask=~cases.scored),
        "seconds": detail["seconds"],
    }
    return pa.table(columns, schema=SCHEMA)


def _score_predictions(
    predicted: pa.Array, case: Ints, cases: Cases, file: PredictionFile
) -> Floats:
    sizes = cases.sizes[case]
    if not np.array_equal(pc.list_value_length(predicted).fill_null(0).to_numpy(), sizes):
        raise damaged(file, "its predictions do not match the population sizes")
    values = np.array(predicted.flatten(), dtype=np.float64)
    scores = np.empty((len(case), 2))
    score_populations(
        values,
        sizes.cumsum() - sizes,
        cases.true,
        cases.starts[case],
        sizes,
        cases.mu[case],
        scores,
    )
    if np.isnan(scores).any():
        raise damaged(file, "a fit with status ok predicts NaN")
    return scores


def _status(status: pa.ChunkedArray, cases: Cases) -> pa.ChunkedArray:
    """A population with nothing to rank is skipped, whatever the model made of it."""
    is_flat = ~cases.scored & ~np.asarray(pc.is_in(status, pa.array(SKIPPED)))
    return pc.if_else(is_flat, FLAT_POPULATION, status)
