"""The package's layers import only downward."""

import ast

import pytest

from support import ROOT

PACKAGE = ROOT / "pipeline" / "surrobench"
# The subpackages and top-level modules, from the top. Those on one line do not import each other.
LAYERS = [
    "__main__",
    "cli",
    "api",
    "workflows minimization",
    "config",
    "report",
    "record importers replay analysis",
    "problems optimizers",
    "surrogates",
    "metrics",
    "compiled",
    "dataset",
    "execution",
    "paths recipes",
    "arrays compat errors seeds user_cache versions",
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}


def imported_names(path):
    """Yield the full dotted name of everything that a file imports, also inside functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_between_parts():
    """Return the pairs (importer, imported) of different parts of the package."""
    pairs = set()
    for path in PACKAGE.rglob("*.py"):
        importer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if importer == "__init__":
            continue
        for name in imported_names(path):
            if name.startswith("surrobench."):
                pairs.add((importer, name.split(".")[1]))
    return {(importer, imported) for importer, imported in pairs if importer != imported}


@pytest.mark.slow
def test_no_part_imports_one_above_or_beside_it():
    imports = imports_between_parts()
    assert ("workflows", "replay") in imports

    # A name that is no part of the package, such as `__version__`, counts as the lowest.
    violations = {
        (importer, imported)
        for importer, imported in imports
        if DEPTH[importer] >= DEPTH.get(imported, len(LAYERS))
    }
    assert violations == set()


@pytest.mark.slow
def test_config_imports_no_stage():
    imported = {imported for importer, imported in imports_between_parts() if importer == "config"}
    assert imported.isdisjoint({"record", "importers", "replay", "analysis", "report"})


def test_only_the_composer_uses_hydras_internals():
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if "hydra._internal" in path.read_text(encoding="utf-8")
    }
    assert users == {"config/composer.py"}
