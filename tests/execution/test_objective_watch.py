"""A checkpoint notices another objective, and only that, without calling it."""

import warnings
from collections import ChainMap
from datetime import date
from types import MappingProxyType

import pytest
import scipy.optimize

from surrobench import minimize, scipy_method

# Each is run like a notebook's cell, with one setting in place of VALUE. Most also count calls.
CELLS = {
    "constant": "def f(x): return x @ x + VALUE",
    "global": "n, a = 0, VALUE\ndef f(x):\n global n\n n += 1\n return x @ x + a",
    "helper": "def g(x): return x + VALUE\nf = lambda x: g(x) @ x",
    "closure": "def make(a, log): return lambda x: log.append(x) or x @ x + a\nf = make(VALUE, [])",
    "default": "def f(x, a=VALUE):\n f.n += 1\n return x @ x + a\nf.n = 0",
    "array": "import numpy as np\nw = np.full(2, VALUE)\nf = lambda x: x @ w",
    "dictionary": "d = {'a': VALUE, 'n': 0}\ndef f(x):\n d['n'] += 1\n return x @ x + d['a']",
    "partial": "import functools\nf = functools.partial(lambda x, a: x @ x + a, a=VALUE)",
    "library": "import numpy as np\nf = [np.sum, np.max][VALUE - 1]",
    "object": (
        "import threading, time\n"
        "class F:\n"
        " def __init__(self):\n"
        "  self.a, self.cache, self.lock, self.born = VALUE, {}, threading.Lock(), time.time()\n"
        " def __call__(self, x):\n"
        "  with self.lock: return self.cache.setdefault(tuple(x), x @ x + self.a)\n"
        "f = F()"
    ),
}


def run_cell(source, value):
    namespace = {"__name__": "__main__"}
    exec(source.replace("VALUE", str(value)), namespace)
    return namespace["f"]


@pytest.fixture
def resume(tmp_path):
    def call(f, budget):
        """Return the text of the warnings."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            minimize(f, [0, 0], 1, budget, "cmaes", checkpoint=tmp_path / "search.jsonl")
        assert all(item.filename == __file__ for item in caught)
        return " ".join(str(item.message) for item in caught)

    return call


@pytest.mark.parametrize("name", CELLS)
def test_only_a_changed_setting_gets_a_warning(resume, name):
    f = run_cell(CELLS[name], 1)
    assert resume(f, 2) == ""
    assert resume(f, 4) == ""
    assert resume(run_cell("# A comment\n\n" + CELLS[name], 1), 6) == ""
    assert "another objective" in resume(run_cell(CELLS[name], 2), 6)


@pytest.mark.parametrize(
    "setting",
    [
        lambda n: date(2020, 1, n),
        lambda n: ChainMap({"a": n}),
        lambda n: MappingProxyType({"a": n}),
    ],
)
def test_dates_and_other_mappings_count_as_settings(resume, setting):
    def objective_with(value):
        return lambda x: x @ x + len(str(value))

    assert resume(objective_with(setting(1)), 2) == ""
    assert resume(objective_with(setting(1)), 4) == ""
    assert "another objective" in resume(objective_with(setting(2)), 6)


def test_a_docstring_and_new_names_change_nothing(resume):
    resume(run_cell("def f(x): return x @ x + 1", 0), 2)
    assert resume(run_cell("def f(y):\n 'Text.'\n return y @ y + 1", 0), 4) == ""


def test_a_checkpoint_that_mixes_two_objectives_warns_for_both(resume):
    resume(run_cell(CELLS["global"], 1), 2)
    assert "f.a" in resume(run_cell(CELLS["global"], 2), 4)
    assert "f.a" in resume(run_cell(CELLS["global"], 1), 6)


def test_an_objective_that_never_gave_a_value_may_be_replaced(resume):
    with pytest.raises(ZeroDivisionError):
        resume(lambda x: 1 / 0, 2)
    assert resume(lambda x: x @ x, 2) == ""


def test_scipys_args_belong_to_the_objective(tmp_path):
    def search(offset, calls):
        scipy.optimize.minimize(
            lambda x, offset, calls: calls.append(x) or x @ x + offset,
            [0, 0],
            args=(offset, calls),
            method=scipy_method,
            options={"maxfev": 2, "checkpoint": tmp_path / "search.jsonl"},
        )

    calls = []
    with warnings.catch_warnings(action="error"):
        search(1, calls)
        search(1, calls)
    with pytest.warns(UserWarning, match="another objective"):
        search(2, calls)
    assert len(calls) == 2
