"""Shards of work, and the runner that computes those that the cache lacks.

A shard's key is a hash of everything that its result depends on. So an interrupted command goes
on where it stopped, and a new model is the only one that is fitted.
"""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from surrobench.execution.cache import Cache
from surrobench.execution.changes.revisions import Revisions
from surrobench.execution.executors import Executor, InProcess
from surrobench.execution.progress import print_status, progress_bar
from surrobench.execution.worker import Task


@dataclass(frozen=True)
class Shard:
    """A small piece of work whose result depends only on what its key covers."""

    key: str
    name: str
    """What it computes, for messages: "replay of gp_se"."""
    work: int
    """A number in proportion to the time that it takes."""
    prepare: Callable[[], Task]
    """Loads the inputs and returns a task that carries them, so workers need no shared disk."""
    on_result: Callable[[bytes], None] | None = None
    """Is given the result before it is stored."""

    def __str__(self) -> str:
        return self.name


class Runner:
    """Computes shards on an executor, and keeps their results in a cache."""

    def __init__(self, cache: Cache, executor: Executor) -> None:
        self.cache = cache
        self.revisions = Revisions(cache, executor)

    def for_launched_job(self) -> "Runner":
        """Return a runner that a job of a Hydra launcher can use in its own process."""
        runner = copy.copy(self)
        runner.revisions = copy.copy(self.revisions)
        runner.revisions.executor = InProcess(is_worker=True)
        return runner

    def missing(self, shards: Iterable[Shard]) -> Iterator[Shard]:
        self.cache.refresh()
        return (shard for shard in shards if self.cache.get(shard.key) is None)

    def compute(self, shards: Iterable[Shard], total_work: int, title: str) -> None:
        """Compute the shards with a progress bar, and store each as soon as it is finished."""
        if total_work == 0:
            return
        tasks = ((shard, shard.prepare()) for shard in shards)
        with progress_bar(total_work, title) as bar:
            for shard, content in self.revisions.run(tasks):
                self._store(shard, content)
                bar.update(shard.work)
        self.revisions.check_unchanged()

    def result(self, shard: Shard) -> bytes:
        """Return a shard's result. It is computed again if its entry was damaged meanwhile."""
        content = self.cache.get(shard.key)
        if content is None:
            [(_, content)] = self.revisions.run([(shard, shard.prepare())])
            self._store(shard, content)
        return content

    def _store(self, shard: Shard, content: bytes) -> None:
        if shard.on_result is not None:
            shard.on_result(content)
        self.cache.put(shard.key, shard.name, content)


def report_reuse(stage: str, reused: int, total: int, what: str) -> None:
    """Say how much of a stage's work comes from the cache."""
    if reused > 0:
        print_status(
            f"{stage}: {reused:,} of {total:,} {what} come from the cache; "
            "recompute=true computes them again"
        )
