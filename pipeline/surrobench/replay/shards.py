"""Which generations are replayed, and how that work is cut into shards.

A shard is one model on one batch of generations of one run.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import pyarrow as pa

from surrobench.dataset.dataset import Dataset
from surrobench.execution.changes.fingerprint import hash_of
from surrobench.execution.changes.revisions import traced
from surrobench.execution.shards import Shard
from surrobench.execution.worker import Task
from surrobench.replay.generation import ModelSpec, predictions_table
from surrobench.replay.tasks import GenerationBatch, spread_evenly

# A shard has this many generations, divided by the dimension. Fits slow down with the dimension,
# and a shard must stay short, since one that is interrupted starts over.
_GENERATIONS_TIMES_DIMENSION = 200

# The last batch that this worker process was sent, by its key.
_last_batch: dict[str, GenerationBatch] = {}


class ReplayScope:
    """Up to `generations_per_run` generations of each of `run_ids`; None means all of either."""

    def __init__(
        self, dataset: Dataset, generations_per_run: int | None, run_ids: list[str] | None = None
    ) -> None:
        self.dataset = dataset
        self.generations_per_run = generations_per_run
        self.run_ids = run_ids or list(dataset.rows)
        # Shards come run by run and batch by batch, so remembering the last of each is enough.
        self._read_run = lru_cache(maxsize=1)(dataset.read_run)
        self.batch = lru_cache(maxsize=1)(self._read_batch)

    def __reduce__(self) -> tuple[Any, ...]:
        # The two caches cannot be pickled.
        return ReplayScope, (self.dataset, self.generations_per_run, self.run_ids)

    @property
    def is_subset(self) -> bool:
        return len(self.run_ids) < len(self.dataset.rows)

    @property
    def generation_count(self) -> int:
        counts = [self.dataset.rows[run_id]["n_generations"] for run_id in self.run_ids]
        return sum(min(count, self.generations_per_run or count) for count in counts)

    def shuffled_run_ids(self) -> list[str]:
        """Return the runs in a fixed, arbitrary order, in which the first are typical of all."""
        return sorted(self.run_ids, key=lambda run_id: self.dataset.digests[run_id])

    def generation_numbers(self, run_id: str) -> Iterator[tuple[int, ...]]:
        """Yield the numbers of the generations in each batch of a run."""
        row = self.dataset.rows[run_id]
        numbers = spread_evenly(row["n_generations"], self.generations_per_run)
        batch_size = max(2, _GENERATIONS_TIMES_DIMENSION // row["dimension"])
        for start in range(0, len(numbers), batch_size):
            yield tuple(numbers[start : start + batch_size])

    def shards(self, specs: Sequence[ModelSpec], run_ids: Sequence[str]) -> Iterator[Shard]:
        model_keys = [hash_of(spec.identity) for spec in specs]
        for run_id in run_ids:
            run_identity = (self.dataset.digests[run_id], self.dataset.rows[run_id]["seed"])
            for numbers in self.generation_numbers(run_id):
                batch_key = hash_of(run_identity, numbers)
                for spec, model_key in zip(specs, model_keys, strict=True):
                    yield Shard(
                        key=hash_of(model_key, batch_key),
                        name=f"replay of {spec.label}",
                        work=len(numbers),
                        prepare=partial(self._prepare, spec, run_id, numbers, batch_key),
                    )

    def _read_batch(self, run_id: str, numbers: tuple[int, ...]) -> GenerationBatch:
        return GenerationBatch.of(self._read_run(run_id), numbers)

    def _prepare(
        self, spec: ModelSpec, run_id: str, numbers: tuple[int, ...], batch_key: str
    ) -> Task:
        task = partial(_compute_shard, spec, self.batch(run_id, numbers), batch_key)
        return traced(task, spec.revision)


def _compute_shard(spec: ModelSpec, batch: GenerationBatch, batch_key: str) -> bytes:
    # A worker gets a copy of the same batch for one model after another. The first copy already
    # holds the selected training sets.
    if batch_key not in _last_batch:
        _last_batch.clear()
        _last_batch[batch_key] = batch
    return shard_of_table(predictions_table(spec, _last_batch[batch_key]))


def shard_of_table(table: pa.Table) -> bytes:
    """Return predictions as the cache stores them."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def table_of_shard(content: bytes) -> pa.Table:
    """Return the predictions in a finished shard."""
    return pa.ipc.open_stream(content).read_all()
