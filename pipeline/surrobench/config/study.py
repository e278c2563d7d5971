"""From a study's settings to the runs that it records."""

from collections.abc import Mapping, Sequence
from typing import Any

from surrobench.errors import UserError, check_integer, check_number
from surrobench.optimizers.search import Optimizer, start_in_box
from surrobench.recipes import locate
from surrobench.record.problems import Bbob, Objective, Problem
from surrobench.record.recording import RunPlan

MAX_RUNS = 1_000_000
MAX_BUDGET_PER_DIMENSION = 1_000_000


def plan_runs(
    study: Mapping[str, Any], optimizers: Sequence[Optimizer], seed: int
) -> list[RunPlan]:
    budget = study["budget_per_dimension"]
    check_integer("study.budget_per_dimension", budget, 1, MAX_BUDGET_PER_DIMENSION)
    if not (isinstance(study["start"], list) and len(study["start"]) == 2):
        raise UserError(f"study.start must be [lower, upper], not {study['start']!r}")
    lower, upper = study["start"]
    problems = _problems(study, len(optimizers))
    starts = {
        dimension: start_in_box(lower, upper, dimension, study["sigma0"])
        for dimension in {problem.dimension for problem in problems}
    }
    return [
        RunPlan(p, optimizer, starts[p.dimension], budget * p.dimension, seed, study["precision"])
        for optimizer in optimizers
        for p in problems
    ]


def _problems(study: Mapping[str, Any], optimizers: int) -> list[Problem]:
    functions, dimensions, instances = (
        _listed(study, key) for key in ("functions", "dimensions", "instances")
    )
    if len(functions) * len(dimensions) * len(instances) * optimizers > MAX_RUNS:
        raise UserError(f"a study can have at most {MAX_RUNS:,} runs; split it")
    limits = study["max_instances"] or {}
    if not isinstance(limits, dict):
        raise UserError(f"study.max_instances must be like {{20: 1}}, not {limits!r}")
    for limit in limits.values():
        check_integer("each of study.max_instances", limit, 1)
    for dimension in dimensions:
        check_integer("each of study.dimensions", dimension, 2)
    cells = [(d, instance) for d in dimensions for instance in instances[: limits.get(d)]]
    if study["objective"] is None:
        if study["f_opt"] is not None:
            raise UserError("study.f_opt belongs to study.objective; set both or neither")
        return [Bbob(function, *cell) for function in functions for cell in cells]
    if study["f_opt"] is not None:
        check_number("study.f_opt", study["f_opt"], -1e300, 1e300)
    function = locate(study["objective"])
    return [Objective(study["objective"], function, *cell, study["f_opt"]) for cell in cells]


def _listed(study: Mapping[str, Any], key: str) -> list[Any]:
    values = study[key] if isinstance(study[key], list) else [study[key]]
    if not values:
        raise UserError(f"study.{key} is empty; list at least one, as in study.{key}=[2]")
    return values
