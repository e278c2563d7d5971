"""The record of a search's points, each of which is asked, told or given up.

The record is the only state of a search that is ever stored. The optimizer is a running generator,
which cannot be. It is deterministic, however, so `Driver` can repeat it from the record's events.
Pickles of `AskTell` hold the classes in this module, so their fields keep their names.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats


class Status(StrEnum):
    ASKED = "asked"
    TOLD = "told"
    GIVEN_UP = "given up"
    """The search no longer waits for it. It still counts against the budget, and can be told."""


@dataclass(eq=False)
class Point:
    x: Floats
    n_values_before: int = 0
    """How many values had arrived when it was handed out."""
    is_foreign: bool = False
    """Whether something else than the present course of the search has chosen it."""
    status: Status = Status.ASKED
    value: float = math.nan


class Kind(StrEnum):
    ASK = "ask"
    TELL = "tell"
    CORRECT = "correct"
    """A value has arrived for a point that was told as failed."""
    WARM_START = "warm start"
    """The search has left its course, and begins anew from its evaluations."""
    BATCH_SIZE = "batch size"


class Event(NamedTuple):
    kind: Kind
    point: Point | None = None
    number: float = math.nan
    """The value that was told, or the new batch size, which is 0 for none."""


class PointRecord:
    """The points of a search, and the order in which they were asked for and told."""

    def __init__(self) -> None:
        self.told: list[Point] = []
        # The points without a value, whether they are still awaited or given up.
        self.untold: list[Point] = []
        self.events: list[Event] = []
        # The lowest finite value.
        self.best_value = math.inf

    def __len__(self) -> int:
        """Return the number of points that count against the budget."""
        return len(self.told) + len(self.untold)

    @property
    def has_warm_start(self) -> bool:
        return any(event.kind is Kind.WARM_START for event in self.events)

    @property
    def is_at_warm_start(self) -> bool:
        return bool(self.events) and self.events[-1].kind is Kind.WARM_START

    def ask(self, x: Floats) -> Point:
        point = Point(x, n_values_before=len(self.told))
        self.untold.append(point)
        self.events.append(Event(Kind.ASK))
        return point

    def take_back(self, size: int) -> None:
        """Undo the last calls of `ask`, whose points have reached nobody, down to this size."""
        while len(self) > size:
            self.untold.pop()
            self.events.pop()

    def tell(self, point: Point, value: float) -> None:
        """Book the value of a point, which may be one that was told as failed, or a foreign one."""
        if point.status is Status.TOLD:
            self.events.append(Event(Kind.CORRECT, point, value))
        else:
            self.events.append(Event(Kind.TELL, point, value))
            self.told.append(point)
            if point in self.untold:
                self.untold.remove(point)
        point.status = Status.TOLD
        point.value = value
        if math.isfinite(value):
            self.best_value = min(self.best_value, value)

    def add(self, x: Floats, value: float) -> None:
        """Book an evaluation that the search has not asked for."""
        self.tell(Point(x, is_foreign=True), value)

    def give_up(self, point: Point) -> None:
        """Let the search go on without this point. Unlike a failure, that teaches it nothing."""
        point.status = Status.GIVEN_UP

    def warm_start(self) -> None:
        self.events.append(Event(Kind.WARM_START))
        for point in self.untold:
            point.is_foreign = True

    def change_batch_size(self, size: int) -> None:
        self.events.append(Event(Kind.BATCH_SIZE, number=size))

    def add_stored(self, x: Floats, value: float, n_asked: int, is_foreign: bool = False) -> None:
        """Book a stored evaluation, before which `n_asked` points were handed out.

        Those points are not stored. They are known again once a driver has repeated the events.
        """
        self.events += [Event(Kind.ASK)] * n_asked
        self.tell(Point(x, is_foreign=is_foreign), value)

    def repeat(self, event: Event) -> None:
        """Take over an event of another record, without a search that would hand out points."""
        if event.point is None:
            self.events.append(event)
        elif event.kind is Kind.TELL:
            self.tell(Point(event.point.x, is_foreign=event.point.is_foreign), event.number)
        else:
            self.tell(self.failed_at(event.point.x), event.number)

    def untold_at(self, x: Floats) -> Point | None:
        """Return the first point without a value that has exactly these coordinates."""
        return next((point for point in self.untold if np.array_equal(point.x, x)), None)

    def failed_at(self, x: Floats) -> Point:
        """Return the point with these coordinates that was told as failed."""
        failed = (point for point in self.told if not math.isfinite(point.value))
        return next(point for point in failed if np.array_equal(point.x, x))

    def evaluations(self, dimension: int) -> tuple[Floats, Floats]:
        """Return the told points and their values, in the order in which they were told."""
        return coordinates(self.told, dimension), np.array([point.value for point in self.told])

    def batch_size(self, initial: int | None) -> int | None:
        """Return the present batch size of a search that began with `initial`."""
        sizes = [int(event.number) for event in self.events if event.kind is Kind.BATCH_SIZE]
        return (sizes[-1] or None) if sizes else initial


def coordinates(points: list[Point], dimension: int) -> Floats:
    """Return the points as the rows of a new array."""
    return np.array([point.x for point in points]).reshape(-1, dimension)
