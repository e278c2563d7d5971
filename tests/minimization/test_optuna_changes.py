"""`OptunaSampler` in studies that change midway, have constraints, or prune and lose trials."""

import pickle
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.trial import FrozenTrial

from surrobench import OptunaSampler
from surrobench.minimization.optuna_trials import TrialLog

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning"),
    pytest.mark.filterwarnings("error:.*independent sampler"),
]


def new_study(seed=1, direction="minimize", **options):
    return optuna.create_study(sampler=OptunaSampler(seed, **options), direction=direction)


def floats(trial, names, low=-5, high=5, **options):
    return np.array([trial.suggest_float(name, low, high, **options) for name in names])


def best_after(study, objective, n_trials):
    """Run more trials, and return the lowest value among them."""
    study.optimize(objective, n_trials)
    return min(trial.value for trial in study.trials[-n_trials:])


def coupled(trial, c=None):
    """The best `a` and `b` depend on `c`, and for any `c` the minimum is (c − 1)²."""
    a, b = floats(trial, "ab")
    c = trial.suggest_float("c", -5, 5) if c is None else c
    return (a - c) ** 2 + (b + c) ** 2 + (c - 1) ** 2


@pytest.mark.parametrize("way", ["sampler", "range", "dropped", "enqueued", "new process"])
def test_the_others_are_optimized_for_each_value_at_which_a_parameter_is_fixed(way):
    study = new_study()
    own = study.sampler
    study.optimize(coupled, 30)
    for c in (-2.0, -3.0) if way != "dropped" else (-2.0,):
        objective = {
            "range": lambda trial, c=c: coupled(trial, trial.suggest_float("c", c, c)),
            "dropped": lambda trial, c=c: coupled(trial, c),
        }.get(way, coupled)
        if way in ("sampler", "new process"):
            own = own if way == "sampler" else pickle.loads(pickle.dumps(own))
            study.sampler = PartialFixedSampler({"c": c}, own)
        for _ in range(30 if way == "enqueued" else 0):
            study.enqueue_trial({"c": c})
        assert best_after(study, objective, 30) - (c - 1) ** 2 < 1e-3


def test_the_floats_are_optimized_for_a_category_that_is_fixed_midway():
    def objective(trial):
        return coupled(trial, trial.suggest_categorical("c", [1, -2]))

    study = new_study(warn_independent_sampling=False)
    study.optimize(objective, 40)
    study.sampler = PartialFixedSampler({"c": -2}, study.sampler)
    assert best_after(study, objective, 40) - 9 < 1e-3


def test_an_added_parameter_is_searched():
    study = new_study()
    study.optimize(lambda trial: coupled(trial, -2), 30)
    assert best_after(study, coupled, 40) < 1e-4


@pytest.mark.parametrize(
    ("before", "after", "minimum"),
    [
        ({"low": 0, "high": 1}, {"low": 0, "high": 2}, 0),
        ({"low": -5, "high": 5}, {"low": 1, "high": 2}, 0),
        ({"low": -5, "high": 5}, {"low": 2.4, "high": 4}, 6),
        ({"low": 0, "high": 5, "step": 1}, {"low": 0, "high": 5}, 0),
        ({"low": 0, "high": 5}, {"low": 0, "high": 5, "step": 0.25}, 0.06),
        ({"low": 1e-4, "high": 0.1, "log": True}, {"low": 0.01, "high": 5, "log": True}, 0),
    ],
)
def test_the_search_goes_on_in_a_changed_range(before, after, minimum):
    def within(options):
        return lambda trial: (floats(trial, "abc", **options) - 1.4) ** 2 @ [1, 2, 3]

    study = new_study()
    study.optimize(within(before), 30)
    assert best_after(study, within(after), 60) - minimum < 1e-4


def test_copied_trials_may_have_another_scale():
    def objective(trial, log=True):
        return np.sum(np.log(floats(trial, "ab", 1e-3, 10, log=log) / 0.02) ** 2)

    earlier = optuna.create_study(sampler=RandomSampler(1))
    earlier.optimize(lambda trial: objective(trial, log=False), 10)
    study = new_study()
    study.add_trials(earlier.trials)
    assert best_after(study, objective, 30) < 1e-4


