"""The `Model` for an estimator that is given as a Python object or a class, and not by its label.

Its data are treated as they would be under a label: as the file in conf/model/ that names its class
says, and otherwise as config.yaml says. Overrides change both.
"""

import sys
from collections.abc import Mapping
from typing import Any

from surrobench.config.building import build_selection
from surrobench.config.composer import Composer
from surrobench.config.labels import TRAINING_SET_KEYS, LabelResolver
from surrobench.config.overrides import Overrides
from surrobench.errors import warn
from surrobench.recipes import Recipe, copies_of
from surrobench.surrogates.cloning import without_fit
from surrobench.surrogates.model import Model


def model_for_object(estimator: Any, resolver: LabelResolver, overrides: Overrides) -> Model:
    """Return the model, with those of the overrides that concern its training set."""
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
    model = Model(label, recipe, settings["preprocessing"], build_selection(settings["selection"]))
    model.check()
    return model


def _training_set_settings(
    estimator: object, resolver: LabelResolver, overrides: Overrides
) -> dict[str, Any]:
    """Return the settings of the file that is most like the estimator, and warn if in doubt."""
    defaults = resolver.training_set_settings({}, overrides)
    files = _files_of_class(type(estimator), resolver.composer)
    if not files:
        return defaults

    settings = {name: resolver.training_set_settings(files[name], overrides) for name in files}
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
    return settings[chosen]


def _files_of_class(estimator_class: type, composer: Composer) -> dict[str, dict[str, Any]]:
    """Return the content of each file in conf/model/ whose `_target_` is this class, by name."""
    # Composing is slow, so the texts are searched first. The user's files replace built-in ones.
    texts = {
        path.stem: path.read_bytes()
        for folder in reversed(composer.folders)
        for path in folder.glob("model/*.yaml")
    }
    names = {name for name in texts if f".{estimator_class.__name__}".encode() in texts[name]}
    if not names:
        return {}
    # A file can also inherit its `_target_`, through its list `defaults`.
    names |= {name for name in texts if b"defaults:" in texts[name]}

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
