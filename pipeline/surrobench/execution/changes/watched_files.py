"""The files and folders that a model or an objective declares in its attribute `watched_files`."""

import inspect
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import MethodType, ModuleType
from typing import Any

from surrobench.errors import UserError


def watched_files(objects: Iterable[Any], name: str) -> list[str]:
    """Return the absolute paths that the objects declare. `name` names their code in errors."""
    paths = set()
    for declared in (declared for item in objects for declared in _declarations(item)):
        # A generator is refused, since it would be empty at the second look.
        is_many = isinstance(declared, Collection) and not isinstance(declared, str)
        for path in declared if is_many else [declared]:
            if not isinstance(path, str | os.PathLike):
                raise UserError(f"watched_files of {name} must be a path or paths: {declared!r}")
            paths.add(absolute := os.path.abspath(os.path.expanduser(path)))
            if not path or not os.path.exists(absolute):
                raise UserError(
                    f"watched_files of {name} names {os.fspath(path)!r}, which does not exist; "
                    f"create it or correct the path, which may be relative to {os.getcwd()}"
                )
    return sorted(paths)


def with_contents(paths: Iterable[str]) -> Iterator[str]:
    """Yield the paths, and everything in those that are folders, in a fixed order."""
    for path in paths:
        yield path
        if os.path.isdir(path):
            names = sorted(set(os.listdir(path)) - {"__pycache__"})
            yield from with_contents(os.path.join(path, name) for name in names)


def _declarations(item: Any) -> Iterator[Any]:
    """Yield the `watched_files` of an object, and of those that it binds or wraps."""
    if isinstance(item, partial):
        for inner in (item.func, *item.args, *item.keywords.values()):
            yield from _declarations(inner)
    elif isinstance(item, MethodType):
        yield from (*_declarations(item.__func__), *_declarations(item.__self__))
    elif hasattr(type(item), "get_params"):
        parameters = []
        with suppress(Exception):  # This runs the user's code, to find the steps of a pipeline.
            parameters = list(item.get_params().values())
        for inner in parameters:
            yield from _declarations(inner)
    # A module's variable is no declaration, and neither is whatever a `__getattr__` makes up.
    has_attribute = inspect.getattr_static(item, "watched_files", None) is not None
    if has_attribute and not isinstance(item, ModuleType):
        declared = getattr(item, "watched_files", None)
        # A class has the descriptor of a property or a slot, and only its instances have a value.
        if declared is not None and not hasattr(declared, "__get__"):
            yield declared
