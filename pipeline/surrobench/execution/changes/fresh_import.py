"""Import the user's modules in a new process, as a worker does, and see what happens.

This process has imported them already, perhaps long ago in a notebook. So only a new process shows
which files they read on import, and whether their settings have been changed in memory since.
"""

import importlib
from contextlib import suppress
from functools import partial

from surrobench.errors import UserError
from surrobench.execution.changes.file_access import Reads, tracing_reads
from surrobench.execution.changes.fingerprint import digests_of_globals, ignore_globals
from surrobench.execution.changes.sources import modules_in, reload_if_changed, users_modules
from surrobench.execution.progress import print_status
from surrobench.execution.staleness import changed_inputs
from surrobench.execution.worker import Worker, WorkerDied

# The reads of an import, and the hashes of some of the user's globals by their full names.
Import = tuple[Reads, dict[str, str]]


def inspect_import(modules: tuple[str, ...]) -> Import:
    """Return what importing the modules reads, and the hash of each global that differs here."""
    reads, fresh = _import_in_new_process(modules)
    reload_if_changed(reads)
    if _globals_that_differ_here(fresh):
        # A global such as a start time differs after every import, and is no setting.
        ignore_globals(changed_inputs(fresh, _import_in_new_process(modules)[1]))
    if differing := _globals_that_differ_here(fresh):
        print_status(
            f"WARNING: {', '.join(differing)} has another value here than after a new import. The "
            "workers import your files anew, so change it there; `score` and `record_objective` "
            "use objects as they are in memory"
        )
    return reads, differing


def _import_in_new_process(modules: tuple[str, ...]) -> Import:
    worker = Worker()
    try:
        worker.send(partial(_import_and_describe, modules))
        reads, digests = worker.receive()
    except WorkerDied as death:
        raise UserError(
            f"importing {', '.join(modules)} ends the process ({death}); correct that"
        ) from None
    finally:
        worker.kill()
    return reads, digests


def _import_and_describe(modules: tuple[str, ...]) -> Import:
    with tracing_reads(modules) as reads:
        for module in modules:
            # A module without a file is sent to the workers as it is in memory.
            with suppress(ModuleNotFoundError):
                importlib.import_module(module)
    return reads, _users_globals()


def _users_globals() -> dict[str, str]:
    return {
        f"{module}.{name}": digest
        for module in modules_in({top.__name__ for top in users_modules()})
        for name, digest in digests_of_globals(module).items()
    }


def _globals_that_differ_here(fresh: dict[str, str]) -> dict[str, str]:
    """Return the hash of each global that has another value in this process than in a new one."""
    here = _users_globals()
    return {name: here[name] for name in changed_inputs(here, fresh) if name in here}
