"""Whether the user's code still computes what it did when its results were cached.

Each piece of that code has a *revision*, whose random id is part of the key of its shards. With it,
the cache keeps the hash of every file that the code declares or was seen to read, and a few of its
calls. If any of these has changed, a new revision begins, and no shard of the old one is reused.
"""

import json
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surrobench.errors import UserError
from surrobench.execution.cache import Cache
from surrobench.execution.changes.comparison import RESULTS, Call, Description, what_changed
from surrobench.execution.changes.file_access import Access, Reads, tracing_reads
from surrobench.execution.changes.fingerprint import (
    code_fingerprint,
    hash_of,
    is_numerical_library,
    module_of,
    path_fingerprint,
)
from surrobench.execution.changes.fresh_import import Import, inspect_import
from surrobench.execution.changes.sources import reload_if_changed, size_and_time
from surrobench.execution.changes.watched_files import watched_files, with_contents
from surrobench.execution.executors import Executor, Tag
from surrobench.execution.progress import print_status
from surrobench.execution.worker import Task

# In the cache, this stands in place of the hash of a file that the code writes.
_OUTPUT = "output"


@dataclass(frozen=True, eq=False)
class UserCode:
    """A model, an optimizer or an objective with parts that are not this package's."""

    name: str
    parts: Sequence[Any]
    """Its functions, classes and modules."""
    settings: Any
    call: Callable[[Any], list[float]] | None = None
    """Computes the result of a `Call` from its argument. It runs in a worker."""
    build: Callable[[], Any] = object
    """Makes the model's estimator, which may declare files that its class does not."""
    is_cheap: bool = False
    """Whether its results are rather computed again than reused without a check by calls."""

    @property
    def modules(self) -> set[str]:
        return {module_of(part) for part in self.parts}


# Tasks that report what they read


class _TracedResult(NamedTuple):
    value: Any
    revision_ids: tuple[str, ...]
    reads: Reads


def traced(task: Task, *revision_ids: str | None) -> Task:
    """Make a task report the files that it reads to these revisions, through `Revisions.run`."""
    ids = tuple(revision_id for revision_id in revision_ids if revision_id is not None)
    return partial(_run_traced, task, ids) if ids else task


def _run_traced(task: Task, revision_ids: tuple[str, ...]) -> _TracedResult:
    with tracing_reads() as reads:
        value = task()
    return _TracedResult(value, revision_ids, reads)


# Revisions


@dataclass
class _Revision:
    id: str
    code: UserCode
    key: str
    """Under this key the cache holds the id of the code's current revision."""
    declared_files: frozenset[str] = frozenset()
    files: Description = field(default_factory=dict)
    """The hash of each file that the code declares or reads, by its path."""
    calls: dict[str, Call] = field(default_factory=dict)
    """By a label such as "5D"."""
    writable_files: set[str] = field(default_factory=set)
    """Those of `files` that the code could write to. If one changes, it is the code's output."""
    fresh_files: set[str] = field(default_factory=set)
    """Files that the code read after something else had written them during this command: either
    the output of a program that it starts, or an input that the user was editing."""
    sizes_and_times: list[str] = field(default_factory=list)
    """Those of `files` when they were last hashed."""
    is_retired: bool = False

    def present_files(self) -> Description:
        inputs = {path for path, digest in self.files.items() if digest} | self.declared_files
        return {path: path_fingerprint(path) for path in inputs}

    def changed_files(self) -> list[str]:
        return what_changed(self.files, self.present_files()).names


