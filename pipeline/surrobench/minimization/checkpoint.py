"""The checkpoint of `minimize`: the record of a search's points, with a line for each evaluation.

A line also holds the events since the line before. Lines that are stored are never changed.
"""

import hashlib
import json
import math
import os
import re
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from surrobench.dataset.checkpoint_lines import KIND, SIGNATURE, VERSION, Lines, read_lines
from surrobench.errors import UserError, describe, warn
from surrobench.execution.changes.comparison import Description
from surrobench.execution.changes.objective_watch import ObjectiveWatch
from surrobench.minimization.finished_values import FinishedValues
from surrobench.minimization.migration import migrate_headers, optimizer_of_format_1
from surrobench.minimization.point_record import Kind, Point, PointRecord
from surrobench.minimization.resumable import MAX_BATCH_SIZE, ResumableSearch
from surrobench.optimizers.fit_log import FitLog
from surrobench.surrogates.capabilities import plain_settings

_MAX_NAMED_DIFFERENCES = 3
# The search stops if so many evaluations in a row cannot be written.
_MAX_UNWRITTEN = 10
_DEFAULT_OPTIMIZERS = ("auto", "trust_region", "dts")


class Checkpoint:
    """A context manager that locks the file and reads it. The file need not exist yet."""

    def __init__(self, path: Path, objective: Any) -> None:
        # Earlier releases took "~" for the name of a folder, where their checkpoints still are.
        if not path.exists():
            path = path.expanduser()
        # The path is made absolute, because the objective may change the working directory.
        self._path = path.absolute()
        self._objective = objective
        # Earlier releases kept these values beside a link, and not beside its target.
        finished = Path(f"{self._path}.finished")
        if not finished.exists():
            finished = Path(f"{os.path.realpath(path)}.finished")
        self.finished_values = FinishedValues(finished)
        self._unwritten: list[bytes] = []

    def __enter__(self) -> Self:
        try:
            self._file = _open_locked(self._path)
        except OSError as error:
            raise self._unusable(describe(error)) from None
        try:
            self._read()
        except BaseException:
            _unlock_and_close(self._file)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with suppress(OSError):
                if self._unwritten:
                    self._write()
                if os.fstat(self._file.fileno()).st_size == 0 and self._path.is_file():
                    self._path.resolve().unlink()
        finally:
            _unlock_and_close(self._file)

    @property
    def header(self) -> dict[str, Any]:
        return self._lines.header

    @property
    def default_optimizer(self) -> str | None:
        """The optimizer for a call that names none, if the stored search has run a default one."""
        stored = self.optimizer_for(str(self.header.get("optimizer")).partition(" with ")[0])
        return stored if self._has_evaluations and stored in _DEFAULT_OPTIMIZERS else None

    def optimizer_for(self, given: Any) -> Any:
        """Return today's name of the optimizer that has this name in the stored search."""
        is_format_1 = self._has_evaluations and self._lines.version == 1
        return optimizer_of_format_1(given) if is_format_1 and isinstance(given, str) else given

    def load_into(self, search: ResumableSearch, model: Any, is_batch_size_given: bool) -> None:
        """Give a new search the stored evaluations. Raise a UserError if they are another's."""
        header = _header_of(search, model)
        if self._has_evaluations:
            self._check_header(search, header, is_batch_size_given)
            self._load_evaluations(search)
        self._watch_objective()
        if not self._has_evaluations:
            # There is nothing to keep, so the file is written anew.
            self.finished_values.delete()
            self._size = 0
            self._unwritten = [_as_line(header)]
            self._write()

    def recover_finished_values(self, search: ResumableSearch) -> None:
        """Book the values that workers had finished when an earlier search was killed."""
        if self._finished and not search.done and not search.record.is_at_warm_start:
            # The points that were handed out after the last line come again, provided that they
            # are asked for before anything more is told.
            n_missing = max(item.n_pending for item in self._finished) - len(search.record.untold)
            search.ask(min(n_missing, MAX_BATCH_SIZE))
        record = search.record
        while self._finished and len(record.told) < search.budget:
            x, value, _, objective = self._finished.pop(0)
            record.tell(record.untold_at(x) or Point(x, is_foreign=True), value)
            self.add_last_evaluation(search, objective)
        if self._finished:
            warn(
                f"{self.finished_values.path} holds {len(self._finished)} evaluations beyond the "
                "budget; raise the budget to use them"
            )

    def add_last_evaluation(
        self, search: ResumableSearch, objective: Description | None = None
    ) -> None:
        """Store the value that was told last. If the disk is full, try again with the next.

        `objective` describes the objective that gave the value, if that is not the present one.
        """
        line = _last_line(search.record)
        if description := objective or self._watch.new_description():
            line["objective"] = description
        try:
            if search.done:
                line |= self._result_of(search)
        finally:
            self._unwritten.append(_as_line(line))
        try:
            self._write()
        except OSError as error:
            if len(self._unwritten) >= _MAX_UNWRITTEN:
                raise
            if len(self._unwritten) == 1:
                warn(f"cannot write to {self._path} ({describe(error)}); trying again later")

    def write_rest(self) -> None:
        """Write what could not be written so far, or raise an OSError."""
        if self._unwritten:
            self._write()
        if not self._finished:
            self.finished_values.delete()

    def _read(self) -> None:
        content = self._file.read()
        # Even the header may be incomplete, so the file may be shorter than the signature.
        if not re.match(SIGNATURE, content) and not f'{{"kind": "{KIND}'.encode().startswith(
            content
        ):
            raise self._unusable("it is another kind of file")
        self._lines: Lines = read_lines(self._path, content)
        self._size = self._lines.size
        # An editor may have removed the last newline.
        self._separator = b"" if content[: self._size].endswith((b"\n", b"\r")) else b"\n"
        stored = [line.get("x") for line in self._lines.evaluations.values()]
        points = [x for x in stored if isinstance(x, list)]
        # Without a header, the user has deleted an earlier checkpoint of this name, to start anew.
        self._finished = self.finished_values.not_among(points) if self.header else []
        self._has_evaluations: bool = bool(stored or self._finished)

    def _check_header(
        self, search: ResumableSearch, header: dict[str, Any], is_batch_size_given: bool
    ) -> None:
        stored = self.header
        if self._lines.version == 1:
            stored, header = migrate_headers(stored, header, search)
        # A batch size that only follows from `workers` may change.
        sizes = [line.get("batch_size") for line in (stored, *self._lines.evaluations.values())]
        may_change = not is_batch_size_given or header["batch_size"] in sizes
        if may_change and sizes[0] in range(1, MAX_BATCH_SIZE + 1):
            header = header | {"batch_size": sizes[0]}
        if differing := [key for key in header if key != "kind" and stored.get(key) != header[key]]:
            raise UserError(
                f"{self._path} belongs to a search with another {differing[0]}; repeat its "
                "arguments, or name another checkpoint"
            )
        size = int(header["batch_size"])
        if size != (search.settings.batch_size or 1):
            search.settings = replace(search.settings, batch_size=size if size > 1 else None)

    def _load_evaluations(self, search: ResumableSearch) -> None:
        for number, line in list(self._lines.evaluations.items())[: search.budget]:
            try:
                _read_line(line, search)
            except (ValueError, KeyError, TypeError, OverflowError):
                raise UserError(
                    f"{self._path}, row {number}: it is no evaluation of this search; correct it, "
                    "or delete it"
                ) from None
        for number in self._lines.cut_short:
            warn(f"{self._path}: row {number} begins with an incomplete row, which is left out")

    def _watch_objective(self) -> None:
        descriptions = [item.objective for item in self._finished]
        descriptions += [line.get("objective") for line in self._lines.evaluations.values()]
        stored = [item for item in descriptions if isinstance(item, dict)]
        self._watch = ObjectiveWatch(self._objective, stored)
        self.finished_values = replace(self.finished_values, objective=self._watch.description)
        if differences := self._watch.differences():
            warn(
                f"{self._path} holds values of another objective, as far as can be told without "
                f"calling it (it differs in {', '.join(differences[:_MAX_NAMED_DIFFERENCES])}). "
                "They are used as they are; if f now gives other values, name another checkpoint"
            )

    def _result_of(self, search: ResumableSearch) -> dict[str, Any]:
        """Return what the last line holds so that a finished search need not be repeated."""
        if not search.settings.noisy:
            return {"fits": asdict(search.fit_log)}
        # The estimate takes a while, and a kill meanwhile must not lose the last value.
        last = search.record.told[-1]
        self.finished_values.add(last.x, last.value, n_pending=1)
        result = search.result()
        estimate = {"estimate": [*result.x.tolist(), result.fun]} if search.estimate else {}
        return {"fits": asdict(search.fit_log)} | estimate

    def _write(self) -> None:
        """Append the unwritten lines, in place of whatever a failed attempt has left."""
        content = (self._separator if self._size else b"") + b"".join(self._unwritten)
        try:
            self._file.truncate(self._size)
            self._file.seek(self._size)
            n_written = 0
            while n_written < len(content):
                n_written += self._file.write(content[n_written:])
            os.fsync(self._file.fileno())
        except OSError as error:
            error.add_note(
                f"{self._path} lacks the last {len(self._unwritten)} evaluations, which are in "
                "this exception's `result`. Make room on its disk, and repeat the call to resume."
            )
            raise
        self._size += len(content)
        self._separator = b""
        self._unwritten.clear()

    def _unusable(self, cause: object) -> UserError:
        return UserError(f"cannot use {self._path} as a checkpoint ({cause}); name another")


