"""Read a file of predictions: a saved row, or a bare table as any program or spreadsheet writes it.

The file may be a stranger's. Nothing in it is imported, evaluated or unpickled.
"""

import math
import re
import reprlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from surrobench.dataset import rows
from surrobench.dataset.files import metadata_of, open_parquet
from surrobench.dataset.rows import REQUIRED_COLUMNS, Row, RowInfo
from surrobench.errors import UserError, describe
from surrobench.importers import limits
from surrobench.importers.formats.text import USUAL_DELIMITERS, parse_rows, read_lines
from surrobench.importers.options import ImportOptions

# A split has about 50,000 test points, and its tasks with all their training points 400,000 rows.
MAX_BYTES = limits.MAX_TEXT_BYTES
MAX_ROWS = 1_000_000
_MAX_METADATA_BYTES = 10**6
_MAX_TASK_LENGTH = 200

_COMMENT_MARKS = ("#", "%", "```")
_TASK = r"[\w-]+-v\d+/.+/\d+"
# How R, Julia, Matlab, Python and spreadsheets write that there is no number.
_NO_NUMBER = {"", "na", "n/a", "<na>", "missing", "nothing", "none", "null", "-"}
_NUMBER = r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)"


def read_row(path: Path) -> Row:
    """Return the file's predictions, or raise a UserError that says what is wrong with it."""
    try:
        if path.is_dir():
            raise IsADirectoryError("it is a folder")
        _check_size(path, "bytes", path.stat().st_size, MAX_BYTES)
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise UserError(f"cannot read {path} ({describe(error)}); name a file") from None
    if start == b"PK\x03\x04" or start[:2] == b"\x1f\x8b":
        raise UserError(f"{path} is a workbook or an archive; save it as CSV or Parquet")

    info = RowInfo(path.stem.strip()[: rows.MAX_NAME_LENGTH] or "predictions")
    row = _read_parquet(path, info) if start == b"PAR1" else Row(path, info, _read_text(path))
    if row.points.empty:
        raise UserError(f"{path} holds no predictions; write a line for each test point")
    return row


