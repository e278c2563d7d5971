"""The selection and the preprocessing that a model declares for itself, as a config file's keys."""

from collections.abc import Mapping
from typing import Any

from surrobench.errors import UserError
from surrobench.execution.changes.fingerprint import watch_for_edits
from surrobench.recipes import Recipe

# Settings are plain data, so this stands for a `default_selection` that is a function.
DECLARED_FUNCTION = {"declared": "default_selection"}


def declared_settings(estimator: Any) -> dict[str, Any]:
    """Return the keys `selection` and `preprocessing`, as far as the estimator declares them."""
    from surrobench.surrogates.capabilities import declared

    settings: dict[str, Any] = {}
    for key in ("selection", "preprocessing"):
        value = declared(estimator, f"default_{key}")
        if key == "selection" and callable(value):
            settings[key] = DECLARED_FUNCTION
        elif isinstance(value, str):
            settings[key] = value
        elif value is not None:
            kinds = "a name or a function of the context" if key == "selection" else "a name"
            raise UserError(
                f"default_{key} of {type(estimator).__name__} must be {kinds}, not {value!r}"
            )
    return settings


def settings_declared_by_target(config: Mapping[str, Any]) -> dict[str, Any]:
    """Build the estimator of a config, and return what it declares.

    Our own models are slow to import, so their config files repeat their declarations.
    """
    if is_built_in(config):
        return {}
    try:
        recipe = Recipe.from_config(config)
        watch_for_edits(recipe.code())
        estimator = recipe()
    except Exception:  # `build_model` reports it, and other commands do not need the code.
        return {}
    return declared_settings(estimator)


def is_built_in(config: Mapping[str, Any]) -> bool:
    return str(config.get("_target_")).startswith("surrobench.")
