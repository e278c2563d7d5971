"""From the label of a model or an optimizer to its settings, and back.

A label is the name of a config file, followed by whatever differs from that file, as in
`rf(n_trees=5)`. A model that takes a kernel also names the kernel's file, as in `gp_se`. Results
are stored under their label, and the label that a result shows is accepted as input again.
Wherever a label is expected, overrides may follow it: "gp_se preprocessing=raw".
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from omegaconf import DictConfig

from surrobench.config.composer import Composer, resolve
from surrobench.config.declarations import is_built_in, settings_declared_by_target
from surrobench.config.overrides import OPTIMIZER_SECTIONS, Override, Overrides, split_at_commas
from surrobench.errors import UserError, check_choice

# A function that returns the settings of each model that has stored predictions, by label.
StoredModels = Callable[[], Mapping[str, Any]]

# The keys of a model's file that say how its training set is made.
TRAINING_SET_KEYS = ("selection", "preprocessing")
# Keys in a model's label that belong to the top of the config, and not under `model.`.
_TOP_LEVEL_KEYS = ("selection", "preprocessing", "seed")
# How a label shows that a key was removed: `ridge(alpha=~)`.
_REMOVED = "~"


@dataclass(frozen=True)
class ComponentConfig:
    """The resolved settings of one model or one optimizer, as plain data."""

    name: str
    changes: dict[str, Any]
    """The settings that differ from the config files, by dotted key."""
    settings: dict[str, Any]
    """A model has `estimator`, `preprocessing` and `selection`, an optimizer its file's keys."""
    model: ComponentConfig | None = None
    """The surrogate of an optimizer."""

    @property
    def label(self) -> str:
        return format_label(self.name, self.changes)

    @property
    def seed(self) -> int | None:
        """The seed that a model's label shows."""
        return self.changes.get("seed")

    def with_default_seed(self, seed: int) -> ComponentConfig:
        return replace(self, changes={"seed": seed} | self.changes)


