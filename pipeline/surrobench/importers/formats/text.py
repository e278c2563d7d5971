"""The reader for logs in delimited text, which is CSV and its relatives.

Files are taken as people save them: in any common encoding, with any common delimiter, and with
titles and comments around the header.
"""

import codecs
import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surrobench.errors import UserError
from surrobench.importers import limits
from surrobench.importers.columns import count_required_columns
from surrobench.importers.options import ImportOptions
from surrobench.importers.table import Table

USUAL_DELIMITERS = ",;\t| "
# This many lines below a possible header are searched for a row of the same width.
_LINES_TO_CONFIRM_HEADER = 5
# A log has at least two coordinates and a value.
_MIN_COLUMNS = 3
_COMMENT_MARKS = ("#", "%", "//")
# A comment in a row whose cells are separated by spaces. Excel's #N/A and the like are cells.
_COMMENT_AMONG_SPACES = re.compile(r'^(#(?![A-Z/0]+[!?]|N/A)|%|//).*|(?<= )# [^"]*$')

# The first words of other programs' files that look like logs, and why they cannot be imported.
_FILES_WITHOUT_POPULATIONS = {
    '% # columns="iter': (
        "pycma's outcmaes files hold each generation's mean and best point, but "
        "no populations; run it again under surrobench.Recorder"
    ),
    "% f evaluations": (
        "COCO's files hold improvements only, but no populations; run the "
        "optimizer again under surrobench.Recorder"
    ),
}

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTES_TO_DETECT_UTF16 = 400
_CHARACTERS_TO_DETECT_BINARY = 4096
_BYTE_ORDER_CHARACTER = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


# Delimited text


def read_delimited(path: Path, options: ImportOptions) -> list[Table]:
    lines = read_lines(path, options)
    for first_words, reason in _FILES_WITHOUT_POPULATIONS.items():
        if lines[0].startswith(first_words):
            raise limits.NoRunsInFile(f"{path}: {reason}")

    header_index, delimiter = _find_header(path, lines, options)
    parsed_rows = parse_rows(path, lines, header_index, delimiter)
    _, header = next(parsed_rows)
    names = _column_names(header)

    rows = []
    row_numbers = []
    for number, cells in parsed_rows:
        # A program that appends to its log tends to write the header again.
        if cells == header or _is_comment(cells, len(names)):
            continue
        if len(cells) > len(names):
            cells = _join_bracketed(cells, delimiter)
        has_surplus_cells = any(cells[len(header) :])
        if len(cells) < len(names) or has_surplus_cells:
            raise UserError(
                f"{path}, row {number}: {len(cells)} cells under a header of {len(names)}; "
                "complete or delete the row (decimal commas need quotes, or another delimiter)"
            )
        rows.append(cells)
        row_numbers.append(number)

    columns: list[Any] = [[row[index] for row in rows] for index in range(len(names))]
    return [Table(path, names, columns, row_numbers, header_index + 1, delimiter)]


def _join_bracketed(cells: list[str], delimiter: str) -> list[str]:
    """Put together the lists and tuples that were written without quotes around them."""
    joined: list[str] = []
    depth = 0
    for cell in cells:
        if depth > 0:
            joined[-1] += f"{delimiter} {cell}"
        else:
            joined.append(cell)
        depth += cell.count("[") + cell.count("(") - cell.count("]") - cell.count(")")
    return joined if depth == 0 else cells


def _find_header(path: Path, lines: list[str], options: ImportOptions) -> tuple[int, str]:
    """Return the line index and the delimiter that give the most of the columns that a log needs.

    A title can contain a column's name too, so among equals a line wins that has a row of its own
    width below it. After that, any delimiter wins over the space, any line over a comment, and
    then the earlier line.
    """
    delimiters = options.delimiter or USUAL_DELIMITERS
    candidates = {}
    for index, line in enumerate(lines[: limits.HEADER_SEARCH_ROWS]):
        for delimiter in delimiters:
            try:
                names = _column_names(next(_csv_reader([line], delimiter), []))
            except csv.Error:
                continue
            required_columns = count_required_columns(names, options)
            if required_columns:
                has_rows = _has_row_below(lines, index, delimiter, len(names))
                candidates[index, delimiter] = (
                    required_columns,
                    has_rows,
                    delimiter != " ",
                    not line.lstrip().startswith(_COMMENT_MARKS),
                )
    if not candidates:
        raise limits.no_header_error(path)
    return max(candidates, key=lambda candidate: candidates[candidate])


