"""What every evolution control does when its model fails."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

from optimizer_support import drive, sphere_of_rows
from surrobench import UserError
from surrobench.optimizers import model_optimum
from surrobench.optimizers.definition import Optimizer, start_in_box
from surrobench.optimizers.dts import DoublyTrained
from surrobench.optimizers.lq import RankChecked
from surrobench.optimizers.ordinal import Validated
from surrobench.optimizers.plain import Plain
from surrobench.optimizers.s_cmaes import GenerationBased
from surrobench.optimizers.sacm import SelfAdaptive
from surrobench.optimizers.search import Search
from surrobench.optimizers.trust_region import TrustRegion
from surrobench.recipes import Recipe
from surrobench.surrogates.least_squares import LeastSquares
from surrobench.surrogates.model import Model

CONTROLS = [DoublyTrained, TrustRegion, GenerationBased, SelfAdaptive, Validated]
every_control = pytest.mark.parametrize("control", CONTROLS)


def throw(error):
    raise error


def faulty_model(in_fit=lambda: None, in_predict=lambda values: values):
    class Faulty(LeastSquares):
        def fit(self, x, y):
            in_fit()
            return super().fit(x, y)

        def predict(self, x):
            return in_predict(super().predict(x))

    return Model("faulty", Recipe(Faulty, {"degree": 2}))


def run(control, model=None, objective=sphere_of_rows, budget=40, batch_size=1, **settings):
    if control is SelfAdaptive:
        settings["start_generations"] = 3
    optimizer = Optimizer("tested", Recipe(control, settings), model)
    search = Search(optimizer, start_in_box(-4, 4, 2), budget, 1, -np.inf, batch_size)
    drive(search.steps(), objective)
    return search


@every_control
def test_each_fit_is_counted_and_each_failure(control):
    calls = []

    def fail_every_third():
        calls.append(None)
        if len(calls) % 3 == 0:
            raise np.linalg.LinAlgError(f"singular in call {len(calls)}")

    log = run(control, faulty_model(fail_every_third)).fit_log
    assert log.failures == len(calls) // 3
    # The budget may end before the last model has predicted anything.
    assert log.fits in (len(calls), len(calls) - 1)
    assert log.first_error.startswith(f"LinAlgError: singular in call 3 (in {__file__}, line")


@every_control
@pytest.mark.parametrize(("factor", "error"), [(np.nan, "NaN"), (0, "same value")])
def test_a_fit_whose_predictions_are_useless_fails_once(control, factor, error):
    search = run(control, faulty_model(in_predict=lambda values: factor * values))
    assert all(generation.is_evaluated.all() for generation in search.generations)
    assert search.fit_log.failures == search.fit_log.fits > 0
    assert error in search.fit_log.first_error


def test_a_constant_model_of_a_flat_objective_has_not_failed():
    log = run(DoublyTrained, faulty_model(), objective=lambda x: np.ones(len(x))).fit_log
    assert log.fits > 0
    assert log.failures == 0


@every_control
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"in_fit": lambda: throw(NameError("tpyo"))}, r"bug: NameError: tpyo \(in .*, line \d+"),
        ({"in_predict": lambda values: values.shpae}, "bug: AttributeError"),
        ({"in_predict": lambda values: values[1:]}, "bug: predict returned shape"),
        ({"in_fit": lambda: throw(OSError("disk full"))}, "could not run: OSError: disk full"),
        ({"in_predict": lambda values: throw(MemoryError())}, "could not run: MemoryError"),
    ],
)
def test_a_bug_or_a_broken_environment_ends_the_search(control, fault, message):
    with pytest.raises(UserError, match=message):
        run(control, faulty_model(**fault))


def test_a_model_that_fails_in_a_trust_region_step_loses_only_that_step():
    def fail_on_one_point(values):
        return values * np.nan if len(values) == 1 else values

    search = run(TrustRegion, faulty_model(in_predict=fail_on_one_point), budget=15)
    assert search.archive.size == 15
    assert 0 < search.fit_log.failures < search.fit_log.fits


def test_sacm_fits_no_model_while_all_evaluations_fail():
    search = run(SelfAdaptive, faulty_model(), objective=lambda x: np.full(len(x), np.nan))
    assert search.fit_log.fits == 0


def test_lq_counts_the_failures_of_its_own_model(monkeypatch):
    log = run(RankChecked, budget=15).fit_log
    assert log.fits > 0
    assert log.failures == 0

    monkeypatch.setattr("surrobench.optimizers.lq.predictions", lambda model, x: x[:, 0] * np.nan)
    log = run(RankChecked, budget=15).fit_log
    assert log.failures == log.fits > 0


def test_the_noisy_estimate_warns_of_a_failed_fit_and_raises_other_errors(monkeypatch):
    generations = run(Plain).generations

    def estimate_with(error):
        model = faulty_model(in_fit=lambda: throw(error))
        monkeypatch.setattr(model_optimum, "_NOISY_MODEL", model)
        return model_optimum.estimate_noisy_optimum(generations)

    with pytest.warns(UserWarning, match="lowest noisy value.*singular"):
        assert estimate_with(np.linalg.LinAlgError("singular")) is None
    with pytest.raises(UserError, match="disk full"):
        estimate_with(OSError("disk full"))


@pytest.mark.parametrize("control", [*CONTROLS, RankChecked])
def test_every_setting_of_a_control_is_checked(control):
    model = None if control is RankChecked else faulty_model()
    optimizer = Optimizer("tested", Recipe(control), model)
    for name in inspect.signature(control).parameters.keys() - {"model"}:
        with pytest.raises(UserError, match=f"optimizer.{name}"):
            replace(optimizer, control=Recipe(control, {name: "flase"}))


def test_a_pseudo_mean_that_batches_rule_out_gets_a_warning():
    with pytest.warns(UserWarning, match="pseudo_mean has no effect"):
        run(Validated, faulty_model(), budget=6, batch_size=2, pseudo_mean=True)
