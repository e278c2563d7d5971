"""Fingerprints of code: hashes that change whenever the code could compute something else.

A fingerprint covers the values that are bound in an object, such as a closure's variables, and
the source of the object's module with all that it imports. docs/reference/replay.md has the rules.
"""

import hashlib
import io
import json
import os
import pickle
import sys
import uuid
from argparse import Namespace
from collections.abc import Iterable
from configparser import RawConfigParser
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache, partial
from pathlib import Path, PurePath
from types import FunctionType, ModuleType, NoneType, SimpleNamespace
from typing import Any

import numpy as np

from surrobench.execution.changes.sources import (
    PACKAGE,
    current_digest_of,
    digest_of,
    forget_changed_files,
    imports_of,
    library_files,
    size_and_time,
    source_file,
)
from surrobench.execution.progress import print_status
from surrobench.versions import library_versions, version_of

# The libraries that we compute with, by their names in imports and on PyPI. Their versions count;
# our other libraries only store, copy or display.
_NUMERICAL_LIBRARIES = {
    "cma": "cma",
    "cocoex": "coco-experiment",
    "gpytorch": "gpytorch",
    "ioh": "ioh",
    "numba": "numba",
    "numpy": "numpy",
    "scipy": "scipy",
    "sklearn": "scikit-learn",
    "torch": "torch",
}
# Parsing a package with more files would take seconds.
_MAX_PARSED_FILES = 150
_DATA_TYPES = (
    *(int, float, complex, str, bytes, NoneType, np.generic, np.ndarray, PurePath),
    *(dict, list, tuple, set, frozenset, SimpleNamespace, Namespace, RawConfigParser),
)

# The full names of the globals that get another value at every import, such as a start time.
_volatile_globals: set[str] = set()


def hash_of(*parts: Any) -> str:
    """Hash anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def code_fingerprint(objects: Iterable[Any], with_libraries: bool = True) -> str:
    """Return the fingerprint of some functions, classes, modules and callable objects.

    Without `with_libraries`, it leaves out this package and the large libraries, so that it
    changes with the user's code alone.
    """
    descriptions = [_describe(_ByIdentity(item)) for item in objects]
    bound_values = [digest for digest, _ in descriptions]
    modules = frozenset().union(*(modules for _, modules in descriptions))
    return hash_of(bound_values, _code_of(modules, with_libraries))


def path_fingerprint(path: str) -> str:
    """Hash a file as it is now, or the names in a folder."""
    with suppress(OSError):
        if os.path.isdir(path):
            return hash_of(sorted(set(os.listdir(path)) - {"__pycache__"}))
        if os.path.isfile(path):  # Reading a pipe or a device could block for ever.
            return current_digest_of(Path(path))
    return "missing"


def watch_for_edits(code: Iterable[Any]) -> None:
    """Let `forget_edited_code` notice later edits, which it does for code with a fingerprint."""
    for part in users_parts(code):
        if module_of(part) != "__main__" and source_file(module_of(part)):
            code_fingerprint([part], with_libraries=False)


def forget_edited_code() -> None:
    """Let this process see the user's edits since the last call, as new workers would."""
    is_edited, is_reinstalled = forget_changed_files()
    if is_edited or is_reinstalled:
        forget_modules()
    if is_reinstalled:
        for cached in (_digest_of_large_library, installation_fingerprint, version_of):
            cached.cache_clear()


def forget_modules() -> None:
    """Forget the fingerprints of all modules, which are remembered by name."""
    _code_of.cache_clear()


def ignore_globals(names: Iterable[str]) -> None:
    """Leave these globals, given as "module.name", out of all later fingerprints."""
    _volatile_globals.update(names)
    _code_of.cache_clear()


@cache
def installation_fingerprint() -> str:
    """Return a hash of this package and its libraries, which a cluster's workers must share."""
    sources = [path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))]
    return hash_of(hashlib.sha256(b"".join(sources)).hexdigest(), library_versions())


def module_of(item: Any) -> str:
    """Return the name of the module that defines a function, a class or an object's class."""
    while isinstance(item, partial):
        item = item.func
    if isinstance(item, ModuleType):
        return item.__name__
    return str(getattr(item, "__module__", None) or type(item).__module__)


def users_parts(parts: Iterable[Any]) -> list[Any]:
    """Return those functions, classes and modules that are not this package's own."""
    return [part for part in parts if not _is_ours(module_of(part))]


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "surrobench"


def is_numerical_library(module: str) -> bool:
    return module.partition(".")[0] in _NUMERICAL_LIBRARIES


# The values that are bound in an object


class _ByIdentity:
    """Makes any object the key of a cache, so that it is described as it was before it ran."""

    def __init__(self, item: Any) -> None:
        self.item = item

    def __hash__(self) -> int:
        return id(self.item)

    def __eq__(self, other: Any) -> bool:
        return self.item is other.item


