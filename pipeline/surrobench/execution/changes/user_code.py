"""Whether the user's code still computes what it did when its results were cached.

The fingerprint of its source is not enough: a model loads weights, and an objective reads settings
or starts a simulator. So each piece of the user's code has a *revision*, whose random id is part
of the key of its shards. With the revision, the cache keeps the hash of every file that the code
was seen to read, and a few of its calls with their results.

Before a command reuses anything, it hashes those files again and repeats those calls. If either
differs, a new revision begins, and no shard of the old one is ever used again.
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
from surrobench.execution.changes.file_access import Access, Reads, tracing_reads
from surrobench.execution.changes.fingerprint import (
    code_fingerprint,
    hash_of,
    is_numerical_library,
    is_ours,
    module_of,
)
from surrobench.execution.changes.fresh_import import inspect_import
from surrobench.execution.changes.repeated_calls import Call, Comparison, compare_calls
from surrobench.execution.changes.sources import current_digest_of, size_and_time
from surrobench.execution.executors import Executor, Tag
from surrobench.execution.progress import print_status
from surrobench.execution.staleness import changed_inputs
from surrobench.execution.worker import Task

# These stand in place of a file's hash.
_MISSING = "missing"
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
    is_cheap: bool = False
    """Whether its results are rather computed again than reused without a check by calls."""

    @property
    def modules(self) -> set[str]:
        return {module_of(part) for part in self.parts}


def users_parts(parts: Iterable[Any]) -> list[Any]:
    """Return those functions, classes and modules that are not this package's own."""
    return [part for part in parts if not is_ours(module_of(part))]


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
    files: dict[str, str] = field(default_factory=dict)
    """The hash of each file that the code reads, by its path."""
    calls: dict[str, Call] = field(default_factory=dict)
    """By a label such as "5D"."""
    writable_files: set[str] = field(default_factory=set)
    """Those of `files` that the code could write to. If one changes, it is the code's output."""
    fresh_files: set[str] = field(default_factory=set)
    """Files that the code read after something else had written them during this command: either
    the output of a program that it starts, or an input that the user was editing."""
    is_retired: bool = False


