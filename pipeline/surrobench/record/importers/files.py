"""Which files there are to import, and which reader each needs."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from surrobench.dataset.run import Run
from surrobench.errors import UserError
from surrobench.record.importers import journal, limits
from surrobench.record.importers.dts import convert
from surrobench.record.importers.dts_files import read_mat, read_npz
from surrobench.record.importers.logs import Log
from surrobench.record.importers.options import Options
from surrobench.record.importers.table import read_parquet
from surrobench.record.importers.text import read_text

SUFFIXES = (".csv", ".tsv", ".parquet", ".mat", ".npz", ".journal")
_OUTPUTS = ("dataset", "predictions", "report", "cache", "superseded", "settings")


def files_in(folder: Path, out: Path) -> Iterator[Path]:
    """At any depth, without hidden files or surrobench's own outputs."""
    outputs = {out.resolve() / name for name in _OUTPUTS}

    def fail(error: OSError) -> None:
        raise UserError(f"{error.filename}: {error.strerror}; check its permissions")

    for parent, folders, names in os.walk(folder, onerror=fail):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".") and Path(parent, name).resolve() not in outputs
        )
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def read_runs(path: Path, options: Options, note: Callable[[str], None]) -> Iterator[Run]:
    """Each run's `run_id` is still only a readable name."""
    if not path.is_file():
        raise limits.NotARun(f"{path}: it is not a regular file; save the log to one")
    try:
        with path.open("rb") as file:
            start = file.read(len(journal.MAGIC))
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}; check its permissions") from None
    if start == journal.MAGIC:
        yield journal.read_journal(path)
        return
    suffix = path.suffix.lower()
    if suffix == ".mat" or suffix == ".npz" or (start.startswith(b"MATLAB ") and b"MAT-" in start):
        _check_size(path)
        for source in read_npz(path) if suffix == ".npz" else read_mat(path):
            yield convert(source, path.stem, options)
    elif suffix == ".parquet" or start.startswith(b"PAR1\x15"):
        _check_size(path)
        yield from Log(read_parquet(path), options, note).runs()
    else:
        yield from Log(read_text(path, options), options, note).runs()


def _check_size(path: Path) -> None:
    limits.check_bytes(path, path.stat().st_size, limits.MAX_BYTES, "the file has")
