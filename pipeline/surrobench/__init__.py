"""Which surrogate ranks a CMA-ES population best, and is the difference real?

Start with `benchmark` for a model of your own, `run` for a whole study, `import_runs` for your own
logs, and `minimize` for an expensive function. `dir(surrobench)` lists every public name.
The public interface is those names, the commands and the keys in conf/. Submodules are private.
"""

from importlib import import_module
from typing import Any

from surrobench.compat import install_aliases as _install_aliases

__version__ = "0.3.0"

_install_aliases()

# The module of each public name. It is imported on first use, so that commands start at once.
_MODULE_OF_NAME = {
    "benchmark": "api.benchmark",
    "reference_dataset": "api.benchmark",
    "export_tasks": "api.rows",
    "verify": "api.rows",
    "cache_contents": "api.folders",
    "export_runs": "api.folders",
    "import_runs": "api.folders",
    "prune_cache": "api.folders",
    "restore": "api.folders",
    "plot_generation": "api.plotting",
    "plot_ranks": "api.plotting",
    "pretrain": "api.pretraining",
    "applied_problems": "api.project",
    "available": "api.project",
    "init": "api.project",
    "compare": "api.results",
    "disagreements": "api.results",
    "load_efforts": "api.results",
    "load_scores": "api.results",
    "rde_table": "api.results",
    "score_table": "api.results",
    "check_models": "api.scoring",
    "iter_generations": "api.scoring",
    "score": "api.scoring",
    "analyze": "api.stages",
    "confirm": "api.stages",
    "record_objective": "api.objective",
    "record_runs": "api.stages",
    "replay_models": "api.stages",
    "run": "api.stages",
    "load_dataset": "dataset.frames",
    "UserError": "errors",
    "rde": "metrics",
    "skill": "metrics",
    "AskTell": "minimization.ask_tell",
    "minimize": "minimization.minimize",
    "OptunaSampler": "minimization.optuna_sampler",
    "scipy_method": "minimization.scipy_method",
    "Generation": "optimizers.generation",
    "Context": "surrogates.context",
    "Recorder": "record.recorder",
    "select_training_set": "surrogates.selection",
}
# __init__.pyi repeats these names for type checkers.
__all__ = sorted(_MODULE_OF_NAME)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"module 'surrobench' has no attribute {name!r}")
    return getattr(import_module(f"surrobench.{_MODULE_OF_NAME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
