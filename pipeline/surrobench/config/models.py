"""From model files and overrides to `Model`s."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

from omegaconf import OmegaConf

from surrobench.config.composer import Composer, key_of, plain, value_of
from surrobench.config.labels import differences, label_with
from surrobench.errors import UserError
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model
from surrobench.surrogates.selection import Selection

MODEL_KEYS = ("model", "kernel", "selection", "preprocessing", "engine")
# Keys of a model's file that are not arguments of its class.
_OWN_KEYS = ("label", "selection", "preprocessing")


def is_about_models(override: str) -> bool:
    return key_of(override).partition(".")[0] in MODEL_KEYS


def model_entries(listed: object, overrides: Sequence[str]) -> list[list[str]]:
    """The overrides that make each model: the study's list, unless one model was named."""
    given = [override for override in overrides if is_about_models(override)]
    if value_of(given, "model") or value_of(given, "kernel"):
        return [["model=gp", *given]]
    for key in map(key_of, given):
        if key.startswith(("model.", "kernel.")):
            raise UserError(f"{key} needs to know which model is meant; add model=NAME")
    return [[*entry, *given] for entry in entries("model", listed)]


def entries(group: str, listed: object) -> list[list[str]]:
    if not (isinstance(listed, list) and listed and all(isinstance(x, str) and x for x in listed)):
        raise UserError(f"study.{group}s must be a list of labels, not {listed!r}")
    return [f"{group}={entry.removeprefix(f'{group}=')}".split() for entry in listed]


def build_model(composer: Composer, overrides: Sequence[str], **changes: Any) -> Model:
    """`changes` are further settings to show in the label."""
    if value_of(overrides, "model.kernel") and _takes_kernel(
        composer, _choices(composer, overrides)
    ):
        raise UserError("model.kernel cannot be set for this model; use kernel=NAME")
    choices = _choices(composer, overrides)
    own = plain(composer.compose(choices).model)
    defaults = [*choices, *(f"{key}={own[key]}" for key in _OWN_KEYS[1:] if key in own)]
    rest = [override for override in overrides if key_of(override) not in ("model", "kernel")]
    config = composer.compose([*defaults, *rest])
    settings = _settings(config)
    selection = value_of(rest, "selection")
    if selection and selection != composer.compose(defaults).hydra.runtime.choices.selection:
        changes["selection"] = selection
        defaults.append(f"selection={selection}")
    changed = differences(_settings(composer.compose(defaults)), settings)
    changes |= {key.removeprefix("estimator."): value for key, value in changed.items()}

    name = str(value_of(choices, "model"))
    if _takes_kernel(composer, choices):
        name = f"{own.get('label', name)}_{config.hydra.runtime.choices.kernel}"
    else:
        name = str(own.get("label", name))
    given_label = plain(config.model).get("label")
    label = str(given_label) if given_label != own.get("label") else label_with(name, changes)
    return model_from_settings(label, settings)


def model_from_settings(label: str, settings: Mapping[str, Any]) -> Model:
    try:
        recipe = Recipe.from_config(settings["estimator"])
    except UserError as error:
        raise UserError(f"model {label}: {error}") from None
    selection = selection_from(settings.get("selection", {}))
    preprocessing = settings.get("preprocessing", "whitened")
    resolved = {**settings, "selection": asdict(selection), "preprocessing": preprocessing}
    model = Model(label, recipe, preprocessing, selection, resolved)
    model.check()
    return model


def selection_from(settings: Mapping[str, Any]) -> Selection:
    known = [field.name for field in fields(Selection)]
    for key in set(settings) - set(known):
        raise UserError(f"unknown key selection.{key}; keys: {', '.join(known)}")
    return Selection(**settings)


def _choices(composer: Composer, overrides: Sequence[str]) -> list[str]:
    """The model and kernel files; a label such as `gp_ann_se` names both."""
    name, kernel = str(value_of(overrides, "model")), value_of(overrides, "kernel")
    models = composer.options("model")
    for model in models if name not in models else ():
        suffix = name.removeprefix(f"{model}_")
        if suffix != name and suffix in composer.options("kernel"):
            choices = [f"model={model}", f"kernel={kernel or suffix}"]
            if _takes_kernel(composer, choices):
                return choices
    return [f"model={name}", *([f"kernel={kernel}"] if kernel else [])]


def _takes_kernel(composer: Composer, choices: Sequence[str]) -> bool:
    model = composer.compose(choices).model
    return "kernel" in model and OmegaConf.is_interpolation(model, "kernel")


def _settings(config: Any) -> dict[str, Any]:
    estimator = plain(config.model)
    own = {key: estimator.pop(key) for key in _OWN_KEYS if key in estimator}
    for key in _OWN_KEYS[1:]:
        if key in own and value_of(config.hydra.overrides.task, f"model.{key}"):
            raise UserError(f"model.{key} cannot be overridden; use {key}={own[key]}")
    kernel = estimator.get("kernel")
    if isinstance(kernel, dict) and set(kernel) == {"name"}:
        estimator["kernel"] = kernel["name"]
    return {
        "estimator": estimator,
        "preprocessing": config.preprocessing,
        "selection": plain(config.selection),
    }
