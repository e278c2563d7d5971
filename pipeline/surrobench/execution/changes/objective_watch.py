"""Compare an objective with those that made a checkpoint's evaluations.

A part that changes while the search runs, such as a call counter or a cache, is the objective's
state and not one of its settings. It is stored with None in place of its hash, and never compared.
"""

import os
import time
import warnings
from typing import Any

from surrobench.errors import describe
from surrobench.execution.changes.comparison import Description, is_within, what_changed
from surrobench.execution.changes.fingerprint import hash_of, path_fingerprint
from surrobench.execution.changes.objective_parts import CODE_SUFFIX, describe_objective
from surrobench.execution.changes.watched_files import watched_files, with_contents

# The path of a part that is a declared file begins with this.
_FILE = "the file "
# An objective with much data is slow to describe. Beyond this time, that is done less often.
_NEGLIGIBLE_SECONDS = 0.02
_PAUSE_PER_SECOND = 20


class ObjectiveWatch:
    """Describes `f` before its first call, and then finds out which of its parts are state."""

    def __init__(self, f: Any, stored: list[Description]) -> None:
        self._f = f
        self._stored = stored
        self._state = {path for parts in stored for path in parts if parts[path] is None}
        self._is_describable = True
        self._files = _describe_files(f)
        self._initial = self._describe()
        self._last_reported = stored[-1] if stored else None
        self._next_time = 0.0

    def differences(self) -> list[str]:
        """Name the parts in which any of the stored objectives differs from this one."""
        paths = {path for stored in self._stored for path in self._differing(stored)}
        return [path.replace(CODE_SUFFIX, "'s code").replace("/", ".") for path in sorted(paths)]

    @property
    def description(self) -> Description:
        """The objective as it was before its first call, without the parts known to change."""
        return {**self._initial, **self._files, **dict.fromkeys(sorted(self._state))}

    def new_description(self) -> Description | None:
        """Call this after an evaluation. It returns the description if that has to be stored."""
        started = time.monotonic()
        if started < self._next_time or not self._is_describable:
            return None
        present = self._describe()
        if not self._is_describable:
            return None
        duration = time.monotonic() - started
        self._next_time = started + _PAUSE_PER_SECOND * (duration - _NEGLIGIBLE_SECONDS)

        state = self._state | {path for path, _ in present.items() ^ self._initial.items()}
        self._state = {path for path in state if not is_within(path.rpartition("/")[0], state)}
        self._initial = {
            path: digest for path, digest in self._initial.items() if not is_within(path, state)
        }
        description = self.description
        if description == self._last_reported:
            return None
        self._last_reported = description
        return description

    def _describe(self) -> dict[str, str]:
        try:
            return describe_objective(self._f, ignored=self._state)
        except Exception as error:
            # Any object may raise when it is looked at, which must not end an expensive search.
            self._is_describable = False
            message = f"the checkpoint cannot tell f from another objective ({describe(error)})"
            warnings.warn(message, stacklevel=2)
            return {}

    def _differing(self, stored: Description) -> list[str]:
        paths = what_changed(stored, self.description).names
        # Bytecode of another Python is not comparable, and to start declaring files is no change.
        if any("/code in Python " in path and not path.endswith(CODE_SUFFIX) for path in stored):
            paths = [path for path in paths if "/code in Python " not in path]
        if not self._files or not any(path.startswith(_FILE) for path in stored):
            paths = [path for path in paths if not path.startswith(_FILE)]
        return [path for path in paths if self._is_describable or path.startswith(_FILE)]


def _describe_files(f: Any) -> dict[str, str]:
    """Hash each declared file or folder under its last name, so that a project may be moved."""
    digests: dict[str, list[str]] = {}
    for path in watched_files([f], "the objective"):
        name = _FILE + os.path.basename(path)
        digests.setdefault(name, []).extend(map(path_fingerprint, with_contents([path])))
    return {name: hash_of(digests[name]) for name in digests}
