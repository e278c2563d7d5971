"""What an estimator offers beyond `fit` and `predict`, also from inside a Pipeline or a wrapper."""

import inspect
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from enum import Enum
from functools import lru_cache
from types import MethodType
from typing import Any

from surrobench.arrays import Floats

# The attributes in which scikit-learn's meta-estimators hold the estimator that predicts for them.
_INNER_ESTIMATORS = ("final_estimator", "regressor", "estimator")


class GivesStd(Enum):
    """Whether `predict(x, return_std=True)` returns standard deviations."""

    YES = "yes"
    NO = "no"
    PERHAPS = "perhaps"
    """It takes `**keywords`, and only a call shows what it does with them."""


def gives_std(estimator: Any) -> GivesStd:
    """Say whether a fitted estimator gives standard deviations."""
    predict = estimator.predict
    answer = _read_signature(predict)
    if answer is not GivesStd.PERHAPS or not _is_from_sklearn(predict):
        return answer

    # A FrozenEstimator hands out the method of the estimator inside it.
    owner = getattr(predict, "__self__", estimator)
    if hasattr(owner, "steps"):
        return gives_std(owner.steps[-1][1])
    if hasattr(owner, "final_estimator_"):
        return gives_std(owner.final_estimator_)
    # The other meta-estimators average or transform the predictions, and cannot take a pair.
    return GivesStd.NO


def call_predict(estimator: Any, x: Floats, **keywords: Any) -> Any:
    """Return the result of `predict`, also of a Pipeline that ends in a plain Python class."""
    if not _is_pipeline_without_tags(estimator):
        return estimator.predict(x, **keywords)
    # Such a Pipeline fits, but then refuses to predict, since it cannot tell that it is fitted.
    *transformers, last = (step for _, step in estimator.steps)
    for transformer in transformers:
        if transformer is not None and not isinstance(transformer, str):  # "passthrough"
            x = transformer.transform(x)
    return call_predict(last, x, **keywords)


def _is_pipeline_without_tags(estimator: Any) -> bool:
    if not (_is_from_sklearn(type(estimator)) and hasattr(estimator, "steps")):
        return False
    last = estimator.steps[-1][1]
    return not hasattr(last, "__sklearn_tags__") or _is_pipeline_without_tags(last)


def predict_asking_for_std(estimator: Any, x: Floats) -> Any:
    """Return the result of `predict(x, return_std=True)`."""
    # With metadata routing on, a Pipeline passes on only the keywords that a step has requested.
    sklearn = sys.modules.get("sklearn")
    with sklearn.config_context(enable_metadata_routing=False) if sklearn else nullcontext():
        return call_predict(estimator, x, return_std=True)


def uses_ranks_only(estimator: Any) -> bool:
    """Return whether the estimator's predictions have an order but no unit."""
    return bool(declared(estimator, "uses_ranks_only"))


def declared(estimator: Any, name: str) -> Any:
    """Return an attribute of the estimator, or else of the one inside it, or else None."""
    if not hasattr(estimator, name):
        inner = _inner_estimator(estimator)
        return None if inner is None else declared(inner, name)
    value = getattr(estimator, name)
    # Python makes a method of a function in a class, even of one that has no `self`.
    if isinstance(value, MethodType):
        first, *others = _parameters_of(value) or ["self"]
        if name == "default_selection" and (first == "context" or not others):
            return value.__func__
    return value


def plain_settings(estimator: Any) -> dict[str, str]:
    """Return the numbers and texts among a model's settings, without what a fit has learned."""
    has_parameters = hasattr(estimator, "get_params")
    settings = (
        sklearn_parameters(estimator) if has_parameters else getattr(estimator, "__dict__", {})
    )
    return {
        name: str(value)
        for name, value in settings.items()
        if isinstance(value, int | float | str | os.PathLike) and name == name.strip("_")
    }


def sklearn_parameters(estimator: Any) -> Mapping[str, Any]:
    """Return the parameters of a scikit-learn estimator and its parts; none for other objects."""
    try:
        parameters = estimator.get_params()
    except AttributeError:
        return {}  # It has no `get_params`, or does not store its arguments under their names.
    return parameters if isinstance(parameters, Mapping) else {}


def context_keywords(estimator: Any) -> list[str]:
    """Return the keywords under which `fit` takes a context: its own, or its Pipeline's steps'."""
    if _is_from_sklearn(type(estimator)) and hasattr(estimator, "steps"):
        steps = estimator.steps
        return [f"{name}__{key}" for name, step in steps for key in context_keywords(step)]
    return ["context"] if "context" in _parameters_of(getattr(estimator, "fit", None)) else []


def _inner_estimator(wrapper: Any) -> Any:
    """Return the estimator whose predictions a wrapper passes on, or None if there is none."""
    from_sklearn = any(map(_is_from_sklearn, type(wrapper).__mro__))
    if from_sklearn and isinstance(getattr(wrapper, "steps", None), list):
        return wrapper.steps[-1][1]

    predict = getattr(wrapper, "predict", None)
    attributes = getattr(wrapper, "__dict__", {})
    if _is_from_sklearn(predict):
        candidates = [attributes.get(name) for name in _INNER_ESTIMATORS]
    elif predict is not None and _read_signature(predict) is GivesStd.PERHAPS:
        # A name that ends in an underscore holds the fitted clone of another attribute.
        candidates = [value for name, value in attributes.items() if not name.endswith("_")]
    else:
        return None
    estimators = [item for item in candidates if hasattr(item, "predict") and item is not wrapper]
    return estimators[0] if len(estimators) == 1 else None


def _is_from_sklearn(code: object) -> bool:
    return str(getattr(code, "__module__", "")).startswith("sklearn.")


def _read_signature(predict: Callable[..., Any]) -> GivesStd:
    parameters = _parameters_of(predict)
    if "return_std" in parameters:
        return GivesStd.YES
    if inspect.Parameter.VAR_KEYWORD in parameters.values():
        return GivesStd.PERHAPS
    return GivesStd.NO


def _parameters_of(function: Any) -> dict[str, Any]:
    """Return the kind of each parameter by its name, with the `self` of a method."""
    # Reading a signature is slow, so the answer is cached for the function behind a method, which
    # all estimators of a class share. Any other callable may hold a whole fitted model.
    if isinstance(function, MethodType):
        return _cached_parameters(function.__func__)
    return _read_parameters(function)


def _read_parameters(function: Any) -> dict[str, Any]:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {"keywords": inspect.Parameter.VAR_KEYWORD}  # Compiled code may have no signature.
    return {name: parameter.kind for name, parameter in parameters.items()}


_cached_parameters = lru_cache(maxsize=256)(_read_parameters)
