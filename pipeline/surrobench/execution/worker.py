"""A worker: a child process that runs tasks one at a time, and never outlives its parent.

`multiprocessing` would not do. Its workers import the user's main script again, which fails without
a `__main__` guard, and those of a pool cannot be killed one by one when a fit takes too long.
"""

import ctypes
import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from surrobench.errors import UserError, describe

Task = Callable[[], Any]
# The fits are small, so one thread per process and a process per core is fastest.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
# The worker's program. Its arguments are the socket, the parent's process id, and `sys.path`.
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; import surrobench.execution.worker as w; w.serve()"
)
# The option of Linux's prctl that sends a signal when the parent dies.
_PR_SET_PDEATHSIG = 1


class WorkerDied(Exception):
    """The process ended before it sent its result."""


class Worker:
    """The parent's end of a worker. Call `send` and `receive` in turn.

    With `is_guarded`, the programs that its tasks start do not outlive a killed parent either.
    """

    def __init__(self, environment: dict[str, str] = ONE_THREAD, is_guarded: bool = False) -> None:
        parent_end, child_end = socket.socketpair()
        with child_end:
            arguments = [str(child_end.fileno()), str(os.getpid()), *sys.path]
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *arguments],
                pass_fds=[child_end.fileno()],
                stdin=subprocess.DEVNULL,
                env=os.environ | environment,
                # Ctrl-C goes to the parent alone, which then ends its workers.
                process_group=0,
            )
        self.connection = Connection(parent_end.detach())
        self._guard = _start_guard(self.process.pid) if is_guarded else None

    def send(self, task: Task) -> None:
        message = cloudpickle.dumps(task)
        with suppress(OSError):  # If the worker has died, `receive` reports that.
            self.connection.send_bytes(message)

    def receive(self, timeout: float | None = None) -> Any:
        """Return the task's result, or raise the task's error, WorkerDied or TimeoutError."""
        if not self.connection.poll(timeout):
            raise TimeoutError
        try:
            succeeded, result = pickle.loads(self.connection.recv_bytes())
        except (EOFError, OSError):
            raise WorkerDied(f"exit code {self.process.wait()}") from None
        if not succeeded:
            raise result
        return result

    def kill(self) -> None:
        self.connection.close()
        # The group's id is ours only while one of these lives.
        members = [self.process] if self._guard is None else [self.process, self._guard]
        if any(member.poll() is None for member in members):
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        if self._guard is not None:
            with self._guard:
                self._guard.kill()


def _start_guard(group: int) -> subprocess.Popen[bytes]:
    """Start a shell that kills a process group once this process has ended, closing its pipe."""
    return subprocess.Popen(
        ["/bin/sh", "-c", "read _; kill -9 0"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=group,
    )


def serve() -> None:
    """Run tasks until the parent closes the connection. This is the worker's main function."""
    # Imports make many objects and free few, so frequent garbage collection only slows the start.
    gc.set_threshold(500_000)
    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)
    die_with_parent(int(sys.argv[2]))
    try:
        while True:
            connection.send_bytes(_run_task(connection.recv_bytes()))
    except (EOFError, OSError):
        os._exit(0)


def _run_task(message: bytes) -> bytes:
    """Return the pickled pair (True, result), or (False, error)."""
    try:
        return cloudpickle.dumps((True, pickle.loads(message)()))
    except (UserError, OSError) as error:
        return cloudpickle.dumps((False, error))
    except Exception as error:
        # An exception of an unknown class may not survive pickling, so only its text is sent.
        failure = RuntimeError(describe(error))
        failure.add_note(traceback.format_exc())
        return cloudpickle.dumps((False, failure))
    finally:
        sys.stdout.flush()


def limit_numba_threads() -> None:
    """Keep a model's parallel Numba code to one thread, in a worker that others have started.

    `threadpoolctl` does not know Numba's threads.
    """
    if numba := sys.modules.get("numba"):
        numba.set_num_threads(1)
    else:
        os.environ["NUMBA_NUM_THREADS"] = "1"


def die_with_parent(parent: int) -> None:
    """End this process when its parent ends, even if the parent is killed."""
    if sys.platform == "linux":
        # Unlike the thread below, this also works while compiled code holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
