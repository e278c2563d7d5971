"""Which surrogate ranks a CMA-ES population best, and is the difference real?

The names below are the public interface, with the commands and the keys in conf/.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surrobench.analysis.means import rde_table as rde_table
    from surrobench.analysis.scores import load_scores as load_scores
    from surrobench.api.minimizing import AskTell as AskTell
    from surrobench.api.minimizing import minimize as minimize
    from surrobench.api.objective import record_objective as record_objective
    from surrobench.api.plotting import plot_generation as plot_generation
    from surrobench.api.scoring import iter_generations as iter_generations
    from surrobench.api.scoring import score as score
    from surrobench.dataset.frames import load_dataset as load_dataset
    from surrobench.errors import UserError as UserError
    from surrobench.metrics import rde as rde
    from surrobench.record.recorder import Recorder as Recorder
    from surrobench.surrogates.selection import select_training_set as select_training_set

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "AskTell": "api.minimizing",
    "Recorder": "record.recorder",
    "UserError": "errors",
    "iter_generations": "api.scoring",
    "load_dataset": "dataset.frames",
    "load_scores": "analysis.scores",
    "minimize": "api.minimizing",
    "plot_generation": "api.plotting",
    "rde": "metrics",
    "rde_table": "analysis.means",
    "record_objective": "api.objective",
    "score": "api.scoring",
    "select_training_set": "surrogates.selection",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surrobench' has no attribute {name!r}")
    return getattr(import_module(f"surrobench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
