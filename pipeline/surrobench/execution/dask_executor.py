"""Run tasks on Dask distributed: by a scheduler's address, on a job queue, or on this machine."""

import logging
import math
import pickle
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import cached_property
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from surrobench.errors import UserError, check_integer, check_positive, describe
from surrobench.execution.changes.fingerprint import installation_fingerprint
from surrobench.execution.changes.sources import users_modules
from surrobench.execution.executors import Tag, available_cores
from surrobench.execution.progress import print_status
from surrobench.execution.worker import Task, limit_numba_threads

# Fits seed the global random generators, so a process runs one task at a time.
_ONE_AT_A_TIME = threading.Lock()
# A few tasks wait at each worker, so that none idles while results travel.
_TASKS_PER_THREAD = 4
_SECONDS_BETWEEN_COUNTS = 2


class DaskExecutor:
    """Runs tasks on Dask workers. Nothing starts before the first task.

    Parameters
    ----------
    address : str, optional
        The address of a running scheduler, as in "tcp://host:8786".
    cluster : callable, optional
        Makes a dask-jobqueue cluster, such as Slurm's. Without it and without `address`, the
        workers start on this machine.
    jobs : int, optional
        The number of workers to start. A job queue needs it; otherwise it is one per core.
    connect_timeout : float, default 10
        Seconds to wait for the scheduler.
    worker_timeout : float, default 1800
        Seconds without any worker after which the command gives up.
    """

    def __init__(
        self,
        address: str | None = None,
        cluster: Callable[..., Any] | None = None,
        jobs: int | None = None,
        connect_timeout: float = 10,
        worker_timeout: float = 1800,
    ) -> None:
        if find_spec("distributed") is None:
            raise UserError('Dask is not installed; in the checkout, run: pip install ".[dask]"')
        if cluster is not None and jobs is None:
            raise UserError("a job queue needs the number of workers; add jobs=N")
        self.jobs = available_cores() if jobs in (None, -1) else jobs
        check_integer("jobs", self.jobs, 1, 100_000)
        check_positive("executor.connect_timeout", connect_timeout)
        check_positive("executor.worker_timeout", worker_timeout)
        self.worker_timeout = worker_timeout
        # Importing dask-jobqueue makes Ctrl-C end the process as if it had succeeded.
        if "dask_jobqueue" in getattr(signal.getsignal(signal.SIGINT), "__module__", ""):
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self._rejections: list[str] = []
        self.address = address
        self.cluster = cluster
        self.connect_timeout = connect_timeout
        self._resources = ExitStack()
        self._thread_count = 0
        self._counted_at = -math.inf

    @cached_property
    def _client(self) -> Any:
        from distributed import Client

        try:
            target = self.address or self._resources.enter_context(self._new_cluster())
            client = Client(target, timeout=self.connect_timeout, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise UserError(
                f"cannot reach Dask at {self.address or 'the new cluster'} ({describe(error)}); "
                "check that its scheduler runs, and the settings under executor"
            ) from None
        self._resources.enter_context(client)
        self._last_activity = time.monotonic()
        if not client.nthreads():
            print_status(f"waiting for Dask workers, for up to {self.worker_timeout:g} seconds")
        return client

    def _new_cluster(self) -> Any:
        from distributed import LocalCluster

        if self.cluster is None:
            return LocalCluster(
                n_workers=self.jobs,
                threads_per_worker=1,
                dashboard_address=None,
                silence_logs=logging.ERROR,
            )
        job_class = getattr(getattr(self.cluster, "func", None), "job_cls", None)
        if job_class and not shutil.which(job_class.submit_command.split()[0]):
            raise OSError(f"{job_class.submit_command} is not installed here")
        options = (
            {"job_cls": _collecting_rejections(job_class, self._rejections)} if job_class else {}
        )
        cluster = self.cluster(**options)
        # Adaptive, so that workers which reach their walltime are replaced.
        cluster.adapt(minimum=self.jobs, maximum=self.jobs)
        return cluster

    def run(self, tasks: Iterable[tuple[Tag, Task]]) -> Iterator[tuple[Tag, Any]]:
        running: dict[Any, Tag] = {}
        done: SimpleQueue[Any] = SimpleQueue()
        modules = users_modules()
        for tag, task in tasks:
            message = _pickle_with_modules(modules, task)
            future = self._client.submit(_run, message, installation_fingerprint(), pure=False)
            future.add_done_callback(done.put)
            running[future] = tag
            while len(running) >= _TASKS_PER_THREAD * max(1, self._count_threads()):
                yield self._wait_for_result(running, done)
        while running:
            yield self._wait_for_result(running, done)

    def close(self) -> None:
        self._resources.close()

    def _count_threads(self) -> int:
        """Workers come and go, so the count is renewed now and then."""
        if time.monotonic() > self._counted_at + _SECONDS_BETWEEN_COUNTS:
            self._thread_count = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._thread_count

    def _wait_for_result(self, running: dict[Any, Tag], done: SimpleQueue[Any]) -> tuple[Tag, Any]:
        while True:
            with suppress(Empty):
                future = done.get(timeout=_SECONDS_BETWEEN_COUNTS / 4)
                self._last_activity = time.monotonic()
                tag = running.pop(future)
                return tag, _result(future, tag)
            self._check_workers()

    def _check_workers(self) -> None:
        if self._count_threads():
            self._last_activity = time.monotonic()
        elif len(self._rejections) >= self.jobs:  # A queue may take some jobs, up to a quota.
            raise UserError(
                f"the queue rejected the job ({self._rejections[0]}); check queue, account, memory "
                "and walltime under executor.cluster"
            )
        elif time.monotonic() > self._last_activity + self.worker_timeout:
            raise UserError(
                f"no Dask worker connected within {self.worker_timeout:g} seconds; raise "
                "executor.worker_timeout if the queue is long, or set "
                "executor.cluster.log_directory=logs to see why workers fail"
            )


def _collecting_rejections(job_class: Any, rejections: list[str]) -> type:
    """Return a job class that appends the queue's refusals to `rejections`.

    Dask itself only logs a failed submission, and then waits for ever.
    """
    from distributed import Status

    class Job(job_class):
        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                rejections.append(" ".join(str(error).rpartition("stderr:")[2].split()))
                self.status = Status.running  # Dask asserts this after the start.

    return Job


def _result(future: Any, tag: object) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise UserError(
            f"Dask workers keep dying on one {tag}; give them more memory or walltime, or "
            "set time_limit= to give a model's crashes a status"
        ) from None
    except (CancelledError, ImportError) as error:
        raise UserError(
            f"Dask failed ({describe(error)}); check that the scheduler runs and that its "
            "workers have this environment, then repeat the command"
        ) from None


def _pickle_with_modules(modules: list[ModuleType], task: Task) -> bytes:
    """The user's own files travel with the task, since workers may not see them."""
    with ExitStack() as registered:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(task)
        except (TypeError, pickle.PicklingError) as error:
            raise UserError(
                f"your code cannot be sent to Dask ({describe(error)}); install it as a package "
                "in the workers' environment"
            ) from None


def _run(message: bytes, fingerprint: str) -> Any:
    """Run a pickled task on a worker, if the worker has the same installation as the client."""
    if fingerprint != installation_fingerprint():
        raise UserError(
            "a Dask worker has other versions of surrobench or its libraries; start the workers "
            "from this environment, and again after any change to it"
        )
    with _ONE_AT_A_TIME:
        task = pickle.loads(message)
        limit_numba_threads()
        with threadpool_limits(1):
            return task()
