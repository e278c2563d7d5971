"""The `Model` for what a Python call is given: a label, an object or a class.

An object's training set is made as the first of these says: the arguments and overrides, a user's
file in conf/model/ that names its class, its own declarations, and config.yaml.
"""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from surrobench.config.building import build_model, build_selection
from surrobench.config.composer import Composer
from surrobench.config.declarations import declared_settings
from surrobench.config.labels import (
    TRAINING_SET_KEYS,
    LabelResolver,
    format_label,
    keys_without_effect,
)
from surrobench.config.overrides import Override, Overrides
from surrobench.errors import UserError, warn
from surrobench.execution.changes.fingerprint import watch_for_edits
from surrobench.recipes import Recipe, copies_of
from surrobench.surrogates.cloning import without_fit
from surrobench.surrogates.model import Model
from surrobench.surrogates.selection import SelectionFunction


def model_from(
    estimator: Any,
    resolver: LabelResolver,
    overrides: Overrides,
    preprocessing: str | None = None,
    selection: Any = None,
) -> tuple[Model, int | None]:
    """Return the model, and the seed that its label names."""
    name = None if callable(selection) else selection
    overrides = with_keywords(overrides, preprocessing=preprocessing, selection=name)
    if callable(selection) and overrides.in_sections("selection"):
        raise UserError("a function and an override both choose the selection; give one")
    if not isinstance(estimator, str):
        return _model_of_object(estimator, resolver, overrides, selection), None

    (config,) = resolver.models([estimator], overrides)
    for key in ["model", *keys_without_effect([config.settings])]:
        if overrides.has(key):
            raise UserError(f"{key}= has no effect on {estimator}; leave it out")
    model = build_model(config)
    watch_for_edits(model.code())
    if callable(selection):
        function = SelectionFunction.of(selection)
        label = format_label(config.name, config.changes | {"selection": function.name})
        model = replace(model, label=label, selection=function)
        model = replace(model, settings=model.settings | {"selection": model.selection_settings})
    return model, config.seed


def with_keywords(overrides: Overrides, **keywords: str | None) -> Overrides:
    """Add an override for each keyword that was given."""
    given = [Override.of(key, str(value)) for key, value in keywords.items() if value]
    for override in given:
        other_value = overrides.value(override.key)
        if other_value not in (None, override.value):
            raise UserError(f"{override.key} is both {override.value} and {other_value}; give one")
    return Overrides([*overrides, *given])


def _model_of_object(
    estimator: Any, resolver: LabelResolver, overrides: Overrides, selection: Any
) -> Model:
    if isinstance(estimator, type):
        label = estimator.__name__
        recipe = Recipe(estimator)
    else:
        label = type(estimator).__name__
        prototype, messages = without_fit(estimator)
        for message in messages:
            warn(message)
        recipe = copies_of(prototype)

    instance = Model(label, recipe).check()
    settings = _training_set_settings(instance, resolver, overrides.in_sections(*TRAINING_SET_KEYS))
    chosen = build_selection(selection if callable(selection) else settings["selection"], instance)
    model = Model(label, recipe, settings["preprocessing"], chosen)
    model.check()
    return model


def _training_set_settings(
    estimator: object, resolver: LabelResolver, overrides: Overrides
) -> dict[str, Any]:
    declared = declared_settings(estimator)
    file = _file_most_like(estimator, declared, resolver, overrides)
    return resolver.training_set_settings(declared | file, overrides)


def _file_most_like(
    estimator: object, declared: dict[str, Any], resolver: LabelResolver, overrides: Overrides
) -> dict[str, Any]:
    """Return the content of the user's file for this estimator, if any, and warn if in doubt."""
    files = _files_of_class(type(estimator), resolver.composer)
    if not files:
        return {}

    choices = Overrides(item for item in overrides if item.key in TRAINING_SET_KEYS)
    defaults = resolver.training_set_settings(declared, choices)
    settings = {
        name: resolver.training_set_settings(declared | files[name], choices) for name in files
    }
    differences = {name: _count_differences(estimator, files[name]) for name in files}
    closest = [name for name in files if differences[name] == min(differences.values())]
    chosen = min(closest, key=lambda name: settings[name] != defaults)

    rivals = [name for name in files if settings[name] != settings[chosen]]
    if settings[chosen] == defaults:
        is_doubtful = any(name in closest for name in rivals)
    else:
        # A file for a library's class, such as SVR, need not be meant for all of its objects.
        is_built_in = type(estimator).__module__.startswith("surrobench.")
        is_doubtful = bool(rivals) or (differences[chosen] > 0 and not is_built_in)
    if is_doubtful:
        unlike = f", and not those of {', '.join(rivals)}" if rivals else ""
        warn(
            f"{type(estimator).__name__} gets the preprocessing "
            f"({settings[chosen]['preprocessing']}) and the selection of the model {chosen}"
            f"{unlike}; to choose, give preprocessing= and selection=, or the model's label"
        )
    return files[chosen]


def _files_of_class(estimator_class: type, composer: Composer) -> dict[str, dict[str, Any]]:
    """Return the content of each of the user's model files that names this class, by name."""
    # Composing is slow, so the texts are searched first. An earlier folder's file hides a later's.
    texts = {
        path.stem: path.read_bytes()
        for folder in reversed(composer.user_folders)
        for path in folder.glob("model/*.yaml")
    }
    # A file can also inherit its `_target_`, through its list `defaults`.
    marks = (f".{estimator_class.__name__}".encode(), b"defaults:")
    names = {name for name in texts if any(mark in texts[name] for mark in marks)}
    # An unchanged copy of one of our files says nothing that its class does not declare.
    built_in = {path.stem: path.read_bytes() for path in composer.folders[-1].glob("model/*.yaml")}
    if all(texts[name] == built_in.get(name) for name in names):
        return {}

    composer.load_files(("model", name) for name in sorted(names))
    files = {name: composer.file("model", name) for name in sorted(names)}
    return {
        name: file
        for name, file in files.items()
        if _is_name_of(str(file.get("_target_")), estimator_class)
    }


def _is_name_of(target: str, estimator_class: type) -> bool:
    """Say whether a `_target_` names this class. Nothing is imported to find out."""
    if target == f"{estimator_class.__module__}.{estimator_class.__qualname__}":
        return True
    module, _, name = target.rpartition(".")
    return getattr(sys.modules.get(module), name, None) is estimator_class


def _count_differences(estimator: object, file: Mapping[str, Any]) -> int:
    """Count the file's arguments that the estimator does not hold as attributes."""
    count = 0
    for key, value in file.items():
        is_argument = not key.startswith("_") and key not in ("label", *TRAINING_SET_KEYS)
        is_fixed = "${" not in str(value)
        if is_argument and is_fixed:
            actual = getattr(estimator, key, None)
            is_plain = isinstance(actual, str | int | float | None)
            count += not (is_plain and actual == value)
    return count
