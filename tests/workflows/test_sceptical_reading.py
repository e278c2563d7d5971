"""Scores that could mislead: units, ranks, unequal groups, estimates and test runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge

import surrobench
from surrobench import UserError
from surrobench.analysis.saving_estimate import resembles
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.overlap import runs_of_test_split
from surrobench.workflows.pretrain import read_examples

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scores():
    return surrobench.load_scores(surrobench.reference_dataset())


@pytest.fixture(scope="module")
def board():
    return surrobench.benchmark().set_index("model")


def test_the_interval_over_problems_is_the_jackknifes(scores, board):
    own = scores[scores["model"] == "pretrained"]
    left_out = np.array([own["rde"][own["problem"] != name].mean() for name in set(own["problem"])])
    error = np.sqrt((len(left_out) - 1) * left_out.var())
    shares = own["problem"].value_counts(normalize=True)
    expected = stats.t.interval(0.95, 1 / (shares**2).sum() - 1, own["rde"].mean(), error)
    found = board.loc["pretrained", ["rde_problem_low", "rde_problem_high"]]
    assert list(found) == pytest.approx(expected, abs=1e-4)


def test_the_ranks_follow_from_the_tests_over_problems(scores, board):
    pairs = surrobench.compare(scores, unit="problem")
    assert set(pairs["n"]) == {29}
    significant = pairs[pairs["significant"]]
    is_worse = significant["difference"] > 0
    losers = significant["model"].where(is_worse, significant["other"])
    winners = significant["other"].where(is_worse, significant["model"])
    for label, row in board.iterrows():
        assert row["rank_low"] == 1 + (losers == label).sum()
        assert row["rank_high"] == len(board) - (winners == label).sum()
    assert (board["rank_low"] < board["rank_high"]).iloc[2:9].all()


def test_groups_that_differ_between_models_keep_the_shared_generations(scores):
    pair = scores[scores["model"].isin(["auto", "gp_matern52"])]
    pair = pair.assign(is_small=pair["n_train"] <= 10 * pair["dimension"])
    with pytest.warns(UserWarning, match="is_small differs between the models"):
        table = surrobench.compare(pair, by="is_small").set_index("is_small")

    wide = pair.pivot(index=["run_id", "generation"], columns="model")
    shared = wide["rde"][wide["is_small"].all(axis=1)]
    expected = (
        (shared[table.loc[True, "model"]] - shared[table.loc[True, "other"]])
        .groupby("run_id")
        .mean()
        .mean()
    )
    assert table.loc[True, "difference"] == pytest.approx(expected)
    with pytest.raises(UserError, match="differs between the models"):
        surrobench.score_table(pair, by="is_small")


def test_only_models_like_the_measured_ones_get_an_estimate(board):
    assert board["estimated_ratio"].notna().all()
    # One prefers distant points, and one has looked the values up.
    skills = np.append(board["skill"], [0.43, 1.0])
    rdes = np.append(board["rde"], [0.65, 0.0])
    is_measured = np.append(board["evaluation_ratio"].notna(), [False, False])
    assert resembles(skills, rdes, is_measured).tolist() == [True] * len(board) + [False, False]


def test_runs_of_the_test_split_are_recognized_wherever_they_are(out, tmp_path, capsys):
    dataset = Dataset(out)
    assert runs_of_test_split(dataset, dataset.rows) == ["dts-f01-2d-i11-s1"]
    surrobench.score("linear", out)
    assert "test split" not in capsys.readouterr().err
    surrobench.score(Ridge(), out)
    assert "1 of these 2 runs are also in the benchmark's test split" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="1 runs .* left out"):
        assert set(read_examples([dataset])) == {dataset.digests["dts-f08-2d-i11-s1"]}

    run = dataset.read_run("dts-f01-2d-i11-s1")
    log = pd.DataFrame(run.x, columns=["x1", "x2"]).assign(generation=run.generation, f=run.f_true)
    log[log["generation"] >= 0].to_csv(tmp_path / "log.csv", index=False, float_format="%.6g")
    surrobench.import_runs(tmp_path / "log.csv", out=tmp_path / "imported")
    imported = Dataset(tmp_path / "imported")
    assert runs_of_test_split(imported, imported.rows) == list(imported.rows)


@pytest.mark.parametrize("dimension", [2, 8])
def test_the_options_of_kpls_can_be_set(dimension):
    from surrobench.surrogates.adapters import SmtKriging

    x = np.random.default_rng(0).normal(size=(20, dimension))
    model = SmtKriging(n_comp=3, n_start=1, hyper_opt="Cobyla").fit(x, (x * x).sum(axis=1))
    assert len(model._model.optimal_theta) == min(3, dimension)