def _open_locked(path: Path) -> BinaryIO:
    """Open or create the file, and lock it itself, so that the lock holds under all its names."""
    import fcntl

    path.parent.mkdir(parents=True, exist_ok=True)
    file = open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)  # noqa: SIM115
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise UserError(f"another search is using {path}; name another checkpoint") from None
    except OSError as error:
        warn(f"{path} cannot be locked ({describe(error)}); let only one search use it")
    return file


def _unlock_and_close(file: BinaryIO) -> None:
    """Release the lock and close the file. Closing alone leaves the lock to forked processes."""
    import fcntl

    with file, suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_UN)


def _header_of(search: ResumableSearch, model: Any) -> dict[str, Any]:
    """Return what the points depend on. The budget is no part of that, so it can be raised."""
    settings = search.settings
    first_mean = None if settings.start.first is None else settings.start.first.tolist()
    header = {
        "kind": f"{KIND}{VERSION}",
        "seed": int(settings.seed),
        "optimizer": settings.optimizer.label,
        "start": repr([settings.start.settings, first_mean]),
        "batch_size": settings.batch_size or 1,
        "noisy": settings.noisy,
        "known": hashlib.sha256(
            settings.known_x.tobytes() + settings.known_f.tobytes()
        ).hexdigest(),
        "x0": None if settings.x0 is None else settings.x0.tolist(),
    }
    if model is not None and not isinstance(model, str | type):
        # The optimizer's label names only the object's class.
        header["model"] = repr(sorted(plain_settings(model).items()))
    return header


