"""The entry to the configuration: from a command's arguments to its jobs and its requests.

The imports inside functions are deliberate. Each check runs before the next slow import, so a
mistyped key is refused before Hydra is loaded, and a mistyped model setting before pandas is.
"""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surrobench.config.overrides import Overrides, config_folders, parse_overrides, read_params
from surrobench.errors import UserError

if TYPE_CHECKING:
    from surrobench.config.jobs import Job
    from surrobench.workflows.request import Request


@dataclass(frozen=True)
class CommandOptions:
    """The command line's `--multirun`, `--config-dir` and `--params`."""

    multirun: bool = True
    """A Python call has no `-m`, and sweeps whenever an override asks for it."""
    config_dir: Path | str | None = None
    params: Path | str | None = None

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> CommandOptions:
        known = [field.name for field in fields(cls)]
        for key, value in keywords.items():
            if key not in known:
                raise UserError(
                    f'{key} is no option; give it as an override, as in "{key}={value}"'
                )
        return cls(**keywords)


@dataclass(frozen=True)
class Command:
    """A command or a Python call, with its overrides parsed."""

    name: str
    overrides: Overrides
    """Those from params.yaml, then the argument `out`, then the direct ones. The last wins."""
    direct_overrides: Overrides
    options: CommandOptions
    config_folders: list[Path]

    @classmethod
    def parse(
        cls, name: str, overrides: Sequence[str], /, out: Path | str | None = None, **keywords: Any
    ) -> Command:
        """`keywords` are the fields of `CommandOptions`."""
        options = CommandOptions.from_keywords(keywords)
        implied = read_params(Path(options.params)) if options.params else []
        if out is not None:
            implied.append(f"out={out}")

        folders = config_folders(options.config_dir)
        indirect = parse_overrides(implied, folders)
        direct = parse_overrides(overrides, folders)
        return cls(name, Overrides([*indirect, *direct]), direct, options, folders)

    def jobs(self) -> list[Job]:
        from surrobench.config.jobs import make_jobs

        jobs = make_jobs(self.overrides, self.config_folders, self.options.multirun)
        if any(key.startswith(("model.", "kernel.", "selection.")) for key in self.overrides.keys):
            jobs[0].models()  # This refuses a key that the model's files do not have.
        return jobs

    def requests(self) -> list[Request]:
        """Return a checked request for each `out`, after a note on each ineffective override."""
        jobs = self.jobs()

        from surrobench.execution.changes.fingerprint import forget_edited_code
        from surrobench.execution.progress import print_status
        from surrobench.workflows.request import Request
        from surrobench.workflows.validation import check_request

        forget_edited_code()
        jobs_by_out: dict[Path, list[Job]] = {}
        for job in jobs:
            jobs_by_out.setdefault(job.out, []).append(job)
        command_line = self._command_line(len(jobs))
        uses_params = bool(self.options.params)
        requests = [
            Request(own_jobs, self.direct_overrides, command_line, uses_params)
            for own_jobs in jobs_by_out.values()
        ]

        notes = []
        # DVC's stages all get the same overrides, which its first stage, `settings`, has checked.
        if not uses_params or self.name in ("settings", "run"):
            for request in requests:
                notes += check_request(self.name, request)
        for note in dict.fromkeys(notes):
            print_status(f"note: {note}")

        if folder := self._write_job_folders(jobs):
            print_status(f"note: {folder} gets the jobs' settings, and out their results")
        return requests

    def _command_line(self, job_count: int) -> str:
        """Return a command that does the same, without the need for params.yaml."""
        arguments = ["surrobench", self.name]
        if job_count > 1:
            arguments.append("-m")
        if self.options.config_dir:
            arguments += ["--config-dir", str(self.options.config_dir)]
        return shlex.join([*arguments, *self.overrides.texts])

    def _write_job_folders(self, jobs: list[Job]) -> Path | None:
        """Write Hydra's job folders if the user asked for them, and return where they are."""
        from surrobench.config.hydra_features import write_job_folder

        is_sweep = len(jobs) > 1 or self.overrides.has("hydra.sweep.dir")
        written = [write_job_folder(job, is_sweep) for job in jobs]
        folders = [folder for folder in written if folder]
        if not folders:
            return None
        return folders[0].parent if is_sweep else folders[0]
