"""Call the user's function on a batch of points, such that an error loses no other value."""

import pickle
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import describe
from surrobench.minimization.finished_values import FinishedValues
from surrobench.minimization.point_record import Point, Status
from surrobench.problems.values import as_float

Store = Callable[[Point, float | None], None]


def evaluate(f: Callable[[Floats], float], x: Floats) -> float | None:
    """Return the value as a float, or None if that is what `f` returned."""
    # `f` gets a copy, since it may change its argument.
    value = f(x.copy())
    return None if value is None else as_float(value)


def evaluate_with_map(
    f: Callable[[Floats], float], points: list[Point], map_: Callable[..., Any], store: Store
) -> None:
    """Evaluate a batch with a user's `map`, and pass each point and its value to `store`.

    An exception in `f` is raised only at the end, so that the batch's other values are kept.
    """
    errors = []
    try:
        outcomes = map_(partial(_outcome, f, pickle.dumps), np.array([p.x for p in points]))
        for point, outcome in zip(points, outcomes, strict=True):
            if isinstance(outcome, Failure):
                errors.append(outcome.error)
            else:
                store(point, outcome)
    except BrokenExecutor as error:
        untold = [point.x.tolist() for point in points if point.status is not Status.TOLD]
        add_note(error, f"The pool broke at one of {untold}; workers=N gets past such a point.")
        raise
    if errors:
        raise errors[0]


def add_note(error: BaseException, note: str) -> None:
    """Like `error.add_note`, which fails for a frozen dataclass."""
    vars(error).setdefault("__notes__", []).append(note)


@dataclass
class Failure:
    """An exception of `f` on its way back from a worker.

    One that cannot be unpickled would break the whole pool, with its running evaluations.
    """

    error: BaseException
    dumps: Callable[[Any], bytes] = pickle.dumps
    """How the pool pickles its results."""

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        attributes = {name: value for name, value in vars(error).items() if self._survives(value)}
        args = error.args if self._survives(error.args) else (str(error),)
        # Pickle calls the class with `error.args`, which a constructor of its own may not take.
        for rebuild, arguments in [
            (Failure, (error,)),
            (_without_constructor, (type(error), args, attributes)),
        ]:
            with suppress(Exception):  # Objects refuse pickling with errors of any class.
                copy = rebuild(*pickle.loads(self.dumps(arguments)))  # type: ignore[operator]
                if str(copy.error) == str(error):
                    return rebuild, arguments
        notes = {"__notes__": error.__notes__}
        return _without_constructor, (RuntimeError, (describe(error),), notes)

    def _survives(self, value: Any) -> bool:
        try:
            pickle.loads(self.dumps(value))
        except Exception:
            return False
        return True


def _without_constructor(
    error_class: type[BaseException], args: tuple[Any, ...], attributes: dict[str, Any]
) -> Failure:
    error = error_class.__new__(error_class)
    object.__setattr__(error, "args", args)
    vars(error).update(attributes)
    return Failure(error)


def evaluate_in_worker(
    f: Callable[[Floats], float], x: Floats, finished_values: FinishedValues | None, n_pending: int
) -> float | Failure | None:
    """Evaluate in one of our own processes, and put the value on the disk at once."""
    outcome = _outcome(f, cloudpickle.dumps, x)
    if finished_values is not None and not isinstance(outcome, Failure):
        finished_values.add(x, outcome, n_pending)
    return outcome


def _outcome(
    f: Callable[[Floats], float], dumps: Callable[[Any], bytes], x: Floats
) -> float | Failure | None:
    """Evaluate in a worker, which sends its result with `dumps`."""
    try:
        return evaluate(f, x)
    except (Exception, SystemExit) as error:
        # A traceback cannot be sent to another process, but a note can.
        add_note(error, f"At x = {x.tolist()}:\n{traceback.format_exc()}")
        return Failure(error, dumps)
