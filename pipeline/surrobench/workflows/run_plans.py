"""Plan the runs that a study calls for: each optimizer on each problem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from surrobench.config.overrides import DEFAULT_START
from surrobench.config.study import Study
from surrobench.errors import UserError, check_choice, check_integer, check_number
from surrobench.optimizers.definition import Optimizer, Start, parse_bounds, start_in_box
from surrobench.problems.applied import SUITE
from surrobench.problems.bbob import Bbob
from surrobench.problems.noise import Noise
from surrobench.problems.objective import CLASSIC_FUNCTIONS, Objective, with_ioh
from surrobench.recipes import locate
from surrobench.record.recording import Problem, RunPlan

# A bound such as 1e20 stands for none.
_HUGE_WIDTH = 1e15
_MAX_RUNS = 1_000_000
_MAX_BUDGET_PER_DIMENSION = 1_000_000
_MAX_OPTIMUM = 1e300
_HALVES = ("tuning", "reporting")


def plan_runs(study: Study, optimizers: Sequence[Optimizer], seed: int) -> list[RunPlan]:
    """Check the study's values, and return its runs."""
    _check_study(study)
    if study.suite == "applied":
        problems = _applied_problems(study)
    else:
        problems = _bbob_or_own_problems(study, len(optimizers))

    noise = None
    if study.noise not in (None, "none"):
        noise = Noise(str(study.noise), study.noise_strength)

    # All instances of a problem share one start region.
    representatives = {(problem.name, problem.dimension): problem for problem in problems}
    starts = {key: _start_region(study, problem) for key, problem in representatives.items()}
    return [
        RunPlan(
            problem=problem,
            optimizer=optimizer,
            start=starts[problem.name, problem.dimension],
            budget=study.budget_per_dimension * problem.dimension,
            seed=seed,
            precision=study.precision,
            paired=study.paired,
            noise=noise,
        )
        for optimizer in optimizers
        for problem in problems
    ]


def _check_study(study: Study) -> None:
    check_integer(
        "study.budget_per_dimension", study.budget_per_dimension, 1, _MAX_BUDGET_PER_DIMENSION
    )
    if study.start is not None and not (isinstance(study.start, list) and len(study.start) == 2):
        raise UserError(f"study.start must be [lower, upper], not {study.start!r}")
    check_choice("study.suite", study.suite, ("bbob", "applied"))
    if study.suite == "applied" and study.objective is not None:
        raise UserError("study.suite=applied and study.objective exclude each other; give one")


def _start_region(study: Study, problem: Problem) -> Start:
    bounds = study.bounds or problem.bounds
    lower, upper = study.start or DEFAULT_START
    if bounds is not None and not study.start:
        lower, upper = _default_start_within(bounds, problem)
    return start_in_box(lower, upper, problem.dimension, study.sigma0, bounds)


def _default_start_within(bounds: Any, problem: Problem) -> tuple[Any, Any]:
    """Return the lower and upper limits of the initial mean for a problem with bounds.

    The default start suits BBOB, and coordinates whose range is infinite or huge. There, its part
    within the bounds is used, unless that is empty. Elsewhere a run starts anywhere in the bounds.
    """
    lower, upper = parse_bounds(bounds, problem.dimension)
    overlap_lower = np.maximum(lower, DEFAULT_START[0])
    overlap_upper = np.minimum(upper, DEFAULT_START[1])
    # Dividing first keeps the width of the largest floats finite.
    distance_from_zero = np.abs(np.clip(0, lower, upper))
    is_open = upper / _HUGE_WIDTH - lower / _HUGE_WIDTH > np.maximum(distance_from_zero, 1)
    default_suits = isinstance(problem, Bbob) | is_open
    uses_overlap = default_suits & (overlap_lower < overlap_upper)
    return (
        np.where(uses_overlap, overlap_lower, lower),
        np.where(uses_overlap, overlap_upper, upper),
    )


# The problems


def with_halves_expanded(functions: list[Any]) -> list[Any]:
    """Replace `tuning` and `reporting` by the applied problems in that half of the suite."""
    others = [function for function in functions if function not in _HALVES]
    return others + [name for name, problem in SUITE.items() if problem.half in functions]


def _applied_problems(study: Study) -> list[Problem]:
    """Return the problems or halves of the suite that `study.functions` names, or else all."""
    for key in ("bounds", "f_opt"):
        if getattr(study, key) is not None:
            raise UserError(f"applied problems have their own {key}; leave out study.{key}")
    names = study.values_of("functions")
    max_instances = _max_instances(study)
    # A list of numbers alone is meant for BBOB, as the default is.
    if not any(isinstance(name, str) for name in names):
        names = list(SUITE)
    for name in names:
        check_choice("applied problem", name, [*SUITE, *_HALVES])
    names = with_halves_expanded(names)

    problems: list[Problem] = []
    for name, function in SUITE.items():
        if name not in names:
            continue
        dimension = len(function.lower)
        bounds = (function.lower, function.upper)
        problems += [
            Objective(
                name, function, dimension, instance, function.f_opt, is_own=False, bounds=bounds
            )
            for instance in study.values_of("instances")[: max_instances.get(dimension)]
        ]
    return problems


def _bbob_or_own_problems(study: Study, optimizer_count: int) -> list[Problem]:
    functions = study.values_of("functions" if study.objective is None else "objective")
    dimensions = study.values_of("dimensions")
    instances = study.values_of("instances")
    if len(functions) * len(dimensions) * len(instances) * optimizer_count > _MAX_RUNS:
        raise UserError(f"a study can have at most {_MAX_RUNS:,} runs; split it")
    max_instances = _max_instances(study)
    for dimension in dimensions:
        check_integer("each of study.dimensions", dimension, 2)
    variants = [
        (dimension, instance)
        for dimension in dimensions
        for instance in instances[: max_instances.get(dimension)]
    ]

    if study.objective is None:
        if study.f_opt is not None:
            raise UserError("study.f_opt belongs to study.objective; set both or neither")
        return [
            Bbob(function, dimension, instance)
            for function in functions
            for dimension, instance in variants
        ]
    optima = _optima(study.f_opt, len(functions))
    return [
        with_ioh(Objective(name, _find_objective(name), dimension, instance, f_opt), by_name=True)
        for name, f_opt in zip(functions, optima, strict=True)
        for dimension, instance in variants
    ]


def _max_instances(study: Study) -> dict[int, int]:
    limits = study.max_instances or {}
    if not isinstance(limits, dict):
        raise UserError(f"study.max_instances must be like {{20: 1}}, not {limits!r}")
    for limit in limits.values():
        check_integer("each of study.max_instances", limit, 1)
    return limits


def _find_objective(name: object) -> Callable[..., Any]:
    """Return the built-in function with this name, or the function with this import path."""
    if not isinstance(name, str) or "." in name:
        return locate(name)
    if name not in CLASSIC_FUNCTIONS:
        raise UserError(
            f"unknown objective {name!r}; write my_file.my_function, or choose from "
            f"{', '.join(CLASSIC_FUNCTIONS)}"
        )
    return CLASSIC_FUNCTIONS[name]


def _optima(f_opt: Any, objective_count: int) -> list[float | None]:
    optima = f_opt if isinstance(f_opt, list) else [f_opt] * objective_count
    if len(optima) != objective_count:
        raise UserError(f"study.f_opt must be one number, or one for each objective, not {f_opt!r}")
    for optimum in optima:
        if optimum is not None:
            check_number("study.f_opt", optimum, -_MAX_OPTIMUM, _MAX_OPTIMUM)
    return optima
