"""From a command's arguments to its jobs, and on to a checked request for each folder.

The imports inside functions are deliberate. Each check runs before the next slow import, so a
mistyped key is refused before Hydra is loaded, and a mistyped model setting before pandas is.
"""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surrobench.config.overrides import Overrides, config_folders, parse_overrides, read_params
from surrobench.errors import UserError

if TYPE_CHECKING:
    from surrobench.config.jobs import Job
    from surrobench.workflows.request import Request


@dataclass(frozen=True)
class Command:
    """A command or a Python call, with its overrides parsed."""

    name: str
    overrides: Overrides
    """Those from params.yaml, then the argument `out`, then the direct ones. The last wins."""
    direct_overrides: Overrides
    folders: list[Path]
    multirun: bool
    config_dir: Path | str | None
    uses_params: bool

    @classmethod
    def parse(
        cls,
        name: str,
        overrides: Sequence[str],
        /,
        out: Path | str | None = None,
        *,
        multirun: bool = True,
        config_dir: Path | str | None = None,
        params: Path | str | None = None,
        **unknown: Any,
    ) -> Command:
        """Parse the overrides. The keywords are the options of the command line.

        A Python call has no `-m`, so by default it sweeps whenever an override asks for it.
        """
        for key, value in unknown.items():
            raise UserError(f'{key} is no option; give it as an override, as in "{key}={value}"')
        implied = read_params(Path(params)) if params else []
        if out is not None:
            implied.append(f"out={out}")

        folders = config_folders(config_dir)
        indirect = parse_overrides(implied, folders)
        direct = parse_overrides(overrides, folders)
        combined = Overrides([*indirect, *direct])
        return cls(name, combined, direct, folders, multirun, config_dir, bool(params))

    def jobs(self) -> list[Job]:
        """Return one job, or one for each combination of the swept values."""
        from surrobench.config.jobs import make_jobs

        jobs = make_jobs(self.overrides, self.folders, self.multirun)
        if any(key.startswith(("model.", "kernel.", "selection.")) for key in self.overrides.keys):
            jobs[0].models()  # This refuses a key that the model's files do not have.
        return jobs

    def requests(self) -> list[Request]:
        """Return a checked request for each `out`, after a note on each ineffective override."""
        jobs = self.jobs()

        from surrobench.execution.changes.fingerprint import forget_edited_code
        from surrobench.execution.progress import print_status
        from surrobench.workflows.hydra_jobs import write_job_folders
        from surrobench.workflows.request import Request
        from surrobench.workflows.validation import check_request

        forget_edited_code()
        jobs_by_out: dict[Path, list[Job]] = {}
        for job in jobs:
            jobs_by_out.setdefault(job.out, []).append(job)
        command_line = self._command_line(len(jobs))
        requests = [
            Request(own_jobs, self.direct_overrides, command_line, self.uses_params)
            for own_jobs in jobs_by_out.values()
        ]

        notes = []
        # DVC's stages all get the same overrides, which its first stage, `settings`, has checked.
        if not self.uses_params or self.name in ("settings", "run"):
            for request in requests:
                notes += check_request(self.name, request)
        for note in dict.fromkeys(notes):
            print_status(f"note: {note}")

        if folder := write_job_folders(jobs):
            print_status(f"note: {folder} gets the jobs' settings, and out their results")
        return requests

    def _command_line(self, job_count: int) -> str:
        """Return a command that does the same, without the need for params.yaml."""
        arguments = ["surrobench", self.name]
        if job_count > 1:
            arguments.append("-m")
        if self.config_dir:
            arguments += ["--config-dir", str(self.config_dir)]
        return shlex.join([*arguments, *self.overrides.texts])
