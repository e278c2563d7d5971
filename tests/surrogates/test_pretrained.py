"""`model=pretrained`: its two engines, its file of parameters, and `pretrain`."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern

import surrobench
from model_cases import sample, tau
from support import follow_page
from surrobench import UserError
from surrobench.surrogates.pretrained import PretrainedGP
from surrobench.surrogates.pretrained.compiled_engine import CompiledEngine
from surrobench.surrogates.pretrained.mixture import (
    CONSTANT_VARIANCE,
    Embedding,
    KernelWeights,
    Mixture,
    TrainingSet,
)
from surrobench.surrogates.pretrained.parameters import (
    SHIPPED,
    format_parameters,
    initial_parameters,
    read_parameters,
)
from surrobench.workflows import split_design as splits
from surrobench.workflows import splits as split_workflow


@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:sklearn")
@pytest.mark.parametrize(("smoothness", "nu"), [(0.0, 1.5), (1.0, 2.5)])
def test_an_expert_is_a_gp_of_scikit_learn_and_its_slopes_are_its_gradients(smoothness, nu):
    x, y, queries, _ = sample(21, 3)

    def embedding(points):
        features = np.column_stack([points, np.zeros(len(points))])
        return Embedding(features[None], np.ones((1, len(points))), points[None])

    weights = KernelWeights(*np.array([[smoothness], [0.7], [0.2], [0.0]]))
    noise = np.full((1, len(y)), 0.01)
    engine = CompiledEngine()
    alpha, factor = engine.solve_with_factor(embedding(x), weights, noise, y[None])

    kernel = Matern(np.sqrt(2 * nu), nu=nu) + ConstantKernel(CONSTANT_VARIANCE)
    kernel += 0.7 * DotProduct(0) + 0.2 * DotProduct(0) ** 2
    oracle = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(x, y)
    cross = engine.covariance(embedding(queries), embedding(x), weights)[0]
    assert_allclose(cross @ alpha[0], oracle.predict(queries), rtol=1e-6)
    assert_allclose(np.linalg.inv(factor[0]), oracle.L_, atol=1e-6)

    def matern_part(points):
        return Matern(np.sqrt(2 * nu), nu=nu)(points, x) @ alpha[0]

    differences = [matern_part(x + step) - matern_part(x - step) for step in 1e-5 * np.eye(3)]
    _, slopes = engine.solve_with_slopes(embedding(x), weights, noise, y[None])
    assert_allclose(slopes[0, :, :3], np.transpose(differences) / 2e-5, atol=1e-5)


@pytest.mark.slow
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(4, 45), st.integers(1, 9), st.integers(0, 1000))
def test_the_compiled_engine_predicts_what_torch_does(n, dimension, seed):
    import torch

    from surrobench.surrogates.pretrained.training import predict_with_torch

    x, y, queries, _ = sample(n, dimension, seed)
    data = TrainingSet.of(x * np.geomspace(1, 5, n)[:, None], y)
    parameters = read_parameters(SHIPPED)
    tensors = {name: torch.tensor(values) for name, values in parameters.items()}
    compiled = Mixture(CompiledEngine(), parameters, data).mean(queries)
    assert_allclose(compiled, predict_with_torch(tensors, data, queries), atol=1e-5)


@pytest.mark.slow
def test_the_gradient_of_the_training_loss_equals_its_finite_difference():
    import torch

    from surrobench.surrogates.pretrained.training import Example, predict_with_torch, ranking_loss

    example = Example.of(*sample(25, 3), mu=6)
    rng = np.random.default_rng(0)
    start = read_parameters(SHIPPED)
    direction = {name: torch.tensor(rng.normal(size=start[name].shape)) for name in start}

    def loss(step):
        moved = {name: torch.tensor(start[name]) + step * direction[name] for name in start}
        return ranking_loss(predict_with_torch(moved, example.data, example.population), example)

    step = torch.zeros((), dtype=torch.float64, requires_grad=True)
    (gradient,) = torch.autograd.grad(loss(step), step)
    assert float(gradient) == pytest.approx(float(loss(1e-5) - loss(-1e-5)) / 2e-5, rel=1e-2)


def test_it_ignores_the_order_of_the_points_a_rotation_and_the_unit_of_the_values():
    x, y, queries, _ = sample(30, 4)
    values, std = PretrainedGP().fit(x, y).predict(queries, return_std=True)
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))
    changed = PretrainedGP().fit(x[::-1] @ rotation, 1e30 * y[::-1] + 1e31)
    changed_values, changed_std = changed.predict(queries @ rotation, return_std=True)
    assert_allclose(changed_values / 1e30 - 10, values, atol=1e-5)
    assert_allclose(changed_std / 1e30, std, rtol=1e-3)


def test_a_fitted_model_can_be_pickled():
    x, y, queries, _ = sample(20, 2)
    model = PretrainedGP().fit(x, y)
    assert list(pickle.loads(pickle.dumps(model)).predict(queries)) == list(model.predict(queries))


def test_its_metric_finds_the_steep_direction():
    steep = np.array([1, 2, -2, 0]) / 3
    x, y, _, _ = sample(50, 4, function=lambda x: np.abs(x @ steep) + 0.01 * (x * x).sum(axis=1))
    _, axes = np.linalg.eigh(PretrainedGP().fit(x, y).metric())
    assert abs(axes[:, -1] @ steep) > 0.99


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_extreme_values_and_points_give_finite_results(size):
    x, y, queries, true = sample(30, 3)
    x[0] *= 1e200
    y = size * (y - y.min())
    values, std = PretrainedGP().fit(x, y).predict(queries, return_std=True)
    assert np.isfinite([values, std]).all()
    assert tau(values, true) > 0.5


@pytest.mark.slow
def test_its_intervals_cover_about_as_often_as_they_claim():
    z_scores = []
    folder = surrobench.reference_dataset()
    options = {"generations_per_run": 3, "dimensions": [2, 3, 5], "selection": "tk_15_no_radius"}
    for generation in surrobench.iter_generations(folder, **options):
        x, _, population = generation.whitened
        model = PretrainedGP().fit(x, generation.y_train)
        values, std = model.predict(population, return_std=True)
        z_scores.extend(np.abs(values - generation.f_true) / std)
    # The errors have heavier tails than a normal distribution, so narrow intervals cover too often.
    for coverage, tolerance in ((0.5, 0.15), (0.7, 0.1), (0.9, 0.05)):
        observed = np.mean(np.array(z_scores) < norm.ppf((1 + coverage) / 2))
        assert observed == pytest.approx(coverage, abs=tolerance)


@pytest.mark.slow
def test_using_it_does_not_import_torch(out):
    script = f"""