def _has_row_below(lines: list[str], index: int, delimiter: str, width: int) -> bool:
    """Whether a row of at least this width follows closely, and the width is enough for a log."""
    if width < _MIN_COLUMNS:
        return False
    below = lines[index + 1 : index + 1 + _LINES_TO_CONFIRM_HEADER]
    return any(len(line.split(delimiter)) >= width for line in below if line.strip())


def _csv_reader(lines: list[str], delimiter: str) -> Any:
    if delimiter == " ":
        # Any run of white space is one delimiter, and the "#" of NumPy's header is not a column.
        lines = [" ".join(line.split()) for line in lines]
        header = re.sub(r"^[#%] ", "", lines[0])
        lines = [header, *(_COMMENT_AMONG_SPACES.sub("", line).rstrip() for line in lines[1:])]
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def parse_rows(
    path: Path, lines: list[str], first_index: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, after the number of the line on which it starts."""
    reader = _csv_reader(lines[first_index:], delimiter)
    number = first_index + 1
    try:
        for raw_cells in reader:
            spans_lines = any("\n" in cell for cell in raw_cells)
            if spans_lines and _has_unclosed_quote(raw_cells, delimiter):
                raise csv.Error("a quote is not closed")
            cells = [cell.strip() for cell in raw_cells]
            if any(cells):
                yield number, cells
            number = first_index + reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{path}, row {number}: {error}; check the row's quotes") from None


def _has_unclosed_quote(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines contains what looks like a whole row.

    An unclosed quote takes the rows below it into one cell, where they would be lost unnoticed.
    """
    if len(cells) < _MIN_COLUMNS:
        return False
    for cell in cells:
        if delimiter == " " and cell.startswith("[") and cell.endswith("]"):
            # NumPy breaks a long array into lines that are as wide as any row.
            continue
        for line in cell.split("\n")[1:]:
            is_as_wide_as_a_row = line.count(delimiter) >= len(cells) - 1
            is_part_of_printed_array = line.rstrip().endswith((",", "]"))
            if is_as_wide_as_a_row and not is_part_of_printed_array:
                return True
    return False


def _column_names(header: list[str]) -> list[str]:
    """Drop the "#" that NumPy puts before a header, and empty cells at the end."""
    names = [cell.strip() for cell in header]
    if names and names[0].startswith("#") and names[0] != "#":
        names[0] = names[0].lstrip("# ")
    while names and not names[-1]:
        names.pop()
    return names


def _is_comment(cells: list[str], width: int) -> bool:
    """Whether the row is a comment, or a Markdown fence that was pasted along with the log."""
    if cells[0].startswith(("# ", "% ", "// ", "```")):
        return True
    # A row of the full width is data, since it may start with a cell such as "#N/A".
    return cells[0].startswith("#") and len(cells) != width


# Encodings and line endings


def read_lines(path: Path, options: ImportOptions) -> list[str]:
    limits.check_bytes(path, path.stat().st_size, limits.MAX_TEXT_BYTES, "this text file has")
    text = _decode(path, options.encoding)
    text = text.replace(_BYTE_ORDER_CHARACTER, "").rstrip(_DOS_END_OF_FILE)
    text = _unify_line_endings(text)
    rows_below_header = text.count("\n") - 1
    limits.check_row_count(path, rows_below_header)
    return text.split("\n")


def _unify_line_endings(text: str) -> str:
    if "\r\n" in text:
        # On Windows, line endings that were translated twice are "\r\r\n".
        return re.sub(r"\r+\n?", "\n", text)
    return text.replace("\r", "\n")


def _decode(path: Path, given_encoding: str | None) -> str:
    data = path.read_bytes()
    encoding = given_encoding or _detect_wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise UserError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise UserError(
                f"{path}: it is not {encoding} text ({error}); name its encoding with encoding="
            ) from None
        # Code pages agree on digits and signs, so a wrong guess can change only names.
        text = data.decode("cp1252", errors="replace")

    if "\0" in text[:_CHARACTERS_TO_DETECT_BINARY]:
        raise limits.NoRunsInFile(
            f"{path}: it is neither text nor an .xlsx, .mat, .npz or Parquet file; save it as CSV, "
            "or name its encoding with encoding="
        )
    return text


def _detect_wide_encoding(data: bytes) -> str | None:
    """Return the variant of UTF-16 or UTF-32 that the data is in, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding

    # Without a mark, UTF-16 shows in the zero byte that each ASCII character has on one side.
    sample = data[:_BYTES_TO_DETECT_UTF16]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    n_characters = len(sample) // 2
    if abs(even_zeros - odd_zeros) > n_characters // 2:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None
