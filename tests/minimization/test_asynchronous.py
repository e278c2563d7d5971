"""`ask(n)`, `tell(values, points)`, `minimize(asynchronous=True)` and `model=`."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.neighbors import KNeighborsRegressor

from optimizer_support import BOX, every_optimizer, shifted_sphere
from support import wait_until
from surrobench import AskTell, UserError, minimize

pytestmark = pytest.mark.filterwarnings("ignore:.*does not learn from the further points")


def run_with_workers(search, workers, rng, steps=np.inf, lost_share=0.0):
    """Finish one of the running points at random, again and again. Return the lost ones."""
    running = list(search.pending)
    lost = []
    while not search.done and steps > 0:
        running += list(search.ask(workers - len(running)))
        if not running:
            break
        point = running.pop(rng.integers(len(running)))
        if rng.random() < lost_share:
            lost.append(point)
        else:
            search.tell(shifted_sphere(point), point)
        steps -= 1
    return lost


@pytest.mark.slow
@every_optimizer
def test_any_optimizer_spends_exactly_its_budget_on_distinct_points_in_the_box(optimizer):
    search = AskTell([3, -2], budget=70, optimizer=optimizer, bounds=BOX, seed=1)
    run_with_workers(search, 5, np.random.default_rng(0))
    result = search.result
    assert result.nfev == len(np.unique(result.evaluated_x, axis=0)) == 70
    assert np.abs(result.evaluated_x).max() <= 5
    assert list(result.evaluated_f) == [shifted_sphere(x) for x in result.evaluated_x]
    assert len(search.pending) == 0


def test_it_converges_although_points_never_come_back_and_those_count_against_the_budget():
    search = AskTell(budget=120, bounds=BOX, seed=1)
    lost = run_with_workers(search, 4, np.random.default_rng(0), lost_share=0.2)
    assert search.result.fun < 1e-4
    assert search.result.nfev + len(lost) == 120
    assert search.ask(3).shape == (0, 2)

    assert not search.done
    search.tell([np.nan] * len(lost), search.pending)
    assert search.done


def test_late_and_further_values_train_the_model():
    seen = []

    class Spy(KNeighborsRegressor):
        def fit(self, x, y):
            seen.append(y)
            return super().fit(x, y)

    search = AskTell(budget=200, optimizer="dts", bounds=BOX, seed=1, model=Spy(1))
    first = search.ask(12)
    search.tell([shifted_sphere(x) for x in first], first)
    (slow,) = search.ask(1)
    for _ in range(6):
        points = search.ask(1)
        search.tell([shifted_sphere(points[0])], points)
    search.tell([-7.0], [slow])
    seen.clear()
    search.ask(1)
    # The values are standardized, so they are compared by their correlation.
    assert np.corrcoef(sorted(seen[-1]), sorted(search.result.evaluated_f))[0, 1] > 1 - 1e-12
    assert search.result.fun == -7


def test_further_points_keep_away_from_pending_ones():
    def closest_pair(points):
        return pdist(points).min()

    rng = np.random.default_rng(0)
    ours, independent = [], []
    for seed in range(20):
        search = AskTell([0, 0], 1.0, 100, "dts", seed=seed)
        search.tell([0.0], search.ask(1))
        search.ask(12)
        ours.append(closest_pair(search.ask(8)))
        independent.append(closest_pair(rng.standard_normal((8, 2))))
    assert np.median(ours) > 1.3 * np.median(independent)


def test_a_plain_ask_and_ask_n_can_be_mixed():
    search = AskTell(budget=9, bounds=BOX, seed=1)
    first = search.ask()
    further = search.ask(100)
    assert len(first) + len(further) == len(np.unique([*first, *further], axis=0)) == 9
    assert_array_equal(search.ask(), [*first, *further])


def test_a_refused_tell_changes_nothing():
    search = AskTell(budget=20, bounds=BOX, seed=1)
    first, second = search.ask(2), search.ask(2)
    for values, points, message in [
        ([1, 2], None, "not clear"),
        ([1, 2], [first[0], first[0]], "not waiting"),
        ([1, 2], [first[0], second[0].round(2)], "not waiting"),
        ([1], [[np.nan, 0]], "not waiting"),
        ([1, 2], [first[0]], "a point of 2 numbers"),
        ([1], "point", "a point of 2 numbers"),
    ]:
        with pytest.raises(UserError, match=message):
            search.tell(values, points)
    assert search.result.nfev == 0

    # A text file with fifteen digits is close enough, and the exact point is stored.
    search.tell([1], [[float(f"{number:.15g}") for number in second[1]]])
    assert_array_equal(search.result.evaluated_x, second[1:])


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(1, 35), st.integers(2, 7), st.sampled_from(["auto", "dts", "cmaes"]))
def test_a_pickle_with_pending_points_goes_on_as_the_original_does(steps, workers, optimizer):
    search = AskTell(budget=45, optimizer=optimizer, bounds=BOX, seed=1)
    run_with_workers(search, workers, np.random.default_rng(steps), steps)
    search.ask(1)
    with warnings.catch_warnings(action="error"):
        copy = pickle.loads(pickle.dumps(search))
    for each in (search, copy):
        run_with_workers(each, workers + 1, np.random.default_rng(0))
    assert_array_equal(copy.result.evaluated_x, search.result.evaluated_x)


def test_pending_points_can_be_told_after_the_search_has_taken_another_course():
    search = AskTell(budget=30, bounds=BOX, seed=1)
    run_with_workers(search, 4, np.random.default_rng(0), steps=10)
    search.seed = 2
    with pytest.warns(UserWarning, match="another course"):
        moved = pickle.loads(pickle.dumps(search))
    assert_array_equal(moved.pending, search.pending)
    run_with_workers(moved, 4, np.random.default_rng(0), steps=12)
    with warnings.catch_warnings(action="error"):
        assert pickle.loads(pickle.dumps(moved)).result.nfev == 22


SCRIPT = """
import json, os, sys, time
import surrobench

