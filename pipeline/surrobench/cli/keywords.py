"""Arguments `name=value` that a command passes to a Python call, and not to Hydra."""

import os
from collections.abc import Collection, Sequence
from typing import Any

from surrobench.config.overrides import split_at_commas
from surrobench.errors import UserError, check_choice

_LISTS = ("dimensions", "predictions", "save", "label")
_NUMBERS = ("dimensions", "generations_per_run", "tasks", "runs", "seed", "jobs")
_FLAGS = {"true": True, "false": False}


def split_keywords(
    arguments: Sequence[str], names: Collection[str] | None = None
) -> tuple[list[str], dict[str, Any]]:
    """Return the other arguments, and the texts of the keywords with these or with any names."""
    others = []
    keywords: dict[str, Any] = {}
    for argument in arguments:
        name, equals_sign, value = argument.partition("=")
        is_keyword = name.isidentifier() if names is None else name in names
        # The name of a file may hold an equals sign too.
        if equals_sign and is_keyword and not os.path.lexists(argument):
            keywords[name] = value
        else:
            others.append(argument)
    return others, keywords


def with_one_file(
    command: str, arguments: Sequence[str], names: Collection[str]
) -> tuple[str, dict[str, Any]]:
    """Return the one file among the arguments, and the values of the keywords."""
    files, keywords = split_keywords(arguments)
    for name in keywords:
        check_choice(f"option of {command}", name, names)
    if len(files) != 1:
        raise UserError(f"{command} takes one file; see `surrobench {command} --help`")
    return files[0], parse_values(keywords)


def parse_values(keywords: dict[str, str]) -> dict[str, Any]:
    """Read lists, numbers and flags. The call refuses whatever stays a text and should not."""
    return {name: _parse_value(name, text) for name, text in keywords.items()}


def _parse_value(name: str, text: str) -> Any:
    if name in _LISTS and text.startswith("[") and text.endswith("]"):
        return [
            _parse_value(name, item.strip().strip("'\"")) for item in split_at_commas(text[1:-1])
        ]
    if name in _NUMBERS and text.removeprefix("-").isdecimal():
        return int(text)
    return _FLAGS.get(text.lower(), text) if name == "context" else text
