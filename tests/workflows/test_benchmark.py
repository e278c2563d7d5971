"""The reference benchmark: the shipped runs, the shipped leaderboard, and a user's model in it."""

import shutil
import sys

import cocoex
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor

import surrobench
from support import ROOT, follow_page
from surrobench import UserError
from surrobench.dataset import reference, shipped_results
from surrobench.workflows import split_design as splits
from surrobench.workflows import splits as split_workflow

pytestmark = pytest.mark.slow
OPTIMIZERS = ["cmaes", "dts", "lq"]


@pytest.fixture(scope="module")
def folder():
    return surrobench.reference_dataset()


@pytest.fixture(scope="module")
def shipped_scores(folder):
    return surrobench.load_scores(folder)


class OwnLinear:
    """The same model as `linear`, written independently."""

    def fit(self, x, y):
        self.centre = x.mean(axis=0)
        self.slopes = np.linalg.lstsq(x - self.centre, y - y.mean())[0]

    def predict(self, x):
        return (x - self.centre) @ self.slopes


@pytest.fixture(scope="module")
def board():
    table = surrobench.benchmark(OwnLinear(), DummyRegressor(), "rf", jobs=1)
    return table.set_index("model")


# The runs


def test_the_split_is_version_1_and_small_enough(folder):
    # This must never change. Other runs are another version, in another folder.
    assert reference.checksum(folder / "dataset") == (
        "a69212693a656b383966cb26f978a0dedabc13dd0b98efe98c2d8ca0551819f1"
    )
    assert sum(path.stat().st_size for path in folder.rglob("*.*")) < 25e6


def test_it_holds_the_runs_of_its_design_with_cocos_values(folder):
    dataset = surrobench.load_dataset(folder)
    runs = dataset.runs.set_index("run_id")
    assert set(runs.index) == {plan.run_id for plan in splits.split_plans(splits.SPLITS["test"])}
    assert set(runs["instance"]) == {11, 12, 13, 14, 15}
    bbob = runs.dropna(subset="function")
    assert pd.crosstab(bbob["dimension"], bbob["optimizer"]).shape == (5, 3)

    points = dataset.points[dataset.points["run_id"].isin(bbob.index)].sample(200, random_state=0)
    for point in points.itertuples():
        run = runs.loc[point.run_id]
        function = cocoex.BareProblem("bbob", run["function"], run["dimension"], run["instance"])
        assert function(np.array(point.x)) == pytest.approx(point.f_true, rel=1e-9)


def test_the_two_splits_have_one_design_and_share_no_problem():
    def problems(split):
        plans = splits.split_plans(splits.SPLITS[split])
        bbob = [plan for plan in plans if plan.problem.function]
        design = [(p.optimizer.label, p.problem.name, p.problem.dimension, p.budget) for p in bbob]
        applied = {plan.problem.name for plan in plans if not plan.problem.function}
        return design, {plan.problem.instance for plan in plans}, applied

    test, dev = problems("test"), problems("dev")
    assert test[0] == dev[0]
    assert dev[1] == {1, 2, 3, 4, 5}
    assert len(dev[2] | test[2]) == len(dev[2]) + len(test[2]) == 12


def test_the_dev_split_is_recorded_once_and_again_if_it_was_replaced(tmp_path, monkeypatch, capsys):
    few = splits.split_plans(splits.SPLITS["dev"])[3:6]
    monkeypatch.setattr(split_workflow, "split_plans", lambda split: few)
    monkeypatch.setattr(split_workflow, "cache_folder_for", lambda name: tmp_path / name)

    dev = surrobench.reference_dataset("dev")
    scores = surrobench.score("linear", dev)
    assert scores.groupby("optimizer")["rde"].count().to_dict() == dict.fromkeys(OPTIMIZERS, 12)
    assert "recording 3 runs" in capsys.readouterr().err
    assert surrobench.reference_dataset("dev") == dev
    assert "recording" not in capsys.readouterr().err

    surrobench.record_runs("study=smoke", "optimizer=cmaes", out=dev)
    again = surrobench.score("linear", surrobench.reference_dataset("dev"))
    assert list(again["rde"]) == list(scores["rde"])