def test_a_maximized_study_follows_the_widened_range_of_an_integer():
    def objective(trial, high):
        count = trial.suggest_int("count", 1, high)
        return -((count - 23) ** 2) - (trial.suggest_float("x", -5, 5) - count / 10) ** 2

    study = new_study(direction="maximize")
    study.optimize(lambda trial: objective(trial, 8), 25)
    study.optimize(lambda trial: objective(trial, 40), 35)
    assert study.best_value > -1e-4


@pytest.mark.parametrize("kind", ["conditional", "moving range"])
def test_a_parameter_that_keeps_changing_does_not_disturb_the_others(kind):
    def objective(trial):
        a, b = floats(trial, "ab")
        if kind == "moving range":
            trial.suggest_float("extra", -6, a)
        elif trial.number % 3:
            trial.suggest_float("extra", 0, 1)
        return (a - 1) ** 2 + (b - 2) ** 2

    with pytest.warns(UserWarning, match="extra is left to an independent sampler"):
        assert best_after(new_study(), objective, 35) < 1e-4


def test_feasible_trials_come_first_whatever_the_direction_and_the_constraint_s_unit():
    def run(sign, unit, infeasible_bonus):
        def objective(trial):
            x = floats(trial, "ab")
            trial.set_constraint("sum", unit * (2 - x.sum()))
            trial.set_constraint("always met", -100)
            return sign * (x @ x - infeasible_bonus * (x.sum() < 2))

        study = new_study(direction="minimize" if sign == 1 else "maximize")
        study.optimize(objective, 60)
        return study

    study = run(1, 1, 0)
    assert study.best_value < 2.2
    assert sum(trial.constraints["sum"] <= 0 for trial in study.trials) > 30
    assert -run(-1, 1e-6, 1000).best_value < 2.2


@pytest.mark.filterwarnings("ignore:`constraints_func`")
def test_violations_from_a_constraints_func_lead_to_a_tiny_feasible_region():
    def distance(trial):
        return [sum((value - 3) ** 2 for value in trial.params.values()) - 0.01]

    other = optuna.samplers.TPESampler(seed=1, constraints_func=distance)
    study = new_study(independent_sampler=other)
    study.optimize(lambda trial: np.sum(floats(trial, "abc") ** 2), 60)
    assert distance(study.best_trial)[0] <= 0

    # Until a trial is feasible, the search is one that minimizes the violation.
    n_trials = 1 + next(trial.number for trial in study.trials if distance(trial)[0] <= 0)
    plain = new_study(independent_sampler=optuna.samplers.TPESampler(seed=1))
    plain.optimize(lambda trial: (floats(trial, "abc"), distance(trial)[0])[1], n_trials)
    assert [trial.params for trial in plain.trials] == [t.params for t in study.trials[:n_trials]]


@pytest.mark.parametrize(("seed", "sign"), [(2, 1), (4, -1)])
def test_the_default_pruner_does_not_stall_the_search(seed, sign):
    """If pruned trials count as failed, these two searches end above 1."""
    optimum = np.random.default_rng(seed).uniform(-4, 4, 5)

    def objective(trial):
        value = (floats(trial, "abcde") - optimum) ** 2 @ np.logspace(0, 2, 5)
        for step in range(5):
            trial.report(sign * (value + 10 / (step + 1)), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return sign * value

    study = new_study(seed, "minimize" if sign == 1 else "maximize")
    study.optimize(objective, 80)
    assert sign * study.best_value < 1e-3


@pytest.mark.parametrize(("optimizer", "n_trials"), [("auto", 70), ("cmaes", 400)])
def test_abandoned_trials_do_not_stall_the_search(optimizer, n_trials):
    study = new_study(optimizer=optimizer)
    for is_lost in np.random.default_rng(1).random(n_trials) < 0.25:
        trial = study.ask()
        value = coupled(trial)
        if not is_lost:
            study.tell(trial, value)
    assert study.best_value < 1e-3


def test_the_value_of_an_abandoned_trial_is_booked_when_it_comes():
    study = new_study(optimizer="cmaes")
    study.optimize(coupled, 3)
    late = study.ask()
    value = coupled(late)
    study.optimize(coupled, 20)
    study.tell(late, value)
    study.optimize(coupled, 1)
    (followed,) = study.sampler._searches.values()
    archive = followed.search._driver.search.archive
    assert value in archive.true_y


@pytest.mark.parametrize(("is_told_here", "n_readings"), [(True, 1), (False, 8)])
def test_a_late_value_is_found_among_many_abandoned_trials(is_told_here, n_readings):
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage, sampler=OptunaSampler(1, optimizer="cmaes"))
    other = optuna.load_study(study_name=study.study_name, storage=storage, sampler=RandomSampler())
    trials = [other.ask() for _ in range(400)]
    study.optimize(coupled, 2)
    value = coupled(trials[300])
    (study if is_told_here else other).tell(300, value)
    study.optimize(coupled, n_readings)
    (followed,) = study.sampler._searches.values()
    assert value in followed.search._driver.search.archive.true_y


