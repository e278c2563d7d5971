"""pyproject.toml declares the packages that the source imports, and requires no others."""

import ast
import re
import sys
import tomllib

import pytest

from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The modules whose package has another name.
PACKAGE_OF = {
    "PIL": "pillow",
    "cocoex": "coco-experiment",
    "hydra": "hydra-core",
    "sklearn": "scikit-learn",
    "vl_convert": "vl-convert-python",
    "yaml": "pyyaml",
}
# Hydra finds its plugins by itself.
PLUGINS = {"hydra-joblib-launcher"}


def names_in(requirements):
    return {re.match(r"[\w-]+", each)[0].lower().replace("_", "-") for each in requirements}


@pytest.fixture(scope="module")
def imported():
    """The third-party packages that the source imports, at the top of a file or in a function."""
    modules = set()
    for path in (ROOT / "pipeline").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                modules.add(node.module)
    roots = {module.partition(".")[0] for module in modules}
    third_party = roots - sys.stdlib_module_names - {"surrobench"}
    return names_in(PACKAGE_OF.get(root, root) for root in third_party)


def test_every_imported_package_is_declared(imported):
    extras = [names for extra, names in PROJECT["optional-dependencies"].items() if extra != "dev"]
    assert imported - names_in(PROJECT["dependencies"]).union(*map(names_in, extras)) == set()


def test_every_required_package_is_imported(imported):
    assert names_in(PROJECT["dependencies"]) - imported == PLUGINS
