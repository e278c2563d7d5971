"""Cache keys, and the version of the code behind a result."""

import ast
import hashlib
import importlib.util
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from surrobench.versions import library_versions, version_of

_PACKAGE = Path(__file__).resolve().parents[1]
# Looking a distribution up by its module takes a second, so the usual ones are listed.
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "cocoex": "coco-experiment"}


def key_of(*identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]


def code_fingerprint(functions: Iterable[Callable[..., Any]]) -> str:
    """Covers the functions' files, all source that these import, and the libraries' versions."""
    return _fingerprint(frozenset(map(module_of, functions)))


@cache
def installation_fingerprint() -> str:
    sources = [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))]
    return key_of(hashlib.sha256(b"".join(sources)).hexdigest(), library_versions())


def users_modules() -> list[ModuleType]:
    """The loaded modules that are neither ours nor an installed library's."""
    names = [name for name in list(sys.modules) if name.isidentifier() and name[:2] != "__"]
    own = [sys.modules[name] for name in names if name != "surrobench" and source_file(name)]
    return list({module.__name__: module for module in own}.values())


def module_of(function: Any) -> str:
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__module__", None) or type(function).__module__)


@cache
def _fingerprint(modules: frozenset[str]) -> str:
    return key_of({name: _version(name) for name in imported_by(modules)})


def imported_by(modules: Iterable[str]) -> set[str]:
    """These modules and all that they import, stopping at installed libraries."""
    found: set[str] = set()
    pending = list(modules)
    while pending:
        name = pending.pop()
        if source_file(name) is None:
            top = name.partition(".")[0]
            if source_file(top) is None and top not in sys.stdlib_module_names:
                found.add(top)
        elif name not in found:
            found.add(name)
            pending += _imports(name)
    return found


@cache
def source_file(module: str) -> Path | None:
    """The file of one of our or the user's modules; None for a library's, or if there is none."""
    top, *rest = module.split(".")
    if top in sys.stdlib_module_names:
        return None
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    folders = [Path(folder).joinpath(*rest) for folder in spec.submodule_search_locations or ()]
    candidates = [p for f in folders for p in (f / "__init__.py", f.with_suffix(".py"))]
    if not rest and spec.origin and spec.origin.endswith(".py"):
        candidates = [Path(spec.origin)]
    path = next((path for path in candidates if path.is_file()), None)
    if path is None or path.resolve().is_relative_to(_PACKAGE):
        return path
    return None if {"site-packages", "dist-packages"} & set(path.parts) else path


@cache
def _source(module: str) -> bytes:
    path = source_file(module)
    return b"" if path is None else path.read_bytes()


def _imports(module: str) -> Iterator[str]:
    path = source_file(module)
    is_package = path is not None and path.name == "__init__.py"
    package = module if is_package else module.rpartition(".")[0]
    try:
        tree = ast.parse(_source(module))
    except SyntaxError:
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)


@cache
def _version(module: str) -> Any:
    if source_file(module) is not None:
        return hashlib.sha256(_source(module)).hexdigest()
    return version_of(_DISTRIBUTIONS.get(module, module)) or [
        version_of(name) for name in _distributions_by_module().get(module, ())
    ]


_distributions_by_module = cache(metadata.packages_distributions)
