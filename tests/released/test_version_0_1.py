"""What version 0.1 (commit 88480a8) stored, and the calls that it made public, keep working.

That commit wrote everything in v0_1/. Never write those files again with newer code.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import cma
import numpy as np
import pandas as pd
import pytest
from release_checks import assert_opens_whole, assert_report_has, assert_targets_resolve
from sklearn.neighbors import KNeighborsRegressor

import surrobench
from support import labels_in, scores_of

RELEASE = Path(__file__).parent / "v0_1"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
STUDY = ["study=smoke", "study.functions=[1,8]", "study.budget_per_dimension=15", "jobs=1"]
OWN_RUNS = {"bowl-3526bb2db59b", "cmaes-diamond-2d-i1-s1"}
# The budgets with which the release found the points in expected.json.
USUAL_BUDGET = 20
OTHER_BUDGETS = {"cmaes": 60, "dts_auto": 10, "s_cmaes_gp": 18, "sacm": 66}


@pytest.fixture
def old_out(tmp_path):
    """A copy of the output folder that the release wrote."""
    return shutil.copytree(RELEASE / "data", tmp_path / "data")


def valley(x):
    return float((x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2)


def test_its_data_opens_whole_and_its_own_runs_are_saved_outside_the_dataset(old_out):
    assert_opens_whole(old_out, RELEASE / "data")

    shutil.rmtree(old_out / "dataset")
    assert set(surrobench.load_dataset(old_out).runs["run_id"]) == OWN_RUNS


@pytest.mark.slow
def test_its_predictions_give_the_same_scores_and_the_same_files(cli, old_out):
    stored = scores_of(old_out)

    cli("analyze")

    pd.testing.assert_frame_equal(scores_of(old_out)[stored.columns], stored)
    assert_report_has(old_out, EXPECTED["report"])


@pytest.mark.slow
def test_upgrading_displaces_nothing(cli, old_out):
    assert "to do" not in cli("record", *STUDY)
    cli("replay", "model=quadratic", "jobs=1")

    assert not (old_out / "superseded").exists()
    assert labels_in(old_out) == {"gp_se", "linear", "quadratic"}


@pytest.mark.slow
def test_every_target_of_its_conf_folder_resolves():
    assert_targets_resolve(RELEASE / "conf")


@pytest.mark.slow
def test_a_study_runs_with_its_conf_folder(cli, old_out):
    cli("run", "--config-dir", RELEASE / "conf", *STUDY, "study.models=[quadratic]")

    assert "quadratic" in set(scores_of(old_out)["model"])


@pytest.mark.parametrize("optimizer", EXPECTED["last_points"])
def test_a_seed_gives_the_same_points_apart_from_x0(optimizer):
    budget = OTHER_BUDGETS.get(optimizer, USUAL_BUDGET)

    result = surrobench.minimize(valley, [0, 0], 0.5, budget, optimizer, target=-1.0, seed=3)

    assert result.nfev == len(result.evaluated_f) == budget
    assert result.fun == valley(result.x) == result.evaluated_f.min()
    np.testing.assert_array_equal(result.evaluated_x[0], [0, 0])

    # The release did not evaluate x0. Without it, the optimizer takes the same points.
    search = surrobench.AskTell([0, 0], 0.5, budget, optimizer, target=-1.0, seed=3)
    search._search.settings = replace(search._search.settings, x0=None)
    while not search.done:
        search.tell([valley(x) for x in search.ask()])
    expected_point = EXPECTED["last_points"][optimizer]
    np.testing.assert_allclose(search.result.evaluated_x[-1], expected_point, rtol=1e-6)


@pytest.mark.slow
def test_its_calls_for_scoring(old_out):
    assert surrobench.rde(predicted=[0.2, 0.1, 0.7, 0.9], true=[1, 2, 3, 4], mu=2) == 0.5

    knn_scores = surrobench.score(
        KNeighborsRegressor(3),
        old_out,
        label="knn",
        time_limit=None,
        generations_per_run=5,
        preprocessing="whitened",
        selection="tk",
    )
    scores = pd.concat([surrobench.load_scores(out=old_out), knn_scores])
    with pytest.warns(match="pooled"):
        table = surrobench.rde_table(scores, by="dimension", weights="generation")

    assert list(table) == ["gp_se", "knn", "linear", "chance"]
    assert table["knn"].iloc[-1] == pytest.approx(knn_scores["rde"].mean())


def test_its_calls_for_single_generations(old_out):
    run_id = "dts-f08-2d-i11-s1"
    case = next(
        surrobench.iter_generations(old_out, run_id=run_id, generations_per_run=2, selection="tk")
    )
    assert case.run_id == run_id
    assert len(case.f_true) == 12
    assert case.mu == 6
    assert case.mean.shape == (2,)

    rows = surrobench.select_training_set(
        case.archive_x,
        case.archive_y,
        case.population,
        case.sigma,
        case.C,
        max_size=None,
        radius=None,
    )
    np.testing.assert_array_equal(case.archive_x[rows], case.x_train)
    np.testing.assert_array_equal(case.archive_y[rows], case.y_train)

    axes = surrobench.plot_generation(case, (0, 1), ax=None)
    assert str(case.generation) in axes.get_title()


def test_its_ask_and_tell_interface():
    search = surrobench.AskTell(x0=[0, 0], sigma0=0.5, budget=9, optimizer="cmaes", seed=1)

    while not search.done:
        search.tell(values=[valley(x) for x in search.ask()])

    assert search.result.nfev == 9


def test_its_calls_for_recording(old_out):
    surrobench.record_objective(
        valley,
        dimension=2,
        start=(-1, 1),
        out=old_out,
        budget=12,
        name="v",
        optimizer="cmaes",
        sigma0=1,
        f_opt=0,
        seed=2,
    )
    es = cma.CMAEvolutionStrategy([0, 0], 1, {"seed": 2, "verbose": -9})
    with surrobench.Recorder(es, out=old_out, name="loop") as recorder:
        points = es.ask()
        recorder.tell(points, [valley(x) for x in points])

    assert {"v", "loop"} < set(surrobench.load_dataset(old_out).runs["problem"])
    # The stored predictions do not cover the new runs.
    with pytest.raises(surrobench.UserError):
        surrobench.load_scores(old_out)
