"""Every call finds the same folder: with `~`, with an odd name, and by the user's config."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import surrobench
from own_runs_support import pycma
from surrobench import UserError
from surrobench.workflows.command import Command

pytestmark = pytest.mark.slow


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home folder beside the working folder."""
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


def sphere(x):
    return float(x @ x)


def add_three_runs(log, **out):
    """Add a run through each of the calls that take no overrides."""
    surrobench.record_objective(sphere, 2, (-1, 1), budget=20, optimizer="cmaes", **out)
    with surrobench.Recorder(es := pycma(2), **out):
        points = es.ask()
        es.tell(points, [sphere(x) for x in points])
    surrobench.import_runs(write_log(log), popsize=6, **out)


def write_log(path):
    points = np.random.default_rng(0).normal(size=(24, 2)) * np.linspace(2, 1, 24)[:, None]
    log = pd.DataFrame(points, columns=["x0", "x1"]).assign(value=(points**2).sum(axis=1))
    log.to_csv(path, index=False)
    return path


def set_out(project, out):
    surrobench.init(project)
    file = project / "conf/config.yaml"
    file.write_text(file.read_text().replace("out: data", f"out: {out}"))


def test_the_home_folder_in_calls_that_write(home):
    add_three_runs(home / "log.csv", out="~/runs")
    assert len(surrobench.load_dataset(home / "runs").runs) == 3

    surrobench.init("~/project")
    (home / "project/conf/model/mine.yaml").write_text("defaults: [linear]")
    assert "mine" in surrobench.available("models", "~/project/conf")
    (home / "params.yaml").write_text("seed: 5")
    command = Command.parse("record", ["hydra.run.dir='~/job'"], params="~/params.yaml")
    assert command.requests()[0].shared_setting("seed") == 5
    assert (home / "job/.hydra").is_dir()
    assert os.listdir() == []


def test_the_home_folder_in_calls_that_read(home, finished_study):
    shutil.copytree(finished_study, home / "study")
    run_id = surrobench.load_scores("~/study")["run_id"][0]
    assert len(surrobench.load_efforts("~/study")) == 2
    assert surrobench.cache_contents("~/study")
    assert surrobench.prune_cache("~/study", days=0)[0] > 0
    assert next(surrobench.iter_generations("~/study", run_id=run_id)).run_id == run_id
    with pytest.raises(UserError, match=str(home)):
        surrobench.restore(out="~/study")
    assert os.listdir() == []


def test_every_call_takes_the_out_of_the_users_config(tmp_path, cli):
    set_out(tmp_path, "results")
    add_three_runs("log.csv")
    assert len(surrobench.load_dataset("results").runs) == 3
    assert surrobench.score(Ridge())["run_id"].nunique() == 3
    assert "nothing new; results/dataset" in cli("import", "log.csv", "popsize=6")
    assert not (tmp_path / "data/dataset").exists()

    with pytest.raises(UserError, match="no dataset in data/"):
        surrobench.replay_models("model=linear", out="data")


def test_an_out_that_refers_to_other_settings(tmp_path, cli):
    set_out(tmp_path / "project", "runs/${seed}")
    cli("import", write_log("log.csv"), "popsize=6", "--config-dir", "project/conf")
    assert len(surrobench.load_dataset("runs/1").runs) == 1

    os.chdir("project")
    with pytest.warns(UserWarning, match="no single folder, so data is used"):
        assert surrobench.cache_contents() == {}


def test_the_reading_calls_follow_the_out_of_the_config(tmp_path, finished_study, monkeypatch):
    monkeypatch.chdir(tmp_path)
    set_out(tmp_path, str(finished_study))
    assert len(surrobench.load_dataset().runs) == 2
    assert len(surrobench.load_efforts()) == 2
    assert set(surrobench.load_scores()["model"]) == {"gp_se", "linear"}


@pytest.mark.parametrize("name", ["study.v2", "study.seed=1", "${seed}", "'quoted'"])
def test_a_folder_is_not_taken_for_an_override(home, finished_study, name):
    shutil.copytree(finished_study / "dataset", f"{name}/dataset")
    assert len(surrobench.score(Ridge(), name, generations_per_run=2)) == 4
    assert next(surrobench.iter_generations(name)).population.shape == (12, 2)


def test_out_may_be_left_out_before_an_override(out, monkeypatch):
    monkeypatch.chdir(out.parent)
    assert set(surrobench.score(Ridge(), "study.functions=[8]")["function"]) == {8}


def test_a_run_is_stored_where_it_began_although_the_objective_changes_folder(home):
    def moving(x):
        os.chdir(home)
        return sphere(x)

    surrobench.record_objective(moving, 2, (-1, 1), budget=12, optimizer="cmaes")
    assert len(surrobench.load_dataset(home.parent / "work/data").runs) == 1


def test_an_environment_variable_in_out_may_hold_a_path(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("SCRATCH", str(tmp_path / "scratch"))
    set_out(tmp_path, "${oc.env:SCRATCH}/runs")
    cli("import", write_log("log.csv"), "popsize=6")
    assert len(surrobench.load_dataset().runs) == 1
    assert (tmp_path / "scratch/runs/dataset").is_dir()


def test_a_config_folder_counts_although_its_first_comment_was_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    surrobench.init(".")
    config = tmp_path / "conf" / "config.yaml"
    config.write_text("# My study\n" + config.read_text().replace("out: data", "out: mine"))

    with pytest.raises(surrobench.UserError, match="mine"):
        surrobench.load_scores()