def test_the_best_integers_are_tried_again_if_their_trial_was_abandoned():
    study = new_study()
    n_visits = 0
    for _ in range(40):
        trial = study.ask()
        value = sum((trial.suggest_int(name, 0, 20) - 7) ** 2 for name in "ab")
        n_visits += value == 0
        if value or n_visits > 1:
            study.tell(trial, value)
    assert study.best_value == 0


def test_a_late_trial_reads_no_more_of_the_study_than_an_early_one(monkeypatch):
    reads = Counter()

    def counting(trial, name):
        reads[size] += 1
        return object.__getattribute__(trial, name)

    earlier = optuna.create_study(sampler=RandomSampler(1))
    earlier.optimize(coupled, 100)
    for size in (200, 1000):
        study = new_study(optimizer="cmaes")
        study.add_trials(earlier.trials * (size // 100))
        for _ in range(size):
            study.ask()
        study.optimize(coupled, 2)
        with monkeypatch.context() as patch:
            patch.setattr(FrozenTrial, "__getattribute__", counting)
            study.optimize(coupled, 10)
    assert 0 < reads[1000] < 1.1 * reads[200]


def test_the_archive_does_not_grow_by_proposals_once_every_point_has_been_tried():
    def archive_size_after(n_trials):
        study.optimize(lambda trial: sum(trial.suggest_int(name, 0, 1) for name in "ab"), n_trials)
        (followed,) = study.sampler._searches.values()
        return followed.search._driver.search.archive.size

    study = new_study(optimizer="cmaes")
    assert archive_size_after(8) == archive_size_after(5)


def test_failing_fits_are_reported_once():
    class Singular:
        def fit(self, x, y):
            raise np.linalg.LinAlgError("singular")

        def predict(self, x):
            return x[:, 0]

    with warnings.catch_warnings(record=True, action="always") as caught:
        new_study(model=Singular()).optimize(coupled, 70)
    assert sum("fits of the surrogate failed" in str(item.message) for item in caught) == 1


def test_a_sampler_that_version_0_3_has_pickled_goes_on():
    """The file holds `OptunaSampler(1)`."""
    path = Path(__file__).with_name("optuna_sampler_0_3.pickle")
    study = optuna.create_study(sampler=pickle.loads(path.read_bytes()))
    assert best_after(study, coupled, 30) < 1e-4


def test_a_constraint_that_is_added_midway_is_met():
    def objective(trial):
        x = floats(trial, "abc")
        if trial.number >= 40:
            trial.set_constraint("far", 3 - x[0])
        return x @ x

    study = new_study()
    study.optimize(objective, 75)
    assert sum(trial.params["a"] >= 3 for trial in study.trials[40:]) >= 10


def test_a_constraint_that_is_set_only_where_it_is_violated_discards_no_trial():
    study = optuna.create_study()
    for is_violated in [False] * 6 + [True, False] + [True] * 6:
        trial = study.ask()
        if is_violated:
            trial.set_constraint("far", 1)
        study.tell(trial, 0)
    log = TrialLog()
    log.read(study.trials)
    assert log.first_checked_number == 0
