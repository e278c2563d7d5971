"""A change to what the user's code computes is noticed, wherever the change is made."""

import importlib
import os
import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys
import sysconfig
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import surrobench
from support import run_command
from surrobench import UserError, load_dataset, load_scores, record_objective
from surrobench.execution.changes import fingerprint, sources
from surrobench.execution.changes.comparison import RESULTS, Call, Changes, what_changed
from surrobench.execution.changes.file_access import Access, tracing_reads
from surrobench.recipes import copies_of
from surrobench.record.recording import record_run
from surrobench.replay.generation import ModelSpec, replay_generation
from surrobench.replay.tasks import RankingTask
from surrobench.surrogates.model import Model
from surrobench.surrogates.sample import sample_problem
from surrobench.workflows.request import Request

RECORD = [
    "record",
    "study=smoke",
    "study.budget_per_dimension=10",
    "optimizer=cmaes",
    "jobs=1",
    "study.objective=sim.f",
]
REPLAY = ["replay", "--config-dir", "conf", "model=net", "jobs=1"]
FROM_THE_ENVIRONMENT = "import os\ndef f(x): return x @ x + float(os.environ['OFFSET'])\n"


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def best_values():
    return load_dataset("data").runs["best_f"]


# The audit hook


def read_through_python(path):
    path.read_text()


def read_through_numpy(path):
    np.loadtxt(path)


def read_through_a_program(path):
    subprocess.run(["cat", path.name], cwd=path.parent, capture_output=True)


def read_through_a_shell(path):
    subprocess.run(f"cat < '{path}'", shell=True, capture_output=True)


@pytest.mark.parametrize(
    "read", [read_through_python, read_through_numpy, read_through_a_program, read_through_a_shell]
)
def test_the_hook_tells_what_is_read_from_what_is_written(read, tmp_path):
    (tmp_path / "my weights").write_text("1")
    with tracing_reads() as reads:
        read(tmp_path / "my weights")
        (tmp_path / "log").write_text("done")
    assert reads[f"{tmp_path}/my weights"] is Access.READ
    assert reads[f"{tmp_path}/log"] is Access.WRITABLE


