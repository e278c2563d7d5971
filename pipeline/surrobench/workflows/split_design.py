"""The design of the reference benchmark: which runs its two splits hold.

The test split is what models are scored on. The dev split has the same design on other instances
and other applied problems, and is for tuning and pretraining. docs/reference/benchmark.md is the
data sheet of both.

The design takes its optimizers from the built-in config files, so no user's conf/ changes it.
"""

from dataclasses import dataclass, replace

from surrobench.config.building import build_model, build_optimizer
from surrobench.config.jobs import Job, make_jobs
from surrobench.config.overrides import Overrides
from surrobench.config.study import Study
from surrobench.optimizers.definition import Optimizer
from surrobench.paths import BUILT_IN_CONF
from surrobench.problems.applied import SUITE
from surrobench.record.recording import RunPlan
from surrobench.surrogates.model import Model
from surrobench.workflows.run_plans import plan_runs, with_halves_expanded

# Three optimizers record the runs, so that no model is scored only on runs that it has driven.
OPTIMIZERS = ("dts", "cmaes", "lq")
# The linear slope f5 is left out, as in Koza et al. (2021). It is solved in a few generations.
FUNCTIONS = tuple(function for function in range(1, 25) if function != 5)
DIMENSIONS = (2, 3, 5, 10, 20)
GENERATIONS_PER_RUN = 12
# The runs behind the leaderboard's measured evaluation ratios.
PAIRED_DIMENSIONS = (2, 3, 5, 10)
PAIRED_BUDGET_PER_DIMENSION = 50

_SEED = 1
_BUDGET_PER_DIMENSION = 100
# Runs in this dimension are large and slow to replay, so they are shorter and fewer.
_HIGH_DIMENSION = 20
_HIGH_BUDGET_PER_DIMENSION = 50
_APPLIED_RUNS_PER_OPTIMIZER = 2
# For each function and dimension.
_PAIRED_RUNS = 2


@dataclass(frozen=True)
class Split:
    name: str
    instances: tuple[int, ...]
    applied_half: str

    def instance(self, position: int) -> int:
        """Take the instances in turn, so that all are used about equally."""
        return self.instances[position % len(self.instances)]


SPLITS = {
    "test": Split("test", (11, 12, 13, 14, 15), "reporting"),
    "dev": Split("dev", (1, 2, 3, 4, 5), "tuning"),
}


def built_in_job() -> Job:
    """Return the default config of the built-in files, whatever the working folder holds."""
    (job,) = make_jobs(Overrides(), [BUILT_IN_CONF])
    return job


def built_in_model(label: str) -> Model:
    (config,) = built_in_job().resolver().models([label])
    return build_model(config)


def built_in_optimizers(*labels: str) -> list[Optimizer]:
    return [build_optimizer(config) for config in built_in_job().resolver().optimizers(labels)]


def split_plans(split: Split, optimizers: list[Optimizer] | None = None) -> list[RunPlan]:
    """Return the runs of a split. Other `optimizers` than its own get the same design."""
    optimizers = optimizers or built_in_optimizers(*OPTIMIZERS)
    study = Study.from_config(built_in_job()["study"])
    return [*_bbob_plans(split, study, optimizers), *_applied_plans(split, study, optimizers)]


def _bbob_plans(split: Split, study: Study, optimizers: list[Optimizer]) -> list[RunPlan]:
    """Each optimizer runs once on each function and dimension, on an instance of its own."""
    plans = []
    for dimension_index, dimension in enumerate(DIMENSIONS):
        for function_index, function in enumerate(FUNCTIONS):
            for optimizer_index, optimizer in enumerate(optimizers):
                has_turn = function_index % len(optimizers) == optimizer_index
                if dimension == _HIGH_DIMENSION and not has_turn:
                    continue
                cell = replace(
                    study,
                    functions=function,
                    dimensions=dimension,
                    instances=split.instance(dimension_index + function_index + optimizer_index),
                    budget_per_dimension=_budget_per_dimension(dimension),
                )
                plans += plan_runs(cell, [optimizer], _SEED)
    return plans


def _applied_plans(split: Split, study: Study, optimizers: list[Optimizer]) -> list[RunPlan]:
    """An applied problem has one form, so its instances differ only in their random numbers."""
    plans = []
    for problem_index, name in enumerate(with_halves_expanded([split.applied_half])):
        dimension = len(SUITE[name].lower)
        run_count = 1 if dimension >= _HIGH_DIMENSION else _APPLIED_RUNS_PER_OPTIMIZER
        for optimizer_index, optimizer in enumerate(optimizers):
            first = problem_index + optimizer_index * run_count
            cell = replace(
                study,
                suite="applied",
                functions=name,
                instances=[split.instance(first + repeat) for repeat in range(run_count)],
                budget_per_dimension=_budget_per_dimension(dimension),
            )
            plans += plan_runs(cell, [optimizer], _SEED)
    return plans


def _budget_per_dimension(dimension: int) -> int:
    return _HIGH_BUDGET_PER_DIMENSION if dimension >= _HIGH_DIMENSION else _BUDGET_PER_DIMENSION


def paired_plans(split: Split, optimizers: list[Optimizer]) -> list[RunPlan]:
    """Return the runs on which evaluations are counted: all optimizers from the same starts."""
    study = Study.from_config(built_in_job()["study"])
    plans = []
    for dimension_index, dimension in enumerate(PAIRED_DIMENSIONS):
        for function_index, function in enumerate(FUNCTIONS):
            first = dimension_index + function_index
            cell = replace(
                study,
                functions=function,
                dimensions=dimension,
                instances=[split.instance(first + repeat) for repeat in range(_PAIRED_RUNS)],
                budget_per_dimension=PAIRED_BUDGET_PER_DIMENSION,
                paired=True,
            )
            plans += plan_runs(cell, optimizers, _SEED)
    return plans


def paired_applied_plans(split: Split, optimizers: list[Optimizer]) -> list[RunPlan]:
    """Return the same for the split's applied problems, with a run on each of its instances."""
    study = replace(
        Study.from_config(built_in_job()["study"]),
        suite="applied",
        functions=split.applied_half,
        instances=list(split.instances),
        budget_per_dimension=PAIRED_BUDGET_PER_DIMENSION,
        paired=True,
    )
    return plan_runs(study, optimizers, _SEED)
