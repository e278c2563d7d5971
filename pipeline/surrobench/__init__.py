"""Which surrogate ranks a CMA-ES population best, and is the difference real?

The names below are the public interface, with the commands and the keys in conf/.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surrobench.analysis.means import rde_table as rde_table
    from surrobench.analysis.scores import load_scores as load_scores
    from surrobench.dataset.frames import load_dataset as load_dataset
    from surrobench.errors import UserError as UserError
    from surrobench.metrics import rde as rde
    from surrobench.surrogates.selection import select_training_set as select_training_set

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "UserError": "errors",
    "load_dataset": "dataset.frames",
    "load_scores": "analysis.scores",
    "rde": "metrics",
    "rde_table": "analysis.means",
    "select_training_set": "surrogates.selection",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surrobench' has no attribute {name!r}")
    return getattr(import_module(f"surrobench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
