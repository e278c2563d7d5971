"""Record the user's own ask/tell loop."""

import shlex
import uuid
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from surrobench.arrays import Floats
from surrobench.dataset.files import file_stem
from surrobench.errors import UserError, describe
from surrobench.execution.progress import say
from surrobench.record.adapters import adapter_for
from surrobench.record.importers import journal
from surrobench.record.importers.options import Options
from surrobench.record.importers.stage import import_files
from surrobench.record.problems import MAX_DIMENSION
from surrobench.versions import library_versions, version_of


class Recorder:
    """Adds a run of pycma or `cmaes` to the dataset under `out`; `name` names the problem.

        with Recorder(es, out="data", name="wing") as recorder:
            while not es.stop():
                points = es.ask()
                recorder.tell(points, [simulate(x) for x in points])

    Each generation goes at once to a journal in `out/journals`, which becomes a run when the block
    ends, also by an exception. If the process is killed, `surrobench import` reads the journal.
    """

    def __init__(self, es: Any, out: Path | str = "data", name: str = "own") -> None:
        self._adapter = adapter_for(es)
        if not 2 <= self._adapter.dimension <= MAX_DIMENSION:
            raise UserError(
                f"Recorder takes 2 to {MAX_DIMENSION} free variables, not {self._adapter.dimension}"
            )
        if not isinstance(name, str) or not name.strip():
            raise UserError(f"name must be some text that names the problem, not {name!r}")
        # Absolute, because simulators like to change the working directory.
        self._out, self._name = Path(out).absolute(), name
        self._file: BinaryIO | None = None

    def __enter__(self) -> Self:
        if self._file is not None:
            raise UserError("this Recorder is already recording; make another for another run")
        self._path = self._out / "journals" / f"{file_stem(self._name)}-{uuid.uuid4().hex}.journal"
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("xb")
        except OSError as error:
            raise UserError(f"cannot write to {self._out} ({error}); choose another out") from None
        library = self._adapter.library
        versions = library_versions() | {library: version_of(library)}
        self._file.write(journal.header(self._name, library, self._adapter.dimension, versions))
        self._file.flush()
        self._restarts = self._generations = 0
        self._expected = self._adapter.generation
        return self

    def tell(self, *arguments: Any, **keywords: Any) -> Any:
        """Call in place of `es.tell`, with the same arguments. The values must be true ones."""
        if self._file is None:
            raise UserError("Recorder.tell works only inside `with Recorder(...) as recorder:`")
        adapter = self._adapter
        if adapter.generation != self._expected:
            raise UserError(
                "es.tell was called past the recorder; call recorder.tell in place of it, "
                "not as well"
            )
        # Before `tell`, the optimizer still holds the state that it sampled from.
        state, mu = adapter.state(), adapter.mu
        x, values = adapter.told(*arguments, **keywords)
        if x.shape != (len(values), adapter.dimension) or not np.isfinite(x).all():
            raise UserError("recorder.tell needs the points that ask gave, and a value for each")
        result = adapter.es.tell(*arguments, **keywords)
        self._file.write(journal.block(self._restarts, min(mu, len(x)), state, x, values))
        self._file.flush()
        self._generations += 1
        self._expected = adapter.generation
        return result

    def restart(self, es: Any) -> None:
        """Go on with a new optimizer, in the same run and with the same archive."""
        if self._file is None:
            raise UserError("Recorder.restart works only inside `with Recorder(...) as recorder:`")
        old, new = self._adapter, adapter_for(es)
        if new.es is old.es:
            return
        probes = [old.state().mean, new.state().mean + new.state().sigma]
        if new.dimension != old.dimension or not all(
            _alike(old.as_evaluated(x), new.as_evaluated(x)) for x in probes
        ):
            raise UserError(
                "the new optimizer has other variables, bounds or scaling, so its points do not "
                "fit this run's; record it with a Recorder of its own"
            )
        self._adapter, self._expected = new, new.generation
        self._restarts += 1

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        assert self._file is not None
        self._file.close()
        self._file = None
        if not self._generations:
            self._path.unlink()
            say("Recorder: nothing was recorded, as no call of recorder.tell finished")
            return
        try:
            outcome = import_files([self._path], self._out, Options(problem=self._name))
        except (UserError, OSError) as error:
            command = shlex.join(["surrobench", "import", str(self._path), f"out={self._out}"])
            message = f"the run is not in the dataset yet ({describe(error)}); then: {command}"
            # The loop's own exception matters more.
            if kind is None:
                raise UserError(message) from None
            say(f"Recorder: {message}")
            return
        self._path.unlink()
        for note in outcome.notes:
            say(f"Recorder: {note.removeprefix(f'{self._path}: ')}")
        for row in outcome.added:
            say(f"Recorder: {self._generations:,} generations in {self._out}, run {row['run_id']}")


def _alike(a: Floats, b: Floats) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-7 * np.abs(a).max())