def f(x):
    time.sleep(0.2 if x[0] * 1e6 % 1 < 0.2 else 0.01)
    return float((x - 1) @ (x - 1))

result = surrobench.minimize(
    f, bounds=([-5, -5], [5, 5]), budget=60, workers=3, asynchronous=True, checkpoint="run.jsonl"
)
print(json.dumps(result.evaluated_x.tolist()))
"""


@pytest.mark.slow
def test_after_a_kill_no_finished_evaluation_is_lost_or_repeated(tmp_path):
    path = tmp_path / "run.jsonl"
    command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT]
    process = subprocess.Popen(command, cwd=tmp_path, start_new_session=True)
    wait_until(lambda: path.exists() and path.read_text().count("\n") > 15)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    before = [json.loads(line)["x"] for line in path.read_text().split("\n")[1:-1]]
    assert len(before) < 60

    resumed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    points = json.loads(resumed.stdout)
    assert points[: len(before)] == before
    assert len(points) == len(np.unique(points, axis=0)) == 60

    # The same file also serves a search that evaluates one point at a time.
    with warnings.catch_warnings(record=True, action="always") as caught:
        longer = minimize(shifted_sphere, bounds=BOX, budget=63, checkpoint=path)
    assert not [item for item in caught if "another course" in str(item.message)]
    assert longer.evaluated_x[:60].tolist() == points


KILLED_IN_A_CALLBACK = """
import os, signal, sys, time
from pathlib import Path
import surrobench

def f(x):
    time.sleep(0.05)
    with open("calls.txt", "a") as calls:
        print(x.tolist(), os.getenv("OPENBLAS_NUM_THREADS"), file=calls)
    return float(x @ x)

def die_while_values_are_waiting(result):
    if result.nfev >= 9 and sys.argv[1] == "3":
        time.sleep(1)
        if Path("run.jsonl.finished").read_text().count("}") > result.nfev:
            os.killpg(0, signal.SIGKILL)

