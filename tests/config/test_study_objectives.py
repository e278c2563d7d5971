"""A study on a list of objectives."""

import pytest

from surrobench import UserError
from surrobench.record.recording import record_run
from surrobench.workflows.request import Request


def test_each_objective_of_a_study_has_its_own_optimum():
    overrides = ["study.objective=[sphere,scipy.optimize.rosen]", "study.f_opt=[1,null]"]
    optima = {plan.problem.name: plan.problem.f_opt for plan in Request.of(overrides).plans}
    assert optima == {"sphere": 1, "scipy.optimize.rosen": None}


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", ["objective=[]", "objective=cube", "objective=[3]", "f_opt=[0]", "f_opt=[0,x]"]
)
def test_a_bad_list_of_objectives_is_refused(setting):
    with pytest.raises(UserError):
        _ = Request.of(["study=ordinal2011", f"study.{setting}"]).plans


@pytest.mark.slow
def test_a_huge_bound_works_like_an_open_side():
    def best_value(upper):
        study = ["study=smoke", "study.objective=rosenbrock", f"study.bounds=[0,{upper}]"]
        (plan,) = Request.of([*study, "optimizer=cmaes"]).plans
        return record_run(plan).best_f

    assert best_value("1e20") == pytest.approx(best_value("inf"))
