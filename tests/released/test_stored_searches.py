"""The pickles and checkpoints of earlier releases go on, and lose or repeat no evaluation.

Each release wrote everything in its folder searches/. Never write those files again with newer
code. Each file holds the first 18 evaluations of a search. For each, expected.json has the
arguments and the values.

A search goes on with today's optimizer. If that asks for other points, the search warns that it
"takes another course". Another processor's rounding can have the same effect.
"""

import json
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import surrobench

HERE = Path(__file__).parent
EXPECTED = {
    release: json.loads((HERE / release / "expected.json").read_text())
    for release in ("v0_2", "v0_3")
}
N_STORED = 18
BUDGET = 30

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*another course", "ignore:.*another objective", "ignore:bounds are read"
)
every_search = pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in EXPECTED for name in EXPECTED[release]["calls"]],
)


class LoggedValley:
    """The objective of the stored searches."""

    def __init__(self):
        self.calls = []

    def __call__(self, x):
        self.calls.append(x.copy())
        return float((x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2)


def load(release, name):
    return pickle.loads((HERE / release / "searches" / f"{name}.pickle").read_bytes())


def copy_checkpoint(release, name, folder):
    return Path(shutil.copy(HERE / release / "searches" / f"{name}.jsonl", folder))


def check_resumed_search(result, stored_values, calls):
    assert result.nfev == BUDGET
    new_points = set(map(tuple, calls)) - set(map(tuple, result.evaluated_x[:N_STORED]))
    assert len(new_points) == BUDGET - N_STORED
    assert result.evaluated_f[:N_STORED].tolist() == stored_values[:N_STORED]
    # The objective was called for the new points, and for nothing else.
    np.testing.assert_array_equal(result.evaluated_x[N_STORED:], calls)


def finish(search):
    valley = LoggedValley()
    while not search.done:
        search.tell([valley(x) for x in search.ask()])
    return valley.calls


@pytest.mark.parametrize(
    ("release", "other_pickles"),
    [("v0_2", {"result"}), ("v0_3", {"offered", "pending_auto", "pending_dts"})],
)
def test_every_stored_file_is_tested(release, other_pickles):
    names = set(EXPECTED[release]["calls"])
    assert {path.stem for path in (HERE / release).glob("searches/*.jsonl")} == names
    assert {p.stem for p in (HERE / release).glob("searches/*.pickle")} == names | other_pickles


@pytest.mark.slow
@every_search
def test_a_pickled_search_goes_on(release, name):
    search = load(release, name)
    assert isinstance(search, surrobench.AskTell)
    assert search.seed == 5
    assert search.result.nfev == N_STORED

    calls = finish(search)
    check_resumed_search(search.result, EXPECTED[release]["values"][name], calls)


@pytest.mark.slow
@every_search
def test_a_checkpoint_goes_on_with_a_larger_budget(release, name, tmp_path):
    checkpoint = copy_checkpoint(release, name, tmp_path)
    stored_lines = checkpoint.read_text().splitlines()
    options = {"checkpoint": checkpoint, "progress": False, **EXPECTED[release]["calls"][name]}

    valley = LoggedValley()
    surrobench.minimize(valley, budget=N_STORED + 3, **options)
    # It is migrated once, so the course does not change again.
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*another course")
        result = surrobench.minimize(valley, budget=BUDGET, **options)
    check_resumed_search(result, EXPECTED[release]["values"][name], valley.calls)

    lines = checkpoint.read_text().splitlines()
    assert lines[: len(stored_lines)] == stored_lines
    assert len(lines) == len(stored_lines) + len(valley.calls)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "dts"])
def test_a_checkpoint_of_the_default_optimizer_goes_on_with_the_default_of_its_time(name, tmp_path):
    options = EXPECTED["v0_2"]["calls"][name] | {"budget": BUDGET}
    named, by_default = (
        surrobench.minimize(
            LoggedValley(), checkpoint=copy_checkpoint("v0_2", name, tmp_path), **arguments
        )
        for arguments in (options, options | {"optimizer": None})
    )
    np.testing.assert_array_equal(by_default.evaluated_x, named.evaluated_x)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "dts"])
def test_pending_points_can_still_be_told(name):
    expected = EXPECTED["v0_3"]["pending"][name]
    search = pickle.loads(pickle.dumps(load("v0_3", f"pending_{name}")))
    assert search.pending.tolist() == expected["points"]

    valley = LoggedValley()
    search.tell([valley(x) for x in search.pending], search.pending)
    calls = valley.calls + finish(search)
    check_resumed_search(search.result, expected["values"], calls)


@pytest.mark.slow
def test_the_points_of_a_plain_ask_before_the_pickling_can_still_be_told():
    search = load("v0_3", "offered")
    points = np.array(EXPECTED["v0_3"]["offered"])
    valley = LoggedValley()
    search.tell([valley(x) for x in points], points)
    calls = valley.calls + finish(search)
    check_resumed_search(search.result, EXPECTED["v0_3"]["values"]["batches"], calls)


@pytest.mark.slow
def test_a_search_with_a_huge_bound_recovers_however_often_it_is_resumed(tmp_path):
    checkpoint = copy_checkpoint("v0_2", "huge_bound", tmp_path)
    options = {"checkpoint": checkpoint, **EXPECTED["v0_2"]["calls"]["huge_bound"]}
    valley = LoggedValley()
    with pytest.warns(UserWarning, match="another course"):
        surrobench.minimize(valley, budget=N_STORED + 2, **options)
    with warnings.catch_warnings(action="error"):
        result = surrobench.minimize(valley, budget=60, **options)
    assert len(np.unique(valley.calls, axis=0)) == len(valley.calls) == 60 - N_STORED
    assert result.fun < 1 < min(EXPECTED["v0_2"]["values"]["huge_bound"])

    with pytest.warns(UserWarning, match="another course"):
        search = load("v0_2", "huge_bound")
    # This value would be that of a point from before the change of course.
    with pytest.raises(surrobench.UserError, match="call `ask` again"):
        search.tell([41.0])
    search.tell([valley(search.ask()[0])])
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).ask(), search.ask())


def test_a_pickled_result_loads():
    result = load("v0_2", "result")
    expected_values = EXPECTED["v0_2"]["values"]["cmaes"]
    assert result.nfev == BUDGET
    assert result.evaluated_f.tolist() == expected_values
    assert result.fun == min(expected_values)
    assert result.n_failed_fits == 0
    np.testing.assert_array_equal(result.x, result.evaluated_x[np.argmin(expected_values)])
