"""The executors for Slurm and PBS, with shell scripts in place of the queues' own commands."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from gated_study import predictions_in

from support import COMMAND, TINY, run_command, wait_until
from surrobench.workflows.request import Request

pytestmark = pytest.mark.slow

SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub"}
CANCEL_COMMANDS = {"slurm": "scancel", "pbs": "qdel"}
ON_LOOPBACK = (
    "+executor.cluster.scheduler_options={host:'127.0.0.1',dashboard_address:'127.0.0.1:0'}"
)

# A submit command prints the id of the job. Here that is the id of the job's process group.
START_JOB = 'cp "$1" job.$$; setsid bash job.$$ >/dev/null 2>&1 & echo $!'
KILL_JOB = "kill -9 -- -$1"
LEAVE_JOB_PENDING = "echo 7"
REJECT_JOB = "echo invalid partition >&2; exit 1"


def install_fake_queue(folder, queue, submit, cancel="true"):
    """Write the queue's commands, and return the environment in which they are found.

    Each command appends its arguments to a file `<command>.log`, and then runs the given script.
    """
    scripts = {SUBMIT_COMMANDS[queue]: submit, CANCEL_COMMANDS[queue]: cancel}
    for name, script in scripts.items():
        (folder / name).write_text(f'#!/bin/bash\necho "$@" >> {folder}/{name}.log\n{script}\n')
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}"}


@pytest.mark.parametrize(
    ("queue", "directives"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH --cpus-per-task=1", "#SBATCH -t 04:00:00"]),
        ("pbs", ["#PBS -q long", "#PBS -l select=1:ncpus=1", "#PBS -l walltime=04:00:00"]),
    ],
)
def test_the_job_script_starts_one_single_threaded_worker(queue, directives):
    overrides = [f"executor={queue}", "jobs=50", "executor.cluster.queue=long", ON_LOOPBACK]
    with Request.of(overrides).executor().cluster() as cluster:
        script = cluster.job_script()

    for directive in directives:
        assert directive in script
    assert "export OMP_NUM_THREADS=1" in script
    assert f"{sys.executable} -m distributed.cli.dask_worker" in script
    assert "--nthreads 1" in script
    syntax_check = subprocess.run(["bash", "-n"], input=script, text=True)
    assert syntax_check.returncode == 0


@pytest.mark.parametrize("queue", SUBMIT_COMMANDS)
def test_a_queue_gives_the_local_results(cli, tmp_path, out, finished_study, queue):
    environment = install_fake_queue(tmp_path, queue, START_JOB, KILL_JOB)
    cli("cache", "prune", "--days", 0)
    on_queue = [f"executor={queue}", "jobs=1", ON_LOOPBACK]

    run_command("replay", *TINY, *on_queue, cwd=tmp_path, **environment)

    assert (tmp_path / f"{CANCEL_COMMANDS[queue]}.log").exists()
    pd.testing.assert_frame_equal(predictions_in(out), predictions_in(finished_study))


def test_a_queue_that_is_not_installed_gets_a_clear_error(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")

    assert "sbatch" in cli("record", *TINY, "executor=slurm", "jobs=2", fails=True)


@pytest.mark.parametrize(
    ("submit", "timeout", "message"),
    [(REJECT_JOB, 60, "invalid partition"), (LEAVE_JOB_PENDING, 2, "no Dask worker")],
    ids=["rejected", "pending"],
)
def test_a_queue_that_starts_nothing_gets_a_clear_error(tmp_path, submit, timeout, message):
    environment = install_fake_queue(tmp_path, "slurm", submit)
    on_queue = ["executor=slurm", "jobs=2", ON_LOOPBACK, f"executor.worker_timeout={timeout}"]

    result = run_command("record", *TINY, *on_queue, cwd=tmp_path, check=False, **environment)

    assert result.returncode == 2
    assert message in result.stderr


def test_ctrl_c_ends_the_wait_and_cancels_the_jobs(tmp_path):
    command = subprocess.Popen(
        [*COMMAND, "record", *TINY, "executor=pbs", "jobs=1", ON_LOOPBACK],
        cwd=tmp_path,
        env=os.environ | install_fake_queue(tmp_path, "pbs", LEAVE_JOB_PENDING),
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs, such as a test run, with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_until((tmp_path / "qsub.log").exists)

    command.send_signal(signal.SIGINT)

    _, stderr = command.communicate(timeout=60)
    assert "Traceback" not in stderr
    assert command.returncode == 128 + signal.SIGINT
    assert "7" in (tmp_path / "qdel.log").read_text()
