"""A run that goes on is the run that a larger budget would have given."""

from dataclasses import replace

import numpy as np
import pytest

from surrobench.dataset.thinning import with_only_generations
from surrobench.record.recording import record_run
from surrobench.record.run_on import Evaluations, Goal, LongerRun, run_on
from surrobench.record.true_function import with_true_function
from surrobench.replay.tasks import GenerationBatch
from surrobench.surrogates.selection import Selection
from surrobench.workflows.request import Request


def plan_of(*overrides):
    study = ["study.functions=8", "study.dimensions=2", "study.budget_per_dimension=20"]
    (plan,) = Request.of([*study, *overrides]).plans
    return plan


@pytest.mark.parametrize(
    "overrides",
    [["optimizer=cmaes"], ["optimizer=dts"], ["optimizer=lq", "study.bounds=[-5,5]"]],
    ids=str,
)
def test_it_equals_a_recording_with_the_larger_budget(overrides):
    plan = plan_of(*overrides, "study.precision=0")
    longer = run_on(Goal(plan, -np.inf, 100), LongerRun(Evaluations.of(record_run(plan))))
    expected = Evaluations.of(record_run(replace(plan, budget=100)))
    assert list(longer.evaluations.true) == expected.true.tolist()
    assert not longer.has_diverged


@pytest.mark.parametrize("overrides", [[], ["study.noise=gauss"]], ids=str)
def test_it_calls_the_objective_only_for_new_points_and_stops_at_its_goal(overrides):
    plan = plan_of("study.objective=sphere", "study.f_opt=0", "optimizer=cmaes", *overrides)
    recorded = Evaluations.of(record_run(plan))
    calls = []

    def counted(x):
        calls.append(x)
        return float(x @ x)

    plan = replace(plan, problem=replace(plan.problem, evaluate=counted))
    longer = run_on(Goal(plan, 1e-5, 1000), LongerRun(recorded))

    population_size = 6
    assert not longer.has_diverged
    assert len(calls) == len(list(longer.evaluations.true)) - plan.budget > 0
    assert (
        min(list(longer.evaluations.true))
        <= 1e-5
        < min(list(longer.evaluations.true)[:-population_size])
    )


def test_a_search_that_diverges_is_noticed_and_keeps_its_recorded_values():
    plan = plan_of("optimizer=cmaes")
    of_other_seed = Evaluations.of(record_run(replace(plan, seed=2)))
    longer = run_on(Goal(plan, -np.inf, 60), LongerRun(of_other_seed))
    assert longer.has_diverged
    assert list(longer.evaluations.true)[:40] == of_other_seed.true.tolist()
    assert list(longer.evaluations.true)[40:] == list(
        Evaluations.of(record_run(replace(plan, budget=60))).true[40:]
    )


def test_the_true_function_ranks_every_population_rightly_and_costs_no_evaluations():
    run = record_run(with_true_function(plan_of("optimizer=dts", "study.bounds=[-5,5]")))
    assert len(run.evaluated) == 40
    assert run.n_generations == 29  # One whole population of 12, and then one point each.
    for generation in range(run.n_generations):
        rows = run.population(generation)
        assert list(np.argsort(run.f_told[rows])) == list(np.argsort(run.f_true[rows]))


@pytest.mark.parametrize("overrides", [[], ["study.noise=gauss", "study.bounds=[-5,5]"]], ids=str)
def test_a_thinned_run_poses_the_same_tasks(overrides):
    run = record_run(plan_of("optimizer=dts", *overrides))
    kept = [3, 10, 25]
    thinned = with_only_generations(run, kept)
    assert thinned.inconsistency() is None
    assert len(thinned.f_true) < len(run.f_true) / 3

    before = GenerationBatch.of(run, kept).tasks(Selection())
    after = GenerationBatch.of(thinned, range(3)).tasks(Selection())
    for old, new in zip(before, after, strict=True):
        for name in ("x_train", "y_train", "population"):
            np.testing.assert_array_equal(getattr(new, name), getattr(old, name))
        np.testing.assert_array_equal(new.state.whitener, old.state.whitener)
        np.testing.assert_array_equal(
            thinned.f_true[thinned.population(new.generation)],
            run.f_true[run.population(old.generation)],
        )
