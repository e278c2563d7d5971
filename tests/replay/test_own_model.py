"""A user's own model: the manual's examples, `check`, failures in a replay, and `score`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from support import follow_page, labels_in, scores_of
from surrobench import UserError, iter_generations, load_scores, rde, score
from surrobench.replay import generation

FAULTY_SOURCE = Path(__file__).with_name("faulty_model_source.py").read_text()
RAISING_LINE = FAULTY_SOURCE[: FAULTY_SOURCE.index("raise KeyError")].count("\n") + 1


@pytest.fixture(scope="module")
def faulty_model(tmp_path_factory):
    """The arguments that make `model=faulty` available to a command."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "faulty_model.py").write_text(FAULTY_SOURCE)
    (folder / "model").mkdir()
    config = "_target_: faulty_model.Faulty\nfault: null\nonly_at_size: null\n"
    (folder / "model" / "faulty.yaml").write_text(config)

    # The process for fits with a time limit keeps the module search path that it started with,
    # so these tests cannot share it with others.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(generation, "_timed_worker", None)
        yield ["--config-dir", folder]
        if generation._timed_worker is not None:
            generation._timed_worker.kill()


@pytest.mark.slow
def test_the_how_to_page(tmp_path):
    printed = follow_page("how-to/own-model.md", tmp_path)

    scores = load_scores(tmp_path / "models")
    models = {"svr", "gp_matern32", "wide_net", "svr(selection=near_mean)"}
    assert set(scores["model"]) == models
    assert set(scores["status"]) == {"ok"}
    assert "knn" in printed
    assert "{'C': " in printed


@pytest.mark.slow
def test_the_tutorial_and_then_the_readme(cli, tmp_path):
    cli("init")
    printed = follow_page("tutorial.md", tmp_path)

    assert re.search(r"^3 +spline\(smoothing=100\) ", printed, re.MULTILINE)
    assert "In the optimizer" in printed
    table = (tmp_path / "data/report/summary.tex").read_text()
    assert "Cubic spline" in table
    assert "RankSVM" in table

    assert "SVR" in follow_page("../README.md", tmp_path, languages=["python"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "time_limit", "diagnosis"),
    [
        ("raises", 2, f"faulty_model.py, line {RAISING_LINE}"),
        ("nan", 2, "NaN"),
        ("shape", 2, "shape (20, 3) for 20 points"),
        ("backwards", 2, "lower predictions must mean better"),
        ("constant", 2, "one value for every point"),
        ("random", 2, "random_state"),
        ("hangs", 0.1, "time_limit"),
        ("crashes", 2, "exit code 3"),
    ],
)
def test_check_says_what_is_wrong(cli, faulty_model, fault, time_limit, diagnosis):
    overrides = ["model=faulty", f"model.fault='{fault}'", f"time_limit={time_limit}"]

    assert diagnosis in cli("check", *faulty_model, *overrides, fails=True)


@pytest.mark.slow
def test_check_passes_a_sound_model(cli, faulty_model):
    assert cli("check", *faulty_model, "model=faulty").count("  ok  ") == 13


@pytest.mark.slow
@pytest.mark.workers
def test_an_occasional_failure_gets_a_status_and_the_replay_continues(cli, out, faulty_model):
    status_of_fault = {"raises": "error", "hangs": "time_limit", "crashes": "crashed"}
    sizes = scores_of(out).query("model == 'linear'")["n_train"]
    rarest_size = sizes.value_counts().idxmin()
    sweep = [
        "model=faulty",
        f"model.fault={','.join(status_of_fault)}",
        f"model.only_at_size={rarest_size}",
    ]

    cli("replay", *faulty_model, "-m", *sweep, "time_limit=2", "jobs=1")

    predictions = pd.read_parquet(out / "predictions")
    for fault, status in status_of_fault.items():
        rows = predictions[predictions["model"].str.contains(fault)]
        assert list(rows["status"]) == [status if size == rarest_size else "ok" for size in sizes]


@pytest.mark.slow
def test_a_model_that_always_fails_reports_its_error_and_spares_the_others(cli, out, faulty_model):
    models = "study.models=['faulty model.fault=raises',quadratic]"

    printed = cli("replay", *faulty_model, models, fails=True)

    assert "KeyError: 'my own words'" in printed.splitlines()[-1]
    assert labels_in(out) == {"gp_se", "linear", "quadratic"}


@pytest.mark.slow
def test_score_agrees_with_the_study_and_with_a_loop_over_the_generations(finished_study):
    stored = load_scores(finished_study).query("model == 'linear'").reset_index(drop=True)
    estimator = LinearRegression()

    scores = score(estimator, finished_study, label="linear")

    pd.testing.assert_frame_equal(scores.drop(columns="seconds"), stored.drop(columns="seconds"))
    assert not hasattr(estimator, "coef_"), "only copies of the estimator may be fitted"

    from_loop = []
    for case in iter_generations(finished_study, generations_per_run=5):
        predicted = LinearRegression().fit(case.x_train, case.y_train).predict(case.population)
        from_loop.append(rde(predicted, case.f_true, case.mu))
    np.testing.assert_allclose(from_loop, stored["rde"])


@pytest.mark.slow
def test_score_seeds_a_nested_estimator_and_restores_the_global_generator(finished_study):
    forest = make_pipeline(RandomForestRegressor(2))
    np.random.seed(7)

    first = score(forest, finished_study)
    second = score(forest, finished_study)

    pd.testing.assert_series_equal(first["rde"], second["rde"])
    assert np.random.random() == np.random.RandomState(7).random()


def test_score_refuses_an_object_without_fit(finished_study):
    with pytest.raises(UserError, match="fit"):
        score(object(), finished_study)


def test_score_reports_the_error_of_a_model_with_bad_settings(finished_study):
    with pytest.raises(UserError, match="n_estimators"):
        score(RandomForestRegressor(-1), finished_study)


@pytest.mark.slow
def test_selections_can_be_swept(cli, out):
    cli("replay", "-m", "model=linear", "selection=tk,tk_no_radius,nearest,recent,all")
    cli("analyze")

    largest_sizes = scores_of(out).groupby("model")["n_train"].max()
    assert len(largest_sizes) == 6
    assert largest_sizes["linear(selection=recent)"] == 40
    assert largest_sizes["linear(selection=all)"] > 40