def _check_size(path: Path, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise UserError(
            f"{path} is too large: it has {size:,} {what}, and the limit is {limit:,}; keep only "
            "the columns task, point and prediction, for the test points of one model"
        )


def _no_header(path: Path) -> UserError:
    return UserError(
        f"{path} needs the columns task, point and prediction, once each; name them so"
    )


def _read_parquet(path: Path, info: RowInfo) -> Row:
    with open_parquet(path, "write it again") as file:
        layout = file.metadata
        groups = map(layout.row_group, range(layout.num_row_groups))
        _check_size(path, "rows", layout.num_rows, MAX_ROWS)
        _check_size(path, "bytes unpacked", sum(g.total_byte_size for g in groups), MAX_BYTES)
        stamp = (file.schema_arrow.metadata or {}).get(b"surrobench", b"")
        _check_size(path, "bytes of metadata", len(stamp), _MAX_METADATA_BYTES)
        try:
            metadata = metadata_of(file)
            if metadata.get("kind") == rows.KIND:
                info = rows.info_from_metadata(metadata)
        except (UserError, RecursionError) as error:
            raise ValueError(str(error)) from None

        names = file.schema_arrow.names
        if any(names.count(name) != 1 for name in REQUIRED_COLUMNS):
            raise _no_header(path)
        # The other columns of a bare table may mean anything.
        optional = rows.SCHEMA.names if info.split else ["role"]
        names = [name for name in dict.fromkeys([*REQUIRED_COLUMNS, *optional]) if name in names]
        # Read as dictionaries, texts that repeat cannot fill the memory.
        texts = [name for name in names if name in ("task", "status", "role")]
        with pq.ParquetFile(path, read_dictionary=texts, page_checksum_verification=True) as again:
            columns = {name: _column(again, name, name in texts) for name in names}
    points = pd.DataFrame(columns).set_axis(np.arange(1, layout.num_rows + 1))
    if "role" in points:
        points = points[points.pop("role") == "test"]
    return Row(path, info, points)


def _column(file: pq.ParquetFile, name: str, is_text: bool) -> pd.Series:
    kind = file.schema_arrow.field(name).type
    if is_text and pa.types.is_dictionary(kind):
        texts = file.read([name])[name].to_pandas()
        return texts.map(lambda text: str(text)[:_MAX_TASK_LENGTH]).astype(str)
    if not is_text and (
        pa.types.is_floating(kind) or pa.types.is_integer(kind) or kind == pa.null()
    ):
        return file.read([name])[name].cast(pa.float64(), safe=False).to_pandas()
    raise ValueError(f"its column {name} holds {kind}, and not {'texts' if is_text else 'numbers'}")


def _read_text(path: Path) -> pd.DataFrame:
    _check_size(path, "rows", path.read_bytes().count(b"\n"), MAX_ROWS)
    try:
        lines = read_lines(path, ImportOptions())
    except limits.NoRunsInFile:
        raise UserError(f"{path} is neither text nor Parquet; save it as CSV") from None
    first_line, delimiter, names = _find_header(path, lines)
    wanted = [names.index(name) for name in (*REQUIRED_COLUMNS, "role") if name in names]

    cells_by_line = {}
    for number, cells in parse_rows(path, lines, first_line, delimiter):
        # R's `write.table` puts a row's name before it, and nothing in the header above that.
        if len(cells) == len(names) + 1 and re.fullmatch(_TASK, cells[wanted[0] + 1]):
            cells = cells[1:]
        # A row of the full width is data, since it may start with a cell such as "#NUM!".
        is_comment = cells[0].startswith(_COMMENT_MARKS) and len(cells) != len(names)
        if is_comment or _names_in(cells)[: len(names)] == names:
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise UserError(
                f"{path}, row {number}: {len(cells)} cells under a header of {len(names)}; "
                "complete or delete the row (decimal commas need quotes, or another separator)"
            )
        task, point, prediction, *role = (cells[column] for column in wanted)
        if role in ([], ["test"]):
            cells_by_line[number] = (task[:_MAX_TASK_LENGTH], point, prediction)

    frame = pd.DataFrame.from_dict(cells_by_line, "index", columns=list(REQUIRED_COLUMNS))
    numbers = {name: _numbers(path, frame[name]) for name in ("point", "prediction")}
    return frame.assign(**numbers)


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the index of the table's first line, its separator, and the names of its columns."""
    for index, line in enumerate(lines[: limits.HEADER_SEARCH_ROWS]):
        for delimiter in USUAL_DELIMITERS:
            try:
                _, cells = next(parse_rows(path, [line], 0, delimiter), (0, []))
            except UserError:
                continue
            names = _names_in(cells)
            if all(names.count(name) == 1 for name in REQUIRED_COLUMNS):
                return index, delimiter, names
            # Matlab's `writematrix` writes no header, but a task's name cannot be mistaken.
            if index == 0 and len(cells) == 3 and re.fullmatch(_TASK, cells[0]):
                return index, delimiter, list(REQUIRED_COLUMNS)
    raise _no_header(path)


def _names_in(cells: list[str]) -> list[str]:
    names = [cell.lstrip("#% ").lower() for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _numbers(path: Path, cells: pd.Series) -> pd.Series:
    """Read a column whose decimal mark is a point or a comma, but the same in all its cells."""
    texts = {line: cell.lower().replace("\N{MINUS SIGN}", "-") for line, cell in cells.items()}
    has_points = any("." in text for text in texts.values())
    numbers = {}
    for line, text in texts.items():
        # Fortran writes an exponent with a D.
        plain = re.sub(
            r"(?<=[\d.])d(?=[+-]?\d)", "e", text if has_points else text.replace(",", ".")
        )
        if text in _NO_NUMBER or (text.startswith("#") and text[-1] in "!?a"):
            numbers[line] = math.nan
        elif re.fullmatch(_NUMBER, plain):
            numbers[line] = float(plain)
        else:
            raise UserError(
                f"{path}, row {line}: the {cells.name} {reprlib.repr(cells[line])} is no number; "
                "write numbers with one kind of decimal mark, and without thousands separators"
            )
    return pd.Series(numbers, dtype=float)
