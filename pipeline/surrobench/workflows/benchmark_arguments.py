"""The models that the Python call `benchmark` is given, as objects or by label."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from surrobench.errors import UserError
from surrobench.replay.generation import ModelSpec
from surrobench.workflows.given_models import model_spec_for, request_for


def models_to_benchmark(
    models: Sequence[Any],
    label: str | Sequence[str] | None,
    preprocessing: str | None,
    selection: Any,
    time_limit: float | None,
    config_dir: Path | str | None,
) -> list[ModelSpec]:
    """Check the arguments, which mean what they do in `score`. They apply to every model."""
    keywords = {"preprocessing": preprocessing, "selection": selection, "time_limit": time_limit}
    labels = _labels(label, len(models))
    if not models:
        for name, value in (keywords | {"config_dir": config_dir}).items():
            if value is not None:
                raise UserError(f"{name}= has no effect without a model; give one")
        return []

    request = request_for(None, config_dir=config_dir)
    specs = []
    for estimator, own_label in zip(models, labels, strict=True):
        if isinstance(estimator, list | tuple):
            raise UserError("give the models one by one, as in benchmark(first, second)")
        spec = model_spec_for(estimator, request, preprocessing, selection)
        model = replace(spec.model, label=own_label or spec.label)
        specs.append(ModelSpec(model, spec.seed, time_limit))
    return specs


def check_report_options(out: object, names: object) -> None:
    if not isinstance(out, os.PathLike | str | None):
        raise UserError(f"out must name a folder, not {out!r}")
    if not isinstance(names, Mapping | None):
        raise UserError(f'names must be like {{"gp_se": "GP"}}, not {names!r}')
    if names and out is None:
        raise UserError("names= changes only the report; give out=, or name a model with label=")


def _labels(label: str | Sequence[str] | None, model_count: int) -> list[str | None]:
    if label is None:
        return [None] * model_count
    labels = list(label) if isinstance(label, list | tuple) else [label]
    if len(labels) != model_count or not all(isinstance(text, str) for text in labels):
        raise UserError(f"label needs one text for each of the {model_count} models, not {label!r}")
    return [str(text) for text in labels]