@pytest.mark.parametrize("damage", ["change", "delete", "add"])
def test_a_damaged_split_is_refused(folder, tmp_path, monkeypatch, damage):
    copy = shutil.copytree(folder, tmp_path / "split")
    monkeypatch.setattr(reference, "TEST_SPLIT", copy)
    path = min(copy.glob("dataset/runs/*"))
    if damage == "change":
        pd.read_parquet(path).assign(f_opt=0.0).to_parquet(path)
    elif damage == "delete":
        path.unlink()
    else:
        shutil.copy(path, path.with_name("more.parquet"))
    for call in (surrobench.reference_dataset, lambda: surrobench.score("linear", copy)):
        with pytest.raises(UserError, match="checksum"):
            call()


def test_changed_scores_are_refused(folder, tmp_path, monkeypatch):
    copy = shutil.copytree(folder / "results", tmp_path / "results")
    monkeypatch.setattr(shipped_results, "RESULTS", copy)
    shutil.copy(copy / "scores/auto.parquet", copy / "scores/linear.parquet")
    with pytest.raises(UserError, match="another checksum"):
        surrobench.benchmark()


@pytest.mark.parametrize("command", ["record", "replay", "analyze", "confirm", "benchmark"])
def test_no_command_writes_into_the_split(folder, cli, command):
    before = sorted(folder.rglob("*"))
    assert "frozen" in cli(command, "study.models=[linear]", f"out={folder}", fails=True)
    assert sorted(folder.rglob("*")) == before


def test_a_metric_of_ones_own_gets_advice_and_an_unknown_split_an_error(folder):
    with pytest.raises(UserError, match=r"score\(model"):
        surrobench.load_scores(folder, metric="sklearn.metrics.mean_absolute_error")
    with pytest.raises(UserError, match="test, dev"):
        surrobench.reference_dataset("train")


# The shipped leaderboard


def test_it_has_every_built_in_model_and_twelve_measured_ones(board):
    with_kernels = {"gp", "gp_ann", "gp_ann_authors"}
    files = set(surrobench.available("models"))
    expected = (files - with_kernels) | {f"{name}_matern52" for name in with_kernels}
    assert expected <= set(board.index)
    measured = board["evaluation_ratio"].dropna()
    assert len(measured) >= 12
    assert board["ceiling"].iloc[0] < measured.min() < 1 < measured.max()


@pytest.mark.parametrize(
    "label",
    ["pretrained", "auto", "gp_matern52", "quadratic", "ranksvm", "sklearn_knn", "smt_kriging"],
)
def test_shipped_scores_equal_fresh_fits(folder, shipped_scores, label):
    fresh = surrobench.score(label, folder, functions=[9, "gearbox"], dimensions=[3, 7])
    both = fresh.merge(shipped_scores, on=["model", "run_id", "generation"], validate="1:1")
    assert len(both) == len(fresh) == 108
    assert list(fresh.dtypes.items()) == list(shipped_scores.dtypes.items())
    assert list(both["n_train_x"]) == list(both["n_train_y"])
    # Another processor rounds otherwise, which can send a few fits to another local optimum.
    assert np.isclose(both["rde_x"], both["rde_y"]).mean() > 0.85
    assert both["rde_x"].mean() == pytest.approx(both["rde_y"].mean(), abs=0.01)


