"""Build `Model` and `Optimizer` objects from resolved settings. This imports their code."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from surrobench.config.declarations import DECLARED_FUNCTION, is_built_in
from surrobench.config.jobs import make_jobs
from surrobench.config.labels import ComponentConfig
from surrobench.config.overrides import Overrides, config_folders
from surrobench.config.user_modules import make_importable
from surrobench.errors import UserError
from surrobench.execution.changes.fingerprint import forget_edited_code, hash_of, watch_for_edits
from surrobench.optimizers.definition import Optimizer
from surrobench.recipes import Recipe
from surrobench.surrogates.capabilities import declared
from surrobench.surrogates.model import Model
from surrobench.surrogates.selection import Selection, SelectionFunction

# The keys of an optimizer's file that configure the CMA-ES loop, and those for its surrogate.
# All other keys are arguments of its evolution control.
_LOOP_KEYS = ("restarts", "population_base", "population_factor")
_SURROGATE_KEYS = ("model", "kernel")
_PRETRAINED_MODULE = "surrobench.surrogates.pretrained.model"


def build_model(config: ComponentConfig) -> Model:
    try:
        recipe = Recipe.from_config(config.settings["estimator"])
    except UserError as error:
        raise UserError(f"model {config.label}: {error}") from None
    preprocessing = config.settings.get("preprocessing", "whitened")
    model = Model(config.label, recipe, preprocessing)
    estimator = model.check()
    of_selection = config.settings.get("selection", {})
    selection = build_selection(of_selection, estimator)
    if isinstance(selection, Selection):
        # The settings go into cache keys, so they spell out the defaults too.
        of_selection = asdict(selection)
    settings = {**config.settings, "selection": of_selection, "preprocessing": preprocessing}
    model = replace(model, selection=selection, settings=settings)
    # Its module imports Numba, which is slow, so it is recognized by its name.
    if type(estimator).__module__ == _PRETRAINED_MODULE:
        return _with_parameters_read(model, estimator.values)
    return model


def _with_parameters_read(model: Model, values: Mapping[str, Any]) -> Model:
    """Put a pretrained model's parameters in place of their file's name.

    Workers then need no file, all fits use the same values, and other values get another cache key.
    """
    digest = hash_of({name: array.tolist() for name, array in values.items()})
    if model.settings.get("parameters_digest", digest) != digest:
        raise UserError(
            f"the parameters of {model.label} have changed since it was replayed; replay it again "
            "with model=pretrained model.parameters=FILE"
        )
    recipe = replace(model.recipe, arguments={"parameters": dict(values)})
    return replace(model, recipe=recipe, settings=model.settings | {"parameters_digest": digest})


def build_selection(settings: Any, estimator: Any = None) -> Selection | SelectionFunction:
    """Return the selection for a config's settings, or for a function of the context."""
    if settings == DECLARED_FUNCTION:
        settings = declared(estimator, "default_selection")
    if callable(settings):
        return SelectionFunction.of(settings)
    known = [field.name for field in fields(Selection)]
    if "_target_" in settings:
        recipe = Recipe.from_config(settings)
        # `+selection._target_=` leaves the keys of the default selection in place.
        unused = set(known) - recipe.parameters
        arguments = {key: value for key, value in recipe.arguments.items() if key not in unused}
        is_function = not isinstance(recipe.target, type)
        return SelectionFunction(replace(recipe, arguments=arguments, is_partial=is_function))
    unknown = [key for key in settings if key not in known]
    if unknown:
        raise UserError(f"unknown key selection.{unknown[0]}; keys: {', '.join(known)}")
    return Selection(**settings)


def build_optimizer(config: ComponentConfig) -> Optimizer:
    settings = config.settings
    model = build_model(config.model) if config.model else None
    loop_arguments = {key: settings[key] for key in _LOOP_KEYS if key in settings}
    control_arguments = {
        key: value for key, value in settings.items() if key not in _LOOP_KEYS + _SURROGATE_KEYS
    }
    control = Recipe.from_config(control_arguments)
    return Optimizer(
        label=config.label,
        control=control,
        model=model,
        settings=settings | {"model": model.settings if model else None},
        **declared_loop_settings(control.target) | loop_arguments,
    )


def declared_loop_settings(control: Any) -> dict[str, Any]:
    """Return the population size that the class of an evolution control declares."""
    keys = ("population_base", "population_factor")
    return {key: getattr(control, key) for key in keys if hasattr(control, key)}


def optimizer_from_label(label: str) -> Optimizer:
    """Return the optimizer with this label, which overrides may follow: "dts restarts=bipop"."""
    if not isinstance(label, str) or not label:
        raise UserError(f'optimizer must be a name such as "dts", not {label!r}')
    folders = tuple(config_folders(None))
    config = _optimizer_config(label, folders, _config_inputs(label, folders))

    make_importable(folders)
    forget_edited_code()
    if config.model and not is_built_in(config.model.settings["estimator"]):
        # What a user's model declares may have been edited since.
        config = _optimizer_config.__wrapped__(label, folders, None)
    optimizer = build_optimizer(config)
    watch_for_edits(optimizer.code())
    return optimizer


@lru_cache(maxsize=32)
def _optimizer_config(label: str, folders: tuple[Path, ...], _inputs: object) -> ComponentConfig:
    """Composing can take longer than a short `minimize`, so only new `_inputs` repeat it."""
    (job,) = make_jobs(Overrides(), folders)
    (config,) = job.resolver().optimizers([label])
    return config


def _config_inputs(label: str, folders: Sequence[Path]) -> object:
    """Return all that composing reads: the files, and the environment if a setting refers to it."""
    files = {path: path.read_bytes() for folder in folders for path in _yaml_files(folder)}
    reads_environment = any(b"oc.env" in text for text in [label.encode(), *files.values()])
    environment = dict(os.environ) if reads_environment else {}
    return frozenset(files.items()), frozenset(environment.items())


def _yaml_files(folder: Path) -> list[Path]:
    # `**` does not follow a link to a folder, and a config group may be one.
    return [
        path for path in {*folder.glob("*.yaml"), *folder.glob("*/**/*.yaml")} if path.is_file()
    ]
