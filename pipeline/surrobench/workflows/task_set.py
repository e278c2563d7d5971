"""The tasks of a split of the benchmark, or of a subset of it. A task is one generation."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surrobench.dataset import reference
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.rows import task_name
from surrobench.dataset.subset import Subset
from surrobench.errors import check_integer
from surrobench.execution.changes.fingerprint import hash_of
from surrobench.replay.shards import ReplayScope
from surrobench.workflows.split_design import GENERATIONS_PER_RUN
from surrobench.workflows.splits import split_folder


class TaskSet:
    """Opening the dev split records the runs that it lacks, with `jobs` workers."""

    def __init__(
        self,
        split: str = "test",
        dimensions: Any = None,
        generations_per_run: int | None = None,
        jobs: int | None = None,
    ) -> None:
        if generations_per_run is not None:
            check_integer("generations_per_run", generations_per_run, 1)
            generations_per_run = int(generations_per_run)
            if generations_per_run >= GENERATIONS_PER_RUN:
                generations_per_run = None
        if dimensions is not None:
            dimensions = list(dimensions) if np.ndim(dimensions) else [dimensions]
            for dimension in dimensions or [None]:
                check_integer("each of dimensions", dimension, 1)
        subset = Subset(dimensions=dimensions)
        self.has_leaderboard = split == "test"
        self.dataset = Dataset(
            split_folder(split, Subset() if self.has_leaderboard else subset, jobs)
        )
        self.scope = ReplayScope(self.dataset, generations_per_run, subset.of(self.dataset.rows))

        self.name = f"{split}-v{reference.VERSION}"
        self.generations_per_run = generations_per_run
        present = sorted({self.dataset.rows[run_id]["dimension"] for run_id in self.scope.run_ids})
        is_whole = not subset or (self.has_leaderboard and not self.scope.is_subset)
        self.dimensions = None if is_whole else present

    @property
    def checksum(self) -> str:
        """Identifies the runs. Those of the dev split can differ from one machine to the next."""
        if self.has_leaderboard:
            return reference.TEST_SPLIT_CHECKSUM
        return hash_of([self.dataset.digests[run_id] for run_id in sorted(self.scope.run_ids)])

    @property
    def subset(self) -> str:
        """Says which tasks these are. It is empty for all of the split's."""
        parts = []
        if self.dimensions:
            parts.append(f"dimensions {', '.join(map(str, self.dimensions))}")
        if count := self.generations_per_run:
            parts.append(f"{count} generation{'s' * (count > 1)} of each run")
        return "; ".join(parts)

    @property
    def title(self) -> str:
        return f"{self.name} (only {self.subset})" if self.subset else self.name

    @cached_property
    def table(self) -> pd.DataFrame:
        """The `run_id` and the `generation` of each task, by its name."""
        return self._table_of(self.scope)

    @cached_property
    def whole_table(self) -> pd.DataFrame:
        """The same for all of the split's tasks."""
        return self._table_of(ReplayScope(self.dataset, None))

    @cached_property
    def population_sizes(self) -> pd.Series:
        """The number of test points of each task in `table`."""
        sizes = [
            np.diff(self.dataset.read_run(str(run_id)).starts)[tasks["generation"]]
            for run_id, tasks in self.table.groupby("run_id", sort=False)
        ]
        return pd.Series(np.concatenate(sizes), self.table.index)

    def names_in(self, dimensions: list[int] | None, generations_per_run: int | None) -> pd.Index:
        """Return the names of the split's tasks in another subset."""
        rows = self.dataset.rows
        run_ids = [key for key in rows if not dimensions or rows[key]["dimension"] in dimensions]
        table = self._table_of(ReplayScope(self.dataset, generations_per_run, run_ids))
        return table.index[table["run_id"].isin(run_ids)]

    def restrict(self, scores: pd.DataFrame) -> pd.DataFrame:
        """Return those rows of a frame on the whole split that belong to these tasks."""
        if not self.subset:
            return scores
        keys = pd.MultiIndex.from_frame(scores[["run_id", "generation"]])
        return scores[keys.isin(pd.MultiIndex.from_frame(self.table))].reset_index(drop=True)

    def _table_of(self, scope: ReplayScope) -> pd.DataFrame:
        tasks = {
            task_name(self.name, run_id, number): (run_id, number)
            for run_id in scope.run_ids
            for numbers in scope.generation_numbers(run_id)
            for number in numbers
        }
        return pd.DataFrame.from_dict(tasks, "index", columns=["run_id", "generation"])
