import os
import shutil

import pytest

from surrobench.execution.worker import ONE_THREAD

os.environ.update(ONE_THREAD)


@pytest.fixture(scope="session")
def finished_study(tmp_path_factory):
    """Read-only: the output folder of a tiny study."""
    from support import TINY, run_command

    folder = tmp_path_factory.mktemp("study")
    run_command("run", *TINY, "jobs=1", cwd=folder)
    return folder / "data"


@pytest.fixture
def out(finished_study, tmp_path):
    """A copy of `finished_study` to change."""
    return shutil.copytree(finished_study, tmp_path / "data")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in `tmp_path`; returns what it printed."""
    from surrobench.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments, fails=False):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert bool(code) == fails, printed.err
        return printed.err + printed.out

    return call
