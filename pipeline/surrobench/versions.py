"""The versions of the libraries that results depend on."""

import platform
from functools import cache
from importlib import metadata

_LIBRARIES = ("surrobench", "cma", "coco-experiment", "numpy", "scipy", "numba", "scikit-learn")


@cache
def version_of(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def library_versions() -> dict[str, str | None]:
    return {"python": platform.python_version()} | {name: version_of(name) for name in _LIBRARIES}
