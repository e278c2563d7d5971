"""The error that users can act on, and the checks of single settings that raise it.

The command line imports this module before it does anything else, so it must stay free of NumPy
and other slow imports.
"""

import math
import os
import sys
import warnings
from collections.abc import Collection
from typing import Any


class UserError(ValueError):
    """Bad input, such as a wrong setting, a malformed file or an objective that fails.

    The message names the cause and the remedy. The command line prints only that message, without
    a traceback. This is a subclass of `ValueError`, so `except ValueError` catches it too.

    Examples
    --------
    >>> import surrobench
    >>> try:
    ...     surrobench.rde([1, 2], [1, 2, 3])
    ... except surrobench.UserError as error:
    ...     print(error)
    predicted has 2 values and true has 3; give one of each per point
    """


def describe(error: BaseException) -> str:
    """Return an exception as one line, which names its class unless it is a `UserError`."""
    message = " ".join(str(error).split())
    if isinstance(error, UserError):
        return message
    return f"{type(error).__name__}: {message}"


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in this package the cause was found."""
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Require that the setting called `name` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise UserError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def check_flag(name: str, value: object) -> None:
    """Require True or False."""
    if not isinstance(value, bool):
        raise UserError(f"{name} must be true or false, not {value!r}")


def check_integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> None:
    """Require an integer of Python or NumPy within the limits, both of which are allowed."""
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not (is_integer and lowest <= value <= highest):
        allowed = _describe_range(lowest, highest)
        raise UserError(f"{name} must be an integer {allowed}, not {value!r}")


def check_number(name: str, value: Any, lowest: float, highest: float = math.inf) -> None:
    """Require a real number within the limits, both of which are allowed. NaN is refused."""
    is_number = hasattr(value, "__float__") and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest):
        allowed = _describe_range(lowest, highest)
        raise UserError(f"{name} must be a number {allowed}, not {value!r}")


def check_positive(name: str, value: Any) -> None:
    """Require a finite number above zero."""
    check_number(name, value, 0)
    if value in (0, math.inf):
        raise UserError(f"{name} must be finite and above 0, not {value!r}")


def _describe_range(lowest: float, highest: float) -> str:
    if highest == math.inf:
        return f"of at least {lowest}"
    return f"from {lowest} to {highest}"