class Revisions:
    """The current revision of each piece of the user's code that one command runs."""

    def __init__(self, cache: Cache, executor: Executor) -> None:
        self.cache = cache
        self.executor = executor
        self._started_ns = time.time_ns()
        self._id_of_key: dict[str, str] = {}
        self._revisions: dict[str, _Revision] = {}
        self._file_signatures: dict[str, list[str]] = {}
        self._imports: dict[tuple[str, ...], tuple[Reads, dict[str, str]]] = {}

    def current_id(self, code: UserCode) -> str:
        """Return the id of the code's revision, after checking once that it still holds."""
        import_reads, changed_in_session = self._inspect_import(code)
        source = code_fingerprint(code.parts, with_libraries=False)
        key = hash_of("revision", code.name, code.settings, source, changed_in_session)
        if key not in self._id_of_key:
            revision = self._load(key, code)
            if revision is None or not self._still_holds(revision):
                revision = _Revision(uuid.uuid4().hex, code, key)
                self.cache.put(key, _pack_name(code), revision.id.encode())
            self._revisions[revision.id] = revision
            self._id_of_key[key] = revision.id
            self._add_reads(revision, import_reads)
        return self._id_of_key[key]

    def temporary_id(self, code: UserCode) -> str:
        """Return the id of a revision that no other command will use."""
        revision = _Revision(uuid.uuid4().hex, code, key="", is_retired=True)
        self._revisions[revision.id] = revision
        return revision.id

    def run(self, tasks: Iterable[tuple[Tag, Task]]) -> Iterator[tuple[Tag, Any]]:
        """Run tasks on the executor, and store what those that are `traced` have read."""
        for tag, result in self.executor.run(tasks):
            if isinstance(result, _TracedResult):
                for revision in self._sharing_modules_with(result.revision_ids):
                    self._add_reads(revision, result.reads)
                    self._retire_if_files_changed(revision)
                result = result.value
            yield tag, result

    def has_calls(self, revision_id: str) -> bool:
        return bool(self._revisions[revision_id].calls)

    def add_calls(self, revision_id: str, calls: Mapping[str, Call]) -> None:
        """Keep calls that were made anyway, so that a later command can repeat them."""
        self._store(self._revisions[revision_id], {}, calls)

    def make_calls(self, revision_id: str, arguments: Mapping[str, Any]) -> None:
        """Make and keep the calls whose labels the revision lacks."""
        revision = self._revisions[revision_id]
        calls = {
            label: Call(argument, self._call(revision, argument))
            for label, argument in arguments.items()
            if label not in revision.calls
        }
        self._store(revision, {}, calls)

    def check_unchanged(self) -> None:
        """Raise a UserError if some code has changed while this command was running it."""
        for revision in self._revisions.values():
            fresh_files = sorted(filter(os.path.isfile, revision.fresh_files))
            changed = _changed_files(revision) or fresh_files
            if changed and self._repeat_calls(revision) is Comparison.DIFFERENT:
                self._retire(revision)
                raise UserError(
                    f"{changed[0]} changed while {revision.code.name} was running, so the results "
                    "would mix two versions of it; repeat the command"
                )

    # Checking

    def _sharing_modules_with(self, revision_ids: Iterable[str]) -> list[_Revision]:
        """A module may load a file only once in each worker, for whichever task needs it first."""
        used = [self._revisions[revision_id].code.modules for revision_id in revision_ids]
        return [revision for revision in self._revisions.values() if revision.code.modules in used]

    def _retire_if_files_changed(self, revision: _Revision) -> None:
        """Its later shards may be of other code, even if the user then undoes the change."""
        signature = [size_and_time(Path(path)) for path in revision.files]
        if signature != self._file_signatures.get(revision.id):
            self._file_signatures[revision.id] = signature
            if _changed_files(revision):
                self._retire(revision)

    def _retire(self, revision: _Revision) -> None:
        """Let the next command begin a new revision."""
        if not revision.is_retired:
            revision.is_retired = True
            self.cache.put(revision.key, _pack_name(revision.code), uuid.uuid4().hex.encode())

    def _still_holds(self, revision: _Revision) -> bool:
        name = revision.code.name
        if changed := _changed_files(revision):
            print_status(f"note: {changed[0]} has changed, so no result of {name} is reused")
            return False

        results = [number for call in revision.calls.values() for number in call.result]
        if revision.code.is_cheap and results and np.isnan(results).all():
            print_status(f"note: {name} fails on its sample call, so no result of it is reused")
            return False

        # The calls report their reads to the revision.
        self._revisions[revision.id] = revision
        try:
            comparison = self._repeat_calls(revision)
        finally:
            del self._revisions[revision.id]
        if comparison is Comparison.DIFFERENT:
            print_status(f"note: {name} now returns other values, so none of its results is reused")
            return False
        if comparison is Comparison.RANDOM:
            print_status(
                f"note: {name} returns other values at every call, so only a change in its code or "
                "in the files that Python reads for it can be noticed"
            )
        return True

    def _repeat_calls(self, revision: _Revision) -> Comparison:
        if not revision.calls:
            return Comparison.SAME
        return compare_calls(list(revision.calls.values()), partial(self._call, revision))

    def _call(self, revision: _Revision, argument: Any) -> list[float]:
        assert revision.code.call is not None
        task = traced(partial(revision.code.call, argument), revision.id)
        [(_, result)] = self.run([(f"call of {revision.code.name}", task)])
        return list(result)

    def _inspect_import(self, code: UserCode) -> tuple[Reads, dict[str, str]]:
        """Return what importing the code reads, and the settings that differ in this process."""
        names = tuple(sorted(name for name in code.modules if not is_numerical_library(name)))
        if not names:
            return {}, {}
        if names not in self._imports:
            self._imports[names] = inspect_import(names)
        return self._imports[names]

    # Storing. Several processes may add to one revision, so each addition is an entry of its own.

    def _load(self, key: str, code: UserCode) -> _Revision | None:
        self.cache.refresh()
        stored_id = self.cache.get(key)
        if stored_id is None:
            return None
        revision = _Revision(stored_id.decode(), code, key)
        for addition_key in self.cache.keys_starting_with(f"{revision.id}-"):
            content = self.cache.get(addition_key)
            if content is None:
                return None  # It is damaged, and the revision can no longer be checked.
            addition = json.loads(content)
            revision.files |= self._in_this_project(addition)
            revision.calls |= {label: Call(*call) for label, call in addition["calls"].items()}
        return revision

    def _in_this_project(self, addition: dict[str, Any]) -> dict[str, str]:
        """If the project was moved or copied with its cache, watch the files at the new place."""
        if addition["cache"] != os.path.relpath(self.cache.folder):
            return dict(addition["files"])
        old_folder = Path(addition["working_folder"])
        files = {}
        for path, digest in addition["files"].items():
            if Path(path).is_relative_to(old_folder):
                path = str(Path.cwd() / Path(path).relative_to(old_folder))
            files[path] = digest
        return files

    def _add_reads(self, revision: _Revision, reads: Reads) -> None:
        files = {}
        for path, access in reads.items():
            if access is Access.WRITABLE:
                revision.writable_files.add(path)
                revision.fresh_files.discard(path)
            if path in revision.files:
                continue
            if not self._was_touched(path, access):
                files[path] = _digest(path)
            elif path not in revision.writable_files:
                revision.fresh_files.add(path)

        for path in revision.writable_files & set(revision.files):
            if revision.files[path] != _OUTPUT and self._was_touched(path, Access.WRITABLE):
                files[path] = _OUTPUT
        self._store(revision, files, {})

    def _was_touched(self, path: str, access: Access) -> bool:
        """Say whether the file was written or deleted during this command."""
        try:
            return os.stat(path).st_ctime_ns >= self._started_ns
        except OSError:
            return access is not Access.MISSING

    def _store(self, revision: _Revision, files: dict[str, str], calls: Mapping[str, Call]) -> None:
        if not files and not calls:
            return
        revision.files |= files
        revision.calls |= calls
        place = {"working_folder": os.getcwd(), "cache": os.path.relpath(self.cache.folder)}
        content = json.dumps({"files": files, "calls": calls, **place})
        key = f"{revision.id}-{hash_of(content)}"
        self.cache.put(key, _pack_name(revision.code), content.encode())


def _pack_name(code: UserCode) -> str:
    return f"files and sample calls of {code.name}"


def _changed_files(revision: _Revision) -> list[str]:
    inputs = [path for path, digest in revision.files.items() if digest != _OUTPUT]
    return changed_inputs(revision.files, {path: _digest(path) for path in inputs})


def _digest(path: str) -> str:
    """Hash a file, or the names in a folder."""
    try:
        if os.path.isdir(path):
            return hash_of(sorted(set(os.listdir(path)) - {"__pycache__"}))
        # Reading a pipe or a device could block for ever.
        return current_digest_of(Path(path)) if os.path.isfile(path) else _MISSING
    except OSError:
        return _MISSING
