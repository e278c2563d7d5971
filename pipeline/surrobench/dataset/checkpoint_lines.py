"""The lines of a checkpoint, as both `minimize` and the import read them.

    {"kind": "surrobench checkpoint 2", "seed": 5, "optimizer": "auto", ...}
    {"x": [0.25, 1.5], "f": 21.2, "asked": 2, "objective": {"f/offset": "5feceb66", ...}}
    {"x": [-1.5, 0.5], "f": "nan"}

The header says which search the file belongs to, and each further line is one evaluation.
docs/reference/data.md lists their keys.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surrobench.errors import UserError

KIND = "surrobench checkpoint "
VERSION = 2
SIGNATURE = rb'(\xef\xbb\xbf)?\{"kind": ?"surrobench checkpoint '
_START_OF_EVALUATION = b'{"x"'


@dataclass
class Lines:
    header: dict[str, Any] = field(default_factory=dict)
    version: int = VERSION
    evaluations: dict[int, dict[str, Any]] = field(default_factory=dict)
    """The content of each further line, by its number."""
    cut_short: list[int] = field(default_factory=list)
    """The lines that begin with the part of a line that a full disk has cut short."""
    has_incomplete_end: bool = False
    size: int = 0
    """The number of bytes before such an incomplete last line."""


def read_lines(path: Path, content: bytes) -> Lines:
    """Parse the content of a checkpoint. Raise a UserError if it is damaged or too new."""
    result = Lines(size=len(content))
    lines = content.removeprefix(b"\xef\xbb\xbf").splitlines(keepends=True)
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        record = _parse(line)
        # Version 0.3 appended the next line to one that had been cut short.
        if record is None and number > 1 and (start := line.rfind(_START_OF_EVALUATION)) > 0:
            record = _parse(line[start:])
            result.cut_short.append(number)
        if record is not None:
            result.evaluations[number] = record
        elif line.endswith((b"\n", b"\r")):
            raise UserError(f"{path}, row {number}: it is no JSON object; correct it, or delete it")
        else:
            result.has_incomplete_end = True
            result.size -= len(line)

    result.header = result.evaluations.pop(1, {})
    if result.header:
        version = str(result.header.get("kind")).removeprefix(KIND)
        if not version.isdecimal() or int(version) > VERSION:
            raise UserError(f"{path}: a later version of surrobench wrote it; upgrade surrobench")
        result.version = int(version)
    return result


def _parse(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