workers = int(sys.argv[1])
surrobench.minimize(
    f, bounds=([-5, -5], [5, 5]), budget=20, workers=workers, asynchronous=True,
    checkpoint="run.jsonl", callback=die_while_values_are_waiting,
)
"""


@pytest.mark.slow
def test_values_that_finish_while_the_search_is_busy_survive_a_kill(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    command = [sys.executable, "-W", "error::UserWarning", "-c", KILLED_IN_A_CALLBACK]
    killed = subprocess.run([*command, "3"], cwd=tmp_path, start_new_session=True, timeout=180)
    assert killed.returncode == -signal.SIGKILL

    subprocess.run([*command, "2"], cwd=tmp_path, check=True)
    calls = (tmp_path / "calls.txt").read_text().splitlines()
    assert len(calls) == 20
    # The workers have a limit on their threads, although the user has set none.
    assert all(call.split()[-1].isdecimal() for call in calls)
    assert (tmp_path / "run.jsonl").read_text().count("\n") == 1 + 20
    assert not (tmp_path / "run.jsonl.finished").exists()


def test_a_value_whose_point_was_asked_for_after_the_last_stored_one_is_recovered(tmp_path):
    options = {"bounds": BOX, "seed": 1, "budget": 12}
    path = tmp_path / "run.jsonl"
    minimize(shifted_sphere, checkpoint=path, callback=lambda result: result.nfev == 8, **options)
    twin = AskTell(**options)
    while twin.result.nfev < 8:
        twin.tell([shifted_sphere(twin.ask()[0])])
    _, second = twin.ask(2)
    record = {"x": second.tolist(), "f": "123.0", "pending": 2}
    (tmp_path / "run.jsonl.finished").write_text(f'{json.dumps(record)}\n{{"x": [0.')

    result = minimize(shifted_sphere, checkpoint=path, **options)
    assert (result.nfev, result.evaluated_f[8]) == (12, 123)
    assert_array_equal(result.evaluated_x[8], second)


@pytest.mark.parametrize("optimizer", ["auto", "dts"])
def test_a_plain_ask_after_further_points_keeps_to_the_budget(optimizer):
    search = AskTell([1, 1, 1], 1, 14, optimizer, seed=1)
    points = search.ask(12)
    search.tell([x @ x for x in points], points)
    while not search.done:
        search.tell([x @ x for x in search.ask()])
    assert search.result.nfev == 14


@pytest.mark.slow
def test_an_error_in_one_worker_keeps_the_values_of_the_others():
    def slow_or_failing(x):
        if (x == 3).all():
            raise ZeroDivisionError("no luck")
        time.sleep(0.5)
        return 1.0

    with pytest.raises(ZeroDivisionError, match="no luck") as raised:
        minimize(slow_or_failing, [3, 3], 1, 50, workers=3, asynchronous=True)
    assert 2 <= raised.value.result.nfev < 50


@pytest.mark.parametrize("options", [{}, {"workers": map}, {"workers": 2, "batch_size": 2}])
def test_asynchronous_needs_processes(options):
    with pytest.raises(UserError, match="workers=N"):
        minimize(shifted_sphere, bounds=BOX, budget=5, asynchronous=True, **options)


# model=


def points_with(**options):
    return minimize(shifted_sphere, bounds=BOX, budget=25, seed=1, **options).evaluated_x.tolist()


def test_a_model_is_a_label_or_an_object_and_one_that_only_ranks_gets_dts():
    expected = points_with(optimizer="auto optimizer.model=sklearn_knn")
    assert points_with(model="sklearn_knn") == expected != points_with()
    assert points_with(model=KNeighborsRegressor()) == expected
    assert points_with(model="ranksvm") == points_with(optimizer="dts optimizer.model=ranksvm")


def test_a_search_with_a_model_of_ones_own_can_be_pickled_and_resumed(tmp_path):
    search = AskTell(budget=20, bounds=BOX, seed=1, model=KNeighborsRegressor(2))
    run_with_workers(search, 3, np.random.default_rng(0), steps=12)
    assert_array_equal(pickle.loads(pickle.dumps(search)).ask(2), search.ask(2))

    points_with(model="gp_se", checkpoint=tmp_path / "run.jsonl")
    with pytest.raises(UserError, match="another optimizer"):
        points_with(model="linear", checkpoint=tmp_path / "run.jsonl")

    for _ in range(2):
        points_with(model=KNeighborsRegressor(1), checkpoint=tmp_path / "own.jsonl")
    with pytest.raises(UserError, match="another model"):
        points_with(model=KNeighborsRegressor(4), checkpoint=tmp_path / "own.jsonl")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "nonsense"}, "nonsense"),
        ({"model": object()}, "fit"),
        ({"model": "rf", "optimizer": "cmaes"}, "no surrogate"),
        ({"model": "rf", "optimizer": "dts optimizer.model=gp_se"}, "give one"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(UserError, match=message):
        points_with(**options)
