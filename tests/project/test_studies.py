"""The scripts in studies/, on tiny versions of their work."""

import re
import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from support import ROOT, scores_of

STUDY_FILES = sorted(ROOT.glob("studies/*.py"))
# These count the evaluations of other libraries' runs, or repeat steps of the leaderboard's build
# or of `verify`. No public call does either.
USE_INTERNALS = {
    *("optimizers", "optuna_samplers", "workers", "paired_runs"),
    *("margin", "held_out_groups", "verification"),
}
SMALL = ["study.functions=[1,8]", "study.dimensions=[2]", "study.instances=[1,2]"]
COCO_TARGETS = np.logspace(2, -8, 51)


@pytest.fixture(autouse=True)
def importable_scripts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "studies")
    # The scripts' shared module reads the command line when it is imported, so none is kept.
    for path in STUDY_FILES:
        sys.modules.pop(path.stem, None)


@pytest.fixture
def run_study(tmp_path, monkeypatch, capsys):
    """Run a script of studies/ in this process, with `tmp_path` as `out`; return its output."""
    monkeypatch.chdir(tmp_path)

    def run(name, *overrides):
        script = str(ROOT / "studies" / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [script, *overrides, "jobs=1", "out=."])
        runpy.run_path(script, run_name="__main__")
        return capsys.readouterr().out

    return run


def table_row(printed, heading):
    """Return the cells that follow `heading` in the first Markdown row that starts with it."""
    match = re.search(rf"^\| {re.escape(heading)} \| (.*) \|$", printed, re.MULTILINE)
    return match[1].split(" | ")


def mean_log_efforts(out, budget):
    """Compute each optimizer's mean log of the evaluations to a target, from the raw points.

    A target that is never reached counts as twice the budget.
    """
    runs = pd.read_parquet(out / "dataset" / "runs").set_index("run_id")
    points = pd.read_parquet(out / "dataset" / "points").dropna(subset="evaluation")
    for run_id, run in points.groupby("run_id"):
        errors = run["f_true"] - runs["f_opt"][run_id]
        first_hits = [run["evaluation"][errors <= target].min() for target in COCO_TARGETS]
        runs.loc[run_id, "log_effort"] = np.log(pd.Series(first_hits).fillna(2 * budget)).mean()
    return runs.groupby("optimizer")["log_effort"].mean()


@pytest.mark.slow
def test_predictors_correlates_scores_with_evaluations(run_study, tmp_path):
    budget_per_dimension = 12
    other_models = ["auto", "linear", "distance"]
    other_optimizers = [f"'dts optimizer.model={model}'" for model in other_models]

    printed = run_study(
        "predictors",
        *SMALL,
        f"study.budget_per_dimension={budget_per_dimension}",
        f"study.models=[gp_matern52,{','.join(other_models)}]",
        f"study.optimizers=[cmaes,dts,{','.join(other_optimizers)}]",
    )

    mean_rde = scores_of(tmp_path / "offline").pivot_table("rde", "run_id", "model").mean()
    efforts = mean_log_efforts(tmp_path / "online", budget=2 * budget_per_dimension)
    efforts = efforts.rename({"dts": "dts(model=gp_matern52)"})
    efforts = efforts[[f"dts(model={model})" for model in mean_rde.index]]
    rho = spearmanr(mean_rde, efforts).statistic
    assert table_row(printed, "rde")[0].startswith(f"{rho:.3f} ".replace("-", "−"))
    assert (tmp_path / "predictors.png").stat().st_size > 10_000


@pytest.mark.slow
def test_koza2021_puts_our_mean_beside_the_papers(run_study, tmp_path):
    printed = run_study(
        "koza2021", *SMALL, "study.budget_per_dimension=40", "study.generations_per_run=3"
    )

    scores = scores_of(tmp_path / "standard").query("model == 'gp_ann_lin'")
    expected = scores.groupby("problem")["rde"].mean().mean()
    linear_kernel_cell = table_row(printed, "2 | all")[0]
    paper, _, ours = linear_kernel_cell.split(" / ")
    assert paper == ".334"
    assert float(ours) == pytest.approx(expected, abs=5e-4)


