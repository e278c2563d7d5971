"""What `benchmark` does for a model that is slow, large, or bound to one process."""

import os

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import surrobench
from surrobench.replay import time_estimate
from surrobench.workflows import splits

pytestmark = pytest.mark.slow
SUBSET = {"dimensions": [4, 7], "jobs": 1}
N_TASKS = 144
STATE = {}


class Interrupted(Ridge):
    def fit(self, x, y):
        STATE["fits"] += 1
        if STATE["fits"] == STATE["stop_at"]:
            raise KeyboardInterrupt
        return super().fit(x, STATE["sign"] * y)


def rde_and_fits(model, stop_at=None, sign=1, **options):
    STATE.update(fits=0, stop_at=stop_at, sign=sign)
    board = surrobench.benchmark(model, **SUBSET, **options)
    return board["rde"][board["given"]].item(), STATE["fits"]


@pytest.mark.parametrize("option", ["save", "out"])
def test_an_interrupted_call_goes_on(option, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "surrobench.workflows.benchmark.write_benchmark_report", lambda *_, **__: ""
    )
    options = {option: tmp_path / "row.parquet"}
    with pytest.raises(KeyboardInterrupt):
        rde_and_fits(Interrupted(), stop_at=125, **options)
    # Another model's call must leave those fits alone.
    surrobench.benchmark(Ridge(), **SUBSET | options | {"generations_per_run": 1})
    rde, fits = rde_and_fits(Interrupted(), **options)
    assert rde == rde_and_fits(Interrupted())[0]
    assert N_TASKS - 120 <= fits < 40
    assert not list(tmp_path.rglob("*.pack"))


@pytest.mark.parametrize(("alpha", "sign"), [(30.0, 1), (1.0, -1)])
def test_a_model_that_has_changed_starts_again(alpha, sign, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        rde_and_fits(Interrupted(), stop_at=125, save=tmp_path / "row.parquet")
    rde, fits = rde_and_fits(Interrupted(alpha), sign=sign, save=tmp_path / "row.parquet")
    assert fits > N_TASKS
    assert rde == rde_and_fits(Interrupted(alpha), sign=sign)[0]


def test_a_long_time_is_announced_once_with_the_subsets(monkeypatch, capsys):
    monkeypatch.setattr(time_estimate, "_SECONDS_OBSERVED", 0)
    monkeypatch.setattr(time_estimate, "_LONG_SECONDS", 0)
    surrobench.benchmark(Ridge(), **SUBSET)
    (note,) = [line for line in capsys.readouterr().err.splitlines() if "a fit so far" in line]
    assert "its 144 fits" in note
    assert "generations_per_run=2" in note


class Large(Ridge):
    single_process = True

    def load_once(self):
        STATE["loads"] += 1
        self.weights = np.ones(3)

    def fit(self, x, y):
        STATE["seen"].add((os.getpid(), id(self.weights)))
        return super().fit(x, y)


@pytest.mark.workers
@pytest.mark.parametrize("model", [Large, Large(), make_pipeline(Large())])
def test_a_model_loads_once_and_stays_in_one_process(model, finished_study, capsys):
    STATE.update(loads=0, seen=set())
    scores = surrobench.score(model, finished_study, jobs=2)
    assert "error" not in set(scores["status"])
    assert STATE["loads"] == len(STATE["seen"]) == 1
    assert "in this process alone, as it asks for that" in capsys.readouterr().err


def test_an_attribute_that_is_filled_in_place_is_shared_and_no_other(finished_study):
    class Filled:
        def __init__(self):
            self.weights, self.fits = {}, []

        def load_once(self):
            self.weights["first"] = 1.0

        def fit(self, x, y):
            self.fits.append(len(y))

        def predict(self, x):
            assert len(self.fits) == 1
            return self.weights["first"] * x[:, 0]

    assert "error" not in set(surrobench.score(Filled(), finished_study)["status"])


ON_A_GPU = """
import os
from sklearn.linear_model import Ridge

class Model(Ridge):
    single_process = True

    def load_once(self):
        os.mkdir(f"loaded by {os.getpid()}")
"""


@pytest.mark.workers
def test_a_command_takes_one_worker_for_such_a_model(cli, out, tmp_path):
    (tmp_path / "mine/model").mkdir(parents=True)
    (tmp_path / "mine/model/gpu.yaml").write_text("_target_: on_a_gpu.Model")
    (tmp_path / "on_a_gpu.py").write_text(ON_A_GPU)
    assert "one local worker" in cli("replay", "--config-dir", "mine", "model=gpu", "jobs=2")
    assert len(list(tmp_path.glob("loaded by *"))) == 1


def test_only_the_wanted_runs_of_the_dev_split_are_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(splits, "cache_folder_for", lambda name: tmp_path / name)
    subset = {"dimensions": 2, "functions": [1, 8], "generations_per_run": 2}
    runs = surrobench.load_dataset(surrobench.reference_dataset("dev", jobs=1, **subset)).runs
    assert len(runs) == 6
    assert (set(runs["function"]), set(runs["n_generations"])) == ({1, 8}, {2})
    with pytest.raises(surrobench.UserError, match="ships whole"):
        surrobench.reference_dataset(dimensions=2)


def test_predictions_for_the_dev_split_are_scored_there_and_nowhere_else(tmp_path, monkeypatch):
    few = splits.split_plans(splits.SPLITS["dev"])[3:6]
    monkeypatch.setattr(splits, "split_plans", lambda split: few)
    monkeypatch.setattr(splits, "cache_folder_for", lambda name: tmp_path / name)
    path = tmp_path / "dev.parquet"
    fitted = surrobench.benchmark(Ridge(), split="dev", save=path, jobs=1)
    loaded = surrobench.benchmark(predictions=path, split="dev")
    expected = surrobench.score(Ridge(), surrobench.reference_dataset("dev"))["rde"].mean()
    assert fitted["rde"].item() == loaded["rde"].item() == pytest.approx(expected)
    with pytest.raises(surrobench.UserError, match="for the split 'dev-v1'"):
        surrobench.benchmark(predictions=path)
