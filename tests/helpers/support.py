"""Helpers that several test files share."""

import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import pandas as pd
import psutil
import pytest

from surrobench.cli import main
from surrobench.record.recording import record_run
from surrobench.workflows.request import Request

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT.parent / "shared" / "reference"
COMMAND = [sys.executable, "-m", "surrobench"]
TINY = ["study=smoke", "study.functions=[1,8]", "study.models=[gp_se,linear]"]

needs_reference = pytest.mark.skipif(
    not REFERENCE.is_dir(), reason="the published reference data is not beside this checkout"
)


def run_command(*arguments, cwd, check=True, command=COMMAND, **environment):
    """Run a command in a new process, as a user would, and return its `CompletedProcess`.

    A new Python takes seconds to start. Unless the process is what a test is about, use the `cli`
    fixture or `run_in_process`.
    """
    result = subprocess.run(
        [*command, *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        env=os.environ | environment,
        timeout=600,
    )
    assert "Traceback" not in result.stderr, result.stderr
    if check:
        assert result.returncode == 0, result.stdout + result.stderr
    return result


def run_in_process(*arguments, cwd):
    """Run a surrobench command in this process, and return its standard output."""
    stdout = io.StringIO()
    stderr = io.StringIO()
    with chdir(cwd), redirect_stdout(stdout), redirect_stderr(stderr):
        exit_code = main([str(argument) for argument in arguments])
    assert "Traceback" not in stderr.getvalue(), stderr.getvalue()
    assert exit_code == 0, stdout.getvalue() + stderr.getvalue()
    return stdout.getvalue()


def recorded(*overrides, function=8, dimension=2, instance=1, budget=40):
    cell = f"functions={function} dimensions={dimension} instances={instance}".split()
    study = [f"study.{setting}" for setting in (*cell, f"budget_per_dimension={budget}")]
    (plan,) = Request.of([*study, *overrides]).plans
    return record_run(plan)


def model(*overrides):
    (spec,) = Request.of(list(overrides)).model_specs()
    return spec.model


def scores_of(out):
    """Read a study's scores without the timings, which alone may differ between two runs."""
    scores = pd.read_parquet(Path(out) / "report" / "scores.parquet").drop(columns="seconds")
    scores = scores.astype({"model": str, "run_id": str, "status": str})
    return scores.sort_values(["model", "run_id", "generation"], ignore_index=True)


def labels_in(out):
    """Return the labels of the models that have predictions in `out`."""
    return set(pd.read_parquet(Path(out) / "predictions")["model"])


def copy_of_project(target):
    """Copy what is needed to build the package and to run the DVC pipeline."""
    for folder in ("conf", "notebooks", "pipeline"):
        shutil.copytree(ROOT / folder, target / folder)
    for file in (
        ".dvc/.gitignore",
        ".dvc/config",
        ".dvcignore",
        ".gitignore",
        "LICENSE",
        "README.md",
        "data/README.md",
        "dvc.yaml",
        "params.yaml",
        "pyproject.toml",
    ):
        (target / file).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / file, target / file)
    return target


def commit_all(folder):
    """Commit everything in `folder`, which becomes a Git repository if it is none yet."""
    for arguments in (
        "init -q",
        "config user.name test",
        "config user.email test@example.invalid",
        "add -A",
        "commit -qm start",
    ):
        subprocess.run(["git", *arguments.split()], cwd=folder, check=True)


def expected_matlab_runs():
    return json.loads((REFERENCE / "matlab_runs" / "expected.json").read_text())["runs"]


def follow_page(name, folder, languages=("python", "sh")):
    """Do in `folder` what a page of the manual says, and return the standard output.

    A code block that opens with a file name in a comment is saved as that file. Other blocks are
    run, in this process, if they are in one of `languages`.
    """
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    printed = ""
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        file_comment = re.match(r"# (\S+\.(?:py|yaml|R))\n", code)
        if file_comment:
            path = folder / file_comment[1]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(code, encoding="utf-8")
        elif language not in languages:
            continue
        elif language == "python":
            printed += _run_python_block(code, folder)
        elif language == "sh":
            printed += _run_shell_block(code, folder)
    return printed


def _run_python_block(code, folder):
    """Each block gets an empty namespace, so that it has to import what it uses."""
    with chdir(folder), redirect_stdout(io.StringIO()) as stdout:
        exec(code, {"__name__": "__main__"})
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    return stdout.getvalue()


def _run_shell_block(code, folder):
    printed = ""
    for line in code.splitlines():
        program, *arguments = shlex.split(line)
        if program == "Rscript":
            printed += run_command(*arguments, cwd=folder, command=[program]).stdout
            continue
        assert program == "surrobench", line
        printed += run_in_process(*arguments, cwd=folder)
    return printed


def wait_until(condition, seconds=180):
    """Poll until `condition()` is true, and fail if that takes longer than `seconds`."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"the condition was still false after {seconds} s"
        time.sleep(0.05)


def is_running(process):
    """A process that has ended, but that nobody has waited for yet, does not count as running."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
