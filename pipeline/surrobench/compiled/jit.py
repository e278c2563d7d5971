"""The decorators for compiled code, and its cache on disk."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_folder() -> Path:
    """A folder of its own for each version of the compiled sources.

    Numba notices a change to a function's own file, but not to the files of what it calls.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "compiled" or b"from surrobench.compiled" in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    root = os.environ.get("NUMBA_CACHE_DIR") or Path(home) / "surrobench"
    return Path(root) / digest.hexdigest()[:16]


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy"))
    finally:
        numba.config.CACHE_DIR = previous


def helper(function: Function) -> Function:
    """For a function that only compiled code calls and that allocates nothing.

    It is spared Python wrappers and reference counting, which outweigh the arithmetic here.
    """
    return _without_runtime(function, forceinline=False)


def inlined(function: Function) -> Function:
    """A `helper` for the innermost loops."""
    return _without_runtime(function, forceinline=True)


def _without_runtime(function: Function, forceinline: bool) -> Function:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    dispatcher = numba.njit(function, error_model="numpy", forceinline=forceinline, **options)
    return cast(Function, dispatcher)
