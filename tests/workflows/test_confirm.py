"""`confirm`: which runs it records, what it computes from them, and how the report shows it."""

import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surrobench
from support import ROOT
from surrobench.analysis.confirmation import confirmation
from surrobench.analysis.settings import AnalysisSettings
from surrobench.dataset.dataset import Dataset
from surrobench.execution.executors import InProcess
from surrobench.report.confirmation import headline, verdicts
from surrobench.workflows.report import load_choices

OVERRIDES = ["study.models=[ranksvm,distance]", "study.instances=[1,2,3]"]
BUDGET = 60
TARGETS = np.logspace(2, -8, 51)


@pytest.fixture(scope="module")
def confirmed(finished_study, tmp_path_factory):
    """A copy of the tiny study after `confirm`, and the table that it returned, by model."""
    out = shutil.copytree(finished_study, tmp_path_factory.mktemp("confirm") / "data")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("surrobench.workflows.request.Request.executor", lambda request: InProcess())
        table = surrobench.confirm(*OVERRIDES, out=out)
    return out, table.set_index("model")


def log_effort(run, points):
    """Return the mean log of a run's evaluations to each target. A miss costs two budgets."""
    evaluated = points[points["run_id"] == run.run_id].dropna(subset="evaluation")
    errors = evaluated["f_true"] - run.f_opt
    needed = [evaluated["evaluation"][errors <= target].min() for target in TARGETS]
    return np.mean([np.log(2 * BUDGET if pd.isna(count) else count) for count in needed])


@pytest.mark.slow
def test_all_models_drive_runs_from_the_same_starts(confirmed):
    out, table = confirmed
    assert set(table.index) == {"ranksvm", "distance", "gp_matern52", "cmaes"}
    assert set(table["runs"]) == {6}

    dataset = surrobench.load_dataset(out / "confirm")
    first_mean = dataset.generations.groupby("run_id")["mean"].first()
    starts = {
        (run.function, run.instance, *first_mean[run.run_id]) for run in dataset.runs.itertuples()
    }
    assert len(starts) == 6


@pytest.mark.slow
def test_the_effort_ratios_follow_from_the_runs(confirmed):
    out, table = confirmed
    dataset = surrobench.load_dataset(out / "confirm")
    log_efforts = {
        optimizer: np.array([log_effort(run, dataset.points) for run in runs.itertuples()])
        for optimizer, runs in dataset.runs.groupby("optimizer")
    }
    for model, optimizer in {"ranksvm": "dts(model=ranksvm)", "cmaes": "cmaes"}.items():
        log_ratios = log_efforts[optimizer] - log_efforts["dts(model=gp_matern52)"]
        low, high = stats.ttest_1samp(log_ratios, 0).confidence_interval()
        expected = np.exp([log_ratios.mean(), low, high])
        assert list(table.loc[model, ["effort_ratio", "low", "high"]]) == pytest.approx(expected)
    assert table.loc["ranksvm", "plain_ratio"] < 1
    assert table.loc["distance", "effort_ratio"] > 1


def first_hits(dataset, optimizer):
    """Return a row per run, with its evaluations to each target; NaN for a miss."""
    rows = []
    for run in dataset.runs[dataset.runs["optimizer"] == optimizer].itertuples():
        points = dataset.points[dataset.points["run_id"] == run.run_id].dropna(subset="evaluation")
        errors = points["f_true"] - run.f_opt
        rows.append([points["evaluation"][errors <= target].min() for target in TARGETS])
    return pd.DataFrame(rows).astype("Float64").to_numpy(float, na_value=np.nan)


