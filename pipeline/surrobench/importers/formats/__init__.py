"""The file formats that can be imported, and the choice of a reader for a file.

To add a format:

1. Write a reader `read_xyz(path, options)` in a module of this folder. The reader of a log only
   has to return its cells, as a list of `Table`s; `parquet.py` is a short example. Finding the
   columns, parsing numbers and forming runs are the same for all formats, and happen later.
2. Add a row to `FORMATS`, above the last one, which matches every file.
3. If folders are to be searched for such files, add the suffix to `SUFFIXES_IN_FOLDERS`.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from surrobench.dataset import checkpoint_lines, journal
from surrobench.dataset.run import Run
from surrobench.errors import UserError
from surrobench.importers import limits
from surrobench.importers.formats import checkpoint
from surrobench.importers.formats.dts import read_mat, read_npz
from surrobench.importers.formats.excel import read_excel
from surrobench.importers.formats.json_log import read_json
from surrobench.importers.formats.parquet import read_parquet
from surrobench.importers.formats.text import read_delimited
from surrobench.importers.logs import Log
from surrobench.importers.options import ImportOptions
from surrobench.importers.table import Table

_SIGNATURE_BYTES = 64


@dataclass(frozen=True)
class Format:
    """A reader, and the files that it is for: those with one of the suffixes or the signature."""

    read: Callable[[Path, ImportOptions], Iterable[Table | Run]]
    """Returns a table for each log in the file, or else finished runs."""
    suffixes: tuple[str, ...] = ()
    signature: bytes | None = None
    """A regular expression that matches at the start of the file."""
    used_options: Collection[str] | None = None
    """The options that have an effect. None stands for all."""

    def matches(self, path: Path, first_bytes: bytes) -> bool:
        if path.suffix.lower() in self.suffixes:
            return True
        return self.signature is not None and bool(re.match(self.signature, first_bytes, re.DOTALL))


def read_journal(path: Path, options: ImportOptions) -> list[Run]:
    """Read the journal that a killed `Recorder` has left behind."""
    with limits.reading_as(path, "a recorder's journal"):
        run = journal.read_journal(path)
    if run is None:
        raise limits.NoRunsInFile(
            f"{path}: the run ended before its first generation did; delete it"
        )
    return [run]


_LABEL_OPTIONS = ("problem", "optimizer")
_SEARCH_OPTIONS = (*_LABEL_OPTIONS, "instance", "mu", "popsize", "log", "maximize", "failed")
_DTS_OPTIONS = (*_LABEL_OPTIONS, "instance", "mu")

# The first format that matches is chosen. The last one matches every file.
FORMATS = (
    Format(read_journal, signature=re.escape(journal.MAGIC), used_options=_LABEL_OPTIONS),
    Format(
        checkpoint.read_checkpoint,
        signature=checkpoint_lines.SIGNATURE,
        used_options=_SEARCH_OPTIONS,
    ),
    Format(read_npz, (".npz",), used_options=_DTS_OPTIONS),
    Format(read_mat, (".mat",), signature=rb"MATLAB .*MAT-", used_options=_DTS_OPTIONS),
    Format(read_parquet, (".parquet",), signature=rb"PAR1\x15"),
    Format(read_excel, (".xlsx", ".xlsm")),
    Format(read_json, (".jsonl", ".ndjson", ".json"), signature=rb'\{"'),
    Format(read_delimited, signature=rb".*"),
)

# In a folder, only files with these suffixes are opened. A file that the user names may have any.
SUFFIXES_IN_FOLDERS = (
    ".csv",
    ".tsv",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".json",
    ".jsonl",
    ".ndjson",
    ".parquet",
    ".mat",
    ".npz",
    ".journal",
)


def read_runs(path: Path, options: ImportOptions, note: Callable[[str], None]) -> Iterator[Run]:
    """Yield the runs in a file of any format. `note` receives messages for the user.

    Each `run_id` is only a readable name so far. It is made unique when the run joins a dataset.
    """
    first_bytes = _read_first_bytes(path)
    limits.check_bytes(path, path.stat().st_size, limits.MAX_BYTES, "the file has")
    file_format = next(format_ for format_ in FORMATS if format_.matches(path, first_bytes))

    unused = _unused_options(file_format, options)
    if unused:
        note(f"note: {', '.join(unused)} has no effect on a file of this kind")

    for content in file_format.read(path, options):
        if isinstance(content, Table):
            yield from Log(content, options, note).runs()
        else:
            yield content


def _read_first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise limits.NoRunsInFile(f"{path}: it is not a regular file; save the log to one")
    try:
        with path.open("rb") as file:
            return file.read(_SIGNATURE_BYTES)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}; check its permissions") from None


def _unused_options(file_format: Format, options: ImportOptions) -> list[str]:
    if file_format.used_options is None:
        return []
    given = [name for name, value in vars(options).items() if value is not None]
    return [name for name in given if name not in file_format.used_options]