def _last_line(record: PointRecord) -> dict[str, Any]:
    """Return the last evaluation, with the events since the one before."""
    point = record.told[-1]
    # JSON has no NaN and no infinities.
    value = point.value if math.isfinite(point.value) else str(point.value)
    line: dict[str, Any] = {"x": point.x.tolist(), "f": value}
    if point.is_foreign:
        line["foreign"] = True
    latest_first = reversed(record.events)
    next(latest_first)
    for event in takewhile(lambda event: event.kind is not Kind.TELL, latest_first):
        if event.kind is Kind.BATCH_SIZE:
            line["batch_size"] = int(event.number) or 1
        elif event.kind is Kind.WARM_START:
            line["warm_start"] = True
        elif "warm_start" not in line:
            line["asked"] = line.get("asked", 0) + 1
    return line


def _read_line(line: dict[str, Any], search: ResumableSearch) -> None:
    record = search.record
    x = np.array(line["x"], dtype=float).reshape(search.settings.start.dimension)
    if "batch_size" in line:
        size = min(int(line["batch_size"]), MAX_BATCH_SIZE)
        record.change_batch_size(size if size > 1 else 0)
    if "warm_start" in line:
        record.warm_start()
    n_asked = min(int(line.get("asked", 0)), MAX_BATCH_SIZE)
    record.add_stored(x, float(line["f"]), n_asked, is_foreign="foreign" in line)
    if "fits" in line:
        search.fit_log = FitLog(**line["fits"])
    if "estimate" in line:
        *point, value = map(float, line["estimate"])
        search.estimate = (len(record.events), np.array(point), value)


def _as_line(content: dict[str, Any]) -> bytes:
    return f"{json.dumps(content)}\n".encode()
