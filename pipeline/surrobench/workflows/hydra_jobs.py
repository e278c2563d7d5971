"""Run a command's jobs with one of Hydra's launchers, and write Hydra's job folders."""

import os
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.experimental.callback import Callback
from hydra.types import HydraContext, RunMode
from omegaconf import OmegaConf

from surrobench.config.composer import resolve
from surrobench.config.display import format_config
from surrobench.config.jobs import Job
from surrobench.config.overrides import Override
from surrobench.execution.worker import die_with_parent
from surrobench.paths import expand_home

# The end of Hydra's default for `hydra.run.dir` and `hydra.sweep.dir`.
_DEFAULT_JOB_FOLDER = "${now:%Y-%m-%d}/${now:%H-%M-%S}"


def launch(job: Job, tasks: Sequence[Callable[[], object]]) -> None:
    """Run the tasks with the launcher that `hydra/launcher=` names. Without one, do nothing."""
    if job.config.hydra.runtime.choices["hydra/launcher"] == "basic":
        return
    with tempfile.TemporaryDirectory() as folder:
        # Hydra would otherwise leave its logs in the working folder.
        overrides = [
            *job.overrides.in_sections("hydra"),
            Override.of("hydra.sweep.dir", f"'{folder}'"),
            Override.of("hydra.job.name", "sweep"),
            Override.of("hydra/job_logging", "none"),
            Override.of("hydra/hydra_logging", "none"),
            Override.of("hydra.job.chdir", "false"),
        ]
        # A launcher only notifies its callbacks, so one that does nothing stands for none.
        context = HydraContext(job.composer.loader, Callback())  # type: ignore[arg-type]
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=context,
            task_function=partial(_run_task, tasks, os.getpid()),
            config=job.composer.compose(overrides, RunMode.MULTIRUN),
        )
        # The launched jobs need no overrides, since each finds its task by its number.
        results = launcher.launch([[] for _ in tasks], 0)
    for result in results:
        _ = result.return_value  # Reading it raises the error of a task that failed.


def _run_task(tasks: Sequence[Callable[[], object]], launcher_pid: int, _config: object) -> None:
    if os.getppid() == launcher_pid:
        die_with_parent(launcher_pid)
    tasks[HydraConfig.get().job.num]()


def write_job_folders(jobs: Sequence[Job]) -> Path | None:
    """Write Hydra's record of each job if the user has named a folder, and return that folder."""
    is_sweep = len(jobs) > 1 or jobs[0].overrides.has("hydra.sweep.dir")
    mode = "sweep" if is_sweep else "run"
    folders = []
    for job in jobs:
        if _DEFAULT_JOB_FOLDER in str(OmegaConf.to_container(job.config.hydra[mode])):
            continue
        folder = expand_home(resolve(job.config, f"hydra.{mode}.dir"))
        folders.append(folder)
        record = (folder / str(job.number) if is_sweep else folder) / ".hydra"
        record.mkdir(parents=True, exist_ok=True)
        (record / "config.yaml").write_text(format_config(job), "utf-8")
        (record / "overrides.yaml").write_text(yaml.safe_dump(job.overrides.texts), "utf-8")
    return folders[0] if folders else None