def test_a_fresh_ratio_on_easy_functions_lies_between_the_shipped_one_and_the_ceiling(
    tmp_path, monkeypatch, board
):
    monkeypatch.syspath_prepend(ROOT / "leaderboard")
    import savings

    optimizers = splits.built_in_optimizers("dts", "cmaes")
    plans = splits.paired_plans(splits.SPLITS["test"], optimizers)
    sample = [plan for plan in plans if plan.problem.dimension == 3 and plan.problem.function < 15]
    fresh = savings.record_and_count(sample, [("dts", "cmaes")], tmp_path).ratios["dts", "cmaes"]
    # These are the unimodal functions, on which a surrogate gains the most.
    assert board["ceiling"].iloc[0] < fresh.ratio < board.loc["gp_matern52", "evaluation_ratio"]


def test_the_rows_follow_from_the_scores(board, shipped_scores):
    scores = shipped_scores[shipped_scores["model"] == "gp_se"]
    row = board.loc["gp_se"]
    assert row["rde"] == pytest.approx(scores["rde"].mean())
    assert row["skill"] == pytest.approx(scores["skill"].mean())
    for optimizer, part in scores.groupby("optimizer"):
        assert row[f"rde_{optimizer}"] == pytest.approx(part["rde"].mean())
    assert row["skill_applied"] == pytest.approx(scores.query("group == 'other'")["skill"].mean())

    # All of these runs have twelve generations, so the interval is Student's.
    by_run = scores.query("dimension == 20 and group != 'other'").groupby("run_id")["rde"].mean()
    interval = stats.ttest_1samp(by_run, 0).confidence_interval()
    assert [row["rde_20d_low"], row["rde_20d_high"]] == pytest.approx(list(interval))
    assert board["rde"].is_monotonic_increasing


def test_the_manual_shows_the_shipped_figures(board):
    page = (ROOT / "docs/results/leaderboard.md").read_text(encoding="utf-8")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for label, row in board.loc[list(shipped_results.shipped_models())].iterrows():
        assert f"{row['rde']:.3f} \\[{row['rde_low']:.3f}, {row['rde_high']:.3f}\\]" in page, label
    for label in (board.index[0], "gp_matern52"):
        ratio, low, high = board.loc[
            label, ["evaluation_ratio", "evaluation_low", "evaluation_high"]
        ]
        assert f"{ratio:.2f} [{low:.2f}, {high:.2f}]" in readme


# A user's model


def test_a_users_model_gets_the_scores_of_its_built_in_twin(board):
    own, twin = board.loc["OwnLinear"], board.loc["linear"]
    columns = ["rde", "rde_low", "rde_dts", "skill", "estimated_ratio"]
    assert list(own[columns]) == pytest.approx(list(twin[columns]), rel=2e-3)
    assert np.isnan(own["evaluation_ratio"])
    assert own["split"] == "test-v1"
    assert set(board.index[board["given"]]) == {"OwnLinear", "DummyRegressor", "rf"}


def test_a_model_that_ignores_the_data_is_promised_no_saving(board, shipped_scores):
    assert board.loc["DummyRegressor", "rde"] == pytest.approx(shipped_scores["chance"].mean())
    assert (board.loc[["DummyRegressor", "distance"], "estimated_low"] >= 1).all()


def test_the_command_writes_a_report_beside_a_study(cli, out, tmp_path):
    (tmp_path / "mine/model").mkdir(parents=True)
    # This file takes the label of a built-in model, and is another model.
    (tmp_path / "mine/model/quadratic.yaml").write_text(
        "_target_: surrobench.surrogates.distance.Distance"
    )
    study_report = (out / "report/index.html").read_bytes()
    command = ["benchmark", "--config-dir", "mine", "model=quadratic", f"out={out}"]

    printed = cli(*command, "study.dimensions=[2]", "names={gp_se: 50% & more}")
    assert "study.dimensions has no effect" in printed
    assert "quadratic (2) has an RDE of 0.424" in printed
    assert "on cmaes's runs" in printed
    assert (out / "report/index.html").read_bytes() == study_report

    report = out / "benchmark/report"
    assert r"50\% \& more" in (report / "leaderboard.tex").read_text()
    for name in ("leaderboard.tex", "summary.tex", "methods.tex", "index.html", "pairs.csv"):
        assert "test-v1" in (report / name).read_text(encoding="utf-8")
    table = pd.read_parquet(report / "leaderboard.parquet").set_index("model")
    assert table.loc["quadratic (2)", "rde"] == table.loc["distance", "rde"]
    assert table.loc["quadratic", "rde"] < table.loc["distance", "rde"]


