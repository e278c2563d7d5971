"""Changing what `out` holds: one writer at a time, and nothing thrown away."""

import filecmp
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from surrobench.dataset.files import (
    link_or_copy,
    remove_partial_files,
    replacing_folder,
    restore_folder,
)
from surrobench.dataset.store import TABLES, parquet_files, read_row, run_file_names
from surrobench.errors import UserError


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    """Hold the lock on `out`, waiting for any other command that has it."""
    if out.exists() and not out.is_dir():
        raise UserError(f"out={out} is a file; name a folder")
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"waiting for another command that writes to {out}", file=sys.stderr, flush=True)
        lock.acquire()
    try:
        for folder in (out, out / "predictions"):
            remove_partial_files(folder)
        yield
    finally:
        lock.release()


@contextmanager
def updating_dataset(out: Path, keep_recorded: bool) -> Iterator[Path]:
    """Yield a folder with the runs that stay. With what is added there, it becomes the dataset.

    Files in it are links to the old ones: replace them, never write into them.
    """
    dataset = out / "dataset"
    restore_folder(dataset)
    with replacing_folder(dataset) as folder:
        for name in run_file_names(dataset):
            if keep_recorded or not _is_recorded(dataset / "runs" / name):
                for table in TABLES:
                    if (dataset / table / name).exists():
                        link_or_copy(dataset / table / name, folder / table / name)
        yield folder
        lost = _differing(dataset, folder)
        if lost or run_file_names(dataset) != run_file_names(folder):
            _set_aside_results(out, keep_dataset=bool(lost))


def set_aside(out: Path, paths: list[Path], reason: str) -> None:
    """Move results out of the way of newer ones, and say so."""
    if paths:
        shelf = _new_shelf(out)
        for path in paths:
            target = shelf / path.relative_to(out)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
        print(f"{reason}; moved to {shelf}", file=sys.stderr, flush=True)


def _set_aside_results(out: Path, keep_dataset: bool) -> None:
    results = [
        out / name for name in ("predictions", "report", "coco") if any(out.glob(f"{name}/*"))
    ]
    if not (results or keep_dataset):
        return
    shelf = _new_shelf(out)
    if keep_dataset:
        shutil.copytree(
            out / "dataset",
            shelf / "dataset",
            copy_function=lambda source, target: link_or_copy(Path(source), Path(target)),
        )
    for path in results:
        path.rename(shelf / path.name)
    names = ", ".join(["dataset"] * keep_dataset + [path.name for path in results])
    print(f"the dataset changed; the previous {names} moved to {shelf}", file=sys.stderr)


def _new_shelf(out: Path) -> Path:
    stamp, number = time.strftime("%Y-%m-%d-%H%M%S"), 1
    while (shelf := out / "superseded" / f"{stamp}-{number}").exists():
        number += 1
    shelf.mkdir(parents=True)
    return shelf


def _is_recorded(path: Path) -> bool:
    """A run whose row cannot be read counts as recorded: it is set aside with the others."""
    try:
        return bool(read_row(path)[0]["source"] == "recorded")
    except UserError as error:
        if "format version" in str(error):
            raise
        return True


def _differing(old: Path, new: Path) -> list[Path]:
    """The files of `old` that `new` does not have byte for byte."""
    pairs = [
        (path, new / table / path.name) for table in TABLES for path in parquet_files(old / table)
    ]
    return [a for a, b in pairs if not (b.exists() and filecmp.cmp(a, b, shallow=False))]
