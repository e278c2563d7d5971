"""Let `_target_` find the user's files as they are now, also late in a long session."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import PathFinder
from pathlib import Path

from surrobench.execution.changes.sources import modules_in

# The folders that this module has appended to `sys.path`, for this project or an earlier one.
_appended_folders: set[str] = set()


def make_importable(config_folders: Sequence[Path]) -> None:
    """Append the project's folders to `sys.path`. They come last, so that none hides a library."""
    user_folders = config_folders[:-1]
    model_folders = [folder / "model" for folder in config_folders]
    current = [str(folder) for folder in [Path.cwd(), *user_folders, *model_folders]]
    for folder in current:
        if folder not in sys.path:
            sys.path.append(folder)
            _appended_folders.add(folder)

    # The folders of an earlier project stay, since its objects may still be in use.
    earlier = [path for path in sys.path if path in _appended_folders and path not in current]
    if earlier:
        sys.path[:] = [path for path in sys.path if path not in earlier] + earlier
        _unload_namesakes(earlier, current)


def _unload_namesakes(earlier: list[str], current: list[str]) -> None:
    """Unload the modules from earlier folders if a current folder has a file of the same name."""
    loaded = [name for name in list(sys.modules) if _folder_of(name) in earlier]
    specs = [PathFinder.find_spec(name, current) for name in loaded]
    if not any(spec is not None and spec.has_location for spec in specs):
        return

    from surrobench.execution.changes.fingerprint import forget_modules

    # All of them go, since one that has no namesake may have imported one that has.
    for name in modules_in(loaded):
        del sys.modules[name]
    importlib.invalidate_caches()
    forget_modules()


def _folder_of(name: str) -> str | None:
    """Return the entry of `sys.path` in which a top-level module was found."""
    if "." in name or name == "surrobench":
        return None
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None or not spec.has_location:
        return None
    file = Path(spec.origin)
    is_package = spec.submodule_search_locations is not None
    return str(file.parents[1] if is_package else file.parent)