@pytest.mark.slow
def test_the_evaluation_ratios_follow_from_runs_with_ten_times_the_budget(confirmed, tmp_path):
    _, table = confirmed
    labels = {"ranksvm": "dts(model=ranksvm)", "driver": "dts(model=gp_matern52)", "cmaes": "cmaes"}
    optimizers = ",".join(f"'{label}'" for label in labels.values())
    study = ["study=smoke", "study.functions=[1,8]", OVERRIDES[1], "study.paired=true"]
    study += [f"study.budget_per_dimension={10 * BUDGET // 2}", f"study.optimizers=[{optimizers}]"]
    long_runs = surrobench.record_runs(*study, out=tmp_path)
    times = {model: first_hits(long_runs, label) for model, label in labels.items()}

    for baseline, prefix in (("driver", ""), ("cmaes", "plain_")):
        pair = np.array([times["ranksvm"], times[baseline]])
        counts = (pair <= BUDGET).any(axis=0)
        own, other = np.nan_to_num(pair, nan=10 * BUDGET)
        log_ratios = np.log(own / other).mean(axis=1, where=counts)
        low, high = stats.ttest_1samp(log_ratios, 0).confidence_interval()
        censored = np.isnan(pair).any(axis=0).mean(axis=1, where=counts).mean()

        columns = ["evaluation_ratio", "evaluation_low", "evaluation_high", "censored"]
        found = table.loc["ranksvm", [prefix + name for name in columns]]
        assert list(found) == pytest.approx([*np.exp([log_ratios.mean(), low, high]), censored])
    assert table.loc["ranksvm", "plain_evaluation_ratio"] < table.loc["ranksvm", "plain_ratio"]
    assert table.loc["distance", "censored_own"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("optimum", [["study.f_opt=0"], []], ids=["known", "unknown"])
def test_the_objectives_unit_does_not_change_the_evaluation_ratio(tmp_path, monkeypatch, optimum):
    monkeypatch.chdir(tmp_path)
    ratios = []
    # Powers of two change no digit. With the first, a run meets `study.precision` at once.
    for number, scale in enumerate(["2.0**-36", "1.0", "2.0**50"]):
        source = f"def cost(x):\n    return {scale} * (x[0] ** 2 + 30 * (x[1] - x[0]) ** 2)"
        (tmp_path / "scaled.py").write_text(source)
        study = ["study=smoke", "study.objective=scaled.cost", "study.instances=[1,2]"]
        study += ["study.budget_per_dimension=12", "optimizer.model=quadratic", *optimum]
        surrobench.record_runs(*study, out=f"out{number}")
        table = surrobench.confirm("study.models=[quadratic]", out=f"out{number}")
        ratios.append(table.set_index("model").loc["quadratic", "plain_evaluation_ratio"])
    assert ratios[1] < 0.9
    assert ratios == pytest.approx([ratios[1]] * 3)


@pytest.mark.slow
def test_a_higher_limit_pays_for_no_evaluation_twice_and_a_lower_one_holds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "def cost(x):\n    print(x.tolist(), file=open('calls.txt', 'a'))\n    return x @ x"
    (tmp_path / "logged.py").write_text(source)
    study = ["study=smoke", "study.objective=logged.cost", "study.f_opt=0"]
    surrobench.record_runs(*study, "study.budget_per_dimension=15", "optimizer.model=quadratic")

    def confirm_with(factor):
        table = surrobench.confirm("study.models=[quadratic]", f"run_on_factor={factor}")
        calls = set((tmp_path / "calls.txt").read_text().splitlines())
        (tmp_path / "calls.txt").write_text("")
        return table.set_index("model").loc["quadratic", "plain_censored"], calls

    censored, first_calls = confirm_with(2)
    less_censored, further_calls = confirm_with(4)
    assert censored > less_censored
    assert len(further_calls) > 30
    # Each command repeats a few calls, to see whether the objective has changed.
    assert len(first_calls & further_calls) <= 3
    assert confirm_with(2)[0] == censored


@pytest.mark.slow
def test_the_limit_of_running_on_is_a_setting(out, cli):
    printed = cli("confirm", "study.models=[distance]", "run_on_factor=1")
    assert "run on:" not in printed
    assert "in its own runs, which makes the ratio too low" in printed
    assert "run_on_factor" in cli("confirm", "run_on_factor=0.5", fails=True)
    assert "no effect on analyze, only on confirm" in cli("analyze", "run_on_factor=2")


@pytest.mark.slow
def test_it_leaves_the_dataset_alone_is_cached_and_stays_in_the_report(
    confirmed, finished_study, cli
):
    out, table = confirmed
    assert Dataset(out).fingerprint == Dataset(finished_study).fingerprint
    printed = cli("confirm", *OVERRIDES, f"out={out}")
    assert "to do" not in printed
    assert "go on to targets" not in printed

    assert "In the optimizer" in cli("analyze", f"out={out}")
    stored = pd.read_parquet(out / "report" / "confirm.parquet").set_index("model")
    pd.testing.assert_frame_equal(stored, table)
    assert not (out / "superseded").exists()


@pytest.mark.slow
def test_by_default_it_takes_the_best_models_and_the_datasets_problems(out):
    table = surrobench.confirm(out=out)
    assert set(table["model"]) == {"gp_se", "linear", "gp_matern52", "cmaes"}
    runs = surrobench.load_dataset(out / "confirm").runs
    assert set(runs["function"]) == {1, 8}
    assert runs["evaluations"].max() == BUDGET


@pytest.mark.slow
def test_it_runs_as_the_dataset_was_recorded_and_counts_only_its_targets(cli):
    study = ["study=smoke", "study.functions=[1]", "study.precision=1"]
    cli("record", *study, "optimizer.alpha=0.5", "restarts=bipop", "seed=7")
    printed = cli("confirm", "study.models=[linear]")
    assert "seeds 7; overrides optimizer.alpha=0.5, restarts=bipop" in printed

    runs = surrobench.load_dataset("data/confirm").runs
    assert set(runs["seed"]) == {7}
    assert "dts(alpha=0.5,model=linear,restarts=bipop)" in set(runs["optimizer"])
    assert set(runs["stop_reason"]) == {"target"}
    assert set(surrobench.load_efforts("data/confirm")["reached"]) == {1}


@pytest.mark.slow
def test_it_keeps_the_settings_of_the_last_analysis(out, cli):
    cli("analyze", "study.functions=[8]", "metric=skill", "names={gp_se: The GP}")
    summary = (out / "report" / "summary.tex").read_text()
    assert "The GP" in summary

    cli("confirm", "study.models=[linear]", "study.functions=[1]")
    assert (out / "report" / "summary.tex").read_text() == summary
    assert set(pd.read_parquet(out / "report" / "confirm.parquet")["metric"]) == {"skill"}


@pytest.mark.slow
def test_the_last_analysis_is_forgotten_when_a_label_gets_other_settings(out):
    assert load_choices(Dataset(out))["metric"] == "rde"
    surrobench.replay_models("model=quadratic", "+model.label=linear", out=out)
    assert load_choices(Dataset(out)) is None


def test_the_last_analysis_of_version_0_2_is_remembered(tmp_path):
    out = shutil.copytree(ROOT / "tests/released/v0_2/data", tmp_path / "data")
    assert load_choices(Dataset(out))["names"] == {"gp_se": "GP"}
    (out / "predictions" / "linear.parquet").unlink()
    assert load_choices(Dataset(out)) is None


def write_model_that_predicts(expression, path):
    path.write_text(
        "class Model:\n"
        "    def fit(self, x, y): pass\n"
        f"    def predict(self, x): return {expression}\n"
    )
    # Python's bytecode cannot tell apart two versions of one size that were written in one second.
    os.utime(path, (0, 0))


@pytest.mark.slow
def test_a_model_edited_between_calls_is_fitted_again_and_loses_its_verdict(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    (tmp_path / "own/model").mkdir(parents=True)
    (tmp_path / "own/model/edited.yaml").write_text("_target_: edited.Model")
    (tmp_path / "tiny.py").write_text("def cost(x):\n    return 1e-9 * (x @ x)")
    overrides = ["study=smoke", "study.objective=tiny.cost", "model=edited"]

    write_model_that_predicts("+x[:, 0]", tmp_path / "edited.py")
    first = surrobench.run(*overrides, config_dir="own")
    table = surrobench.confirm(*overrides, config_dir="own")
    assert "scaled to each objective" in table["scope"].iloc[0]
    assert surrobench.analyze().confirmed is not None

    write_model_that_predicts("-x[:, 0]", tmp_path / "edited.py")
    second = surrobench.run(*overrides, config_dir="own")
    assert second["kendall_tau"].mean() == pytest.approx(-first["kendall_tau"].mean())
    assert "edited changed" in capsys.readouterr().err
    assert not (tmp_path / "data/report/confirm.parquet").exists()


@pytest.mark.slow
def test_a_dataset_of_own_runs_needs_an_objective_to_be_named(cli):
    surrobench.record_objective(sum, 2, (0, 1), budget=30, optimizer="cmaes")
    assert "study.objective=" in cli("confirm", fails=True)


def simulated_efforts_and_scores():
    """Here `good` saves evaluations, and `vain` leads only on the driver's runs."""
    mean_effort = {"driver": 1, "cmaes": 3, "good": 0.6, "vain": 1}
    lead_on_driver = {"driver": 0, "good": 0.1, "vain": 0.1}
    lead_elsewhere = {"driver": 0, "good": 0.1, "vain": -0.1}

    rng = np.random.default_rng(0)
    efforts = []
    scores = []
    for instance in range(60):
        for driven_by in mean_effort:
            run = {
                "problem": "f",
                "dimension": 2,
                "instance": instance,
                "run_id": f"{driven_by}{instance}",
                "driven_by": driven_by,
            }
            effort = mean_effort[driven_by] * rng.lognormal(0, 0.35)
            efforts.append(run | {"seed": 1, "effort": effort, "reached": 0.5})
            leads = lead_on_driver if driven_by == "driver" else lead_elsewhere
            for model, lead in leads.items():
                scores.append(run | {"model": model, "rde": rng.normal(0.4 - lead, 0.05)})
    return pd.DataFrame(efforts), pd.DataFrame(scores)


def test_the_verdicts_match_the_numbers():
    efforts, scores = simulated_efforts_and_scores()
    table = confirmation(efforts, scores, "driver", AnalysisSettings()).assign(significance=0.05)
    by_model = {text.partition(":")[0]: text for text in verdicts(table)}

    assert "good saves" in headline(table)
    assert "lead survives" in by_model["good"]
    assert "cannot tell it from driver" in by_model["vain"]
    assert "does not survive" in by_model["vain"]
    assert "Against plain CMA-ES it saves" in by_model["vain"]
    assert 400 < table.set_index("model").loc["vain", "runs_needed"] < 1500
