"""The optimizer of `minimize` and `AskTell`, from their arguments `optimizer` and `model`."""

from dataclasses import replace
from typing import Any

from surrobench.config.building import optimizer_from_label
from surrobench.config.labels import parse_label
from surrobench.errors import UserError
from surrobench.optimizers.definition import Optimizer
from surrobench.surrogates.model import Model, uses_ranks_only


def choose_optimizer(label: str | None, estimator: Any, default: str) -> Optimizer:
    """`estimator` is what `score` takes, or None for the optimizer's own model."""
    model = None if estimator is None else _model_of(estimator)
    is_default = not label
    if not label:
        label = "dts" if model is not None and uses_ranks_only(model.check()) else default
    optimizer = replace(optimizer_from_label(label), is_default=is_default)

    keys = parse_label("optimizer", label).keys
    model_keys = [key for key in keys if key.startswith(("optimizer.model", "optimizer.kernel"))]
    if model is not None:
        if model_keys:
            raise UserError(f"model= and {model_keys[0]} both choose the surrogate; give one")
        label = f"{optimizer.label} with {model.label}"
        return replace(optimizer, label=label, model=replace(model, is_given=True))
    if model_keys and optimizer.model is not None:
        return replace(optimizer, model=replace(optimizer.model, is_given=True))
    return optimizer


def _model_of(estimator: Any) -> Model:
    # This imports pandas, which a search does not otherwise need.
    from surrobench.workflows.given_models import model_spec_for, request_for

    return model_spec_for(estimator, request_for(None)).model
