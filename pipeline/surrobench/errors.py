"""The error that users can act on, and checks that raise it."""

import math
from collections.abc import Collection
from typing import Any


class UserError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line shows only that."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise UserError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise UserError(f"{name} must be true or false, not {value!r}")


def check_integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> None:
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not (is_integer and lowest <= value <= highest):
        raise UserError(f"{name} must be an integer {_span(lowest, highest)}, not {value!r}")


def check_number(name: str, value: Any, lowest: float, highest: float = math.inf) -> None:
    is_number = hasattr(value, "__float__") and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest):
        raise UserError(f"{name} must be a number {_span(lowest, highest)}, not {value!r}")


def check_positive(name: str, value: Any) -> None:
    check_number(name, value, 0)
    if value in (0, math.inf):
        raise UserError(f"{name} must be finite and above 0, not {value!r}")


def describe(error: BaseException) -> str:
    """An exception as one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, UserError) else f"{type(error).__name__}: {text}"


def _span(lowest: float, highest: float) -> str:
    return f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
