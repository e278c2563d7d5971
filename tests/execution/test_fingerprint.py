"""The fingerprint of a user's code changes with what the code computes, and with nothing else."""

import sys

import pytest

from surrobench.execution.changes import fingerprint, sources
from surrobench.recipes import Recipe
from surrobench.replay.generation import replay_generation

PHYSICS = "def height(x, offset=0):\n    return x + offset\n"
IMPORTS = "import functools, physics\n"

# Ways in which the module `simulator` can make its `cost` depend on VALUE.
SIMULATORS = {
    "partial": IMPORTS + "cost = functools.partial(physics.height, offset=VALUE)",
    "lambda": IMPORTS + "cost = lambda x: physics.height(x, VALUE)",
    "closure": "def make(a):\n    return lambda x: x + a\ncost = make(VALUE)",
    "attribute": "class C:\n    def __call__(self, x): ...\ncost = C()\ncost.a = VALUE",
    "global": "a = VALUE\ndef cost(x):\n    return x + a",
    "nested global": "a = {'b': [VALUE]}\ndef cost(x):\n    return sum(v + a['b'][0] for v in x)",
    "helper": "a = VALUE\ndef helper(x):\n    return x + a\ndef cost(x):\n    return helper(x)",
    "class attribute": "class cost:\n    a = VALUE",
    "decorated": "import functools\na = VALUE\n@functools.cache\ndef cost(x):\n    return x + a",
}
# The lambda evaluates VALUE only when it is called; all others do so on import.
EVALUATED_ON_IMPORT = [name for name in SIMULATORS if name != "lambda"]


def forget_imported_code():
    for name in ("simulator", "physics"):
        sys.modules.pop(name, None)
    for cached_function in (sources._tree, sources.library_files, fingerprint._code_of):
        cached_function.cache_clear()
    sys.path_importer_cache.clear()


@pytest.fixture
def fingerprint_of(tmp_path, monkeypatch):
    """Write the modules, and return the fingerprint of `simulator.cost` as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")

    def compute(simulator, physics=PHYSICS, physics_folder="."):
        (tmp_path / "simulator.py").write_text(simulator)
        (tmp_path / physics_folder / "physics.py").write_text(physics)
        forget_imported_code()
        recipe = Recipe.from_config({"_target_": "simulator.cost"})
        return fingerprint.code_fingerprint(recipe.code())

    yield compute
    forget_imported_code()


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_bound_value_counts_and_a_comment_does_not(fingerprint_of, name):
    source = SIMULATORS[name].replace("VALUE", "0")
    original = fingerprint_of(source)

    assert fingerprint_of(SIMULATORS[name].replace("VALUE", "100")) != original
    assert fingerprint_of('"""A docstring."""\n\n# A comment.\n' + source) == original


@pytest.mark.parametrize("name", EVALUATED_ON_IMPORT)
def test_a_value_that_is_read_from_a_file_counts(fingerprint_of, tmp_path, name):
    source = SIMULATORS[name].replace("VALUE", "__import__('numpy').loadtxt('value')")

    def fingerprint_with(value):
        (tmp_path / "value").write_text(value)
        return fingerprint_of(source)

    original = fingerprint_with("1")
    assert fingerprint_with("2") != original
    assert fingerprint_with("1") == original


@pytest.mark.parametrize("folder", [".", "site-packages"])
def test_an_edit_to_an_imported_module_counts_even_if_it_is_installed(fingerprint_of, folder):
    simulator = "from physics import height as cost"
    original = fingerprint_of(simulator, PHYSICS, folder)

    assert fingerprint_of(simulator, PHYSICS.replace("+", "-"), folder) != original
    assert fingerprint_of(simulator, f"# A comment.\n{PHYSICS}", folder) == original


def test_code_that_cannot_be_pickled_gets_a_new_fingerprint_each_time(fingerprint_of, capsys):
    simulator = IMPORTS + "import threading\ncost = functools.partial(max, threading.Lock())"

    assert fingerprint_of(simulator) != fingerprint_of(simulator)
    assert "not reused" in capsys.readouterr().err


@pytest.mark.slow
def test_only_the_versions_of_numerical_libraries_count(monkeypatch):
    def fingerprint_after_upgrading(library):
        monkeypatch.setattr(fingerprint, "version_of", lambda name: 2 if name == library else 1)
        fingerprint._code_of.cache_clear()
        result = fingerprint.code_fingerprint([replay_generation])
        # The made-up versions must not reach other tests.
        fingerprint._code_of.cache_clear()
        return result

    original = fingerprint_after_upgrading(None)
    assert fingerprint_after_upgrading("pyarrow") == original
    assert fingerprint_after_upgrading("numpy") != original
