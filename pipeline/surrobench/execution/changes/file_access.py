"""Find out which files a piece of code reads, through Python's audit hooks (PEP 578).

The hooks report what Python itself opens, imports, loads or starts. They do not see what compiled
code or another program opens; declared files and repeated calls cover that.
"""

import importlib.util
import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import cache
from types import FrameType
from typing import Any
from urllib.parse import unquote, urlsplit

from surrobench.execution.changes.sources import is_installed, is_users_file

_SYSTEM_FOLDERS = ("/dev/", "/proc/", "/sys/", "/usr/share/zoneinfo/")


class Access(Enum):
    READ = "read"
    MISSING = "missing"
    """The code tried to read a file that did not exist."""
    WRITABLE = "writable"
    """The code opened the file in a way that lets it write, and may have read it too."""


# How each file or folder was accessed, by its absolute path.
Reads = dict[str, Access]

# The reads of each trace, and the installed packages that it counts as the user's code.
_open_traces: list[tuple[Reads, set[str]]] = []


@contextmanager
def tracing_reads(users_modules: Iterable[str] = ()) -> Iterator[Reads]:
    """Yield a dictionary that collects the files and folders that are read within the block.

    The files of Python, of installed libraries and of this package are left out, since
    fingerprints cover them. So is what a library reads while it is imported, such as Matplotlib's
    list of fonts, unless it is one of `users_modules`.
    """
    _install_hook()
    reads: Reads = {}
    _open_traces.append((reads, {module.partition(".")[0] for module in users_modules}))
    try:
        yield reads
    finally:
        _open_traces.pop()


def add_reads(reads: Reads) -> None:
    """Count what a child process has read as read by this one."""
    for trace, _ in _open_traces:
        for path, access in reads.items():
            if path not in trace or access is Access.WRITABLE:
                trace[path] = access


@cache
def _install_hook() -> None:
    """A hook cannot be removed again, so it is installed once, and only when it is needed."""
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _open_traces or event not in _PATHS_OF_EVENT:
        return
    # An error here would be raised in the user's code, which should get the call's own error.
    with suppress(OSError, TypeError, ValueError):
        for name in _PATHS_OF_EVENT[event](*arguments):
            if isinstance(name, str | bytes | os.PathLike):
                _add_path(os.path.abspath(os.fsdecode(name)), _can_write(event, arguments))


def _can_write(event: str, arguments: tuple[Any, ...]) -> bool:
    if event == "open":
        _, _, flags = arguments
        return bool(flags & os.O_ACCMODE != os.O_RDONLY)
    return event == "sqlite3.connect" and "mode=ro" not in os.fsdecode(arguments[0])


def _add_path(path: str, can_write: bool) -> None:
    if "__pycache__" in path:
        if not path.endswith(".pyc"):
            return
        path = importlib.util.source_from_cache(path)
    is_compiled_code_cache = path.endswith((".nbi", ".nbc"))
    is_ignored = is_compiled_code_cache or path.startswith(_SYSTEM_FOLDERS)
    if is_users_file(path) and not is_ignored and not _is_importing_a_library():
        read = Access.READ if os.path.exists(path) else Access.MISSING
        add_reads({path: Access.WRITABLE if can_write else read})


def _is_importing_a_library() -> bool:
    """Say whether the innermost module whose top level is running is an installed library."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    if frame is None:
        return False
    # A module that is being run as the program, such as Dask's worker, is not being imported.
    is_being_imported = getattr(frame.f_globals.get("__spec__"), "_initializing", False)
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    _, users_packages = _open_traces[-1]
    is_library = is_installed(frame.f_code.co_filename) and package not in users_packages
    return bool(is_being_imported and is_library)


# What each audit event says about files. The arguments are those that Python documents.


def _opened(path: Any, mode: Any, flags: int) -> list[Any]:
    # `os.open` has no mode. Its path may be relative to a folder that the event does not name.
    if mode is None and not os.path.isfile(path):
        return []
    return [path]


def _listed(path: Any) -> list[Any]:
    # Every import lists the folders of the search path, and any new file there is no change.
    search_path = {os.path.abspath(folder) for folder in sys.path}
    return [] if os.path.abspath(path or ".") in search_path else [path]


def _connected(database: Any) -> list[Any]:
    name = os.fsdecode(database)
    return [unquote(urlsplit(name).path) if name.startswith("file:") else name]


def _started(executable: Any, arguments: Iterable[Any], folder: Any = None, *_: Any) -> list[Any]:
    """The program, and each word of its command line that names a file."""
    words = []
    for argument in map(os.fsdecode, [executable, *arguments]):
        words.append(argument)
        with suppress(ValueError):  # A shell gets its whole command as one argument.
            words += shlex.split(argument)

    paths = []
    for word in words:
        path = os.path.join(folder or ".", word.rpartition("=")[2])
        paths.append(path if os.path.isfile(path) else shutil.which(word))
    return paths


_PATHS_OF_EVENT: dict[str, Any] = {
    "open": _opened,
    "os.listdir": _listed,
    "os.scandir": _listed,
    "import": lambda module, extension_file, *_: [extension_file],
    "ctypes.dlopen": lambda path: [path] if os.path.isfile(path) else [],
    "sqlite3.connect": _connected,
    "subprocess.Popen": _started,
    "os.posix_spawn": lambda path, arguments, _: _started(path, arguments),
    "os.system": lambda command: _started(command, []),
}
