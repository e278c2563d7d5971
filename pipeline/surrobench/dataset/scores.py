"""Stored scores, `report/scores.parquet`: a row per model and replayed generation."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import metadata_of, open_parquet, parquet_writer
from surrobench.dataset.predictions import list_predictions
from surrobench.execution.staleness import is_stale

FILE_NAME = "scores.parquet"
# The key in a frame's `attrs`, and in the file's stamp, under which a user's metric has the
# direction that it declared, as in `{"hits": True}`.
DIRECTIONS = "higher_is_better"
_ROWS_PER_BATCH = 500_000
# Raise this whenever the same predictions get other scores. Up to version 0.2, none was stored.
_RULES_VERSION = 1
# A Parquet file ends with the length of its footer and a magic number, in four bytes each.
_TRAILER_SIZE = 8


class StoredScores(NamedTuple):
    scores: pd.DataFrame
    follows_current_rules: bool
    """False if an earlier release computed them, whose rules give other scores in some cases."""


def analysis_stamp(dataset: Dataset) -> dict[str, Any]:
    """Return the stamp for anything that an analysis computes: its dataset and its predictions."""
    files = list_predictions(dataset.workspace)
    predictions = {file.label: [file.path.stat().st_size, file.settings] for file in files}
    return {"dataset": dataset.quick_fingerprint, "predictions": predictions}


def is_analysis_stale(stamp: Mapping[str, Any], dataset: Dataset) -> bool:
    """Say whether the dataset or the predictions have changed since `analysis_stamp` was taken."""
    predictions = analysis_stamp(dataset)["predictions"]
    if not predictions:
        # Users may share a dataset and its report without the much larger predictions.
        return is_stale(stamp, dataset=dataset)
    if "footers" in stamp and is_stale(stamp, footers=_footer_digests(dataset)):
        return True
    return is_stale(stamp, predictions=predictions, dataset=dataset)


def _footer_digests(dataset: Dataset) -> dict[str, str]:
    """Return a hash of the footer of each model's file.

    A model that is replayed again may predict other values under the same settings, in a file of
    the same size. The footer has the range of each column, and is quick to read.
    """
    digests = {}
    for file in list_predictions(dataset.workspace):
        with file.path.open("rb") as content:
            content.seek(-_TRAILER_SIZE, os.SEEK_END)
            footer_size = int.from_bytes(content.read(4), "little")
            content.seek(-_TRAILER_SIZE - footer_size, os.SEEK_END)
            digests[file.label] = hashlib.sha256(content.read()).hexdigest()
    return digests


@contextmanager
def scores_writer(path: Path, dataset: Dataset) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that appends a frame of scores to the file."""
    stamp = analysis_stamp(dataset) | {"footers": _footer_digests(dataset), "rules": _RULES_VERSION}
    writer = None

    def append(scores: pd.DataFrame) -> None:
        nonlocal writer
        table = pa.Table.from_pandas(scores, preserve_index=False)
        schema = _without_categories(table.schema)
        # The columns depend on the metric, so the file is opened with the first frame.
        if writer is None:
            if DIRECTIONS in scores.attrs:
                stamp[DIRECTIONS] = scores.attrs[DIRECTIONS]
            writer = open_files.enter_context(parquet_writer(path, schema, stamp))
        for batch in table.to_batches(_ROWS_PER_BATCH):
            writer.write_batch(batch.cast(schema))

    with ExitStack() as open_files:
        yield append


def _without_categories(schema: pa.Schema) -> pa.Schema:
    """Categorical columns would bring empty groups and unused labels into users' code."""
    types = [pa.string() if pa.types.is_dictionary(kind) else kind for kind in schema.types]
    return pa.schema(zip(schema.names, types, strict=True))


def stored_scores(dataset: Dataset) -> StoredScores | None:
    """Return the scores of the last analysis, or None if there are none or they are stale."""
    path = dataset.workspace.report / FILE_NAME
    if not path.exists():
        return None
    with open_parquet(path, "run `surrobench analyze` again") as file:
        stamp = metadata_of(file)
        if is_analysis_stale(stamp, dataset):
            return None
        scores = file.read().to_pandas().astype({"function": "Int64", "instance": "Int64"})
    if DIRECTIONS in stamp:
        scores.attrs[DIRECTIONS] = stamp[DIRECTIONS]
    return StoredScores(scores, follows_current_rules=stamp.get("rules") == _RULES_VERSION)
