import cocoex
import numpy as np
import pandas as pd
import pytest

from support import REFERENCE, needs_reference, recorded
from surrobench.optimizers.dts import adapted_alpha
from surrobench.surrogates.state import State


@pytest.fixture(scope="module")
def rastrigin():
    return recorded(function=3, budget=250)


def test_true_values_are_those_of_cocoex(rastrigin):
    problem = cocoex.BareProblem("bbob", 3, 2, 1)
    np.testing.assert_array_equal(rastrigin.f_true, [problem(x) for x in rastrigin.x])
    assert rastrigin.info.f_opt == problem.best_value()


def test_restarts_double_the_population_and_the_budget_holds(rastrigin):
    assert rastrigin.restart.max() >= 1
    np.testing.assert_array_equal(np.diff(rastrigin.starts), 12 * 2**rastrigin.restart)
    np.testing.assert_array_equal(rastrigin.mu, 6 * 2**rastrigin.restart)
    assert (len(rastrigin.evaluated), rastrigin.info.stop_reason) == (500, "budget")
    assert rastrigin.inconsistency() is None


def test_a_generation_evaluates_a_twentieth_or_all(rastrigin):
    sizes, spent = np.diff(rastrigin.starts)[:-1], np.diff(rastrigin.archive_size)
    is_partial = spent == np.ceil(sizes / 20)
    assert (is_partial | (spent == sizes)).all()
    assert is_partial.mean() > 0.8


def test_told_values_are_shifted_together_and_never_beat_the_best(rastrigin):
    run, shifts = rastrigin, []
    for g in range(run.n_generations - 1):
        points = run.population(g)
        best = run.f_true[run.evaluated[: run.archive_size[g + 1]]].min()
        assert run.f_told[points].min() >= best
        shift = (run.f_told - run.f_true)[points][run.evaluation[points] > 0]
        np.testing.assert_allclose(shift, shift[0], atol=1e-9)
        shifts.append(shift[0])
    assert min(shifts) == 0 < max(shifts)


@pytest.mark.parametrize("function", [2, 10, 13])
def test_the_stored_state_is_what_the_points_were_sampled_from(function):
    run = recorded(function=function, dimension=3, budget=150)
    states = [State(*parts) for parts in zip(run.mean, run.sigma, run.C, strict=True)]
    z = np.concatenate([s.whiten(run.x[run.population(g)]) for g, s in enumerate(states)])
    assert np.linalg.cond(run.C[-1]) > 1e4
    np.testing.assert_allclose(z.T @ z / len(z), np.eye(3), atol=4 * np.sqrt(2 / len(z)))


def test_a_run_depends_on_its_seed_alone(tmp_path, monkeypatch):
    first = recorded()
    np.random.seed(5)
    before = np.random.get_state()[1].copy()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cma_signals.in").write_text("{'maxiter': 2}")
    np.testing.assert_array_equal(recorded().x, first.x)
    np.testing.assert_array_equal(np.random.get_state()[1], before)
    assert not np.array_equal(recorded("seed=0").x[:12], first.x[:12])


@pytest.mark.parametrize("kernel", ["lin", "quad", "rq", "se", "matern52", "se_quad"])
def test_every_kernel_drives_a_run(kernel):
    run = recorded(f"optimizer.kernel={kernel}", function=1, budget=50)
    assert f'"kernel": "{kernel}"' in run.info.settings
    assert run.n_generations > len(run.evaluated) / 4
    assert kernel == "lin" or run.info.stop_reason == "target"


@pytest.mark.parametrize(("dimension", "first"), [(2, [5, 1]), (10, [13, 1]), (30, [28, 6])])
def test_dts_auto_starts_its_model_after_d_plus_2_evaluations(dimension, first):
    run = recorded("optimizer=dts_auto", dimension=dimension, budget=8 if dimension < 30 else 2)
    assert list(np.diff(run.archive_size)[:2]) == first
    assert run.inconsistency() is None


def test_a_margin_from_the_population_evaluates_better_points():
    def mean_rank_of_the_evaluated(scale):
        run = recorded("optimizer=dts_auto", f"optimizer.margin_scale={scale}", dimension=3)
        populations = map(run.population, range(1, run.n_generations))
        return np.mean(
            [(run.f_true[p] < run.f_true[p][run.evaluation[p] > 0][0]).mean() for p in populations]
        )

    assert mean_rank_of_the_evaluated("population") < mean_rank_of_the_evaluated("training_set") / 2


def test_adaptive_alpha_evaluates_more_where_the_model_is_poor():
    def evaluations_per_generation(function):
        run = recorded("optimizer=dts_adaptive", function=function, budget=100)
        return np.diff(run.archive_size)[1:].mean()

    assert evaluations_per_generation(23) > 2 * evaluations_per_generation(1)


@pytest.mark.parametrize("dimension", [2, 5, 20])
@pytest.mark.parametrize("error", [0, 0.1, 0.2, 0.3, 0.5, 1])
def test_adapted_alpha_is_a_fixed_point_of_step_11(error, dimension):
    alpha, log_d = adapted_alpha(error, 0.05, dimension), np.log(dimension)
    lowest = 0.11 - 0.0092 * log_d + alpha * (-0.13 + 0.044 * log_d + 0.14 * alpha)
    highest = 0.35 - 0.047 * log_d + alpha * (0.44 + 0.044 * log_d - 0.19 * alpha)
    assert alpha == pytest.approx(np.interp(error, [lowest, highest], [0.04, 1]), abs=1e-4)


def evaluations_to_1e7(function, instance):
    run = recorded(function=function, instance=instance, budget=250)
    reached = run.f_true[run.evaluated] - run.info.f_opt <= 1e-7
    assert reached.any()
    return reached.argmax() + 1


def test_it_needs_far_fewer_evaluations_than_plain_cmaes():
    import cma

    problem = cocoex.BareProblem("bbob", 10, 2, 1)
    options = {"ftarget": problem.best_value() + 1e-7, "verbose": -9, "seed": 1}
    plain = cma.CMAEvolutionStrategy([1, 1], 8 / 3, options).optimize(problem)
    assert evaluations_to_1e7(10, 1) < plain.countevals / 2


@needs_reference
def test_running_times_in_2d_are_near_the_published_ones():
    table = pd.read_csv(REFERENCE / "published_ert.csv")
    published = table.query("algorithm == 'DTS-CMA-ES' and dimension == 2 and target == 1e-7")
    ratios = [
        np.mean([evaluations_to_1e7(row.function, instance) for instance in (1, 2, 3)]) / row.ert
        for row in published.query("function in (1, 2, 8, 10, 11, 14)").itertuples()
    ]
    assert len(ratios) == 6
    assert np.exp(np.log(ratios).mean()) <= 1.15
