"""The decorators for compiled code, and its cache on disk."""

import hashlib
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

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
        dispatcher = numba.njit(function, cache=True, error_model="numpy")
    finally:
        numba.config.CACHE_DIR = previous
    dispatcher.compile = partial(_compile_once, dispatcher.compile, function.__name__)
    return cast(Function, dispatcher)


def _compile_once(compile_or_load: Callable[[Any], Any], name: str, signature: Any) -> Any:
    """One process compiles; the others wait, and then load its result."""
    with ExitStack() as held:
        with suppress(OSError):  # Numba then caches elsewhere.
            held.enter_context(FileLock(cache_folder() / f"{name}.lock"))
        return compile_or_load(signature)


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
