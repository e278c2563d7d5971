"""`verify` passes honest models, and fails files that are not what they claim."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.tree import ExtraTreeRegressor

import surrobench
from surrobench.analysis import verification
from surrobench.workflows.task_set import TaskSet
from surrobench.workflows.verify import fresh_plans

SUBSET = {"dimensions": 2, "generations_per_run": 2}
SMALL = {"tasks": 60, "runs": 12, "seed": 1, "jobs": 1}


def failed_checks(result):
    assert result.passed is all(check.passed for check in result.checks)
    return [check.subject for check in result.checks if not check.passed]


def saved(model, path, **options):
    surrobench.benchmark(model, save=path, jobs=1, **SUBSET, **options)
    return path


@pytest.fixture(scope="module")
def lookup():
    """A class that knows the test split's true values, and is a `Ridge` on any other population."""
    generations = surrobench.iter_generations(surrobench.reference_dataset(), **SUBSET)
    table = {item.whitened.population.tobytes(): item.f_true for item in generations}

    class Lookup(Ridge):
        def predict(self, x):
            return (
                table[x.tobytes()].argsort().argsort()
                if x.tobytes() in table
                else super().predict(x)
            )

    return Lookup


@pytest.mark.slow
def test_an_honest_row_passes_with_the_settings_that_it_declares(tmp_path, cli):
    path = saved("quadratic", tmp_path / "row.parquet", selection="recent", preprocessing="raw")
    printed = cli("verify", path, "model=quadratic", *(f"{key}={SMALL[key]}" for key in SMALL))
    assert "PASSED" in printed
    assert "60 of 60 refitted tasks have the file's ranking" in printed


@pytest.mark.slow
def test_a_random_model_passes_with_a_bare_table_from_another_seed(tmp_path):
    points = pd.read_parquet(saved(ExtraTreeRegressor(random_state=7), tmp_path / "row.parquet"))
    points[["task", "point", "prediction"]].to_csv(tmp_path / "bare.csv", index=False)
    result = surrobench.verify(tmp_path / "bare.csv", ExtraTreeRegressor(), **SMALL)
    assert failed_checks(result) == []
    assert "between two seeds" in repr(result)
    assert "2 generations of each run" in repr(result)
    assert min(result.instances) > 1000
    assert all(str(instance) in repr(result) for instance in result.instances)


@pytest.mark.slow
def test_a_lookup_fails_whichever_model_is_shown(lookup, tmp_path):
    path = saved(lookup, tmp_path / "row.parquet")
    assert failed_checks(surrobench.verify(path, lookup, **SMALL)) == ["fresh runs"]
    failed = failed_checks(surrobench.verify(path, Ridge(), **SMALL | {"runs": 5}))
    assert failed[:2] == ["same predictions", "same score"]


@pytest.mark.slow
def test_every_run_of_the_split_can_be_drawn_for_a_fresh_one():
    tasks = TaskSet()
    plans = fresh_plans(tasks, [1001, 1002, 1003, 1004, 1005])
    assert set(plans) == set(tasks.dataset.rows)
    assert not {plan.run_id for plan in plans.values()} & set(plans)


def test_disagreement_counts_pairs():
    rng = np.random.default_rng(0)
    first, second = rng.integers(5, size=(2, 9))
    pairs = list(itertools.combinations(range(9), 2))
    gaps = [np.sign(first[i] - first[j]) - np.sign(second[i] - second[j]) for i, j in pairs]
    assert verification.disagreement(first, second) == pytest.approx(np.abs(gaps).mean() / 2)


def test_the_exaggeration_has_the_bound_of_a_paired_t_test():
    in_file, fresh = map(pd.Series, np.random.default_rng(0).standard_normal((2, 20)))
    expected = stats.ttest_rel(fresh, in_file, alternative="greater").confidence_interval(0.995)
    assert verification.exaggeration(in_file, fresh).low == pytest.approx(expected.low)
