"""The settings of `confirm`, in which each of a few models drives the optimizer.

Whatever the user does not override is taken from the dataset's recorded runs and from the last
analysis, so that `confirm` checks the result that the user has just seen.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from surrobench.analysis.confirmation import PLAIN_CMAES
from surrobench.analysis.settings import AnalysisSettings
from surrobench.config.building import build_model, build_optimizer
from surrobench.config.labels import LabelResolver
from surrobench.config.overrides import OPTIMIZER_SECTIONS, Override, Overrides
from surrobench.config.study import Study
from surrobench.dataset.subset import Subset, describe_scope
from surrobench.errors import UserError, check_number
from surrobench.optimizers.definition import Optimizer
from surrobench.record.recording import RunPlan
from surrobench.replay.generation import ModelSpec
from surrobench.workflows.recorded_study import (
    Runs,
    driver_as_recorded,
    dts_overrides_as_recorded,
    study_as_recorded,
)
from surrobench.workflows.request import ANALYSIS_KEYS, Request, metric_from
from surrobench.workflows.run_plans import plan_runs

_MAX_RUN_ON_FACTOR = 1000


@dataclass(frozen=True)
class ConfirmSettings:
    driver: str
    """The model that drove the dataset's runs, with which the others are compared."""
    model_labels: list[str]
    """The driver, and then the other models."""
    model_specs: list[ModelSpec]
    optimizers: dict[str, Optimizer]
    """The optimizer that each model drives, by the model's label, and plain CMA-ES."""
    plans: list[RunPlan]
    run_on_factor: float
    """How far a run may go on to reach another's targets, as a multiple of its budget."""
    description: str
    """A sentence on the runs, which need not be those of the rest of the report."""


def confirm_settings(
    request: Request, recorded: Runs, best_models: Callable[[], list[str]]
) -> ConfirmSettings:
    """Plan the runs and the replay. `best_models` names the models if the request does not."""
    run_on_factor = request.shared_setting("run_on_factor")
    check_number("run_on_factor", run_on_factor, 1, _MAX_RUN_ON_FACTOR)
    study = _study(request, recorded)
    driver = driver_as_recorded(recorded)
    candidates = request.model_labels if request.chooses_models else best_models()
    labels = list(dict.fromkeys([driver, *candidates]))

    job = request.jobs[0]
    resolver = job.resolver(request.stored_models)
    optimizer_overrides = job.overrides.in_sections(*OPTIMIZER_SECTIONS)
    if not optimizer_overrides.value("optimizer"):
        as_recorded = dts_overrides_as_recorded(recorded)
        optimizer_overrides = Overrides([*as_recorded, *optimizer_overrides])
    optimizers = _optimizers(resolver, labels, optimizer_overrides)

    seeds = _seeds(request, recorded)
    plans = [plan for seed in seeds for plan in plan_runs(study, list(optimizers.values()), seed)]
    model_specs = [
        ModelSpec(build_model(config), config.seed, job["time_limit"])
        for config in resolver.models(labels)
    ]
    description = _describe(study, seeds, optimizer_overrides)
    return ConfirmSettings(
        driver, labels, model_specs, optimizers, plans, run_on_factor, description
    )


def analysis_as_before(request: Request, choices: Mapping[str, Any] | None) -> AnalysisSettings:
    """Return the settings of the last analysis, with whatever the request overrides.

    `choices` holds the fields of `AnalysisSettings` as they were stored, or is None.
    """
    requested = request.analysis()
    if choices is None:
        return requested

    overridden = {name for name, key in ANALYSIS_KEYS.items() if request.overrides.has(key)}
    if request.overrides.in_sections("names"):
        overridden.add("names")
    if "compare" in overridden:
        # The earlier labels and display names may be those of other models.
        overridden |= {"only", "names"}
    kept = {name: value for name, value in choices.items() if name not in overridden}
    if "metric" in kept:
        kept["metric"] = metric_from(kept["metric"])
    kept["subset"] = Subset(**kept["subset"])
    return replace(requested, **kept)


def _study(request: Request, recorded: Runs) -> Study:
    """Return the dataset's study with what the overrides change, unless they name another."""
    # All optimizers get the same starts and random numbers, so that runs compare in pairs.
    study = replace(Study.from_config(request.shared_setting("study")), paired=True)
    overrides = request.overrides
    if overrides.has("study"):
        return study
    if recorded:
        overridden = {override.path[1] for override in overrides.in_sections("study")}
        return study_as_recorded(study, recorded, overridden)
    if overrides.has("study.objective", "study.suite", "study.functions"):
        return study
    raise UserError(
        "confirm must call the objective, and the dataset holds only imported or own runs; "
        "name it, as in study.objective=my_file.my_function study.dimensions=[3] "
        "study.start=[-4,4]"
    )


def _seeds(request: Request, recorded: Runs) -> list[int]:
    if recorded and not request.overrides.has("seed"):
        return sorted({run["seed"] for run in recorded})
    return sorted({job["seed"] for job in request.jobs})


def _optimizers(
    resolver: LabelResolver, model_labels: list[str], overrides: Overrides
) -> dict[str, Optimizer]:
    base = overrides.value("optimizer") or "dts"
    optimizers = {}
    for label in model_labels:
        with_model = [*overrides, Override.of("optimizer.model", f"'{label}'")]
        (config,) = resolver.optimizers([base], with_model)
        optimizers[label] = build_optimizer(config)
    (plain,) = resolver.optimizers([PLAIN_CMAES], overrides.in_sections("restarts"))
    optimizers[PLAIN_CMAES] = build_optimizer(plain)
    return optimizers


def _describe(study: Study, seeds: list[int], optimizer_overrides: Overrides) -> str:
    if study.suite == "applied":
        keys = ["suite"]
        # Numbers are meant for BBOB, and select nothing here.
        if isinstance(study.values_of("functions")[0], str):
            keys.append("functions")
    elif study.objective:
        keys = ["objective", "dimensions"]
    else:
        keys = ["functions", "dimensions"]
    keys += ["instances", "budget_per_dimension", "bounds", "noise"]
    if study.noise:
        keys.append("noise_strength")

    scope: dict[str, list[Any]] = {}
    for key in keys:
        if value := getattr(study, key):
            # The two sides of the bounds are one setting, and no list of values.
            is_list = isinstance(value, list | tuple) and key != "bounds"
            scope[key] = list(value) if is_list else [value]
    scope["seeds"] = seeds
    if optimizer_overrides.texts:
        scope["overrides"] = [text.lstrip("+") for text in optimizer_overrides.texts]
    return f"These runs have {describe_scope(scope)}."
