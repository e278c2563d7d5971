"""The settings of the calls that store nothing: `score`, `check_models` and `iter_generations`.

These calls take models as Python objects as well as by label, and runs are selected by keywords
as well as by overrides.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from surrobench.config.building import build_optimizer, build_selection
from surrobench.config.given_model import model_from, with_keywords
from surrobench.config.jobs import Job
from surrobench.config.labels import TRAINING_SET_KEYS, format_label
from surrobench.config.overrides import (
    MODEL_SECTIONS,
    OPTIMIZER_SECTIONS,
    Override,
    Overrides,
    split_at_commas,
)
from surrobench.config.search import choose_optimizer, is_control
from surrobench.dataset.subset import Subset
from surrobench.errors import UserError
from surrobench.execution.changes.fingerprint import watch_for_edits
from surrobench.metrics import Metric
from surrobench.paths import expand_home
from surrobench.replay.generation import ModelSpec
from surrobench.surrogates.selection import Selection, SelectionFunction
from surrobench.workflows.command import Command
from surrobench.workflows.control_checks import ControlSpec
from surrobench.workflows.request import SUBSET_KEYS, Request, metric_from

# An override starts with its key. In a label, a bracket or a space comes before any equals sign.
_OVERRIDE = r"~|[^\s(=]*\s*="


@dataclass(frozen=True)
class ScoreSettings:
    out: Path
    subset: Subset
    spec: ModelSpec
    metric: Metric
    jobs: int | None


@dataclass(frozen=True)
class IterationSettings:
    out: Path
    subset: Subset
    selection: Selection | SelectionFunction


def score_settings(
    estimator: Any,
    out: Path | str | None,
    overrides: Sequence[str],
    subset: Subset,
    *,
    label: str | None,
    preprocessing: str | None,
    selection: Any,
    time_limit: float | None,
    metric: Any,
    config_dir: Path | str | None,
    jobs: int | None,
) -> ScoreSettings:
    """Check the arguments of `score`."""
    # Overrides can change a model that comes from config files, but only the data of an object.
    sections = MODEL_SECTIONS if isinstance(estimator, str) else TRAINING_SET_KEYS
    request = _read_request(out, overrides, sections, config_dir)
    subset = _combined_subset(request, subset)
    if label is not None and not isinstance(label, str):
        raise UserError(f"label must be a text, not {label!r}")
    metric = metric_from(metric)
    if metric.path is not None:
        watch_for_edits([metric.function])

    spec = model_spec_for(estimator, request, preprocessing, selection)
    model = replace(spec.model, label=label or spec.label)
    spec = ModelSpec(model, spec.seed, time_limit)
    return ScoreSettings(request.out, subset, spec, metric, jobs)


def iteration_settings(
    out: Path | str | None, overrides: Sequence[str], subset: Subset, selection: Any
) -> IterationSettings:
    """Check the arguments of `iter_generations`."""
    request = _read_request(out, overrides)
    subset = _combined_subset(request, subset)
    if not callable(selection):
        chosen = with_keywords(Overrides(), selection=selection)
        selection = request.jobs[0].resolver().training_set_settings({}, chosen)["selection"]
    return IterationSettings(request.out, subset, build_selection(selection))


def subjects_to_check(
    given: Sequence[Any], model: Any = None, **options: Any
) -> list[ModelSpec | ControlSpec]:
    """Return the evolution controls and the models that the arguments of `check_models` name."""
    texts = [text for text in given if isinstance(text, str)]
    overrides = Overrides(Override.parse(text) for text in texts if re.match(_OVERRIDE, text))
    classes = [item for item in given if is_control(item)]
    if model is not None and (not classes or overrides.has("optimizer.model")):
        raise UserError("model= is for a control's class alone; give other models by position")
    if not classes and not overrides.in_sections(*OPTIMIZER_SECTIONS):
        return [*models_to_check(given, **options)]

    of_controls = overrides.in_sections("time_limit", *OPTIMIZER_SECTIONS)
    controls = _controls_to_check(classes, model, of_controls, **options)
    others = [item for item in given if not is_control(item)]
    others = [item for item in others if not (isinstance(item, str) and item in of_controls.texts)]
    if not others:
        return [*controls]
    limit = overrides.in_sections("time_limit").texts
    return [*controls, *models_to_check([*others, *limit], **options)]


def _controls_to_check(
    classes: list[Any], model: Any, overrides: Overrides, **options: Any
) -> list[ControlSpec]:
    specs = []
    if overrides.has("optimizer") or not classes:
        for request in Command.parse("check", overrides.texts, **options).requests():
            for job in request.jobs:
                configs = job.optimizers(request.stored_models)
                specs += [ControlSpec(build_optimizer(item), job["time_limit"]) for item in configs]
    else:
        _refuse_other_keys(overrides, ["time_limit", "optimizer.model"], ())
    if classes:
        limit = overrides.in_sections("time_limit").texts
        job = Command.parse("check", limit, **options).jobs()[0]
        model = overrides.value("optimizer.model") or model
        config_dir = options.get("config_dir")
        optimizers = (choose_optimizer(control, model, "dts", config_dir) for control in classes)
        specs += [ControlSpec(optimizer, job["time_limit"]) for optimizer in optimizers]
    return specs


def models_to_check(models: Sequence[Any], **options: Any) -> list[ModelSpec]:
    """Return the models that the arguments of `check_models` name, or else those of the study."""
    texts = [model for model in models if isinstance(model, str)]
    overrides = Overrides(Override.parse(text) for text in texts if re.match(_OVERRIDE, text))
    labels = [text for text in texts if not re.match(_OVERRIDE, text)]
    estimators = [model for model in models if not isinstance(model, str)]

    # Each label stands for a command of its own, with `model=LABEL`.
    commands = [
        Overrides(
            [Override.of("model", _quoted(label)), *overrides.without("model", "study.models")]
        )
        for listed in labels
        for label in split_at_commas(listed)
    ]
    names_models = overrides.has("model", "study.models")
    implies_models = not estimators or overrides.has("study", "kernel")
    if names_models or (implies_models and not labels):
        commands.append(overrides)

    specs = []
    for command in commands:
        for request in Command.parse("check", command.texts, **options).requests():
            specs += request.model_specs()

    if not commands:
        _refuse_other_keys(overrides, ["time_limit", "out"], TRAINING_SET_KEYS)
    if estimators:
        for_objects = overrides.in_sections("time_limit", *TRAINING_SET_KEYS)
        jobs = Command.parse("check", for_objects.texts, **options).jobs()
        specs += [_spec_to_check(estimator, job) for estimator in estimators for job in jobs]
    return specs


def _spec_to_check(estimator: Any, job: Job) -> ModelSpec:
    model, _ = model_from(estimator, job.resolver(), job.overrides)
    # The label tells the jobs of a sweep apart.
    changes = {item.key: item.value for item in job.overrides.in_sections(*TRAINING_SET_KEYS)}
    model = replace(model, label=format_label(model.label, changes))
    return ModelSpec(model, time_limit=job["time_limit"])


def model_spec_for(
    estimator: Any, request: Request, preprocessing: str | None = None, selection: Any = None
) -> ModelSpec:
    """Return the model for a label, or for a class or an object with `fit` and `predict`."""
    overrides = request.overrides.in_sections(*MODEL_SECTIONS)
    resolver = request.jobs[0].resolver(request.stored_models)
    return ModelSpec(*model_from(estimator, resolver, overrides, preprocessing, selection))


def request_for(
    out: Path | str | None, overrides: Sequence[str] = (), config_dir: Path | str | None = None
) -> Request:
    """Return the request for a folder of results. None stands for the `out` of the config."""
    if out is None:
        return Request.of(overrides, config_dir)
    name = str(out)
    if expand_home(name).is_dir():
        # A folder that exists is meant as it is written, even if its name holds ${ or quotes.
        name = _quoted(name.replace("${", r"\${"))
    return Request.of([f"out={name}", *overrides], config_dir)


def _read_request(
    out: Path | str | None,
    overrides: Sequence[str],
    sections: Sequence[str] = (),
    config_dir: Path | str | None = None,
) -> Request:
    """Read overrides that may only select runs, or lie in one of `sections`."""
    # `out` comes before the overrides, so it receives the first of them if it is left out.
    if isinstance(out, str) and _is_override(out):
        overrides = [out, *overrides]
        out = None
    request = request_for(out, overrides, config_dir)
    _refuse_other_keys(Overrides(map(Override.parse, overrides)), SUBSET_KEYS, sections)
    return request


def _is_override(text: str) -> bool:
    """Tell an override from the name of a folder, such as study.v2."""
    has_known_section = Override.parse(text).section in ("study", *MODEL_SECTIONS)
    return "=" in text and has_known_section and not Path(text).is_dir()


def _refuse_other_keys(overrides: Overrides, keys: Sequence[str], sections: Sequence[str]) -> None:
    for override in overrides:
        if override.key not in keys and override.section not in sections:
            allowed = ", ".join([*keys, *sections])
            raise UserError(f"{override.text} has no effect here; use {allowed}")


def _quoted(text: str) -> str:
    return f'"{text}"' if "'" in text else f"'{text}'"


def _combined_subset(request: Request, from_keywords: Subset) -> Subset:
    from_overrides = request.subset
    given = {name: values for name, values in vars(from_keywords).items() if values is not None}
    for name in given:
        if getattr(from_overrides, name) is not None:
            raise UserError(f"{name}= and study.{name} both choose runs; give one")
    return replace(from_overrides, **given)
