"""Import files: read and check them all, then change the dataset in one step."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surrobench.dataset.files import restore_folder
from surrobench.dataset.run import Run
from surrobench.dataset.store import parquet_files, read_row, read_run, run_files, write_run
from surrobench.dataset.update import updating_dataset, writing_to
from surrobench.errors import UserError
from surrobench.execution.progress import progress_bar, say
from surrobench.record.importers import identity
from surrobench.record.importers.files import SUFFIXES, files_in, read_runs
from surrobench.record.importers.limits import NotARun
from surrobench.record.importers.options import Options


@dataclass(eq=False)
class Stored:
    """A run on disk. One that waits to be imported has the `file` that it came from."""

    folder: Path
    row: dict[str, Any]
    file: Path | None = None

    def __post_init__(self) -> None:
        self.landmark = identity.landmark(self.row)

    def read(self) -> Run:
        return read_run(self.folder, self.row)


@dataclass
class Outcome:
    added: list[dict[str, Any]] = field(default_factory=list)
    # Messages about runs that were there already, or that replace one.
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)


def import_files(paths: Sequence[Path], out: Path, options: Options) -> Outcome:
    outcome = Outcome()
    # Runs wait on disk, so that a large folder needs no more memory than its largest file.
    with tempfile.TemporaryDirectory() as waiting:
        arrivals = []
        for number, (file, run) in enumerate(_read_all(paths, out, options, outcome.skipped)):
            folder = Path(waiting, str(number))
            write_run(folder, run)
            row, _ = read_row(run_files(folder, run.info.run_id)[0])
            arrivals.append(Stored(folder, row, file))
        if not arrivals:
            first = f" (skipped {outcome.skipped[0]})" if outcome.skipped else ""
            raise UserError(
                f"no runs in {', '.join(map(str, paths))}{first}; folders are searched for "
                f"{', '.join(SUFFIXES)} files"
            )
        with writing_to(out):
            _merge(arrivals, out, options, outcome)
    return outcome


def _read_all(
    paths: Sequence[Path], out: Path, options: Options, skipped: list[str]
) -> Iterator[tuple[Path, Run]]:
    for path in paths:
        if not path.exists():
            raise UserError(f"{path} does not exist; check the path")
    files = [file for path in paths for file in (files_in(path, out) if path.is_dir() else [path])]
    named, said = set(paths), set[str]()

    def note(message: str) -> None:
        # The logs of a folder tend to have the same columns.
        if message not in said or message.startswith("WARNING"):
            say(f"{file}: {message}")
        said.add(message)

    with progress_bar(len(files), "import") as bar:
        for file in files:
            try:
                if file not in named and file.suffix.lower() not in SUFFIXES:
                    raise NotARun(f"{file}: a folder's {file.suffix or 'other'} files are not read")
                for run in read_runs(file, options, note):
                    if problem := run.inconsistency():
                        raise UserError(f"{file}: {problem}; check the file and the options")
                    yield file, identity.identified(run, options)
            except NotARun as error:
                if file in named:
                    raise
                skipped.append(str(error))
            bar.update()


def _merge(arrivals: list[Stored], out: Path, options: Options, outcome: Outcome) -> None:
    dataset = out / "dataset"
    restore_folder(dataset)
    rows = [read_row(path)[0] for path in parquet_files(dataset / "runs")]
    before = [Stored(dataset, row) for row in rows if row["source"] != "recorded"]
    kept = list(before)
    for arrival in arrivals:
        _admit(arrival, kept, options, outcome.notes)
    added = [stored for stored in kept if stored.file]
    if not added:
        return
    with updating_dataset(out, keep_recorded=True) as folder:
        for replaced in set(before) - set(kept):
            for path in run_files(folder, replaced.row["run_id"]):
                path.unlink()
        for stored in added:
            write_run(folder, stored.read())
    outcome.added = [stored.row for stored in added]


def _admit(arrival: Stored, kept: list[Stored], options: Options, notes: list[str]) -> None:
    """Add it to `kept` in place of its earlier versions, unless it is there already."""
    similar = [other for other in kept if identity.may_be_same(other.landmark, arrival.landmark)]
    if not similar:
        kept.append(arrival)
        return
    new, versions = arrival.read(), []
    for other in similar:
        if not identity.same_origin(old := other.read(), new):
            continue
        if identity.adds_nothing(old, new, options):
            notes.append(f"{arrival.file}: already imported, as run {old.info.run_id}")
            return
        versions.append(other)
    for other in versions:
        more = arrival.row["evaluations"] - other.row["evaluations"]
        cause = f"has grown by {more:,} evaluations" if more else "differs in content or options"
        notes.append(f"{arrival.file}: replaces run {other.row['run_id']}, as it {cause}")
        kept.remove(other)
        # Labels given at an earlier import hold until others are given.
        for label in ("problem", "optimizer"):
            if getattr(options, label) is None:
                arrival.row[label] = other.row[label]
    kept.append(arrival)
