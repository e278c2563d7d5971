"""Resuming `minimize` from a checkpoint."""

import importlib
import json
import os
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer_support import BOX, shifted_sphere
from support import run_command
from surrobench import AskTell, UserError, minimize

KILLED_AT_CALL_18 = """
import os

import surrobench

calls = []


def f(x):
    calls.append(x)
    if len(calls) == 18:
        os._exit(9)
    return (x - 1) @ (x - 1)


surrobench.minimize(f, budget=40, bounds=([-5, -5], [5, 5]), checkpoint="search.jsonl")
"""


class LoggedSphere:
    def __init__(self):
        self.calls = []

    def __call__(self, x):
        self.calls.append(x)
        return shifted_sphere(x)


@pytest.mark.slow
def test_a_killed_run_repeats_no_evaluation(tmp_path):
    run_command("-c", KILLED_AT_CALL_18, cwd=tmp_path, command=[sys.executable], check=False)
    checkpoint = tmp_path / "search.jsonl"
    # A kill can also cut a line short.
    with checkpoint.open("a") as file:
        file.write('{"x": [0.12')

    f = LoggedSphere()
    with pytest.warns(UserWarning, match="another objective"):
        result = minimize(f, budget=40, bounds=BOX, checkpoint=checkpoint)
    assert len(f.calls) == 23
    assert result.nfev == 40
    np.testing.assert_array_equal(result.evaluated_x[17:], f.calls)

    # Now the checkpoint holds the whole search.
    with pytest.warns(UserWarning, match="another objective"):
        again = minimize(f, budget=40, bounds=BOX, checkpoint=checkpoint)
    assert len(f.calls) == 23
    assert again.fun == result.fun


def test_a_search_that_asks_for_other_points_warns_and_keeps_the_evaluations(tmp_path):
    checkpoint = tmp_path / "search.jsonl"
    f = LoggedSphere()
    first = minimize(f, budget=8, bounds=BOX, checkpoint=checkpoint, seed=0)
    # Move one point by a rounding error, as another processor would.
    records = [json.loads(line) for line in checkpoint.read_text().splitlines()]
    records[3]["x"][0] += 1e-12
    checkpoint.write_text("".join(json.dumps(record) + "\n" for record in records))

    with pytest.warns(UserWarning, match="another course") as caught:
        result = minimize(f, budget=12, bounds=BOX, checkpoint=checkpoint)
    assert caught[0].filename == __file__
    assert len(f.calls) == 12
    assert result.nfev == 12
    np.testing.assert_array_equal(result.evaluated_f[:8], first.evaluated_f)


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    budgets=st.sets(st.integers(1, 29), min_size=1, max_size=3),
    optimizer=st.sampled_from(["auto", "dts", "cmaes"]),
    batch_size=st.sampled_from([None, 4]),
)
def test_a_search_takes_the_same_points_however_often_it_is_resumed(
    tmp_path_factory, budgets, optimizer, batch_size
):
    options = {"optimizer": optimizer, "batch_size": batch_size, "bounds": BOX, "seed": 1}
    checkpoint = tmp_path_factory.mktemp("search") / "search.jsonl"
    for budget in [*sorted(budgets), 30]:
        resumed = minimize(shifted_sphere, budget=budget, checkpoint=checkpoint, **options)
    whole = minimize(shifted_sphere, budget=30, **options)
    np.testing.assert_array_equal(resumed.evaluated_x, whole.evaluated_x)


def test_the_checkpoint_of_another_search_is_refused(tmp_path):
    options = {"budget": 3, "bounds": BOX, "checkpoint": tmp_path / "search.jsonl"}
    minimize(shifted_sphere, **options)
    with pytest.raises(UserError, match="another optimizer"):
        minimize(shifted_sphere, optimizer="lq", **options)


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "thesis.tex"
    path.write_text("years of work")
    with pytest.raises(UserError):
        minimize(shifted_sphere, budget=9, bounds=BOX, checkpoint=path)
    assert path.read_text() == "years of work"


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    minimize(shifted_sphere, budget=1, bounds=BOX, checkpoint="~/search.jsonl")
    assert (tmp_path / "search.jsonl").exists()


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_does_not_get_past_the_lock(tmp_path, link):
    def start_another_search(_):
        link(tmp_path / "search.jsonl", tmp_path / "link.jsonl")
        minimize(shifted_sphere, budget=5, bounds=BOX, checkpoint=tmp_path / "link.jsonl")

    options = {"checkpoint": tmp_path / "search.jsonl", "callback": start_another_search}
    with pytest.raises(UserError, match="another search is using"):
        minimize(shifted_sphere, budget=5, bounds=BOX, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_search_goes_on_with_other_workers(tmp_path):
    options = {"bounds": BOX, "checkpoint": tmp_path / "search.jsonl"}
    points = []
    for budget, workers in [(8, 2), (12, 1), (14, 2), (16, 1)]:
        result = minimize(lambda x: float(x @ x), budget=budget, workers=workers, **options)
        assert result.evaluated_x[: len(points)].tolist() == points
        points = result.evaluated_x.tolist()
    assert len(np.unique(points, axis=0)) == 16


@pytest.mark.parametrize("noisy", [False, True])
def test_reading_a_finished_search_fits_nothing(tmp_path, monkeypatch, noisy):
    options = {"budget": 25, "bounds": BOX, "seed": 1, "noisy": noisy}
    first = minimize(shifted_sphere, checkpoint=tmp_path / "search.jsonl", **options)
    search = AskTell(**options)
    while not search.done:
        search.tell([shifted_sphere(x) for x in search.ask()])

    monkeypatch.setattr("surrobench.minimization.resumable.Driver", pytest.fail)
    again = minimize(shifted_sphere, checkpoint=tmp_path / "search.jsonl", **options)
    for result in (again, pickle.loads(pickle.dumps(search)).result):
        assert (result.fun, result.n_fits) == (first.fun, first.n_fits)


def test_a_resume_shows_its_progress(tmp_path, monkeypatch):
    options = {"bounds": BOX, "checkpoint": tmp_path / "search.jsonl"}
    minimize(shifted_sphere, budget=5, **options)
    bars = []
    monkeypatch.setattr(
        "surrobench.minimization.resumable.with_progress",
        lambda events, *arguments: bars.append((len(events), *arguments)) or events,
    )
    minimize(shifted_sphere, budget=6, **options)
    assert bars == [(10, "resume", False)]


def test_a_search_can_be_pickled_after_its_models_file_was_edited(tmp_path, monkeypatch):
    source = "from sklearn.linear_model import Ridge\nclass Mine(Ridge): ...\n"
    (tmp_path / "mine.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    model = importlib.import_module("mine").Mine
    search = AskTell(budget=20, bounds=BOX, seed=1, optimizer="dts", model=model)
    search.tell([shifted_sphere(x) for x in search.ask()])

    (tmp_path / "mine.py").write_text(source + "EDITED = True\n")
    minimize(shifted_sphere, budget=2, bounds=BOX)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).ask(), search.ask())


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_default_above_10d_keeps_its_course_on_values_of_an_extreme_scale(tmp_path):
    options = {"x0": np.ones(11), "sigma0": 1, "seed": 1, "checkpoint": tmp_path / "search.jsonl"}
    for budget in (55, 56):
        assert minimize(lambda x: (x @ x) ** 40, budget=budget, **options).nfev == budget
