"""Describe an objective without calling it, so that a checkpoint can notice another one.

A description maps each *part* of the objective to a short hash. The parts are its bytecode, and the
functions and values that it reaches by name: variables of its closure, defaults, globals,
attributes and the arguments of a `partial`. No source file is read, so a function from a notebook
is described like any other, and comments do not count.

`fingerprint` must never miss a change, and calls it one whenever in doubt. Here a doubt
is no reason to alarm the user, so whatever differs between processes is left out.
"""

import dis
import hashlib
import re
import sys
from argparse import Namespace
from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import is_dataclass
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from surrobench.execution.changes.sources import is_installed

# The name of a part that is code ends in this. Each version of Python has its own bytecode.
CODE_SUFFIX = f"/code in Python {sys.version_info.major}.{sys.version_info.minor}"

_SCALARS = (type(None), int, float, complex, str, bytes, np.generic)
_PLAIN_VALUES = (*_SCALARS, range, slice, Decimal, Enum, Fraction, PurePath, date, timedelta)
# The objects of these libraries hold data. Those of others may be loggers, locks or connections.
_DATA_LIBRARIES = {"numpy", "omegaconf", "pandas", "scipy", "sklearn", "torch"}
# These instructions depend on the layout of the source, or on the cell that holds an import.
_IGNORED_INSTRUCTIONS = {"EXTENDED_ARG", "NOP", "PUSH_NULL"}
# Larger containers, and whatever is nested more deeply, make one part as a whole.
_MAX_ITEMS_AS_PARTS = 64
_MAX_DEPTH_OF_PARTS = 6
_MAX_DEPTH = 20
_MAX_VISITS = 20_000


def describe_objective(f: Any, ignored: Collection[str] = ()) -> dict[str, str]:
    """Return the hash of each part by its path, such as "f/offset", except for the `ignored`."""
    return _Walk(ignored).parts_of(f, "f")


class _Walk:
    def __init__(self, ignored: Collection[str]) -> None:
        self._ignored = ignored
        # The objects are kept, so that their ids are not reused.
        self._seen: dict[int, Any] = {}
        # An attribute of the user's objects counts only once some code has named it.
        self._names_in_code = {"__call__", "__getitem__", "__getattr__"}
        self._parts: dict[str, str] = {}
        self._waiting: list[tuple[str, Any, str]] = []

    def parts_of(self, item: Any, path: str) -> dict[str, str]:
        outer = self._parts, self._waiting
        parts: dict[str, str] = {}
        self._parts, self._waiting = parts, []
        self._visit(item, path)
        while named := [entry for entry in self._waiting if entry[0] in self._names_in_code]:
            self._waiting = [
                entry for entry in self._waiting if entry[0] not in self._names_in_code
            ]
            for name, value, owner in named:
                self._add(value, f"{owner}/{name}")
        self._parts, self._waiting = outer
        return parts

    def _add(self, item: Any, path: str) -> None:
        if path in self._ignored or path.count("/") > _MAX_DEPTH:
            return
        if path.count("/") == _MAX_DEPTH_OF_PARTS:
            self._parts[path] = _hash(self.parts_of(item, path))
        else:
            self._visit(item, path)

    def _add_all(self, items: Mapping[Any, Any], path: str) -> None:
        for name, value in list(items.items()):
            self._add(value, f"{path}/{name}")

    def _add_once_named(self, attributes: Mapping[str, Any], path: str) -> None:
        self._waiting += [(name, value, path) for name, value in list(attributes.items())]

    def _visit(self, item: Any, path: str) -> None:
        if isinstance(item, _PLAIN_VALUES):
            self._parts[path] = _hash(item.item() if isinstance(item, np.number) else item)
            return
        if id(item) in self._seen or len(self._seen) > _MAX_VISITS:
            return
        self._seen[id(item)] = item

        if isinstance(item, np.ndarray):
            self._visit_array(item, path)
        elif isinstance(item, dict | list | tuple | set | frozenset):
            self._visit_container(item, path)
        elif isinstance(item, ChainMap | MappingProxyType):
            self._visit_container(dict(item), path)
        elif isinstance(item, FunctionType):
            self._visit_function(item, path)
        elif isinstance(item, MethodType):
            self._add_all({"method": item.__func__, "self": item.__self__}, path)
        elif isinstance(item, partial):
            self._add_all({"func": item.func, "args": item.args, **item.keywords}, path)
        elif isinstance(item, ModuleType):
            if _is_users(item.__name__):
                self._add_once_named(vars(item), path)
        elif isinstance(item, type):
            self._names_in_code |= {"__init__", "__post_init__"}
            self._visit_class(item, path, {})
        elif isinstance(item, property):
            self._visit(item.fget, path)
        elif isinstance(item, staticmethod | classmethod):
            self._visit(item.__func__, path)
        else:
            self._visit_object(item, path)

    def _visit_array(self, array: np.ndarray, path: str) -> None:
        if array.dtype.hasobject:
            self._visit(array.tolist(), path)
        else:
            self._parts[path] = _hash((array.shape, hashlib.sha256(array.tobytes()).digest()))

    def _visit_container(self, container: Any, path: str) -> None:
        is_small = len(container) <= _MAX_ITEMS_AS_PARTS
        if isinstance(container, tuple) and is_small:
            self._add_all(dict(enumerate(container)), path)
        elif isinstance(container, dict) and is_small and _are_scalars(container):
            self._parts[path] = _hash(sorted(map(repr, list(container))))
            self._add_all(container, path)
        else:
            items = list(container.items() if isinstance(container, dict) else container)
            hashes = [
                repr(item) if isinstance(item, _SCALARS) else _hash(self.parts_of(item, f"{path}/"))
                for item in items
            ]
            is_ordered = isinstance(container, list | tuple)
            self._parts[path] = _hash(hashes if is_ordered else sorted(hashes))

    def _visit_function(self, function: FunctionType, path: str) -> None:
        code = function.__code__
        module = function.__globals__.get("__name__", "__main__")
        is_users = _is_users(module)
        self._parts[path] = _hash("function" if is_users else function.__qualname__)
        if is_users:
            self._parts[path + CODE_SUFFIX] = _hash(_instructions(code))
            self._names_in_code |= _names(code, ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"))
            for name in sorted(_names(code, ("LOAD_GLOBAL",)) & function.__globals__.keys()):
                self._add(function.__globals__[name], f"{path}/{name}")

        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                value = cell.cell_contents
            except ValueError:  # The variable has not been assigned yet.
                continue
            self._add(value, f"{path}/{name}")
        self._add_all(dict(enumerate(function.__defaults__ or ())), f"{path}/defaults")
        self._add_all(function.__kwdefaults__ or {}, path)
        self._add_once_named(vars(function), path)

    def _visit_class(self, owner: type, path: str, attributes: dict[str, Any]) -> None:
        """Add the class's members, and the `attributes` of an instance, which hide them."""
        self._parts[path] = _hash("object" if _is_users(owner.__module__) else owner.__qualname__)
        members: dict[str, Any] = {}
        for base in reversed(owner.__mro__):
            if _is_users(base.__module__):
                members |= vars(base)
        self._add_once_named(members | attributes, path)

    def _visit_object(self, item: Any, path: str) -> None:
        module = type(item).__module__
        library = module.partition(".")[0]
        attributes = _attributes(item)
        if "__wrapped__" in attributes:
            # Decorators such as Numba's and functools.cache keep the function there.
            self._visit(attributes["__wrapped__"], path)
        elif library == "torch" and hasattr(item, "requires_grad"):
            self._visit(item.detach().cpu().to_dense().cdouble().numpy(), path)
        elif library == "pandas" and hasattr(item, "to_numpy"):
            self._visit(item.to_numpy(), path)
        elif library == "configparser" and isinstance(item, Mapping):
            self._visit(attributes.get("_sections", attributes.get("_parser")), path)
        elif _is_users(module) or is_dataclass(item):
            # A base class from PyTorch calls `forward`, and keeps the weights in these attributes.
            self._names_in_code |= {"forward", "_buffers", "_modules", "_parameters"}
            self._visit_class(type(item), path, attributes)
        elif library in _DATA_LIBRARIES or isinstance(item, Namespace | SimpleNamespace):
            self._parts[path] = _hash(attributes.get("__name__", type(item).__qualname__))
            self._add_all(attributes, path)
        elif callable(item) and library not in sys.stdlib_module_names:
            # A compiled function or a benchmark problem shows what it is only in its text.
            self._parts[path] = _hash(re.sub(r"0x[0-9a-f]+", "", repr(item)))
        else:
            is_builtin_function = callable(item) and library == "builtins"
            name = getattr(item, "__name__", "") if is_builtin_function else ""
            self._parts[path] = _hash(name or "opaque")


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:8]