class Revisions:
    """The current revision of each piece of the user's code that one command runs."""

    def __init__(self, cache: Cache, executor: Executor) -> None:
        self.cache = cache
        self.executor = executor
        self._started_ns = time.time_ns()
        self._by_key: dict[str, _Revision] = {}
        self._revisions: dict[str, _Revision] = {}
        self._imports: dict[tuple[str, ...], Import] = {}

    def current_id(self, code: UserCode, dimensions: Iterable[int] = ()) -> str:
        """Return the id of the code's revision, after checking once that it still holds.

        The code is called with each of the `dimensions` for which the revision holds no call.
        """
        modules = tuple(sorted(name for name in code.modules if not is_numerical_library(name)))
        if modules not in self._imports:
            self._imports[modules] = inspect_import(modules) if modules else ({}, {})
        import_reads, changed_in_session = self._imports[modules]
        source = code_fingerprint(code.parts, with_libraries=False)
        key = hash_of("revision", code.name, code.settings, source, changed_in_session)
        if key not in self._by_key:
            files = frozenset(with_contents(watched_files([*code.parts, code.build()], code.name)))
            reload_if_changed(files)
            revision = self._load(key, code, files)
            if revision is None or not self._still_holds(revision):
                revision = _Revision(uuid.uuid4().hex, code, key, files)
                self._store(revision, revision.present_files(), {})
                self._put(revision, key, revision.id)
            self._revisions[revision.id] = self._by_key[key] = revision
            self._add_reads(revision, import_reads)

        revision = self._by_key[key]
        missing = [d for d in dict.fromkeys(dimensions) if f"{d}D" not in revision.calls]
        self._store(revision, {}, {f"{d}D": Call(d, self._call(revision, d)) for d in missing})
        return revision.id

    def temporary_id(self, code: UserCode) -> str:
        """Return the id of a revision that no other command will use."""
        revision = _Revision(uuid.uuid4().hex, code, key="", is_retired=True)
        self._revisions[revision.id] = revision
        return revision.id

    def run(self, tasks: Iterable[tuple[Tag, Task]]) -> Iterator[tuple[Tag, Any]]:
        """Run tasks on the executor, and store what those that are `traced` have read."""
        for tag, result in self.executor.run(tasks):
            if isinstance(result, _TracedResult):
                # A module may load a file only once in a worker, for whichever task is first.
                used = [self._revisions[name].code.modules for name in result.revision_ids]
                for revision in self._revisions.values():
                    if revision.code.modules in used:
                        self._add_reads(revision, result.reads)
                        self._retire_if_files_changed(revision)
                result = result.value
            yield tag, result

    def keep_calls(self, revision_id: str, calls: Mapping[str, Call]) -> None:
        """Keep calls that were made anyway, if the revision has none for a later check."""
        if not self._revisions[revision_id].calls:
            self._store(self._revisions[revision_id], {}, calls)

    def check_unchanged(self) -> None:
        """Raise a UserError if some code has changed while this command was running it."""
        for revision in self._revisions.values():
            fresh_files = sorted(filter(os.path.isfile, revision.fresh_files))
            changed = revision.changed_files() or fresh_files
            repeat = partial(self._call, revision)
            if changed and what_changed({}, {}, revision.calls.values(), repeat).names:
                self._retire(revision)
                raise UserError(
                    f"{changed[0]} changed while {revision.code.name} was running, so the results "
                    "would mix two versions of it; repeat the command"
                )

    # Checking

    def _retire_if_files_changed(self, revision: _Revision) -> None:
        """Retire it now: its later shards may be of other code, even if the change is undone."""
        sizes_and_times = [size_and_time(Path(path)) for path in revision.files]
        if sizes_and_times != revision.sizes_and_times:
            revision.sizes_and_times = sizes_and_times
            if revision.changed_files():
                self._retire(revision)

    def _retire(self, revision: _Revision) -> None:
        """Let the next command begin a new revision."""
        if not revision.is_retired:
            revision.is_retired = True
            self._put(revision, revision.key, uuid.uuid4().hex)

    def _still_holds(self, revision: _Revision) -> bool:
        """Say whether the results of a stored revision may be reused, and tell the user if not."""
        name, calls = revision.code.name, revision.calls.values()
        results = [number for call in calls for number in call.result]
        if revision.code.is_cheap and results and np.isnan(results).all():
            print_status(f"note: {name} fails on its sample call, so no result of it is reused")
            return False

        # The calls report their reads to the revision.
        self._revisions[revision.id] = revision
        try:
            present, repeat = revision.present_files(), partial(self._call, revision)
            changed, is_noisy = what_changed(revision.files, present, calls, repeat)
        finally:
            del self._revisions[revision.id]
        if changed == [RESULTS]:
            print_status(f"note: {name} now returns other values, so none of its results is reused")
        elif changed:
            print_status(f"note: {changed[0]} has changed, so no result of {name} is reused")
        elif is_noisy:
            print_status(
                f"note: {name} returns other values at every call, so only a change in its code or "
                "in the files that Python reads for it can be noticed"
            )
        return not changed

    def _call(self, revision: _Revision, argument: Any) -> list[float]:
        assert revision.code.call is not None
        task = traced(partial(revision.code.call, argument), revision.id)
        [(_, result)] = self.run([(f"call of {revision.code.name}", task)])
        return list(result)

    # Storing. Several processes may add to one revision, so each addition is an entry of its own.

    def _load(self, key: str, code: UserCode, declared_files: frozenset[str]) -> _Revision | None:
        self.cache.refresh()
        stored_id = self.cache.get(key)
        if stored_id is None:
            return None
        revision = _Revision(stored_id.decode(), code, key, declared_files)
        for addition_key in self.cache.keys_starting_with(f"{revision.id}-"):
            content = self.cache.get(addition_key)
            if content is None:
                return None  # It is damaged, and the revision can no longer be checked.
            addition = json.loads(content)
            for path, digest in addition["files"].items():
                revision.files[self._moved(path, addition)] = None if digest == _OUTPUT else digest
            revision.calls |= {label: Call(*call) for label, call in addition["calls"].items()}
        return revision

    def _moved(self, path: str, addition: dict[str, Any]) -> str:
        """Return a file's new place, if the project was moved or copied with its cache."""
        folder = addition["working_folder"]
        has_same_layout = addition["cache"] == os.path.relpath(self.cache.folder)
        if has_same_layout and Path(path).is_relative_to(folder):
            return str(Path.cwd() / Path(path).relative_to(folder))
        return path

    def _add_reads(self, revision: _Revision, reads: Reads) -> None:
        files: Description = {}
        for path, access in reads.items():
            if access is Access.WRITABLE and path not in revision.declared_files:
                revision.writable_files.add(path)
                revision.fresh_files.discard(path)
            if path in revision.files:
                continue
            if not self._was_touched(path, access):
                files[path] = path_fingerprint(path)
            elif path not in revision.writable_files:
                revision.fresh_files.add(path)

        for path in revision.writable_files & set(revision.files):
            if revision.files[path] and self._was_touched(path, Access.WRITABLE):
                files[path] = None
        self._store(revision, files, {})

    def _was_touched(self, path: str, access: Access) -> bool:
        """Say whether the file was written or deleted during this command."""
        try:
            return os.stat(path).st_ctime_ns >= self._started_ns
        except OSError:
            return access is not Access.MISSING

    def _store(self, revision: _Revision, files: Description, calls: Mapping[str, Call]) -> None:
        if not files and not calls:
            return
        revision.files |= files
        revision.calls |= calls
        place = {"working_folder": os.getcwd(), "cache": os.path.relpath(self.cache.folder)}
        digests = {path: digest or _OUTPUT for path, digest in sorted(files.items())}
        content = json.dumps({"files": digests, "calls": calls, **place})
        self._put(revision, f"{revision.id}-{hash_of(content)}", content)

    def _put(self, revision: _Revision, key: str, content: str) -> None:
        self.cache.put(key, f"files and sample calls of {revision.code.name}", content.encode())
