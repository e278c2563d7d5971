"""`minimize(workers=N)`: evaluations in processes of their own, in batches or asynchronously.

Each process has one point at a time, so a crash is that point's alone.
"""

import math
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait

from surrobench.arrays import Floats
from surrobench.errors import UserError, describe, warn
from surrobench.execution.executors import available_cores
from surrobench.execution.worker import ONE_THREAD, Worker, WorkerDied
from surrobench.minimization.checkpoint import Checkpoint
from surrobench.minimization.evaluation import Failure, Store, evaluate_in_worker
from surrobench.minimization.point_record import Point
from surrobench.minimization.resumable import ResumableSearch

# The search stops after so many crashes in a row, or twice as many as there are workers.
_MAX_CRASHES = 10
# A crashed worker's own children can keep its connection open, so it is also looked at this often.
_SECONDS_BETWEEN_CHECKS = 1


class Workers:
    """Keeps the processes busy until the search is done, and passes each value to `store` at once.

    After an error, a reached target or a callback's wish to stop, no further point is asked for.
    The running evaluations are expensive, and are waited for. Only Ctrl-C ends them.
    """

    def __init__(
        self,
        f: Callable[[Floats], float],
        search: ResumableSearch,
        count: int,
        store: Store,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._f = f
        self._search = search
        self._count = count
        self._store = store
        self._finished_values = None if checkpoint is None else checkpoint.finished_values
        self._idle: list[Worker] = []
        self._running: dict[Worker, Point] = {}
        self._errors: list[BaseException] = []
        # The crashes since the last evaluation that has returned.
        self._crashes: list[str] = []
        self._has_returned = False

    def run(self, asynchronous: bool, should_stop: Callable[[], bool]) -> None:
        if self._search.done:
            return
        try:
            n_needed = self._search.budget - len(self._search.record.told)
            for _ in range(min(self._count, n_needed)):
                self._idle.append(self._new_worker())
            if asynchronous:
                self._run_asynchronously(should_stop)
            else:
                self._run_in_batches(should_stop)
        except BaseException:
            # After Ctrl-C, the values that have arrived are still kept.
            for worker in [worker for worker in self._running if worker.connection.poll()]:
                with suppress(Exception):
                    self._book(self._running[worker], worker.receive())
            raise
        finally:
            for worker in [*self._idle, *self._running]:
                worker.kill()
        if self._errors:
            raise self._errors[0]
        if self._crashes and not self._has_returned and self._search.record.best_value == math.inf:
            raise self._every_point_crashes()

    def _run_in_batches(self, should_stop: Callable[[], bool]) -> None:
        while not self._search.done:
            batch = self._search.ask_batch()
            while batch or self._running:
                while batch and len(self._running) < self._count:
                    self._start(batch.pop(0))
                list(self._collect(_SECONDS_BETWEEN_CHECKS))
                if self._is_always_crashing:
                    batch.clear()
            if self._errors or should_stop():
                return

    def _run_asynchronously(self, should_stop: Callable[[], bool]) -> None:
        # After a checkpoint is loaded, these are the points that were running when it ended.
        unfinished = self._search.unfinished
        is_stopping = False
        while True:
            try:
                has_started = False
                is_over = is_stopping or self._errors or self._search.done
                if not is_over and len(self._running) < self._count:
                    for point in [unfinished.pop(0)] if unfinished else self._search.ask(1):
                        self._start(point)
                        has_started = True
                if not self._running:
                    return
                # Finished values go to the checkpoint before the next point is computed.
                for _ in self._collect(0 if has_started else _SECONDS_BETWEEN_CHECKS):
                    is_stopping = is_stopping or (not self._errors and should_stop())
            except Exception as error:
                self._errors.append(error)

    def _new_worker(self) -> Worker:
        """Start a process with its share of the cores, unless the user has set a limit."""
        threads = str(max(available_cores() // self._count, 1))
        return Worker({name: os.environ.get(name, threads) for name in ONE_THREAD}, is_guarded=True)

    def _start(self, point: Point) -> None:
        # A worker that has died while it was idle says nothing about the next point.
        while self._idle and self._idle[-1].process.poll() is not None:
            self._idle.pop().kill()
        if not self._idle:
            self._idle.append(self._new_worker())
        n_pending = len(self._search.record.untold)
        task = partial(evaluate_in_worker, self._f, point.x, self._finished_values, n_pending)
        try:
            self._idle[-1].send(task)
        except Exception as error:  # Objects refuse pickling with errors of any class.
            raise UserError(
                f"f cannot be sent to a worker ({describe(error)}); let it create what cannot be "
                "pickled itself, or give workers=1"
            ) from error
        self._running[self._idle.pop()] = point

    def _collect(self, timeout: float) -> Iterator[None]:
        """Wait until some evaluations have ended, and book them one at a time."""
        ready = wait([worker.connection for worker in self._running], timeout)
        ended = [
            worker
            for worker in self._running
            if worker.connection in ready or worker.process.poll() is not None
        ]
        for worker in ended:
            try:
                self._finish(worker)
            except Exception as error:
                self._errors.append(error)
            yield

    def _finish(self, worker: Worker) -> None:
        point = self._running.pop(worker)
        self._idle.append(worker)
        try:
            outcome = worker.receive(timeout=0)
        except (WorkerDied, TimeoutError):
            self._idle.pop().kill()
            self._book_crash(point, worker.process.returncode)
        else:
            self._book(point, outcome)

    def _book(self, point: Point, outcome: float | Failure | None) -> None:
        self._crashes.clear()
        self._has_returned = True
        if isinstance(outcome, Failure):
            self._errors.append(outcome.error)
        else:
            self._store(point, outcome)

    def _book_crash(self, point: Point, exit_code: int) -> None:
        cause = signal.strsignal(-exit_code) if exit_code < 0 else f"exit code {exit_code}"
        self._crashes.append(f"at x = {point.x.tolist()} ({cause})")
        self._store(point, math.nan)
        if self._is_always_crashing:
            raise self._every_point_crashes()
        warn(f"f has crashed its worker {self._crashes[-1]}, which counts as a failed evaluation")

    @property
    def _is_always_crashing(self) -> bool:
        return len(self._crashes) >= max(_MAX_CRASHES, 2 * self._count)

    def _every_point_crashes(self) -> UserError:
        return UserError(
            f"f has crashed its worker at each of the last {len(self._crashes)} points, which "
            f"count as failed, first {self._crashes[0]}; call f there yourself to see why"
        )
