"""The source code behind a module: where its files lie, what they import, and their hashes.

Nothing is imported here. "The user's" modules are those that are neither part of this package nor
installed in `site-packages`.
"""

import ast
import hashlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

PACKAGE = Path(__file__).resolve().parents[1]
# A larger file is identified by its size and the time of its last change.
_MAX_HASHED_BYTES = 200_000_000

# The content of each file outside this package, as it was when it was parsed.
_parsed_sources: dict[Path, bytes] = {}
# The size and time of each other file that the user's modules read when they are imported.
_read_on_import: dict[Path, str] = {}
# The same for this package's parsed files, and for the folders that libraries are installed in.
_installation: dict[Path, str] = {}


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
    if path is None or top == "surrobench":
        return path
    is_installed = "site-packages" in path.parts or "dist-packages" in path.parts
    return None if is_installed else path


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
    modules = {}
    for name, module in list(sys.modules.items()):
        is_top_level = name.isidentifier() and not name.startswith("__")
        if is_top_level and name != "surrobench" and source_file(name):
            modules[module.__name__] = module
    return list(modules.values())


def loaded_users_modules() -> list[str]:
    """Return the names of the user's loaded modules, also of those inside their packages."""
    packages = {module.__name__ for module in users_modules()}
    return [name for name in list(sys.modules) if name.partition(".")[0] in packages]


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
    digest = digest_of(path)
    if path in _parsed_sources and path.read_bytes() != _parsed_sources[path]:
        tree = _parse(path.read_bytes())
        return _digest_of_tree(tree) if tree else size_and_time(path)
    return digest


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


def reload_if_changed(paths: Iterable[Path]) -> None:
    """Let `unload_if_edited` also watch these files, which the user's modules read on import."""
    for path in paths:
        if path.suffix != ".py":
            _read_on_import.setdefault(path, size_and_time(path))


def unload_if_edited() -> bool:
    """Unload the user's modules if a file has changed since it was parsed, and say if it has."""
    edited = [
        path
        for path, source in _parsed_sources.items()
        if not path.is_file() or path.read_bytes() != source
    ]
    has_new_data = any(size_and_time(path) != then for path, then in _read_on_import.items())
    if not edited and not has_new_data:
        return False

    # Python would reuse its bytecode after an edit that keeps the size, within the same second.
    for path in edited:
        with suppress(OSError):
            Path(importlib.util.cache_from_source(str(path))).unlink()

    names = [module.__name__ for module in users_modules()]
    used = {name for name in names if source_file(name) in _parsed_sources}
    for name in list(sys.modules):
        if name.partition(".")[0] in used:
            del sys.modules[name]

    _parsed_sources.clear()
    _read_on_import.clear()
    _tree.cache_clear()
    library_files.cache_clear()
    return True


def forget_if_reinstalled() -> bool:
    """Forget what was parsed if this package was edited or a library installed, and say if so.

    This process keeps its old code, but the workers that compute the results import the new one.
    """
    has_changed = any(size_and_time(path) != then for path, then in _installation.items())
    if has_changed:
        _installation.clear()
        _tree.cache_clear()
        library_files.cache_clear()
    for folder in map(Path, sys.path):
        if folder.name in ("site-packages", "dist-packages"):
            _installation.setdefault(folder, size_and_time(folder))
    return has_changed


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
    source = path.read_bytes()
    if path.is_relative_to(PACKAGE):
        _installation[path] = size_and_time(path)
    else:
        _parsed_sources[path] = source
    return _parse(source)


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
    if not isinstance(statement, ast.Expr):
        return False
    return isinstance(statement.value, ast.Constant) and isinstance(statement.value.value, str)