def keys_without_effect(model_settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return those of `kernel` and `engine` that none of these models has."""
    return [
        key
        for key in ("kernel", "engine")
        if not any(key in settings["estimator"] for settings in model_settings)
    ]


# The syntax of labels


def format_label(name: str, changes: Mapping[str, Any]) -> str:
    if not changes:
        return name
    listed = ",".join(f"{key}={_format_value(value)}" for key, value in sorted(changes.items()))
    return f"{name}({listed})"


def _format_value(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"))


def parse_label(group: str, label: str) -> Overrides:
    """Return the overrides that a label stands for. `group` is "model" or "optimizer".

    "rf(min_leaf=3) seed=2" gives `model=rf`, `++model.min_leaf=3` and `seed=2`.
    """
    pattern = r"(?P<name>[^\s(]+)(?:\((?P<changes>.*)\))?(?P<overrides>(?:\s+\S+)*)\s*"
    match = re.fullmatch(pattern, label.removeprefix(f"{group}="))
    if match is None:
        raise UserError(f"cannot read the label {label!r}; write it as NAME or NAME(key=value)")

    overrides = [Override.of(group, match["name"])]
    if match["changes"]:
        overrides += [_parse_change(group, text) for text in split_at_commas(match["changes"])]
    overrides += [Override.parse(text) for text in match["overrides"].split()]
    return Overrides(overrides)


def _parse_change(group: str, change: str) -> Override:
    """Turn one `key=value` from the parentheses of a label into an override."""
    key, _, value = change.partition("=")
    if group == "model" and key.partition(".")[0] in _TOP_LEVEL_KEYS:
        prefix = ""
    else:
        key = f"{group}.{key}"
        prefix = "++"  # The file need not have the key.

    if value == _REMOVED:
        return Override.removing(key)
    is_container = value.startswith(("[", "{"))
    if not is_container and re.search(r"[\s(),=]", value):
        return Override.of(key, f"'{value}'", prefix)
    # A label shows a dictionary as JSON, but Hydra takes no quotes around its keys.
    return Override.of(key, re.sub(r'"(\w+)":', r"\1:", value), prefix)


def _differences(default: Mapping[str, Any], actual: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values in `actual` that are not the default, by dotted key."""
    changes: dict[str, Any] = {}
    for key in sorted({*default, *actual}):
        if key not in actual:
            changes[key] = _REMOVED
        elif isinstance(default.get(key), Mapping) and isinstance(actual[key], Mapping):
            for inner_key, value in _differences(default[key], actual[key]).items():
                changes[f"{key}.{inner_key}"] = value
        elif key not in default or default[key] != actual[key]:
            changes[key] = actual[key]
    return changes


# The settings that a label stands for


@dataclass(frozen=True)
class LabelResolver:
    """Finds the settings of models and optimizers within one job's config.

    A study has many models, so each is made by applying its overrides to its own files, rather
    than by composing the whole config again.
    """

    composer: Composer
    job_config: Mapping[str, Any]
    """The job's unresolved config, to which the files may refer, as in ${engine}."""
    default_choices: Mapping[str, Any]
    """The name of the file that the job's config chose in each group."""
    stored_models: StoredModels

    def models(
        self, labels: Sequence[str], overrides: Iterable[Override] = ()
    ) -> list[ComponentConfig]:
        """Resolve each label, with the same further overrides for all."""
        shared = Overrides(overrides).without("model")
        per_model = [Overrides([*self._parse_model_label(label), *shared]) for label in labels]
        self._load_model_files(per_model)
        return [self._model(own) for own in per_model]

    def optimizers(
        self, labels: Sequence[str], overrides: Iterable[Override] = ()
    ) -> list[ComponentConfig]:
        """Resolve each label, with the same further overrides for all."""
        shared = Overrides(overrides).without("optimizer")
        per_optimizer = [Overrides([*parse_label("optimizer", label), *shared]) for label in labels]
        self.composer.load_files(
            ("optimizer", str(own.value("optimizer"))) for own in per_optimizer
        )
        return [self._optimizer(own) for own in per_optimizer]

    def training_set_settings(
        self, model_file: Mapping[str, Any], overrides: Overrides
    ) -> dict[str, Any]:
        """Return the `preprocessing` and the `selection` that a model with this file gets."""
        config = {
            **self.job_config,
            **self._training_set_config(model_file, overrides),
            "model": {},
        }
        overridden = self._apply(config, overrides.without("selection"), "model")
        return {key: resolve(overridden, key) for key in TRAINING_SET_KEYS}

    # Models

    def _parse_model_label(self, label: str) -> Overrides:
        # A label that the user gave to a model may be any text, and so is not parsed.
        if not self._names_config_files(label.partition("(")[0]) and label in self.stored_models():
            return Overrides([Override.of("model", label)])
        overrides = parse_label("model", label)
        files = self._model_and_kernel(str(overrides.value("model")))
        return Overrides([*files, *overrides[1:]]) if files else overrides

    def _names_config_files(self, name: str) -> bool:
        return name in self.composer.options("model") or bool(self._model_and_kernel(name))

    def _model_and_kernel(self, name: str) -> list[Override]:
        """Split a name such as `gp_ann_se` into its two files. Any other name gives nothing."""
        models = self.composer.options("model")
        if name in models:
            return []
        # In reverse alphabetical order, `gp_ann` is tried before `gp`.
        for model in reversed(models):
            kernel = name.removeprefix(f"{model}_")
            if name.startswith(f"{model}_") and kernel in self.composer.options("kernel"):
                return [Override.of("model", model), Override.of("kernel", kernel)]
        return []

    def _load_model_files(self, per_model: list[Overrides]) -> None:
        """Load all files at once, which is much faster than one by one."""
        known_models = self.composer.options("model")
        names = [str(overrides.value("model")) for overrides in per_model]
        files = [("model", name) for name in names if name in known_models]
        files += [("kernel", self._kernel_name(overrides)) for overrides in per_model]
        # A model's file may name any selection.
        files += [("selection", name) for name in self.composer.options("selection")]
        self.composer.load_files(files)

    def _kernel_name(self, overrides: Overrides) -> str:
        return overrides.value("kernel") or self.default_choices["kernel"]

    def _model(self, overrides: Overrides) -> ComponentConfig:
        file_name = str(overrides.value("model"))
        if file_name not in self.composer.options("model"):
            return self._stored_model(file_name, overrides)
        file = self.composer.file("model", file_name)
        _check_no_file_choice_is_set(file, overrides)

        kernel = self._kernel_name(overrides)
        config = {**self.job_config, "model": file, "kernel": self.composer.file("kernel", kernel)}
        value_overrides = _overrides_of_values(file, overrides)
        if not is_built_in(file):
            of_estimator = value_overrides.outside_sections(*TRAINING_SET_KEYS)
            estimator = self._model_settings(config, of_estimator)["estimator"]
            file = settings_declared_by_target(estimator) | file
        config |= self._training_set_config(file, overrides)

        defaults = self._model_settings(config, Overrides())
        settings = self._model_settings(config, value_overrides) if value_overrides else defaults
        if own_label := overrides.value("model.label"):
            return ComponentConfig(own_label, {}, settings)

        changes = {
            key.removeprefix("estimator."): value
            for key, value in _differences(defaults, settings).items()
        }
        selection = self._selection_name(file, overrides)
        if selection != self._selection_name(file, Overrides()):
            changes["selection"] = selection
        seed = overrides.value("seed")
        if seed and seed.isdecimal():
            changes["seed"] = int(seed)

        name = str(file.get("label", file_name))
        if _takes_kernel(file):
            name = f"{name}_{kernel}"
        return ComponentConfig(name, changes, settings)

    def _selection_name(self, model_file: Mapping[str, Any], overrides: Overrides) -> Any:
        """Return the name of the selection's file, or the settings that stand in its place."""
        default = model_file.get("selection", self.default_choices["selection"])
        return overrides.value("selection") or default

    def _training_set_config(
        self, model_file: Mapping[str, Any], overrides: Overrides
    ) -> dict[str, Any]:
        """Return the sections `selection` and `preprocessing`, before any value is overridden."""
        return {
            "selection": self._selection_settings(self._selection_name(model_file, overrides)),
            "preprocessing": model_file.get("preprocessing", self.job_config["preprocessing"]),
        }

    def _selection_settings(self, selection: Any) -> Any:
        if isinstance(selection, Mapping):
            return selection
        check_choice("selection", selection, self.composer.options("selection"))
        return self.composer.file("selection", selection)

    def _model_settings(self, config: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
        overridden = self._apply(config, overrides, "model")
        estimator = {
            key: value
            for key, value in resolve(overridden, "model").items()
            if key not in ("label", *TRAINING_SET_KEYS)
        }
        # The file of a built-in kernel holds only its name, which is what the estimator takes.
        kernel = estimator.get("kernel")
        if isinstance(kernel, dict) and set(kernel) == {"name"}:
            estimator["kernel"] = kernel["name"]
        return {
            "estimator": estimator,
            "preprocessing": resolve(overridden, "preprocessing"),
            "selection": resolve(overridden, "selection"),
        }

    def _stored_model(self, label: str, overrides: Overrides) -> ComponentConfig:
        """Return a model that the user labelled, whose settings only its predictions hold."""
        stored = self.stored_models().get(label) or {}
        if not stored.get("estimator"):
            # No file has this name either, so this raises the error that lists the files.
            check_choice("model", label, self.composer.options("model"))
        if len(overrides) > 1:
            raise UserError(f"{label} is known only from its predictions; change its file's model")

        settings = {key: stored[key] for key in ("estimator", "preprocessing", "selection")}
        if "parameters_digest" in stored:
            settings["parameters_digest"] = stored["parameters_digest"]
        seed_suffix = format_label("", {"seed": stored.get("seed")})
        if label.endswith(seed_suffix):
            name = label.removesuffix(seed_suffix)
            return ComponentConfig(name, {"seed": stored["seed"]}, settings)
        return ComponentConfig(label, {}, settings)

    # Optimizers

    def _optimizer(self, overrides: Overrides) -> ComponentConfig:
        foreign = overrides.outside_sections(*OPTIMIZER_SECTIONS)
        if foreign:
            raise UserError(
                f"{foreign[0].text} is no setting of an optimizer; write optimizer.KEY=VALUE"
            )
        name = str(overrides.value("optimizer"))
        file = self.composer.file("optimizer", name)
        file = file | {"restarts": file.get("restarts", "${restarts}")}
        config = {**self.job_config, "optimizer": file}
        defaults = self._optimizer_settings(config, Overrides())
        settings = self._optimizer_settings(config, overrides.without("optimizer"))

        changes = _differences(defaults, settings)
        model = settings.get("model")
        if "kernel" in changes:
            # The model's kernel follows the optimizer's, and the label shows the change once.
            changes.pop("model.kernel", None)
            if isinstance(model, str):
                raise UserError("with optimizer.model, name the kernel in its label, as in gp_se")
        surrogate = self._surrogate(model, optimizer_label=format_label(name, changes))
        return ComponentConfig(name, changes, settings, surrogate)

    def _optimizer_settings(self, config: Mapping[str, Any], overrides: Overrides) -> Any:
        return resolve(self._apply(config, overrides, "optimizer"), "optimizer")

    def _surrogate(self, model: Any, optimizer_label: str) -> ComponentConfig | None:
        """Resolve `optimizer.model`, which is null, a label, or the settings spelled out."""
        if model is None:
            return None
        if not isinstance(model, dict):
            return self.models([str(model)])[0]
        training_set = {key: model[key] for key in TRAINING_SET_KEYS if key in model}
        estimator = {key: value for key, value in model.items() if key not in training_set}
        training_set = settings_declared_by_target(estimator) | training_set
        if "selection" in training_set:
            training_set["selection"] = self._selection_settings(training_set["selection"])
        # The name is only seen in errors, which read "model of dts: ...".
        name = f"of {optimizer_label}"
        return ComponentConfig(name, {}, {"estimator": estimator, **training_set})

    def _apply(self, config: Mapping[str, Any], overrides: Overrides, group: str) -> DictConfig:
        # OmegaConf is slow to build a large config, so the study is left out unless it is needed.
        refers_to_study = "${study" in f"{config[group]}{overrides.texts}"
        if not refers_to_study:
            config = {key: config[key] for key in config if key not in ("study", "executor")}
        return self.composer.apply(config, overrides)


def _takes_kernel(model_file: Mapping[str, Any]) -> bool:
    """Say whether the model's kernel comes from a kernel file, by `kernel: ${kernel}`."""
    return "${" in str(model_file.get("kernel"))


def _check_no_file_choice_is_set(model_file: Mapping[str, Any], overrides: Overrides) -> None:
    """Refuse `model.kernel=se` and the like, which the label could not show."""
    keys = [key for key in TRAINING_SET_KEYS if key in model_file]
    if _takes_kernel(model_file):
        keys.insert(0, "kernel")
    for key in keys:
        if overrides.value(f"model.{key}"):
            raise UserError(f"model.{key} cannot be set for this model; use {key}=NAME")


def _overrides_of_values(model_file: Mapping[str, Any], overrides: Overrides) -> Overrides:
    """Return the overrides that change values in a model's files, rather than choose the files."""
    of_values = []
    for override in overrides.without("model", "kernel", "selection", "optimizer", "seed"):
        if _takes_kernel(model_file) and override.key.startswith("model.kernel."):
            # `model.kernel` is only a reference, so the change belongs in the kernel's file.
            of_values.append(override.with_key(override.key.removeprefix("model.")))
        else:
            of_values.append(override)
    return Overrides(of_values)