@pytest.mark.parametrize(
    ("name", "access"), [("my data", Access.WRITABLE), ("file:my%20data?mode=ro", Access.READ)]
)
def test_the_hook_sees_a_database_by_its_path_or_its_uri(name, access, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("my data", "")
    with tracing_reads() as reads:
        sqlite3.connect(name, uri=True).close()
    assert reads == {f"{tmp_path}/my data": access}


@pytest.mark.parametrize(
    ("offset", "noise", "expected"),
    [
        (0, 0, Changes([])),
        (1e-6, 0, Changes([RESULTS])),
        (0, 1, Changes([], is_noisy=True)),
        (1000, 1, Changes([RESULTS], is_noisy=True)),
    ],
)
def test_repeated_calls_tell_a_change_from_noise(offset, noise, expected):
    rng = np.random.default_rng(1)
    outcomes = []
    for _ in range(200):
        calls = [Call(x, [x + noise * rng.normal()]) for x in (1, 2, 3)]
        outcomes.append(what_changed({}, {}, calls, lambda x: [x + offset + noise * rng.normal()]))
    assert outcomes.count(expected) >= 197


# Objectives. Each adds its offset at one point alone, where no repeated call finds it.

AT_ONE_POINT = "def f(x): return x @ x + (offset() if tuple(x) == SECOND else 0)\n"
WAYS_TO_READ = {
    "a ConfigParser": (
        "import configparser\nS = configparser.ConfigParser(); S.read('offset')\n"
        "offset = lambda: S['sim'].getfloat('offset')\n",
        lambda value: f"[sim]\noffset={value}\n".encode(),
    ),
    "a dictionary with a lambda": (
        "S = {'offset': float(open('offset').read()), 'same': lambda x: x}\n"
        "offset = lambda: S['offset']\n",
        lambda value: str(value).encode(),
    ),
    "an unpickled object": (
        "import pickle\nS = pickle.load(open('offset', 'rb'))\noffset = lambda: S.start\n",
        lambda value: pickle.dumps(slice(value, None)),
    ),
    "a file at every call": (
        "offset = lambda: float(open('offset').read())\n",
        lambda value: str(value).encode(),
    ),
    "a script that it starts": (
        "import subprocess\noffset = lambda: float(subprocess.check_output(['sh', 'offset']))\n",
        lambda value: f"echo {value}".encode(),
    ),
}


@pytest.mark.slow
@pytest.mark.workers
@pytest.mark.parametrize("way", WAYS_TO_READ)
def test_a_changed_file_is_noticed_though_few_values_change(cli, way):
    source, content_for = WAYS_TO_READ[way]
    write("sim.py", f"{source}SECOND = None\n{AT_ONE_POINT}")
    second = second_point_of_the_run(content_for)
    write("sim.py", f"{source}SECOND = {second}\n{AT_ONE_POINT}")

    for offset in (100, -1000):
        Path("offset").write_bytes(content_for(offset))
        cli(*RECORD)
        points = load_dataset("data").points.set_index("evaluation")
        assert points.loc[2, "f_true"] == pytest.approx(np.dot(second, second) + offset)


def second_point_of_the_run(content_for):
    """The first population follows from the seed alone."""
    Path("offset").write_bytes(content_for(0))
    (plan,) = Request.of(RECORD[1:]).plans
    run = record_run(plan)
    del sys.modules["sim"]
    return tuple(run.x[run.evaluated[1]].tolist())


@pytest.mark.slow
def test_a_change_that_no_hook_sees_is_found_by_repeating_calls(cli, monkeypatch):
    write("sim.py", FROM_THE_ENVIRONMENT)
    monkeypatch.setenv("OFFSET", "0")
    cli(*RECORD)
    again = cli(*RECORD)
    assert "1 of 1 runs come from the cache; recompute=true" in again
    assert "to do" not in again

    monkeypatch.setenv("OFFSET", "1000")
    assert "now returns other values" in cli(*RECORD)
    assert best_values().min() >= 1000


@pytest.mark.slow
@pytest.mark.workers
def test_only_what_the_objective_reads_counts_as_its_input(cli):
    write("sim.py", "import matplotlib.pyplot\ndef f(x): return x @ x\n")
    write("runs/first", "")
    cli(*RECORD)
    packs = b"".join(path.read_bytes() for path in Path("data/cache").iterdir())
    assert b"sim.py" in packs
    assert b"fontlist" not in packs

    write("runs/second", "")
    write("notes.txt", "")
    write("sim.py", "# A comment.\nimport matplotlib.pyplot\ndef f(x): return x @ x\n")
    assert "to do" not in cli(*RECORD)


@pytest.mark.slow
def test_a_simulator_with_scratch_files_and_noise_is_reused(cli):
    write(
        "sim.py",
        "import random\n"
        "def f(x):\n"
        "    with open('result', 'w') as file: file.write(str(x @ x + random.random() / 10))\n"
        "    return float(open('result').read())\n",
    )
    cli(*RECORD)
    again = cli(*RECORD)
    assert "to do" not in again
    assert "other values at every call" in again


@pytest.mark.slow
@pytest.mark.workers
@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_rebuilt_extension_is_noticed(cli):
    write("simulator/__init__.py", "")
    write("sim.py", "from simulator import core\ndef f(x): return x @ x + core.offset()\n")
    for offset in (0, 1000):
        write(
            "core.c",
            "#include <Python.h>\n"
            f"PyObject *offset(PyObject *a, PyObject *b) {{ return PyLong_FromLong({offset}); }}\n"
            'PyMethodDef methods[] = {{"offset", offset, METH_NOARGS}, {0}};\n'
            'PyModuleDef module = {PyModuleDef_HEAD_INIT, "core", 0, -1, methods};\n'
            "PyMODINIT_FUNC PyInit_core(void) { return PyModule_Create(&module); }\n",
        )
        options = ["-shared", "-fPIC", f"-I{sysconfig.get_path('include')}"]
        if sys.platform == "darwin":
            options += ["-undefined", "dynamic_lookup"]
        subprocess.run(["cc", *options, "core.c", "-o", "new.so"], check=True)
        Path("new.so").rename("simulator/core.so")
        printed = cli(*RECORD)
    assert "core.so has changed" in printed
    assert best_values().min() >= 1000


@pytest.mark.slow
@pytest.mark.workers
def test_a_setting_that_is_changed_in_memory_is_reported_and_poisons_nothing(cli, monkeypatch):
    write("sim.py", "OFFSET = float(open('offset').read())\ndef f(x): return x @ x + OFFSET\n")
    write("offset", "0")
    monkeypatch.syspath_prepend(Path.cwd())
    importlib.import_module("sim").OFFSET = 1000.0
    assert "sim.OFFSET has another value here" in cli(*RECORD)

    write("offset", "1000")
    assert "another value here" not in cli(*RECORD, "study.instances=[11,12]")
    assert best_values().min() >= 1000


@pytest.mark.slow
@pytest.mark.workers
@pytest.mark.parametrize("file", ["offset.txt", "solver.py"])
@pytest.mark.parametrize("at_call", [5, 30])
def test_an_edit_during_a_recording_is_an_error_and_leaves_no_mixed_runs(cli, file, at_call):
    """The edit falls into the first run, or into the second, and is then undone."""
    write(
        "sim.py",
        "import itertools, os\n"
        "calls = itertools.count()\n"
        "def f(x):\n"
        f"    if next(calls) == {at_call} and os.path.exists('edit'):\n"
        f"        os.rename('edit', '{file}')\n"
        f"    return x @ x + float(open('{file}').read())\n",
    )
    write(file, "0")
    write("edit", "1000")
    record = [*RECORD, "study.instances=[1,2,3]"]
    assert f"{file} changed while sim.f" in cli(*record, fails=True)

    write(file, "0")
    cli(*record)
    assert load_dataset("data").points["f_true"].max() < 1000


@pytest.mark.slow
@pytest.mark.workers
def test_a_noisy_objective_is_watched_in_every_dimension_and_in_a_copy(cli, monkeypatch):
    write(
        "first/sim.py",
        "import functools, random\n"
        "offset = functools.cache(lambda: float(open('offset').read()))\n"
        "def f(x): return offset() + random.random()\n",
    )
    write("first/offset", "0")
    record = [*RECORD, "study.dimensions=[2,3]"]
    monkeypatch.chdir("first")
    cli(*record)

    monkeypatch.chdir(shutil.copytree(".", "../second"))
    write("offset", "2")
    cli(*record)
    assert best_values().min() >= 2


@pytest.mark.slow
@pytest.mark.workers
def test_finished_runs_outlast_a_passing_failure_a_start_time_and_a_log(cli, monkeypatch):
    write(
        "sim.py",
        "import os, sqlite3, time\n"
        "START = time.time()\n"
        "ENVIRONMENT = dict(os.environ)\n"
        "log = sqlite3.connect('log.db', isolation_level=None)\n"
        "def f(x):\n"
        "    assert 'NO_LICENCE' not in os.environ\n"
        "    log.execute('insert into calls values (1)')\n"
        "    return x @ x\n",
    )
    sqlite3.connect("log.db", isolation_level=None).execute("create table calls (one)")
    assert "WARNING" not in cli(*RECORD)

    with monkeypatch.context() as patch:
        patch.setenv("NO_LICENCE", "1")
        assert "AssertionError" in cli(*RECORD, fails=True)
    del sys.modules["sim"]
    fingerprint.forget_modules()
    assert "to do" not in cli(*RECORD)


@pytest.mark.slow
def test_runs_of_a_changed_objective_are_not_appended(cli, monkeypatch):
    write("sim.py", FROM_THE_ENVIRONMENT)
    monkeypatch.setenv("OFFSET", "0")
    cli(*RECORD)
    cli(*RECORD, "append=true", "study.instances=[12]")
    monkeypatch.setenv("OFFSET", "1000")
    for addition in ("study.instances=[13]", "study.dimensions=[3]"):
        assert "another objective named sim.f" in cli(*RECORD, "append=true", addition, fails=True)
    assert len(best_values()) == 2
    assert best_values().max() < 500


def test_two_functions_cannot_be_recorded_under_one_name(tmp_path):
    options = {"budget": 12, "optimizer": "cmaes", "name": "wing", "out": tmp_path}
    record_objective(lambda x: x @ x, 2, (-1, 1), seed=1, **options)
    record_objective(lambda x: (x**2).sum(), 2, (-1, 1), seed=2, **options)
    with pytest.raises(UserError, match="another objective named wing"):
        record_objective(lambda x: x @ x + 1, 2, (-1, 1), seed=3, **options)
    assert len(load_dataset(tmp_path).runs) == 2


# Models

NET = """\
import os
class Net:
    def __init__(self, weights):
        self.weights = weights
    def fit(self, x, y):
        self.sign = float(open(self.weights).read()) * float(os.environ.get("SIGN", 1))
    def predict(self, x):
        return self.sign * (x * x).sum(axis=1)
"""


@pytest.fixture
def net(cli, out):
    write("conf/model/net.yaml", "{_target_: net.Net, weights: weights.txt}")
    write("net.py", NET)
    write("weights.txt", "1")


def rde_of_net():
    return load_scores("data").query("model == 'net'")["rde"].mean()


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["time_limit=60"]])
def test_retrained_weights_are_fitted_again(cli, net, options):
    cli(*REPLAY, *options)
    assert "to do" not in cli(*REPLAY, *options)
    before = rde_of_net()

    write("weights.txt", "-1")
    assert "weights.txt has changed" in cli(*REPLAY, *options)
    assert rde_of_net() == surrobench.score("net", "data", config_dir="conf")["rde"].mean()
    assert rde_of_net() != before


