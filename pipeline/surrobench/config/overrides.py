"""Parse overrides such as `study.dimensions=[2,5]`, and check them against the files in conf/.

Overrides come from the command line, from Python calls and from DVC's params.yaml. This module
imports neither Hydra nor NumPy, so that a mistyped key is refused at once.
"""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from surrobench.errors import UserError, check_choice, describe
from surrobench.paths import BUILT_IN_CONF, default_config_folder, expand_home

# Hydra's config groups: the subfolders of conf/, from each of which one file is chosen by name.
GROUPS = ("study", "model", "kernel", "optimizer", "selection", "executor")
# The sections of the config that choose or change a model, and an optimizer.
MODEL_SECTIONS = ("model", "kernel", "selection", "preprocessing", "engine")
OPTIMIZER_SECTIONS = ("optimizer", "restarts")
# The value of `study.start` in conf/config.yaml.
DEFAULT_START = [-4, 4]

_KEYS_THAT_TAKE_LABELS = (
    "model",
    "optimizer",
    "optimizer.model",
    "study.models",
    "study.optimizers",
    "compare",
)
_HYDRA_FUNCTIONS = ("choice", "glob", "range", "sort", "shuffle", "tag", "interval")


@dataclass(frozen=True)
class Override:
    """One override in Hydra's grammar, such as `+model.label='my forest'`."""

    text: str
    """The whole override, as Hydra gets it."""
    prefix: str
    """`+` adds the key, `++` adds or replaces it, and `~` removes it. Usually it is empty."""
    key: str
    raw_value: str
    """The text after the equals sign, with any quotes."""

    @classmethod
    def parse(cls, text: str) -> Override:
        left, _, raw_value = text.partition("=")
        key = left.lstrip("+~")
        return cls(text, left.removesuffix(key), key.strip(), raw_value)

    @classmethod
    def of(cls, key: str, raw_value: str, prefix: str = "") -> Override:
        return cls(f"{prefix}{key}={raw_value}", prefix, key, raw_value)

    @classmethod
    def removing(cls, key: str) -> Override:
        return cls(f"~{key}", "~", key, "")

    @property
    def value(self) -> str:
        return _unquoted(self.raw_value)

    @property
    def path(self) -> list[str]:
        """The parts of the key. Hydra separates those of its own groups by a slash."""
        return re.split("[./]", self.key)

    @property
    def section(self) -> str:
        """The first part of the key: `study` for `study.dimensions`."""
        return self.path[0]

    def with_prefix(self, prefix: str) -> Override:
        text = prefix + self.text.removeprefix(self.prefix)
        return Override(text, prefix, self.key, self.raw_value)

    def with_key(self, key: str) -> Override:
        return Override(self.text.replace(self.key, key, 1), self.prefix, key, self.raw_value)

    def with_labels_quoted(self) -> Override:
        """Put quotes around labels such as rf(n_trees=20), which Hydra would read as calls."""
        if self.key not in _KEYS_THAT_TAKE_LABELS or "(" not in self.raw_value:
            return self
        is_list = self.raw_value.startswith("[") and self.raw_value.endswith("]")
        items = split_at_commas(self.raw_value[1:-1] if is_list else self.raw_value)
        quoted = ",".join(_quoted_if_label(item) for item in items)
        if is_list:
            quoted = f"[{quoted}]"
        text = self.text.removesuffix(self.raw_value) + quoted
        return Override(text, self.prefix, self.key, quoted)


class Overrides(tuple[Override, ...]):
    """Overrides in the order in which they were given. For each key, the last one counts."""

    @property
    def keys(self) -> list[str]:
        """Each key once."""
        return list(dict.fromkeys(override.key for override in self))

    @property
    def texts(self) -> list[str]:
        return [override.text for override in self]

    def has(self, *keys: str) -> bool:
        """Say whether any of these keys is overridden."""
        return any(override.key in keys for override in self)

    def value(self, key: str) -> str | None:
        """Return the last value given for the key."""
        for override in reversed(self):
            if override.key == key:
                return override.value
        return None

    def without(self, *keys: str) -> Overrides:
        return Overrides(override for override in self if override.key not in keys)

    def in_sections(self, *sections: str) -> Overrides:
        return Overrides(override for override in self if override.section in sections)

    def outside_sections(self, *sections: str) -> Overrides:
        return Overrides(override for override in self if override.section not in sections)

    def last_per_key(self) -> Overrides:
        return Overrides({override.key: override for override in self}.values())

    def with_labels_quoted(self) -> Overrides:
        return Overrides(override.with_labels_quoted() for override in self)


def parse_overrides(texts: Iterable[str], folders: Sequence[Path]) -> Overrides:
    """Parse what the user gave, and refuse unknown keys and names that no config file has."""
    overrides = []
    for text in texts:
        is_readable = isinstance(text, str) and ("=" in text or text.startswith("~"))
        if not is_readable:
            raise UserError(f"cannot read {text!r}; write key=value")
        override = Override.parse(text)
        _check_override(override, folders)
        overrides.append(override)
    return Overrides(overrides)


def _check_override(override: Override, folders: Sequence[Path]) -> None:
    key = override.key
    file_names = list(group_files(folders, key)) if key.isidentifier() else []
    if not file_names:
        check_key(key)
        return
    # A label or a sweep is not the name of a file, and is checked when it is resolved.
    if key not in ("model", "optimizer") and override.value.isidentifier():
        check_choice(key, override.value, file_names)


