"""`minimize` with a full disk, workers that crash, and a main process that is killed."""

import errno
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import pytest

from optimizer_support import BOX, shifted_sphere
from support import is_running, wait_until
from surrobench import UserError, minimize


def fill_the_disk(monkeypatch):
    """Let each write to a checkpoint fail, after half of its last line has arrived."""

    def fail(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size - 20)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail)


def test_a_disk_that_is_full_for_a_moment_loses_nothing(tmp_path, monkeypatch):
    def fill_or_free(result):
        if result.nfev == 3:
            fill_the_disk(monkeypatch)
        if result.nfev == 6:
            monkeypatch.undo()

    options = {"bounds": BOX, "budget": 9, "checkpoint": tmp_path / "run.jsonl"}
    with pytest.warns(UserWarning, match="trying again"):
        first = minimize(shifted_sphere, callback=fill_or_free, **options)
    stored = minimize(shifted_sphere, callback=pytest.fail, **options)
    np.testing.assert_array_equal(stored.evaluated_x, first.evaluated_x)


@pytest.mark.filterwarnings("ignore:cannot write")
def test_a_disk_that_stays_full_stops_the_search_and_leaves_a_usable_checkpoint(
    tmp_path, monkeypatch
):
    def fill(result):
        if result.nfev == 3:
            fill_the_disk(monkeypatch)

    options = {"bounds": BOX, "budget": 20, "checkpoint": tmp_path / "run.jsonl"}
    with pytest.raises(OSError, match="repeat the call to resume") as raised:
        minimize(shifted_sphere, callback=fill, **options)
    monkeypatch.undo()
    first = raised.value.result
    assert first.nfev == 13
    np.testing.assert_array_equal(
        minimize(shifted_sphere, **options).evaluated_x[:13], first.evaluated_x
    )


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_point_that_crashes_its_worker_is_named_and_counts_as_failed(asynchronous, tmp_path):
    def simulator(x):
        if x[0] == 4.125:
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    options = {"bounds": BOX, "budget": 6, "checkpoint": tmp_path / "run.jsonl"}
    with pytest.warns(UserWarning, match=r"crashed its worker at x = \[4.125, 0.0\]"):
        result = minimize(simulator, [4.125, 0], workers=2, asynchronous=asynchronous, **options)
    assert result.evaluated_x[np.isnan(result.evaluated_f)].tolist() == [[4.125, 0]]
    assert result.nfev == minimize(simulator, [4.125, 0], **options).nfev == 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:f has crashed")
def test_the_search_stops_if_every_point_crashes():
    with pytest.raises(UserError, match="each of the last") as raised:
        minimize(lambda x: os._exit(3), bounds=BOX, budget=500, workers=2)
    assert raised.value.result.nfev <= 12


STARTS_A_SIMULATOR = """
import os, subprocess
import surrobench

def f(x):
    simulator = subprocess.Popen(["sleep", "600"])
    with open("processes", "a") as file:
        print(os.getpid(), simulator.pid, file=file)
    simulator.wait()

surrobench.minimize(f, [0, 0], 1, 4, "cmaes", workers=2)
"""


@pytest.mark.slow
def test_workers_and_their_programs_end_with_a_killed_search(tmp_path):
    file = tmp_path / "processes"
    with subprocess.Popen([sys.executable, "-c", STARTS_A_SIMULATOR], cwd=tmp_path) as search:
        wait_until(lambda: file.exists() and len(file.read_text().split()) == 4)
        processes = [psutil.Process(int(number)) for number in file.read_text().split()]
        assert all(map(is_running, processes))
        search.kill()
    wait_until(lambda: not any(map(is_running, processes)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_pool_that_was_forked_during_a_search_does_not_keep_its_checkpoint_locked(tmp_path):
    options = {"optimizer": "cmaes", "seed": 1, "batch_size": 2, "checkpoint": tmp_path / "run"}
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        for budget in (2, 4):
            result = minimize(np.linalg.norm, [1, 1], 1, budget, workers=pool.map, **options)
            assert result.nfev == budget