def _are_scalars(items: Collection[Any]) -> bool:
    return all(isinstance(item, _SCALARS) for item in list(items))


def _is_users(module: str) -> bool:
    """Return whether a module is neither Python's own nor an installed library."""
    top = module.partition(".")[0]
    if top == "__main__":
        return True
    file = getattr(sys.modules.get(top), "__file__", None) or ""
    return not (is_installed(file) or top == "surrobench" or top in sys.stdlib_module_names)


def _attributes(item: Any) -> dict[str, Any]:
    attributes = dict(getattr(item, "__dict__", None) or {})
    for base in type(item).__mro__:
        slots = vars(base).get("__slots__", ())
        attributes |= {name: getattr(item, name, None) for name in slots if "__" not in name}
    return attributes


@lru_cache(maxsize=1024)
def _names(code: CodeType, operations: tuple[str, ...]) -> frozenset[str]:
    """Return the names that these operations use in the code, also in its inner functions."""
    names: set[str] = set()
    for instruction in dis.get_instructions(code):
        if instruction.opname in operations:
            names.add(instruction.argval)
        elif isinstance(instruction.argval, CodeType):
            names |= _names(instruction.argval, operations)
    return frozenset(names)


@lru_cache(maxsize=1024)
def _instructions(code: CodeType) -> list[tuple[str, Any]]:
    """Return the bytecode without line numbers, docstrings and the names of local variables."""
    kept = [item for item in dis.get_instructions(code) if item.opname not in _IGNORED_INSTRUCTIONS]
    described = []
    for instruction in kept:
        argument = instruction.argval
        if isinstance(argument, CodeType):
            argument = _instructions(argument)
        elif isinstance(argument, frozenset):
            argument = sorted(map(repr, argument))
        elif instruction.opcode in dis.haslocal:
            argument = instruction.arg
        elif instruction.opcode in dis.hasjrel:
            argument = sum(other.offset < argument for other in kept)
        elif instruction.opname == "KW_NAMES" and instruction.arg is not None:
            argument = code.co_consts[instruction.arg]
        described.append((instruction.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument))
    return described