@pytest.mark.slow
def test_ordinal2011_puts_our_evaluations_beside_the_papers(run_study, tmp_path):
    printed = run_study(
        "ordinal2011",
        "study.objective=sphere",
        "study.dimensions=[2]",
        "study.instances=[1,2]",
        "study.budget_per_dimension=55",
    )

    runs = pd.read_parquet(tmp_path / "ordinal2011" / "dataset" / "runs")
    first, second = runs.query("optimizer == 'ordinal'")["evaluations"]
    mean = (first + second) / 2
    standard_error = abs(first - second) / 2
    assert f"µ best | 2/2 | {mean:.0f} ± {standard_error:.0f} | 82 ± 1 |" in printed


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["auto", "COBYQA", "SLSQP", "lq-CMA-ES", "SLSQP+lq", "pycma"])
def test_the_optimizer_benchmark_counts_every_evaluation(optimizer):
    import optimizers as benchmark

    errors = []

    def sphere(x):
        errors.append(float((x - 1) @ (x - 1)))
        return errors[-1]

    problem = benchmark.Problem(
        function=sphere,
        lower=np.full(2, -5),
        upper=np.full(2, 5),
        f_opt=0,
        targets=np.array([0.5, -1]),  # The second cannot be reached.
        start=np.array([0.9, 0.2]),
    )

    outcome = benchmark.run_optimizer(optimizer, problem, seed=1, limit=60)
    to_easy_target, to_impossible_target = outcome.times(limit=60)

    assert to_easy_target == 1 + np.argmax(np.array(errors) <= 0.5)
    assert to_impossible_target == np.inf
    assert len(outcome.errors) == len(errors) == 120


@pytest.mark.slow
def test_on_the_simulated_clock_only_batches_keep_workers_waiting(monkeypatch):
    import workers

    # The optimizer's own time is left out, so that the machine's speed does not matter.
    monkeypatch.setattr(workers, "MEAN_SECONDS", 1e9)
    batches = workers.simulate(workers.in_batches, "f8", seed=1, budget=20, limit=32)
    asynchronous = workers.simulate(workers.asynchronously, "f8", seed=1, budget=20, limit=32)

    durations = np.random.default_rng(0).lognormal(0, workers.SPREAD, (10_000, workers.WORKERS))
    expected = durations.mean() / durations.max(axis=1).mean()
    assert batches.busy_share == pytest.approx(expected, abs=0.07)
    assert asynchronous.busy_share > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["neuron", "coating", "solar_module", "regression"])
def test_the_sampler_benchmark_logs_what_optuna_sees(problem):
    import optuna

    import optuna_samplers as benchmark

    objective, dimension = benchmark.PROBLEMS[problem]
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=1))
    study.optimize(objective, n_trials=4)

    outcome = benchmark.run_sampler(benchmark.Job("random", problem, seed=1, trials=4))
    assert list(outcome.values) == [trial.value for trial in study.trials]
    assert len(study.best_params) == dimension


def test_the_projected_standard_error_is_that_of_a_known_distribution():
    from paper_sampled import standard_errors

    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(5000), ["first", "second"]], names=["run_id", "pair"])
    runs = index.to_frame(index=False).assign(dimension=2, sampling_variance=0.03**2)
    runs["mean"] = rng.normal(0.1, 0.05, len(runs))

    sampled, unsampled = standard_errors(runs)

    assert sampled == pytest.approx(0.05 / np.sqrt(3450), rel=0.03)
    assert unsampled == pytest.approx(0.04 / np.sqrt(3450), rel=0.04)


def test_the_sampled_paper_study_differs_from_the_whole_only_in_its_generations(cli):
    whole, sampled = (
        cli("run", f"study={name}", "--cfg", "job") for name in ("paper", "paper_sampled")
    )
    assert sampled == whole.replace("generations_per_run: null", "generations_per_run: 40") != whole


@pytest.mark.parametrize("path", STUDY_FILES, ids=lambda path: path.stem)
def test_only_the_listed_studies_go_beyond_the_public_interface(path):
    imports = re.findall(r"(?:from|import) surrobench\.", path.read_text(encoding="utf-8"))
    assert bool(imports) == (path.stem in USE_INTERNALS)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["margin", "held_out_groups"])
def test_a_study_finds_what_it_takes_from_the_leaderboards_scripts(name):
    assert "main" in runpy.run_path(str(ROOT / "studies" / f"{name}.py"))
