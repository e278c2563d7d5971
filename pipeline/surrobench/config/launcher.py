"""Hydra's launchers, such as joblib's."""

import os
import tempfile
from collections.abc import Callable, Sequence
from functools import partial

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode

from surrobench.config.composer import Composer
from surrobench.execution.worker import die_with_parent


def launch(
    composer: Composer, overrides: Sequence[str], jobs: Sequence[Callable[[], object]]
) -> None:
    """Run the jobs through the launcher that `overrides` name."""
    with tempfile.TemporaryDirectory() as folder:
        # Hydra would otherwise leave its logs in the working directory.
        quiet = [f"hydra.sweep.dir='{folder}'", "hydra.job.name=sweep"]
        quiet += ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.job.chdir=false"]
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(composer.loader, Callbacks()),
            task_function=partial(_run_job, jobs, os.getpid()),
            config=composer.load([*quiet, *overrides], RunMode.MULTIRUN),
        )
        results = launcher.launch([[] for _ in jobs], 0)
    for result in results:
        _ = result.return_value  # Raises the job's error.


def _run_job(jobs: Sequence[Callable[[], object]], parent: int, _: object) -> None:
    if os.getppid() == parent:
        die_with_parent(parent)
    jobs[HydraConfig.get().job.num]()
