"""A constructor and its arguments, held as data so that every fit can get a fresh object.

A recipe is read from a config in the format of Hydra's `instantiate`: `_target_` is the dotted
name of a class or function, `_args_` holds positional arguments, `_partial_: true` asks for a
`functools.partial`, and every other key is a keyword argument. Recipes can be nested, unless
`_recursive_: false` leaves the nested configs to the target.

One default differs from Hydra's. Lists and dictionaries are passed as Python's own, which is what
scikit-learn expects. They are OmegaConf's with `_convert_: none`, and under `_recursive_: false`.

Hydra's `instantiate` itself does not serve. It takes over a millisecond per object, which is more
than a small fit, and it wraps the errors of a constructor in its own.
"""

import copy
import importlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from types import ModuleType
from typing import Any

from surrobench.errors import UserError, check_choice, check_flag, describe

# The keys of a config that are not passed to its target.
_RESERVED_KEYS = ("_target_", "_partial_", "_convert_", "_recursive_")
# The values of `_convert_`. The last three differ only for structured configs, which YAML lacks.
_CONVERSIONS = ("none", "partial", "object", "all")

# The values of `_recursive_` and `_convert_` that were given, which nested configs inherit.
_Mode = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Recipe:
    """Calling a recipe builds a new object. Users' pickles of `AskTell` hold these attributes."""

    target: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """Keyword arguments and `_args_`. A recipe among them is built anew with each call."""
    is_partial: bool = False
    module: ModuleType | None = None
    """The module in which the target was looked up. It may have been defined in another."""

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Recipe":
        """Import the `_target_` of a config, and those of the configs that are nested in it."""
        if "_target_" not in config:
            raise UserError("`_target_` is missing; add it, as in `_target_: my_file.MyClass`")
        return _parse_recipe(config, {"_recursive_": True})

    def __call__(self, **overrides: Any) -> Any:
        """Build the object. `overrides` add to the recipe's keyword arguments, or replace them."""
        keywords = {key: _build_nested(value) for key, value in self.arguments.items()}
        keywords.update(overrides)
        positional = keywords.pop("_args_", ())
        if self.is_partial:
            return partial(self.target, *positional, **keywords)
        return self.target(*positional, **keywords)

    def __getstate__(self) -> dict[str, Any]:
        # The standard pickler refuses modules. Only cache keys use it, which workers do not make.
        return vars(self) | {"module": None}

    @cached_property
    def parameters(self) -> frozenset[str]:
        """The names of the target's parameters; empty if Python cannot read its signature."""
        try:
            return frozenset(inspect.signature(self.target).parameters)
        except (TypeError, ValueError):
            return frozenset()

    def code(self) -> Iterator[Any]:
        """Yield the modules and targets of this recipe and of the nested ones, for cache keys."""
        if self.module is not None:
            yield self.module
        yield self.target
        if isinstance(self.target, partial) and self.target.func is copy.deepcopy:
            yield type(self.target.args[0])  # The class of the object in `copies_of`.

        pending = list(self.arguments.values())
        while pending:
            value = pending.pop()
            if isinstance(value, Recipe):
                yield from value.code()
            elif isinstance(value, dict):
                pending.extend(value.values())
            elif isinstance(value, list):
                pending.extend(value)


def copies_of(prototype: object) -> Recipe:
    """Return a recipe that builds deep copies of an object, such as a user's estimator."""
    return Recipe(partial(copy.deepcopy, prototype))


def locate(name: object) -> Callable[..., Any]:
    """Import and return the class or function with this dotted name."""
    if not isinstance(name, str) or "." not in name.strip("."):
        raise UserError(f"{name!r} does not name a class or function; write it as my_file.MyClass")
    module_name, attribute = name.rsplit(".", 1)
    try:
        target = getattr(_import_module_or_attribute(module_name), attribute)
    except (Exception, SystemExit) as error:
        # Importing runs the user's file, which can raise anything or call `sys.exit`.
        raise UserError(
            f"cannot load {name} ({describe(error)}); its file must import without error from "
            "the working folder, the config folder or an installed package"
        ) from None
    if not callable(target):
        raise UserError(f"{name} is neither a class nor a function; name one that is")
    return target


def home_of(name: str) -> ModuleType | None:
    """Return the module in which `locate` has found this dotted name."""
    module_name = name.rpartition(".")[0]
    return sys.modules.get(module_name)


def _import_module_or_attribute(name: str) -> Any:
    """Import a module. If there is none, return the attribute of that name from its parent."""
    parent_name, _, attribute = name.rpartition(".")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        # The module may exist, and something that it imports be missing.
        is_missing_itself = f"{name}.".startswith(f"{error.name}.")
        if is_missing_itself and parent_name:
            parent = _import_module_or_attribute(parent_name)
            if hasattr(parent, attribute):
                return getattr(parent, attribute)
        raise


def _mode_within(config: Mapping[str, Any], inherited: _Mode) -> _Mode:
    mode = inherited | {key: config[key] for key in ("_recursive_", "_convert_") if key in config}
    check_flag("_recursive_", mode["_recursive_"])
    if "_convert_" in mode:
        mode["_convert_"] = str(mode["_convert_"]).lower()
        check_choice("_convert_", mode["_convert_"], _CONVERSIONS)
    return mode


def _parse_recipe(config: Mapping[str, Any], inherited: _Mode) -> Recipe:
    mode = _mode_within(config, inherited)
    is_partial = config.get("_partial_", False)
    check_flag("_partial_", is_partial)

    arguments = {}
    for key, value in config.items():
        if key == "_args_":
            if not isinstance(value, list | tuple):
                raise UserError(f"_args_ must be a list, as in `_args_: [1, 2]`, not {value!r}")
            arguments[key] = [_parse_argument(item, mode) for item in value]
        elif key not in _RESERVED_KEYS:
            arguments[key] = _parse_argument(value, mode)

    dotted_name = config["_target_"]
    return Recipe(locate(dotted_name), arguments, is_partial, home_of(dotted_name))


def _parse_argument(value: Any, mode: _Mode) -> Any:
    if mode["_recursive_"]:
        value = _parse_nested(value, mode)
    convert = mode.get("_convert_", "all" if mode["_recursive_"] else "none")
    if convert == "none" and isinstance(value, dict | list):
        return Recipe(_as_omegaconf, {"content": value})
    return value


def _as_omegaconf(content: dict[str, Any] | list[Any]) -> Any:
    from omegaconf import OmegaConf

    return OmegaConf.create(content, flags={"allow_objects": True})


def _parse_nested(value: Any, mode: _Mode) -> Any:
    """Replace each mapping that has a `_target_`, at any depth, by a recipe."""
    if isinstance(value, Mapping):
        if "_target_" in value:
            return _parse_recipe(value, mode)
        return {key: _parse_nested(item, _mode_within(value, mode)) for key, item in value.items()}
    if isinstance(value, list):
        return [_parse_nested(item, mode) for item in value]
    return value


def _build_nested(value: Any) -> Any:
    """Replace each recipe, at any depth, by the object that it builds."""
    if isinstance(value, Recipe):
        return value()
    if isinstance(value, dict):
        return {key: _build_nested(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_build_nested(item) for item in value]
    return value