@pytest.mark.slow
def test_a_subset_does_not_join_the_predictions_of_an_earlier_model(cli, net, monkeypatch):
    cli(*REPLAY)
    monkeypatch.setenv("SIGN", "-1")
    assert "from other data or code" in cli(*REPLAY, "study.functions=[8]")
    assert set(load_scores("data", functions=[8])["model"]) == {"gp_se", "linear", "net"}
    with pytest.warns(UserWarning, match="only some of these runs: net"):
        load_scores("data")


@pytest.mark.slow
def test_a_model_that_fails_on_its_sample_call_is_fitted_again(cli, net):
    write("net.py", NET.replace("y):\n", "y):\n        assert len(y) != 40\n"))
    cli(*REPLAY)
    assert "10 fits to do" in cli(*REPLAY)


@pytest.mark.slow
def test_a_retrained_driver_records_again(cli, net):
    record = ["record", "--config-dir", "conf", "study=smoke", "study.functions=[1]"]
    record += ["optimizer=dts", "optimizer.model=net", "jobs=1"]
    cli(*record)
    before = best_values().item()
    write("weights.txt", "-1")
    cli(*record)
    assert best_values().item() != before


@pytest.mark.slow
def test_dvc_learns_of_retrained_weights(cli, net):
    def replay_settings():
        cli("settings", "--config-dir", "conf", "study=smoke", "model=net")
        return Path("data/settings/replay.json").read_text()

    first = replay_settings()
    cli(*REPLAY)
    assert replay_settings() == first
    write("weights.txt", "-1")
    assert replay_settings() != first


