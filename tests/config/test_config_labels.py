"""A label shows what was configured, and is accepted back as input."""

import pytest

import surrobench
from surrobench.workflows.request import Request

LABELS = {
    "model=gp": "gp_matern52",
    "kernel=se": "gp_se",
    "model=gp_ann_se_quad": "gp_ann_se_quad",
    "model=rf kernel=se engine=gpytorch": "rf",
    "model=rf model.n_trees=100 preprocessing=whitened selection=tk": "rf",
    "model=rf model.n_trees=5 selection=all": "rf(n_trees=5,selection=all)",
    "model=rf selection.radius_factor=2": "rf(selection.radius_factor=2)",
    "model=gp_se engine=gpytorch": "gp_se(engine=gpytorch)",
    "model=rf seed=2": "rf(seed=2)",
    "model=rf seed=1": "rf",
    "model=gp_matern52_ard kernel.nu=1.5": "gp_matern52_ard(kernel.nu=1.5)",
}


def model_spec(*overrides):
    """Return the one model that the overrides name, for runs that were recorded with seed 1."""
    (spec,) = Request.of(overrides).model_specs(recorded_seeds={1})
    return spec


@pytest.mark.slow
@pytest.mark.parametrize(("overrides", "label"), LABELS.items())
def test_a_models_label_shows_what_differs_and_gives_the_same_model(overrides, label):
    spec = model_spec(*overrides.split())
    assert spec.label == label
    assert model_spec(f"model={label}").identity == spec.identity
    assert model_spec(f"study.models=[{label}]").identity == spec.identity


@pytest.mark.slow
def test_a_users_label_replaces_the_generated_one():
    assert model_spec("model=rf", "model.n_trees=5", "+model.label=small").label == "small"


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        "optimizer.kernel=se restarts=bipop",
        "optimizer.model=rf(min_leaf=3,n_trees=5)",
        "optimizer=sacm optimizer.model.slack=squared",
    ],
)
def test_an_optimizers_label_gives_the_same_run(overrides):
    original = Request.of(["study=smoke", *overrides.split()]).plans[0]
    from_label = Request.of(["study=smoke", f"optimizer={original.optimizer.label}"]).plans[0]
    assert from_label.run_id == original.run_id
    assert from_label.settings == original.settings


@pytest.mark.slow
def test_a_users_label_is_found_among_the_stored_predictions(cli, out):
    cli("replay", "model=quadratic", "model.degree=1", "+model.label=mine")
    assert "to do" not in cli("replay", "model=mine")
    assert surrobench.score("mine", out)["rde"].equals(surrobench.score("linear", out)["rde"])

    assert "for mine(seed=2)" in cli("replay", "model=mine", "seed=2")
    assert "to do" not in cli("replay", "model=mine(seed=2)")


@pytest.mark.slow
@pytest.mark.parametrize("override", ["~model.alpha", "+model.label='my ridge'"])
def test_a_label_with_a_removed_key_or_a_space_is_accepted_back(out, tmp_path, override):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/ridge.yaml").write_text("_target_: sklearn.linear_model.Ridge\nalpha: 9\n")
    (label,) = surrobench.replay_models("model=ridge", override, out=out, config_dir=tmp_path)

    scores = surrobench.load_scores(out)
    stored = scores[scores["model"] == label]
    again = surrobench.score(label, out, config_dir=tmp_path)
    assert list(again["mse"]) == pytest.approx(list(stored["mse"]), nan_ok=True)