@cache
def _describe(key: _ByIdentity) -> tuple[str, set[str]]:
    """Return the hash of an object's values, and the modules of the code that it refers to."""
    pickler = _ValuePickler()
    digest = pickler.digest(key.item)
    # Code from a notebook or a script's top level has no source that we can find.
    if digest and "__main__" not in pickler.modules:
        return digest, pickler.modules

    name = getattr(key.item, "__name__", type(key.item).__name__)
    print_status(
        f"note: there is no telling whether {name} has changed, so its results are not reused"
    )
    return uuid.uuid4().hex, set()


class _ValuePickler(pickle.Pickler):
    """Writes values as a pickle does, and code by its name. Nothing ever loads the result."""

    def __init__(self) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, protocol=4)
        self.modules: set[str] = set()
        self._seen_functions: set[int] = set()

    def digest(self, item: Any) -> str | None:
        """Hash the item, or return None if it cannot be pickled."""
        with suppress(Exception):  # Objects refuse pickling with errors of any class.
            self.dump(item)
            return hashlib.sha256(self._file.getvalue()).hexdigest()
        return None

    def persistent_id(self, item: Any) -> Any:
        """Return what is written in place of the item, or None to pickle it as usual."""
        if isinstance(item, set | frozenset):
            return ["set", sorted(item, key=repr)]  # Its own order differs between processes.
        if not isinstance(item, type | FunctionType | ModuleType):
            # Decorators such as Numba's and functools.cache keep the function in `__wrapped__`.
            wrapped = getattr(item, "__dict__", {}).get("__wrapped__") if callable(item) else None
            return None if wrapped is None else [wrapped]

        module = module_of(item)
        if module.partition(".")[0] not in sys.stdlib_module_names:
            self.modules.add(module)
        name = f"{module}:{getattr(item, '__qualname__', '')}"
        if not isinstance(item, FunctionType) or _is_ours(module):
            return name
        if id(item) in self._seen_functions:
            return name  # A recursive function is in its own closure.
        self._seen_functions.add(id(item))
        closure = [cell.cell_contents for cell in item.__closure__ or ()]
        return [name, closure, item.__defaults__, item.__kwdefaults__]


# The source of modules


@cache
def _code_of(modules: frozenset[str], with_libraries: bool) -> str:
    """Hash the modules and all that they import, directly or not."""
    found: dict[str, Any] = {}
    # Each module that is still to be looked at, and whether it is this package that imports it.
    pending = [(module, False) for module in modules]
    while pending:
        name, is_imported_by_us = pending.pop()
        top = name.partition(".")[0]
        if name in found or (_is_ours(name) and not with_libraries):
            continue

        if path := source_file(name):
            found[name] = (digest_of(path), digests_of_globals(name))
            pending += [(other, _is_ours(name)) for other in imports_of(path, name)]
            if "." in name and not _is_ours(name):
                # Importing a module also runs the `__init__.py` of its package.
                pending.append((name.rpartition(".")[0], False))
        elif is_imported_by_us:
            if top in _NUMERICAL_LIBRARIES:
                found[f"version of {top}"] = version_of(_NUMERICAL_LIBRARIES[top])
        elif top not in found and source_file(top) is None:
            files = library_files(top)
            if len(files) > _MAX_PARSED_FILES or top in _NUMERICAL_LIBRARIES:
                if with_libraries:
                    found[top] = _digest_of_large_library(top)
            elif files:
                found[top] = [digest_of(file) for file in files]
                imported = {other for file in files for other in imports_of(file, "")}
                pending += [(other, False) for other in imported]
    return hash_of(found)


def digests_of_globals(module: str) -> dict[str, str]:
    """Hash each plain value in a user's module and in its classes, by name.

    Settings that were read from a file or from the environment are not in the module's source.
    """
    if module not in sys.modules or _is_ours(module):
        return {}
    values = dict(vars(sys.modules[module]))
    for class_name, value in list(values.items()):
        if isinstance(value, type) and value.__module__ == module:
            values |= {f"{class_name}.{name}": member for name, member in vars(value).items()}

    return {
        name: digest
        for name, value in values.items()
        if _is_data(value) and not name.rpartition(".")[2].startswith("__")
        if f"{module}.{name}" not in _volatile_globals and (digest := _ValuePickler().digest(value))
    }


def _is_data(value: Any) -> bool:
    if isinstance(value, dict) and "PATH" in value:
        return False  # A copy of the environment differs from shell to shell.
    is_dataclass_instance = is_dataclass(value) and not isinstance(value, type)
    is_pandas = module_of(type(value)).startswith("pandas")
    return isinstance(value, _DATA_TYPES) or is_dataclass_instance or is_pandas


@cache
def _digest_of_large_library(top: str) -> str:
    """Hash the bytes of its Python files. Its other files can be too large to read each time."""
    digest = hashlib.sha256()
    for path in library_files(top):
        if "tests" in path.parts[-3:]:
            continue
        if path.suffix == ".py":
            digest.update(path.read_bytes())
        elif top in _NUMERICAL_LIBRARIES:
            # Users do not rebuild these, and two installations of one version should agree.
            digest.update(str(path.stat().st_size).encode())
        else:
            digest.update(size_and_time(path).encode())
    return digest.hexdigest()