def test_a_report_replaces_neither_other_files_nor_earlier_scores(tmp_path):
    class OnlyUpTo5D(OwnLinear):
        def fit(self, x, y):
            assert x.shape[1] <= 5
            super().fit(x, y)

    (tmp_path / "report").mkdir()
    (tmp_path / "report/thesis.tex").write_text("years of work")
    with pytest.raises(UserError, match="other files"):
        surrobench.benchmark(out=tmp_path)
    (tmp_path / "report/thesis.tex").unlink()

    pd.DataFrame({"given": [True]}).to_parquet(tmp_path / "report/leaderboard.parquet")
    surrobench.benchmark(OnlyUpTo5D(), out=tmp_path, jobs=1, preprocessing="raw")
    assert len(list(tmp_path.glob("superseded/*/report/leaderboard.parquet"))) == 1
    methods = (tmp_path / "report/methods.txt").read_text(encoding="utf-8")
    assert "% of its fits failed" in methods
    assert "preprocessing=raw" in methods


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ([object()], {}, "fit"),
        (["nonsense"], {}, "nonsense"),
        ([[OwnLinear()]], {}, "one by one"),
        ([OwnLinear()], {"jobs": 0}, "jobs"),
        ([OwnLinear()], {"label": ["a", "b"]}, "label"),
        ([OwnLinear()], {"names": {"other": "x"}, "out": "unused"}, "names"),
        ([OwnLinear()], {"names": {"OwnLinear": "x"}}, "give out="),
        ([OwnLinear()], {"out": 3}, "folder"),
        ([], {"selection": "tk"}, "no effect"),
    ],
)
def test_bad_arguments_are_refused(arguments, keywords, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match=message):
        surrobench.benchmark(*arguments, **keywords)


@pytest.mark.workers
def test_workers_give_the_same_scores_or_are_not_used(out, tmp_path, monkeypatch, capsys):
    source = "SIGN = 1\nclass Model:\n    def fit(self, x, y): pass\n"
    source += "    def predict(self, x): return SIGN * x[:, 0]\n"
    (tmp_path / "signed.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    import signed

    def taus(jobs):
        return surrobench.score(signed.Model(), out, jobs=jobs)["kendall_tau"].dropna()

    before = taus(jobs=2)
    assert list(before) == list(taus(jobs=1))
    assert "alone" not in capsys.readouterr().err

    # A worker would import the file, and miss this change.
    signed.SIGN = -1
    assert list(taus(jobs=2)) == list(-before)
    assert "fitted in this process alone" in capsys.readouterr().err


@pytest.mark.parametrize(("label", "package"), [("smt_kriging", "smt"), ("botorch_gp", "botorch")])
def test_a_missing_package_is_named(monkeypatch, label, package):
    for name in [name for name in sys.modules if name.startswith(f"{package}.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(UserError, match=f"pip install {package}"):
        surrobench.check_models(label)


def test_the_how_to_works(tmp_path, monkeypatch):
    few = splits.split_plans(splits.SPLITS["dev"])[3:6]
    monkeypatch.setattr(split_workflow, "split_plans", lambda split: few)
    monkeypatch.setattr(split_workflow, "cache_folder_for", lambda name: tmp_path / name)
    printed = follow_page("how-to/benchmark.md", tmp_path, languages=["python"])
    assert "my_ridge" in printed
    assert (tmp_path / "paper/report/methods.tex").exists()
