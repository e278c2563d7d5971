"""The finished batches of an uncached replay, from which an interrupted call goes on.

No key can describe every object of a user's session. So besides comparing the model's code and its
plain settings, some of the stored tasks are fitted again, and must come out the same.
"""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from surrobench.dataset.predictions import OK
from surrobench.execution.cache import Cache
from surrobench.execution.changes.fingerprint import hash_of
from surrobench.execution.changes.objective_parts import CODE_SUFFIX, describe_objective
from surrobench.execution.progress import print_status
from surrobench.replay.generation import ModelSpec, replay_batch
from surrobench.replay.shards import ReplayScope, shard_of_table, table_of_shard
from surrobench.replay.tasks import spread_evenly
from surrobench.surrogates.capabilities import plain_settings

Batch = tuple[str, tuple[int, ...]]
"""A run's id, and the numbers of some of its generations."""

_TASKS_FITTED_AGAIN = 8
# In units of the predictions' range. A GPU need not repeat the last digits.
_TOLERANCE = 1e-5


class UnfinishedReplay:
    def __init__(self, folder: Path, spec: ModelSpec, scope: ReplayScope) -> None:
        self._spec = spec
        self._scope = scope
        self._cache = Cache(
            folder / hash_of(_describe(spec), scope.run_ids, scope.generations_per_run)
        )
        self._cache.refresh()

    def finished(self) -> dict[Batch, pa.Table]:
        """Return the stored predictions, unless the model now gives others."""
        contents = {batch: self._cache.get(self._key(batch)) for batch in batches_of(self._scope)}
        tables = {batch: table_of_shard(item) for batch, item in contents.items() if item}
        if not tables:
            return {}
        count = sum(map(len, tables.values()))
        if not self._are_repeated(tables):
            print_status(
                f"note: {self._spec.label} does not repeat the {count:,} fits of an interrupted "
                "call, so it has changed or lacks a seed; all fits start again"
            )
            self.discard()
            return {}
        print_status(f"{self._spec.label}: going on after the {count:,} fits of an earlier call")
        return tables

    def add(self, batch: Batch, table: pa.Table) -> None:
        self._cache.put(self._key(batch), self._spec.label, shard_of_table(table))

    def discard(self) -> None:
        """Delete this model's batches. Those of other models and subsets stay."""
        shutil.rmtree(self._cache.folder, ignore_errors=True)
        with suppress(OSError):
            self._cache.folder.parent.rmdir()

    def _key(self, batch: Batch) -> str:
        run_id, numbers = batch
        return hash_of(self._scope.dataset.digests[run_id], numbers)

    def _are_repeated(self, tables: dict[Batch, pa.Table]) -> bool:
        """Fit some tasks again: of all dimensions, and of those that failed."""
        runs = self._scope.dataset.rows
        fits = [fit for table in tables.values() for fit in table.to_pylist()]
        fits.sort(key=lambda fit: runs[fit["run_id"]]["dimension"])
        kinds = {(runs[fit["run_id"]]["dimension"], fit["status"]): fit for fit in fits}
        spread = [fits[position] for position in spread_evenly(len(fits), _TASKS_FITTED_AGAIN)]
        for fit in [*kinds.values(), *spread[len(kinds) :]]:
            if fit["status"] == "time_limit":
                continue  # That depends on the machine's load.
            batch = self._scope.batch(fit["run_id"], (fit["generation"],))
            ((_, again),) = replay_batch(self._spec, batch)
            if again.status != fit["status"]:
                return False
            if again.status == OK:
                tolerance = _TOLERANCE * np.ptp(fit["predicted"])
                if np.abs(again.predicted - np.array(fit["predicted"])).max() > tolerance:
                    return False
        return True


def batches_of(scope: ReplayScope) -> Iterator[Batch]:
    """Yield them in a mixed order, which keeps the estimate of the time steady."""
    for run_id in scope.shuffled_run_ids():
        for numbers in scope.generation_numbers(run_id):
            yield run_id, numbers


def _describe(spec: ModelSpec) -> list[object]:
    model = spec.model
    estimator = model.check()
    parts = describe_objective([estimator.fit, estimator.predict, *model.code()])
    code = {name: digest for name, digest in parts.items() if name.endswith(CODE_SUFFIX)}
    settings = [model.settings, model.preprocessing, model.selection_settings]
    return [spec.label, spec.seed, spec.time_limit, settings, plain_settings(estimator), code]
