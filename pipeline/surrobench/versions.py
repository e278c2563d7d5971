"""The versions of the libraries that results depend on, for cache keys and for provenance."""

import platform
import sys
from functools import cache
from importlib import metadata

_LIBRARIES = ("surrobench", "cma", "coco-experiment", "numpy", "scipy", "numba", "scikit-learn")


@cache
def version_of(distribution: str) -> str | None:
    """Return the installed version, or None, without importing the library."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def library_versions() -> dict[str, str | None]:
    """Return the version of Python and of each library that takes part in computing results."""
    versions: dict[str, str | None] = {"python": platform.python_version()}
    for library in _LIBRARIES:
        versions[library] = version_of(library)
    return versions


def versions_behind(cls: type) -> dict[str, str]:
    """Return the `__version__` of each package in which a class or one of its bases is defined."""
    packages = {base.__module__.partition(".")[0] for base in cls.__mro__} - {"sklearn"}
    versions = {name: getattr(sys.modules.get(name), "__version__", None) for name in packages}
    return {name: str(version) for name, version in versions.items() if version}
