"""Import the user's modules in a new process, as a worker does, and see what happens.

This process has imported them already, perhaps long ago in a notebook. So only a new process shows
which files they read on import, and whether their settings have been changed in memory since.
"""

import importlib
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from surrobench.errors import UserError
from surrobench.execution.changes.file_access import Reads, tracing_reads
from surrobench.execution.changes.fingerprint import (
    digests_of_globals,
    ignore_globals,
)
from surrobench.execution.changes.sources import (
    loaded_users_modules,
    reload_if_changed,
)
from surrobench.execution.progress import print_status
from surrobench.execution.staleness import changed_inputs
from surrobench.execution.worker import Worker, WorkerDied


class _Import(NamedTuple):
    """What importing some modules does in a new process."""

    reads: Reads
    globals: dict[str, str]
    """The hash of each plain value in the user's modules, by its full name."""


def inspect_import(modules: tuple[str, ...]) -> tuple[Reads, dict[str, str]]:
    """Return what importing the modules reads, and the hash of each global that differs here."""
    fresh = _import_in_new_process(modules)
    reload_if_changed(map(Path, fresh.reads))
    if _globals_that_differ_here(fresh.globals):
        # A global such as a start time differs after every import, and is no setting.
        ignore_globals(changed_inputs(fresh.globals, _import_in_new_process(modules).globals))
    differing = _globals_that_differ_here(fresh.globals)
    _warn_of_settings_in_memory(list(differing))
    return fresh.reads, differing


def _import_in_new_process(modules: tuple[str, ...]) -> _Import:
    worker = Worker()
    try:
        worker.send(partial(_import_and_describe, modules))
        return _Import(*worker.receive())
    except WorkerDied as death:
        raise UserError(
            f"importing {', '.join(modules)} ends the process ({death}); correct that"
        ) from None
    finally:
        worker.kill()


def _import_and_describe(modules: tuple[str, ...]) -> _Import:
    with tracing_reads(modules) as reads:
        for module in modules:
            # A module without a file is sent to the workers as it is in memory.
            with suppress(ModuleNotFoundError):
                importlib.import_module(module)
    return _Import(reads, _globals_of(loaded_users_modules()))


def _globals_of(modules: Iterable[str]) -> dict[str, str]:
    return {
        f"{module}.{name}": digest
        for module in modules
        for name, digest in digests_of_globals(module).items()
    }


def _globals_that_differ_here(fresh: dict[str, str]) -> dict[str, str]:
    """Return the hash of each global that has another value in this process than in a new one."""
    here = _globals_of(loaded_users_modules())
    return {name: here[name] for name in changed_inputs(here, fresh) if name in here}


def _warn_of_settings_in_memory(names: list[str]) -> None:
    if names:
        print_status(
            f"WARNING: {', '.join(names)} has another value here than after a new import. The "
            "workers import your files anew, so change it there; `score` and `record_objective` "
            "use objects as they are in memory"
        )