import sys, surrobench
surrobench.score("pretrained", {str(out)!r})
surrobench.minimize(lambda x: x @ x, bounds=([-1, -1], [2, 2]), budget=12)
sys.exit("torch" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


# The file


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:200],
        lambda text: "[]",
        lambda text: pickle.dumps(json.loads(text)).decode("latin1"),
        lambda text: text.replace("pretrained 1", "pretrained 2"),
        lambda text: text.replace('"knee"', '"elbow"'),
        lambda text: json.dumps(json.loads(text) | {"knee": [[0, 0, 0]]}),
        lambda text: json.dumps(json.loads(text) | {"locality": [[float("nan"), 0, 0]]}),
        lambda text: json.dumps(json.loads(text) | {"locality": [["a", {}, None]]}),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, change):
    path = tmp_path / "bad.json"
    path.write_text(change(SHIPPED.read_text()), encoding="utf-8")
    with pytest.raises(UserError, match=r"bad\.json.*pretrain"):
        PretrainedGP(path)


@pytest.mark.slow
def test_new_parameters_under_the_same_name_are_replayed_again(cli, out, tmp_path):
    def replayed_rde():
        cli("replay", "model=pretrained", "model.parameters=mine.json", "+model.label=mine")
        return list(surrobench.load_scores(out).query("model == 'mine'")["rde"].dropna())

    shutil.copy(SHIPPED, tmp_path / "mine.json")
    assert replayed_rde() == list(surrobench.score("pretrained", out)["rde"].dropna())
    before = replayed_rde()

    (tmp_path / "mine.json").write_text(format_parameters(initial_parameters(), "nothing"))
    untrained = surrobench.score(PretrainedGP(initial_parameters()), out)
    with pytest.raises(UserError, match="have changed"):
        surrobench.score("mine", out)
    assert before != replayed_rde() == list(untrained["rde"].dropna())


