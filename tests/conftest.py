"""Fixtures for all tests."""

import copy
import gc
import os
import pickle
import shutil
import sys
from pathlib import Path

import cloudpickle
import pytest
from hydra._internal.config_loader_impl import ConfigLoaderImpl

from surrobench.execution.executors import InProcess, LocalExecutor
from surrobench.execution.worker import ONE_THREAD

# NumPy reads these when it is imported, so nothing above may import it.
os.environ.update(ONE_THREAD)
# With torch, Numba and pandas loaded, every full garbage collection takes a noticeable time.
gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def without_figures():
    from placeholder_figures import use_placeholders

    with pytest.MonkeyPatch.context() as patch:
        use_placeholders(patch.setattr)
        yield


@pytest.fixture(scope="session", autouse=True)
def without_notes_on_compiling():
    """Which test has to compile depends on the order of the tests, and on earlier runs."""
    from surrobench.compiled import jit

    with jit.announced():
        yield


@pytest.fixture(scope="session", autouse=True)
def compose_each_config_once():
    """Hydra takes most of a small command's time, and many tests give it the same input."""
    compose = ConfigLoaderImpl.load_configuration
    composed = {}

    def compose_once(loader, *arguments, **keywords):
        locations = [element.path for element in loader.get_search_path().get_path()]
        folders = [Path(location.removeprefix("file://")) for location in locations]
        files = [
            (path, path.read_bytes())
            for folder in folders
            if folder.is_absolute()
            for path in sorted(folder.rglob("*.yaml"))
        ]
        key = repr((locations, files, arguments, keywords))
        if key not in composed:
            composed[key] = compose(loader, *arguments, **keywords)
        return copy.deepcopy(composed[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ConfigLoaderImpl, "load_configuration", compose_once)
        yield


def run_in_this_process(executor, tasks):
    """Stands in for `LocalExecutor.run`. Each task is still pickled, as it is for a worker."""
    copies = ((tag, pickle.loads(cloudpickle.dumps(task))) for tag, task in tasks)
    return InProcess().run(copies)


@pytest.fixture(scope="session", autouse=True)
def without_worker_processes():
    """A new worker spends seconds on imports, so tasks run in this process. Yields the real run."""
    real_run = LocalExecutor.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalExecutor, "run", run_in_this_process)
        yield real_run


@pytest.fixture(autouse=True)
def with_worker_processes_if_marked(request, monkeypatch, without_worker_processes):
    if request.node.get_closest_marker("workers") is not None:
        monkeypatch.setattr(LocalExecutor, "run", without_worker_processes)


@pytest.fixture(autouse=True)
def forget_users_modules(tmp_path_factory):
    """Unload the modules that a test wrote, so that the next can use the same names."""
    from surrobench.execution.changes import fingerprint

    search_path = list(sys.path)
    loaded = set(sys.modules)
    yield
    temporary = str(tmp_path_factory.getbasetemp())
    for name in set(sys.modules) - loaded:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(temporary):
            del sys.modules[name]
            fingerprint.forget_modules()
    sys.path[:] = [path for path in sys.path if path in search_path or temporary not in path]


@pytest.fixture(scope="session")
def finished_study(tmp_path_factory):
    """The output folder of a tiny study. Tests must not change it; `out` is a copy."""
    from support import TINY
    from surrobench.cli import main

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("study"))
        assert main(["run", *TINY, "jobs=1"]) == 0
    return folder / "data"


@pytest.fixture
def out(finished_study, tmp_path):
    """A copy of `finished_study` that the test may change."""
    return shutil.copytree(finished_study, tmp_path / "data")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, with `tmp_path` as working folder; return what it printed."""
    from surrobench.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments, fails=False):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert bool(code) == fails, printed.err
        return printed.err + printed.out

    return call