def check_key(key: str) -> None:
    """Refuse an unknown section, or an unknown key of the study. Hydra checks deeper keys."""
    section, *rest = re.split("[./]", key)
    if section == "study" and rest:
        _check_name(rest[0], sorted(default_config()["study"]), parent="study.")
    else:
        sections = {*default_config(), *GROUPS, "hydra"} - {"defaults"}
        _check_name(section, sorted(sections))


def _check_name(name: str, known: list[str], parent: str = "") -> None:
    if name in known:
        return
    similar = difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean {parent}{similar[0]}?" if similar else f"keys: {', '.join(known)}"
    raise UserError(f"unknown key {parent}{name}; {hint}")


# The config folders


def config_folders(config_dir: Path | str | None) -> list[Path]:
    """Return the user's config folder, if there is one, and then the built-in one."""
    if config_dir is None:
        config_dir = default_config_folder()
    folder = expand_home(config_dir or BUILT_IN_CONF)
    if not folder.is_dir():
        raise UserError(f"config folder {config_dir} does not exist; check --config-dir")
    first = folder.resolve()
    if first == BUILT_IN_CONF:
        return [BUILT_IN_CONF]
    return [first, BUILT_IN_CONF]


def group_files(folders: Sequence[Path], group: str) -> dict[str, Path]:
    """Return a config group's files, sorted by name. The user's replace built-in namesakes."""
    paths = [path for folder in reversed(folders) for path in folder.glob(f"{group}/*.yaml")]
    return {path.stem: path for path in sorted(paths, key=lambda path: path.stem)}


def default_config() -> dict[str, Any]:
    """Return the built-in config.yaml, which lists every key."""
    # In a clone this is the user's own file, and may be edited during a session.
    return _parse_yaml((BUILT_IN_CONF / "config.yaml").read_text(encoding="utf-8"))


@lru_cache(maxsize=1)
def _parse_yaml(text: str) -> dict[str, Any]:
    return dict(yaml.safe_load(text))


# DVC's params.yaml


def read_params(path: Path) -> list[str]:
    """Return the overrides that a params.yaml stands for, followed by its list `overrides`."""
    from omegaconf import OmegaConf

    try:
        params: Any = OmegaConf.to_container(OmegaConf.load(expand_home(path)))
        listed = params.pop("overrides", None) or []
        if isinstance(listed, str):
            listed = [listed]
        return [*flatten_params(params), *listed]
    except (OSError, ValueError, TypeError, yaml.YAMLError) as error:
        raise UserError(f"cannot read {path} ({describe(error)}); correct it") from None


def flatten_params(params: Mapping[str, Any], parent: str = "") -> Iterator[str]:
    """Yield `key=value` for each nested setting, except those whose value is `default`."""
    for key, value in params.items():
        # `names` is the only setting whose value is a dictionary with keys of the user's own.
        if isinstance(value, dict) and key != "names":
            yield from flatten_params(value, f"{parent}{key}.")
        elif value != "default":
            # `study: {name: quick}` chooses the file, as `study=quick` does.
            full_key = parent.rstrip(".") if key == "name" else f"{parent}{key}"
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield f"{full_key}={text}"


# Values that Hydra's grammar cannot read

_QUOTED = "'[^']*'|\"[^\"]*\""
# One `label: name` of `names`. Either may be quoted, and may hold commas inside parentheses.
_LABEL = rf"{_QUOTED}|[^:,(]+?(?:\(.*?\))?"
_DISPLAY_NAME = rf"{_QUOTED}|(?:\([^()]*\)|[^,])+?"
_LABEL_AND_NAME = rf"\s*({_LABEL})\s*:\s*({_DISPLAY_NAME})\s*(?:,|$)"


def parse_display_names(text: str) -> Any:
    """Read the value of `names`: JSON, or "{gp_se: GP, rf(n_trees=5): 'Forest, small'}".

    YAML cannot be used, since it would turn names such as `no` and `1.10` into other values.
    """
    with suppress(ValueError):
        return json.loads(text)
    has_braces = re.fullmatch(r"\s*\{.*\}\s*", text)
    inside = text.strip()[1:-1].strip()
    unread = re.sub(_LABEL_AND_NAME, "", inside)
    if not has_braces or unread:
        raise UserError(f"cannot read names={text}; write names={{gp_se: GP, rf: 'Forest, 100'}}")
    pairs = re.findall(_LABEL_AND_NAME, inside)
    return {_unquoted(label): _unquoted(name) for label, name in pairs}


def split_at_commas(text: str) -> list[str]:
    """Split at the commas that are outside all brackets and quotes."""
    items = []
    start = 0
    depth = 0
    open_quote = None
    for position, character in enumerate(text):
        if open_quote:
            if character == open_quote:
                open_quote = None
        elif character in "'\"":
            open_quote = character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif character == "," and depth == 0:
            items.append(text[start:position].strip())
            start = position + 1

    # An unbalanced rest stays as it was typed, for Hydra's error message to quote.
    is_balanced = depth == 0 and not open_quote
    rest = text[start:]
    return [*items, rest.strip() if is_balanced else rest]


def _quoted_if_label(item: str) -> str:
    call = re.match(r"([\w.*?-]+)\(", item)
    if call and call[1] not in _HYDRA_FUNCTIONS:
        return f"'{item}'"
    return item


def _unquoted(text: str) -> str:
    return re.sub(r"^(['\"])(.*)\1$", r"\2", text)