# pretrain


@pytest.mark.slow
def test_pretraining_improves_poor_parameters_repeatably_and_reports_the_held_out_score(
    tmp_path, capsys
):
    study = ["study=smoke", "study.functions=[6,14]", "study.instances=[1,2,3,4]"]
    surrobench.record_runs(*study, out=tmp_path)
    poor = initial_parameters()
    poor["noise"][:, 0] = 0.5
    (tmp_path / "poor.json").write_text(format_parameters(poor, "nothing"))

    options = {"steps": 25, "start": tmp_path / "poor.json", "seed": 3}
    model = surrobench.pretrain(tmp_path, path=tmp_path / "first.json", **options)
    printed = capsys.readouterr().err
    scores = model.held_out.groupby("run").mean()
    assert len(scores) == 2
    assert f"2 held-out runs, the RDE is {scores['new'].mean():.3f} with the new" in printed
    assert f"{scores['shipped'].mean():.3f} with the shipped" in printed

    def skill(estimator):
        return surrobench.score(estimator, tmp_path)["skill"].mean()

    assert skill(model) > skill(PretrainedGP(poor))
    # The same runs in two folders count once.
    surrobench.pretrain(tmp_path, tmp_path, path=tmp_path / "second.json", **options)
    assert (tmp_path / "first.json").read_text() == (tmp_path / "second.json").read_text()


@pytest.mark.slow
def test_an_interrupted_pretraining_keeps_its_steps_in_another_file(out, tmp_path, monkeypatch):
    from surrobench.surrogates.pretrained import training

    ranking_loss = training.ranking_loss
    calls = []

    def interrupted_in_the_third_step(*arguments):
        calls.append(arguments)
        if len(calls) == 20:
            raise KeyboardInterrupt
        return ranking_loss(*arguments)

    monkeypatch.setattr(training, "ranking_loss", interrupted_in_the_third_step)
    with pytest.raises(KeyboardInterrupt):
        surrobench.pretrain(out, path=tmp_path / "new.json")

    assert not (tmp_path / "new.json").exists()
    assert "for 2 steps" in (tmp_path / "new.json.interrupted").read_text()
    kept = PretrainedGP(tmp_path / "new.json.interrupted")
    assert not np.array_equal(kept.values["noise"], PretrainedGP().values["noise"])


@pytest.mark.slow
def test_pretraining_refuses_the_test_split_and_leaves_other_files_alone(out, tmp_path):
    copy = shutil.copytree(surrobench.reference_dataset() / "dataset", tmp_path / "copy/dataset")
    with pytest.raises(UserError, match="test split"):
        surrobench.pretrain(out, copy.parent, path=tmp_path / "new.json")
    with pytest.raises(UserError, match="steps"):
        surrobench.pretrain(out, path=tmp_path / "new.json", steps=0)
    with pytest.raises(UserError, match="start"):
        surrobench.pretrain(out, path=tmp_path / "new.json", start="scratch")
    assert not list(tmp_path.glob("*.json*"))

    (tmp_path / "notes.json").write_text("{}")
    for path, message in (("notes.json", "exists"), ("notes.json/new.json", "cannot write")):
        with pytest.raises(UserError, match=message):
            surrobench.pretrain(out, path=tmp_path / path)
    assert (tmp_path / "notes.json").read_text() == "{}"


@pytest.mark.slow
def test_the_how_to_works(tmp_path, monkeypatch):
    few = splits.split_plans(splits.SPLITS["dev"])[3:9]
    monkeypatch.setattr(split_workflow, "split_plans", lambda split: few)
    monkeypatch.setattr(split_workflow, "cache_folder_for", lambda name: tmp_path / name)
    printed = follow_page("how-to/pretrain.md", tmp_path)
    assert "pretrained(parameters=spring.json)" in printed
    assert "learned width" in printed
