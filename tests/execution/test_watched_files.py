"""A declared file is watched, also if only compiled code opens it."""

import functools
import shutil
import warnings
from pathlib import Path

import h5py
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from surrobench import UserError, minimize
from surrobench.execution.changes.watched_files import watched_files

RECORD = ["record", "study=smoke", "study.budget_per_dimension=5", "optimizer=cmaes", "jobs=1"]
# The column `rare` changes no repeated call, so only the declaration can show a change in it.
SIMULATOR = """\
import pyarrow.parquet as pq
def f(x): return x @ x + pq.read_table("tables/offset.parquet")["offset"][0].as_py()
f.watched_files = "tables"
"""
NET = """\
import h5py
class Net:
    def __init__(self, weights):
        self.watched_files = [weights]
    def fit(self, x, y):
        with h5py.File(self.watched_files[0]) as file:
            self.sign = file["sign"][()]
    def predict(self, x):
        return self.sign * (x * x).sum(axis=1)
"""


def write_table(rare):
    Path("tables").mkdir(exist_ok=True)
    pq.write_table(pa.table({"offset": [1.0], "rare": [rare]}), "tables/offset.parquet")


def write_weights(rare):
    with h5py.File("weights.h5", "w") as file:
        file.update(sign=1.0, rare=rare)


@pytest.mark.slow
def test_an_objective_declares_a_folder_of_parquet_files(cli):
    record = [*RECORD, "study.objective=sim.f"]
    Path("sim.py").write_text(SIMULATOR)
    write_table(rare=0)
    cli(*record)
    write_table(rare=0)
    assert "to do" not in cli(*record)

    write_table(rare=1)
    assert "offset.parquet has changed" in cli(*record)
    shutil.rmtree("tables")
    assert "watched_files of sim.f in 2D names 'tables', which does not" in cli(*record, fails=True)


@pytest.mark.slow
def test_a_model_declares_an_hdf5_file_to_the_cache_and_to_dvc(cli, out):
    Path("conf/model").mkdir(parents=True)
    Path("conf/model/net.yaml").write_text("{_target_: net.Net, weights: weights.h5}")
    Path("net.py").write_text(NET)
    options = ["--config-dir", "conf", "study=smoke", "model=net", "jobs=1"]

    def replay_settings():
        cli("settings", *options)
        return Path("data/settings/replay.json").read_text()

    write_weights(rare=0)
    first = replay_settings()
    cli("replay", *options)
    assert replay_settings() == first
    write_weights(rare=1)
    assert replay_settings() != first
    assert "10 fits to do" in cli("replay", *options)


def test_a_checkpoint_watches_the_files_once_they_are_declared(tmp_path, monkeypatch):
    def f(x):
        return x @ x

    def resume(budget):
        with warnings.catch_warnings(record=True, action="always") as caught:
            minimize(f, [0, 0], 1, budget, "cmaes", checkpoint="search.jsonl")
        return " ".join(str(item.message) for item in caught)

    (tmp_path / "first").mkdir()
    monkeypatch.chdir(tmp_path / "first")
    write_table(rare=0)
    write_weights(rare=0)
    resume(2)
    f.watched_files = ("tables", Path("weights.h5"))
    assert resume(4) == ""
    monkeypatch.chdir(shutil.copytree(".", tmp_path / "second"))
    assert resume(4) == ""

    write_table(rare=1)
    write_weights(rare=1)
    assert "it differs in the file tables, the file weights.h5" in resume(4)
    Path("weights.h5").unlink()
    with pytest.raises(UserError, match=r"names 'weights\.h5', which does not exist"):
        resume(4)


class ByProperty(Ridge):
    watched_files = property(lambda self: __file__)


@pytest.mark.parametrize(
    "item",
    [
        type("ByClass", (), {"watched_files": [Path(__file__)]}),
        ByProperty(),
        ByProperty().predict,
        functools.partial(print, ByProperty()),
        make_pipeline(ByProperty()),
    ],
)
def test_a_declaration_is_found_through_wrappers(item):
    assert watched_files([item, ByProperty, pytest], "mine") == [__file__]


@pytest.mark.parametrize("declared", [3, [None], b"table", iter([__file__])])
def test_a_declaration_must_hold_paths(declared):
    with pytest.raises(UserError, match="watched_files of mine must be a path or paths"):
        watched_files([type("Mine", (), {"watched_files": declared})], "mine")