@pytest.mark.slow
def test_recompute_ignores_the_cache_once(cli, out):
    replay = ["replay", "model=linear", "jobs=1"]
    assert "10 of 10 fits come from the cache" in cli(*replay)
    assert "10 fits to do" in cli(*replay, "recompute=true")
    assert "to do" not in cli(*replay)


class SlowRidge(Ridge):
    """Sleeps in its fit, if its `tol` is a whole number of seconds."""

    def fit(self, x, y):
        time.sleep(int(self.tol))
        return super().fit(x, y)


@pytest.mark.slow
def test_after_ctrl_c_a_timed_fit_does_not_answer_the_next_one():
    def predict(estimator, dimension):
        spec = ModelSpec(Model("ridge", copies_of(estimator)), time_limit=60)
        return replay_generation(spec, RankingTask(0, *sample_problem(dimension)), 0).predicted

    expected = predict(Ridge(), dimension=2)
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGUSR1]).start()
    with pytest.raises(KeyboardInterrupt):
        predict(SlowRidge(tol=3), dimension=3)
    signal.signal(signal.SIGUSR1, previous)

    np.testing.assert_array_equal(predict(Ridge(), dimension=2), expected)


@pytest.mark.slow
def test_a_worker_that_others_started_keeps_numba_to_one_thread(tmp_path):
    program = (
        "import numba\n"
        "from surrobench.execution.executors import InProcess\n"
        "print(*InProcess(is_worker=True).run([('threads', numba.get_num_threads)]))"
    )
    python = {"cwd": tmp_path, "command": [sys.executable], "NUMBA_NUM_THREADS": "4"}
    assert run_command("-c", program, **python).stdout == "('threads', 1)\n"


def test_an_edit_of_the_package_itself_changes_the_key_within_a_session(tmp_path, monkeypatch):
    model = tmp_path / "built_in.py"
    monkeypatch.setattr(sources, "PACKAGE", tmp_path)
    monkeypatch.setattr(fingerprint, "source_file", {"surrobench.metrics": model}.get)

    def key_with(source):
        model.write_text(source)
        fingerprint.forget_edited_code()
        return fingerprint.code_fingerprint([surrobench.rde])

    fingerprint._code_of.cache_clear()
    assert key_with("power = 2") != key_with("power = 10")
    fingerprint._code_of.cache_clear()
