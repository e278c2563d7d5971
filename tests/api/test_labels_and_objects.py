"""A model gives the same results by its label, as an object and as a class."""

import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import surrobench
from surrobench import UserError
from surrobench.config.building import optimizer_from_label
from surrobench.config.composer import Composer
from surrobench.surrogates.auto import AutoGP
from surrobench.surrogates.gp_ann import GPANN
from surrobench.surrogates.lmm import LocalQuadratic
from surrobench.surrogates.pretrained import PretrainedGP
from surrobench.workflows.given_models import model_spec_for, models_to_check, request_for

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]

SIGNED = """
class Signed:
    sign = {}
    def fit(self, x, y): pass
    def predict(self, x): return self.sign * (x * x).sum(axis=1)
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    surrobench.init(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def treatment(estimator, *overrides, **keywords):
    model = model_spec_for(estimator, request_for(None, overrides), **keywords).model
    return model.preprocessing, model.selection


@pytest.mark.parametrize(
    ("label", "estimator"),
    [
        ("auto", AutoGP()),
        ("auto(log_warp=false)", AutoGP(log_warp=False)),
        ("lmm", LocalQuadratic),
        ("pretrained", PretrainedGP),
        ("gp_ann_se(max_steps=5)", GPANN("se", max_steps=5)),
    ],
)
def test_our_models_declare_what_their_files_say(label, estimator):
    assert treatment(estimator) == treatment(label)


def test_score_gives_the_same_rows_for_both(finished_study):
    overrides = ["preprocessing=raw", "selection.max_size_per_dimension=9"]
    frames = [
        surrobench.score(model, finished_study, *overrides, label="lmm").drop(columns="seconds")
        for model in ("lmm", LocalQuadratic())
    ]
    pd.testing.assert_frame_equal(*frames)
    assert frames[0]["n_train"].max() == 18


@pytest.mark.filterwarnings("error")
def test_a_declaration_may_follow_the_arguments_and_gives_way_to_the_user():
    authors = GPANN(last_layer="linear")
    assert treatment(authors) == treatment("gp_ann_authors")
    assert treatment(authors, preprocessing="whitened") == treatment("gp_ann")


def test_the_users_config_holds_for_objects(project, finished_study):
    edit(project / "conf/config.yaml", "preprocessing: whitened", "preprocessing: raw")
    edit(project / "conf/config.yaml", "selection: tk", "selection: all")
    assert treatment(Ridge()) == treatment("linear")
    assert treatment(Ridge())[0] == "raw"
    assert max(len(case.y_train) for case in surrobench.iter_generations(finished_study)) > 40

    file = "{_target_: sklearn.linear_model.Ridge, alpha: 2, selection: recent}"
    (project / "conf/model/ridge.yaml").write_text(file)
    assert treatment(Ridge(2))[1].max_size_per_dimension == 20
    with pytest.warns(UserWarning, match="of the model ridge"):
        treatment(Ridge(3))


def test_a_keyword_and_an_override_must_not_disagree():
    with pytest.raises(UserError, match="both raw and whitened"):
        treatment(Ridge(), "preprocessing=whitened", preprocessing="raw")


def test_check_takes_labels_and_applies_overrides_to_objects_too():
    labels = ["rf(n_trees=5)", "lmm selection=tk"]
    specs = models_to_check([*labels, Ridge(), "preprocessing=raw", "time_limit=7"])
    assert [spec.label for spec in specs] == [
        "rf(n_trees=5,preprocessing=raw)",
        "lmm(preprocessing=raw,selection=tk)",
        "Ridge(preprocessing=raw)",
    ]
    assert {(spec.model.preprocessing, spec.time_limit) for spec in specs} == {("raw", 7)}

    assert [spec.label for spec in models_to_check(["gp", "kernel=se"])] == ["gp_se"]
    assert len(models_to_check([Ridge(), "time_limit=7"])) == 1
    with pytest.raises(UserError, match="no effect"):
        models_to_check([Ridge(), "engine=gpytorch"])


# Edits within one session


def write_signed_model(folder, sign):
    (folder / "signed.py").write_text(SIGNED.format(sign))
    (folder / "conf/model/signed.yaml").write_text("_target_: signed.Signed")


def sign_of_driver():
    return optimizer_from_label("dts optimizer.model=signed").model.check().sign


def test_an_optimizer_follows_edits_and_is_composed_only_after_one(project, monkeypatch):
    before = optimizer_from_label("cmaes").population_base
    edit(project / "conf/optimizer/cmaes.yaml", f"base: {before}", "base: 7")
    assert optimizer_from_label("cmaes").population_base == 7

    monkeypatch.setattr(Composer, "compose", None)
    assert optimizer_from_label("cmaes").population_base == 7


def test_an_optimizer_follows_edited_code_and_the_working_folder(project, monkeypatch):
    write_signed_model(project, 1)
    assert sign_of_driver() == 1
    write_signed_model(project, 2)
    assert sign_of_driver() == 2

    surrobench.init(project / "other")
    write_signed_model(project / "other", 3)
    monkeypatch.chdir(project / "other")
    assert sign_of_driver() == 3
    monkeypatch.chdir(project)
    assert sign_of_driver() == 2


def test_score_follows_edited_code(project, finished_study):
    write_signed_model(project, 1)
    forwards = surrobench.score("signed", finished_study)["kendall_tau"]
    write_signed_model(project, -1)
    backwards = surrobench.score("signed", finished_study)["kendall_tau"]
    assert backwards.sum() == pytest.approx(-forwards.sum())
    assert forwards.sum() != 0
