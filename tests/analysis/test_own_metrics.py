"""A user's metric: which arguments it gets, which way it is read, and that its units are free."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_pinball_loss, r2_score

from surrobench import UserError, compare, disagreements, load_scores, score_table, skill
from surrobench.dataset.subset import Subset
from surrobench.workflows.request import metric_from
from synthetic_study import analyze, make_run, write_study

PREDICTED = np.array([1.0, 2.0, 7.0])
TRUE = np.array([2.0, 4.0, 5.0])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    runs = [make_run(1, instance=instance) for instance in range(1, 9)]
    write_study(folder, runs, {"bad": 3, "good": 0.2})
    return folder


def value_of(function):
    return metric_from(function)(PREDICTED, TRUE, 1, np.ones(3))


@pytest.mark.parametrize(
    "first_true_value",
    [
        lambda predicted, true: true[0],
        lambda a, b: b[0],
        lambda y_hat, y: y[0],
        lambda y_pred, y_true: y_true[0],
        lambda y_true, y_pred: y_true[0],
        lambda true, predicted, mu: true[0],
        lambda y, y_pred: y[0],
        partial(lambda factor, y_true, y_score: factor * y_true[0], 1),
    ],
)
def test_the_names_of_its_parameters_decide_the_order_of_the_arrays(first_true_value):
    assert value_of(first_true_value) == TRUE[0]


def test_scikit_learns_metrics_get_their_own_order_and_direction():
    pinball = partial(mean_pinball_loss, alpha=0.9)
    assert value_of(pinball) == pinball(TRUE, PREDICTED) != pinball(PREDICTED, TRUE)
    assert metric_from(pinball).sign == 1
    for given in (r2_score, "sklearn.metrics.r2_score", partial(r2_score, force_finite=False)):
        assert value_of(given) == r2_score(TRUE, PREDICTED)
        assert metric_from(given).sign == -1


def declaring(function, **attributes):
    vars(function).update(attributes)
    return function


@pytest.mark.parametrize("declared", [True, False, np.True_])
def test_a_declaration_beats_the_guess_from_names(declared):
    attributes = {"higher_is_better": declared, "takes_true_first": declared}
    opposite = dict.fromkeys(attributes, not declared)
    first = declaring(lambda predicted, true: predicted[0], **attributes)
    for function in (
        first,
        partial(first),
        declaring(lambda y_true, y_pred: y_true[0], **attributes),
        declaring(partial(declaring(lambda a, b: a[0], **opposite)), **attributes),
        type("First", (), {"__call__": lambda self, a, b: a[0], **attributes})(),
    ):
        assert value_of(function) == (TRUE if declared else PREDICTED)[0]
        assert metric_from(function).sign == (-1 if declared else 1)
    assert metric_from(declaring(partial(r2_score), higher_is_better=False)).sign == 1
    assert metric_from(declaring(partial(r2_score), higher_is_better=None)).sign == -1


@pytest.mark.parametrize("attribute", ["higher_is_better", "takes_true_first"])
@pytest.mark.parametrize("value", ["False", 1])
def test_a_declaration_must_be_true_or_false(attribute, value):
    with pytest.raises(UserError, match=f"{attribute} of .* must be True or False, not {value!r}"):
        metric_from(declaring(lambda a, b: 0, **{attribute: value}))


def test_a_keyword_that_the_user_has_bound_is_kept():
    assert value_of(partial(lambda predicted, true, mu: mu, mu=3)) == 3


def test_skill_names_a_bad_distance():
    with pytest.raises(UserError, match="distance holds NaN"):
        skill([1, 2], [1, 2], [1, np.nan])
    with pytest.raises(UserError, match="distance has 3 values"):
        skill([1, 2], [1, 2], [1, 2, 3])


@pytest.mark.slow
def test_distance_is_the_mahalanobis_distance(tmp_path):
    covariance = np.array([[4.0, 1.0], [1.0, 0.5]])
    run = make_run(1, generations=2)
    run = replace(run, sigma=np.array([1, 0.1]), mean=run.mean + 1, C=np.array([covariance] * 2))
    write_study(tmp_path, [run], {"a": 1})

    def last(predicted, true, distance):
        return distance[-1]

    step = run.x[run.population(1)][-1] - 1
    expected = np.sqrt(step @ np.linalg.solve(0.1**2 * covariance, step))
    assert load_scores(tmp_path, metric=last)["last"][1] == pytest.approx(expected)


def best_of(table):
    return list(table.data.query("is_best")["model"])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_r2_ranks_the_better_model_first(study):
    scores = load_scores(study, metric=r2_score)
    assert best_of(score_table(scores, "r2_score")) == ["good"]
    nameless = partial(r2_score)
    assert best_of(score_table(load_scores(study, metric=nameless), nameless)) == ["good"]


def gain(a, b):
    return r2_score(a, b)


gain.higher_is_better = True
gain.takes_true_first = True


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_declarations_reach_the_report_the_stored_scores_and_their_tables(study):
    path = f"{__name__}.gain"
    assert "backwards" not in analyze(study, metric=metric_from(path))
    ranking = pd.read_csv(study / "report" / "ranking.csv", index_col="model")
    assert dict(ranking["rank"]) == {"good": 1, "bad": 2}

    expected = load_scores(study, metric=r2_score)["r2_score"]
    for scores in (load_scores(study), load_scores(study, metric=gain)):
        np.testing.assert_array_equal(scores["gain"], expected)
        joined = pd.concat([part for _, part in scores.groupby("model")])
        assert best_of(score_table(joined, "gain")) == ["good"]
        assert disagreements(joined, "bad", "good", "gain")["difference"].iloc[0] < 0

    scores.attrs.clear()
    for given in (gain, path):
        assert best_of(score_table(scores, given)) == ["good"]
    assert compare(scores, "no_such_file.gain").equals(compare(scores, gain))


@pytest.mark.slow
def test_a_metric_in_which_higher_is_better_gets_a_warning(study):
    def closeness(predicted, true):
        return -np.abs(predicted - true).mean()

    with pytest.warns(match="closeness seems to rank the models backwards.*is_better = True"):
        scores = load_scores(study, metric=closeness)
    with pytest.warns(match="backwards"):
        score_table(scores, closeness)
    with pytest.warns(match="backwards"):
        disagreements(scores, "good", "bad", "closeness")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_report_does_not_depend_on_the_units_of_the_metric(study, scale):
    def error(predicted, true):
        return scale * np.abs(predicted - true).mean()

    text = analyze(study, metric=metric_from(error), subset=Subset(dimensions=2))
    report = study / "report"
    scores = load_scores(study)
    means = scores.groupby("model")["error"].mean()

    ranking = pd.read_csv(report / "ranking.csv", index_col="model")
    assert dict(ranking["rank"]) == {"good": 1, "bad": 2}
    assert ranking["distance_level"].isna().all()
    assert set(pd.read_csv(report / "all/table4.csv")["best"]) == {"good"}
    assert compare(scores, error)["p"][0] == 2 / 2**8
    assert "backwards" not in text
    assert best_of(score_table(scores, error)) == ["good"]

    metrics = json.loads((report / "metrics.json").read_text())
    assert metrics["error"] == pytest.approx(dict(means), rel=1e-12, abs=0)
    assert metrics["subset"] == "Only runs with dimensions 2."
    printed = f"{means['good']:.2e}"
    for name in ("ranking.md", "summary.tex", "all/table5.md"):
        assert printed in (report / name).read_text(encoding="utf-8")
    assert " 0.000 " not in (report / "all/table7.md").read_text(encoding="utf-8")
    assert f'"value":{float(printed)}' in (report / "index.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_compare_keeps_a_function_apart_from_its_variants(study):
    scores = load_scores(study, dimensions=2)
    scores.loc[scores["instance"] > 5, "problem"] = "f1_bounded"
    pairs = compare(scores, by="function")
    assert dict(zip(pairs["function"], pairs["n"], strict=True)) == {"f1": 5, "f1_bounded": 3}
