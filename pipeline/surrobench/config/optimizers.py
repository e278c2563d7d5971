"""From optimizer files and overrides to `Optimizer`s."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from surrobench.config.composer import Composer, key_of, plain, value_of
from surrobench.config.labels import differences, label_with
from surrobench.config.models import build_model, entries, model_from_settings
from surrobench.errors import UserError
from surrobench.optimizers.search import Optimizer
from surrobench.recipes import Recipe
from surrobench.surrogates.model import Model

# Keys of an optimizer's file that are not arguments of its evolution control.
_LOOP_KEYS = ("restarts", "population_base", "population_factor")


def is_about_optimizers(override: str) -> bool:
    return key_of(override).partition(".")[0] in ("optimizer", "restarts")


def optimizer_entries(listed: object, overrides: Sequence[str]) -> list[list[str]]:
    """The overrides that make each optimizer: the study's list, unless one was named."""
    given = [override for override in overrides if is_about_optimizers(override)]
    if value_of(given, "optimizer"):
        return [given]
    return [[*entry, *given] for entry in entries("optimizer", listed)]


def build_optimizer(composer: Composer, overrides: Sequence[str]) -> Optimizer:
    name = str(value_of(overrides, "optimizer"))
    default = plain(composer.compose([f"optimizer={name}"]).optimizer)
    settings = plain(composer.compose(overrides).optimizer)
    changes = differences(default, settings)
    if "kernel" in changes:
        changes.pop("model.kernel", None)
        if isinstance(settings.get("model"), str):
            raise UserError("with optimizer.model, name the kernel in its label, as in gp_se")
    label = label_with(name, changes)
    model = _driving_model(composer, label, settings.get("model"))
    arguments = {k: v for k, v in settings.items() if k not in (*_LOOP_KEYS, "model", "kernel")}
    return Optimizer(
        label=label,
        control=Recipe.from_config(arguments),
        model=model,
        settings=settings | {"model": model and model.settings},
        **{key: settings[key] for key in _LOOP_KEYS if key in settings},
    )


@lru_cache(maxsize=32)
def named_optimizer(entry: str) -> Optimizer:
    """From a name that overrides may follow: "dts restarts=bipop"."""
    if not isinstance(entry, str) or not entry:
        raise UserError(f'optimizer must be a name such as "dts", not {entry!r}')
    (overrides,) = entries("optimizer", [entry])
    for override in overrides:
        if not is_about_optimizers(override):
            raise UserError(f"{override} is no setting of an optimizer; write optimizer.KEY=VALUE")
    return build_optimizer(Composer(), overrides)


def _driving_model(composer: Composer, optimizer: str, config: Any) -> Model | None:
    if config is None:
        return None
    if not isinstance(config, dict):
        return build_model(composer, [f"model={config}"])
    estimator = dict(config)
    own = {key: estimator.pop(key) for key in ("selection", "preprocessing") if key in estimator}
    return model_from_settings(f"of {optimizer}", {"estimator": estimator, **own})
