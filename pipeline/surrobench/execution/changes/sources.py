"""The source code behind a module: where its files lie, what they import, and their hashes.

Nothing is imported here. "The user's" modules are those that are neither part of this package nor
installed in `site-packages`.
"""

import ast
import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

PACKAGE = Path(__file__).resolve().parents[2]
_LIBRARY_FOLDERS = frozenset({"site-packages", "dist-packages"})
_PYTHON = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
# Python names our files by the path that it imported them from, which may hold a link.
_NOT_USERS = tuple(f"{folder}/" for folder in (*_PYTHON, PACKAGE, Path(__file__).parents[2]))
# A larger file is identified by its size and the time of its last change.
_MAX_HASHED_BYTES = 200_000_000

# The `_state_of` each file and folder that this process's code came from, when it was first used.
_watched: dict[Path, bytes | str] = {}


def is_installed(path: str | Path) -> bool:
    """Say whether a file belongs to an installed library."""
    return not _LIBRARY_FOLDERS.isdisjoint(str(path).split(os.sep))


def is_users_file(path: str) -> bool:
    """Say whether a file belongs neither to Python, nor to a library, nor to this package."""
    return not is_installed(path) and not path.startswith(_NOT_USERS)


def source_file(module: str) -> Path | None:
    """Return the file of one of our or the user's modules, and None for any other name."""
    top, *submodules = module.split(".")
    spec = _find_spec(top)
    if spec is None:
        return None

    candidates = []
    if not submodules and spec.origin and spec.origin.endswith(".py"):
        candidates.append(Path(spec.origin))
    else:
        for location in spec.submodule_search_locations or ():
            folder = Path(location).joinpath(*submodules)
            candidates += [folder / "__init__.py", folder.with_suffix(".py")]

    path = next((path for path in candidates if path.is_file()), None)
    return None if path and is_installed(path) and top != "surrobench" else path


@cache
def library_files(top: str) -> list[Path]:
    """Return all code and data files of a top-level package, or the one file of a module."""
    spec = _find_spec(top)
    if spec is None:
        return []
    if not spec.submodule_search_locations:
        return [Path(spec.origin)] if spec.has_location and spec.origin else []
    return sorted(
        path
        for folder in spec.submodule_search_locations
        for path in Path(folder).rglob("*.*")
        if "__pycache__" not in path.parts and path.is_file()
    )


def users_modules() -> list[ModuleType]:
    """Return the user's top-level modules that are loaded."""
    tops = {name for name in list(sys.modules) if name.isidentifier() and not name.startswith("__")}
    modules = [sys.modules[name] for name in sorted(tops - {"surrobench"}) if source_file(name)]
    return list({module.__name__: module for module in modules}.values())


def digest_of(path: Path) -> str:
    """Hash a file. Python code is hashed without its comments, docstrings and layout."""
    if tree := _tree(path):
        return _digest_of_tree(tree)
    if path.stat().st_size > _MAX_HASHED_BYTES:
        return size_and_time(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def current_digest_of(path: Path) -> str:
    """Like `digest_of`, but a Python file that was edited since it was parsed gets another hash."""
    if _tree(path) and _watched[path] != _state_of(path):
        tree = _parse(path.read_bytes())
        return _digest_of_tree(tree) if tree else size_and_time(path)
    return digest_of(path)


def size_and_time(path: Path) -> str:
    """Identify a file without reading it. Any write changes the result."""
    try:
        status = path.stat()
    except OSError:
        return "missing"
    return f"{status.st_size} {status.st_mtime_ns}"


def imports_of(path: Path, module: str) -> Iterator[str]:
    """Yield every name that a file imports and that may be a module.

    `from a import b` gives both a and a.b. `module` is the file's own name, for relative imports.
    """
    tree = _tree(path)
    if tree is None:
        return
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    package_depth = len(package.split(".")) if package else 0
    for node in _import_statements(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif node.level <= package_depth:
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)


def reload_if_changed(paths: Iterable[str]) -> None:
    """Let `forget_changed_files` also watch these files, which the user's modules have read."""
    for path in map(Path, paths):
        if path.suffix != ".py":
            _watched.setdefault(path, _state_of(path))


def forget_changed_files() -> tuple[bool, bool]:
    """Forget what was parsed if a watched file has changed, and unload the user's edited modules.

    Returns whether the user's files have changed, and whether this package or the libraries have.
    This process keeps its old code of those two, but new workers import the new one.
    """
    changed = {path for path, then in _watched.items() if _state_of(path) != then}
    users = {path for path in _watched if not _is_of_installation(path)}
    if changed & users:
        # Python would reuse its bytecode after an edit that keeps the size, within the same second.
        for path in changed & users:
            with suppress(OSError):
                Path(importlib.util.cache_from_source(str(path))).unlink()
        used = {top.__name__ for top in users_modules() if source_file(top.__name__) in users}
        for name in modules_in(used):
            del sys.modules[name]
    for path in changed | users if changed & users else changed:
        del _watched[path]
    if changed:
        _tree.cache_clear()
        library_files.cache_clear()
    reload_if_changed(folder for folder in sys.path if Path(folder).name in _LIBRARY_FOLDERS)
    return bool(changed & users), bool(changed - users)


def modules_in(packages: Collection[str]) -> list[str]:
    """Return the names of the loaded modules that are these top-level ones, or inside them."""
    return [name for name in list(sys.modules) if name.partition(".")[0] in packages]


def _is_of_installation(path: Path) -> bool:
    return path.is_relative_to(PACKAGE) or path.name in _LIBRARY_FOLDERS


def _state_of(path: Path) -> bytes | str:
    """Return the content of the user's Python file, and the size and time of any other."""
    is_source = path.suffix == ".py" and not _is_of_installation(path) and path.is_file()
    return path.read_bytes() if is_source else size_and_time(path)


def _find_spec(top: str) -> ModuleSpec | None:
    if top in sys.stdlib_module_names:
        return None
    try:
        return importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None


@cache
def _tree(path: Path) -> ast.Module | None:
    """Parse a file only once, since a process goes on with the code that it has imported."""
    if path.suffix != ".py":
        return None
    _watched[path] = _state_of(path)
    return _parse(path.read_bytes())


def _parse(source: bytes) -> ast.Module | None:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):
        return None


@cache
def _import_statements(tree: ast.Module) -> list[ast.Import | ast.ImportFrom]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]


@cache
def _digest_of_tree(tree: ast.Module) -> str:
    for node in ast.walk(tree):
        body = getattr(node, "body", None)
        if isinstance(body, list):
            body[:] = [statement for statement in body if not _is_docstring(statement)]
    return hashlib.sha256(ast.unparse(tree).encode()).hexdigest()


def _is_docstring(statement: ast.AST) -> bool:
    value = statement.value if isinstance(statement, ast.Expr) else None
    return isinstance(value, ast.Constant) and isinstance(value.value, str)
