"""The values that workers have finished, before the checkpoint has them.

The checkpoint lists values in the order in which the search took them, and the search takes none
while it fits a model. So each worker first appends its value to a file beside the checkpoint. After
a kill, the values that only this file has are told to the search. It is deleted once the
checkpoint has them all.
"""

import json
import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surrobench.arrays import Floats


class FinishedValue(NamedTuple):
    x: Floats
    value: float
    n_pending: int
    """How many points were pending when this one was started, itself included."""
    objective: dict[str, Any] | None
    """The description of the objective that gave the value."""


@dataclass(frozen=True)
class FinishedValues:
    path: Path
    objective: dict[str, Any] | None = None

    def add(self, x: Floats, value: float | None, n_pending: int) -> None:
        number = math.nan if value is None else value
        record = {"x": x.tolist(), "f": str(float(number)), "pending": n_pending}
        # A list of pairs, so that a brace only ever ends a line.
        record["objective"] = self.objective and list(self.objective.items())
        # The first newline ends what a killed worker may have left of its line. If the disk is
        # full, the value must still reach the search, whose checkpoint then reports the error.
        with suppress(OSError), self.path.open("ab", buffering=0) as file:
            file.write(f"\n{json.dumps(record)}\n".encode())
            os.fsync(file.fileno())

    def not_among(self, stored_points: list[list[float]]) -> list[FinishedValue]:
        """Return the values of all other points."""
        if not self.path.exists():
            return []
        seen = set(map(tuple, stored_points))
        values = []
        for line in self.path.read_bytes().splitlines():
            # Only a line that a kill has cut short is not a record.
            with suppress(ValueError, KeyError, TypeError):
                record = json.loads(line)
                if tuple(record["x"]) not in seen:
                    seen.add(tuple(record["x"]))
                    x = np.array(record["x"], dtype=float)
                    objective = dict(record["objective"]) if record.get("objective") else None
                    n_pending = int(record["pending"])
                    values.append(FinishedValue(x, float(record["f"]), n_pending, objective))
        return values

    def delete(self) -> None:
        self.path.unlink(missing_ok=True)
