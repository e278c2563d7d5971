"""The reader for a checkpoint of `minimize`: a header, and then a line for each evaluation."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from surrobench.dataset.checkpoint_lines import read_lines
from surrobench.execution.progress import print_status
from surrobench.importers import limits
from surrobench.importers.options import ImportOptions
from surrobench.importers.table import Table


def read_checkpoint(path: Path, options: ImportOptions) -> list[Table]:
    limits.check_bytes(path, path.stat().st_size, limits.MAX_TEXT_BYTES, "the file has")
    content = read_lines(path, path.read_bytes())
    if content.has_incomplete_end:
        # A search that is running, or was killed, may have written a part of its last line.
        print_status(f"{path}: note: its last row is incomplete, and is left out")
    for number in content.cut_short:
        print_status(f"{path}: note: row {number} begins with an incomplete row, which is left out")
    header, records = content.header, content.evaluations
    if not records:
        raise limits.NoRunsInFile(f"{path}: this checkpoint holds no evaluation yet")
    limits.check_row_count(path, len(records))

    columns: list[Any] = [[record.get(key) for record in records.values()] for key in ("x", "f")]
    # With its own number, a row counts as an evaluation even if it repeats a point.
    columns.append(list(range(1, len(records) + 1)))
    names = ["x", "f", "evaluation"]
    return [Table(path, names, columns, list(records), search=_search_settings(header))]


def _search_settings(header: dict[str, Any]) -> dict[str, Any]:
    """Return what a search that goes on from these evaluations should keep."""
    settings: dict[str, Any] = {"noisy": header.get("noisy") is True}
    # The header describes the start as Python prints it.
    if match := re.search(r"'bounds': \[\[([^\]]*)\], \[([^\]]*)\]\]", str(header.get("start"))):
        with suppress(ValueError):
            settings["bounds"] = [list(map(float, side.split(","))) for side in match.groups()]
    return settings
