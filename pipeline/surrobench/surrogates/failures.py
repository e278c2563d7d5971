"""What an exception from a surrogate means. The optimizers and the replay both ask here.

- A *numerical failure* belongs to one training set, and the next fit may well succeed. An
  optimizer counts it, and falls back to true evaluations.
- A *bug* is in the model's code or settings. An optimizer stops, since it would otherwise run plain
  CMA-ES under its own name. The replay stores it as the status of that generation.
- A *broken environment*, such as a full disk, says nothing about the model. All work stops, so
  that no result depends on it.
"""

import re
import traceback
from concurrent.futures import BrokenExecutor
from enum import Enum, auto

from surrobench.errors import UserError, describe
from surrobench.execution.changes.sources import is_users_file
from surrobench.surrogates.model import BadPrediction


class Cause(Enum):
    NUMERICAL = auto()
    BUG = auto()
    ENVIRONMENT = auto()


class BrokenEnvironment(UserError):
    """A model could not run, for a reason that is not in its code or its data."""


_ENVIRONMENT_ERRORS = (OSError, MemoryError, ImportError, BrokenExecutor)
# torch, JAX and Python's threads report a lack of resources as a RuntimeError.
_ENVIRONMENT_MESSAGE = re.compile(
    r"out of memory|can(no|')t allocate memory|not enough memory|bad_alloc|CUDA error"
    r"|can't start new thread|no space left on device",
    re.IGNORECASE,
)

_BUG_ERRORS = (
    AssertionError,
    AttributeError,
    LookupError,
    NameError,
    NotImplementedError,
    RecursionError,
    StopIteration,
    SyntaxError,
    SystemExit,
    TypeError,
)
# Python, NumPy, scikit-learn and torch report a wrong shape or type as a ValueError or a
# RuntimeError. They use the same classes for degenerate data, so only the message tells.
_BUG_MESSAGE = re.compile(
    r"values to unpack|truth value of an? \w+|could not convert string|zip\(\) argument"
    r"|could not (be )?broadcast|not aligned|mismatch in its core dimension|shape mismatch"
    r"|cannot reshape|array element with a sequence|same number of dimensions|must match exactly"
    r"|must be square|must be (at least )?two-dimensional|incompatible dimensions"
    r"|expected [12]D array|inconsistent numbers of samples|features, but \w+ is expecting"
    r"|unknown label type|shapes cannot be multiplied|must match the size of tensor"
    r"|must have the same dtype|expected scalar type|is invalid for input of size"
    r"|does not require grad|backward through the graph a second time|failed in nopython mode"
    r"|(x|y|output) has (shape|\d+ columns)",
    re.IGNORECASE,
)


def cause_of(error: BaseException) -> Cause:
    """Classify an exception from a fit or a prediction.

    Libraries and users signal a numerical failure with classes of their own, such as GPyTorch's
    `NotPSDError`. Whatever is not known to have another cause is therefore taken for one.
    """
    if _is_from_environment(error):
        return Cause.ENVIRONMENT
    if isinstance(error, BadPrediction):
        return Cause.NUMERICAL if error.status == "not_finite" else Cause.BUG
    if isinstance(error, _BUG_ERRORS) or _BUG_MESSAGE.search(str(error)):
        return Cause.BUG
    return Cause.NUMERICAL


def raise_if_environment_is_broken(error: BaseException, label: str) -> None:
    """Raise `BrokenEnvironment` if the machine, and not the model `label`, has caused the error."""
    if cause_of(error) is Cause.ENVIRONMENT:
        raise BrokenEnvironment(
            f"model {label} could not run: {describe_with_line(error)}; "
            "provide the file, package, memory or disk space that it lacks, and run again"
        ) from error


def raise_unless_numerical(error: BaseException, label: str) -> None:
    """Raise a `UserError` for a bug in the model `label`, and for a broken environment."""
    raise_if_environment_is_broken(error, label)
    if cause_of(error) is Cause.BUG:
        raise UserError(
            f"model {label} has a bug: {describe_with_line(error)}; correct its code or settings, "
            "or let it raise ArithmeticError for data that it cannot fit"
        ) from error


def describe_with_line(error: BaseException) -> str:
    """Return the error in one line, with the place in the code that it came from."""
    if isinstance(error, BadPrediction):
        # Our own check has raised this, after the model's code had returned.
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    if not frames:
        return describe(error)
    # The frames of Cython and of frozen modules name files that do not exist here.
    written = [frame for frame in frames if not re.search(r"^<frozen|\.pyx$", frame.filename)]
    users_frames = [frame for frame in written if is_users_file(frame.filename)]
    frame = (users_frames or frames)[-1]
    return f"{describe(error)} (in {frame.filename}, line {frame.lineno})"


def _is_from_environment(error: BaseException) -> bool:
    # A library may wrap the error in one of its own, with `raise ... from error`.
    candidates = [error] if error.__cause__ is None else [error, error.__cause__]
    return any(
        isinstance(candidate, _ENVIRONMENT_ERRORS) or _ENVIRONMENT_MESSAGE.search(str(candidate))
        for candidate in candidates
    )
