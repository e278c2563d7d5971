"""The optimizer of a search, from the arguments `optimizer` and `model` of a Python call."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from surrobench.config.building import declared_loop_settings, optimizer_from_label
from surrobench.config.given_model import model_from
from surrobench.config.jobs import Job, make_jobs
from surrobench.config.labels import format_label, parse_label
from surrobench.config.overrides import Overrides, config_folders
from surrobench.errors import UserError
from surrobench.execution.changes.fingerprint import forget_edited_code
from surrobench.optimizers.definition import Optimizer
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model, uses_ranks_only

# As in DTS-CMA-ES.
_DEFAULT_MODEL = "gp_matern52"


def choose_optimizer(
    optimizer: Any, estimator: Any, default: str, config_dir: Path | str | None = None
) -> Optimizer:
    """Return the optimizer for a label, a control's class, or None, which stands for `default`.

    `estimator` is what `score` takes, or None for the optimizer's own model.
    """
    if is_control(estimator):
        raise UserError("model= is an evolution control; give it as optimizer=")
    if hasattr(optimizer, "fit") and hasattr(optimizer, "predict"):
        raise UserError("optimizer= is a model; give it as model=")
    model = None if estimator is None else _given_model(estimator, config_dir)
    if isinstance(optimizer, str) and optimizer:
        return _with_model(optimizer, model)
    if optimizer not in (None, ""):
        return _optimizer_of_class(optimizer, model)
    label = "dts" if model is not None and uses_ranks_only(model.check()) else default
    return replace(_with_model(label, model), is_default=True)


def is_control(given: Any) -> bool:
    """Return whether this is an evolution control, its class, or a `partial` of that class."""
    target = given.func if isinstance(given, partial) else given
    return callable(getattr(target, "rank", None)) and not hasattr(target, "fit")


def _with_model(label: str, model: Model | None) -> Optimizer:
    optimizer = optimizer_from_label(label)
    keys = parse_label("optimizer", label).keys
    model_keys = [key for key in keys if key.startswith(("optimizer.model", "optimizer.kernel"))]
    if model is not None:
        if model_keys:
            raise UserError(f"model= and {model_keys[0]} both choose the surrogate; give one")
        return replace(optimizer, label=f"{optimizer.label} with {model.label}", model=model)
    if model_keys and optimizer.model is not None:
        return replace(optimizer, model=replace(optimizer.model, is_given=True))
    return optimizer


def _optimizer_of_class(given: Any, model: Model | None) -> Optimizer:
    control, arguments = given, {}
    if isinstance(given, partial) and not given.args:
        control, arguments = given.func, given.keywords
    if not is_control(control):
        raise UserError(
            'optimizer must be a name such as "dts", or a class with the method rank(generation), '
            f"not {given!r}"
        )
    if not isinstance(control, type) or "model" in arguments:
        raise UserError(
            "each restart needs a new control, so give its class as optimizer=, or "
            "functools.partial(Class, key=value), and its model as model="
        )

    changes = {key: _shown(value) for key, value in arguments.items()}
    parameter = inspect.signature(control).parameters.get("model")
    if model is not None:
        if parameter is None:
            raise UserError(f"{control.__name__} takes no model; give it a parameter named `model`")
        changes["model"] = model.label
    elif parameter is not None:
        model = _given_model(_DEFAULT_MODEL)
    loop_settings = declared_loop_settings(control)
    settings = {"_target_": f"{control.__module__}.{control.__qualname__}"}
    return Optimizer(
        format_label(control.__name__, changes),
        Recipe(control, arguments),
        model,
        settings=settings | changes | loop_settings | {"model": model and model.settings},
        **loop_settings,
    )


def _shown(argument: Any) -> Any:
    """Return what a label shows of an argument. It must be the same in every process."""
    if hasattr(argument, "tolist"):
        argument = argument.tolist()
    if isinstance(argument, list | tuple):
        return [_shown(item) for item in argument]
    if isinstance(argument, str | int | float | None):
        return argument
    return getattr(argument, "__name__", type(argument).__name__)


def _given_model(estimator: Any, config_dir: Path | str | None = None) -> Model:
    forget_edited_code()
    (job,) = make_jobs(Overrides(), config_folders(config_dir))
    model, _ = model_from(estimator, job.resolver(partial(_stored_models, job)), Overrides())
    return replace(model, is_given=True)


def _stored_models(job: Job) -> Mapping[str, Any]:
    # This imports pyarrow, which a search does not otherwise need.
    from surrobench.dataset.predictions import list_predictions
    from surrobench.dataset.workspace import Workspace

    return {file.label: file.settings for file in list_predictions(Workspace(job.out))}
