"""One running `Search`, which hands its points to a record and learns their values from it.

The search itself samples all of space, in the free variables only. The driver maps its points into
the bounds, and fills in the fixed variables.

The search *requests* some points, and waits for all of their values. A caller with idle workers can
have further points meanwhile. The search only moves when a point is asked for, so telling a value
never fits a model, and cannot fail. Whatever the timing, the same events give the same points.
"""

import copy
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass
from statistics import median

import numpy as np

from surrobench.arrays import Floats
from surrobench.minimization.further_points import FurtherPoints
from surrobench.minimization.point_record import Kind, Point, PointRecord, Status
from surrobench.minimization.settings import SearchSettings
from surrobench.minimization.start import warm_start
from surrobench.optimizers.model_optimum import Estimate, estimate_noisy_optimum
from surrobench.optimizers.search import Search
from surrobench.seeds import seed_for

# The record counts the evaluations, since the search does not know of all.
_ENDLESS_BUDGET = 10**12
# A point is given up once this many times as many values have arrived as usually do during one
# evaluation. That usual number is the median over the last few evaluations.
_PATIENCE = 1.5
_RECENT_EVALUATIONS = 50
# A point that has been through a text file keeps fifteen digits.
TEXT_PRECISION = 1e-14
# A search that requests only known points so often in a row gets a further point, which is new.
_MAX_KNOWN_REQUESTS = 1000


@dataclass(eq=False)
class _Row:
    """One point of the search's request."""

    x: Floats
    sampled: Floats
    point: Point | None = None
    """It is None until it is handed out."""

    @property
    def value(self) -> float:
        return np.nan if self.point is None else self.point.value

    def has(self, status: Status) -> bool:
        return self.point is not None and self.point.status is status


class Driver:
    """Starts a search, which knows what the record holds already, and then follows the record.

    An exception ends the search's generator. A driver that has raised one cannot be used again.
    """

    def __init__(self, settings: SearchSettings, record: PointRecord) -> None:
        self.record = record
        start = settings.start
        self._known_x, self._known_f = settings.with_known(*record.evaluations(start.dimension))
        self._seed = settings.seed
        if record.has_warm_start:
            start = warm_start(start, self._known_x, self._known_f)
            # The same seed at the same best point would repeat an earlier warm start's points.
            self._seed = seed_for(settings.seed, "warm start", len(record.told))

        self._is_free = np.ones(start.dimension, bool) if start.box is None else start.box.width > 0
        self._template = start.lower
        self._batch_size = record.batch_size(settings.batch_size)
        self.search = Search(
            settings.optimizer,
            start.restricted_to(self._is_free),
            _ENDLESS_BUDGET,
            self._seed,
            target=-np.inf,
            batch_size=self._batch_size or 1,
            noisy=settings.noisy,
            lattice=settings.lattice,
        )
        rng = np.random.default_rng(seed_for(self._seed, "further"))
        self._further = FurtherPoints(self.search, rng)

        self._n_events_read = len(record.events)
        self._request: list[_Row] = []
        # The rows of the request that have not been handed out, and their positions in it.
        self._unasked: deque[tuple[int, _Row]] = deque()
        # The sampled coordinates of the further points that have no value yet.
        self._further_points: dict[Point, Floats] = {}
        # Where the archive holds each point for which a value may still come.
        self._archive_rows: dict[Point, int] = {}
        # How many values arrived during each recent evaluation, its own included.
        self._durations: deque[int] = deque(maxlen=_RECENT_EVALUATIONS)
        self._n_values_read = self._n_values_at_start = len(record.told)
        # How many points were handed out before the first value arrived.
        self._n_first_points = 0

        self.search.archive.append(self._to_sampled(self._known_x), self._known_f)
        failed = (
            (point, len(settings.known_f) + position)
            for position, point in enumerate(record.told)
            if not np.isfinite(point.value)
        )
        self._archive_rows.update(failed)
        # Before a warm start, `x0` has been handed out already.
        self._steps = self._run(None if record.has_warm_start else settings.x0)
        self._has_started = False

    @property
    def has_further_points(self) -> bool:
        """Whether a point is pending that the search itself has not requested."""
        return bool(self._further_points)

    def ask(self) -> Point:
        """Hand out a point: a requested one if there is any, or else a further one."""
        self._give_up_overdue_points()
        self._catch_up()
        self._n_first_points += not self._durations
        if self._unasked:
            _, row = self._unasked.popleft()
            row.point = self.record.ask(row.x)
            return row.point

        further = self._further_points.items()
        awaited = [row.sampled for row in self._request if row.has(Status.ASKED)]
        awaited += [sampled for point, sampled in further if point.status is Status.ASKED]
        sampled = self._further.choose(np.reshape(awaited, (-1, self.search.start.dimension)))
        point = self.record.ask(self._to_point(sampled))
        self._further_points[point] = sampled
        return point

    def next_batch(self) -> list[Floats]:
        """Return the requested points that `ask` hands out next: all, or those of one batch."""
        self._catch_up()
        if not self._unasked:
            return []
        size = self._batch_size or len(self._request)
        end = (self._unasked[0][0] // size + 1) * size
        return [row.x for position, row in self._unasked if position < end]

    def claim(self, x: Floats) -> Point | None:
        """Return the requested point at `x`, whose value has come although it was not handed out.

        Earlier releases did not store that a plain `ask` had returned a point.
        """
        self._catch_up()
        for position, row in self._unasked:
            if np.array_equal(row.x, x):
                self._unasked.remove((position, row))
                row.point = Point(row.x, n_values_before=len(self.record.told))
                return row.point
        return None

    def estimate_optimum(self) -> Estimate | None:
        """Return a model's estimate of a noisy objective's optimum. The search does not change."""
        self._read_events()
        if self._n_values_at_start and not self._has_started:
            self._catch_up()  # After a warm start there is no distribution yet to fit a model in.
        generations = list(self.search.generations)
        is_complete = all(row.has(Status.TOLD) for row in self._request)
        if self.search.current is not None and (is_complete or not generations):
            generations.append(self.search.current)

        archive = copy.deepcopy(self.search.archive)
        if told := [row for row in self._request if row.has(Status.TOLD)]:
            values = np.array([row.value for row in told])
            archive.append(np.array([row.sampled for row in told]), values)
        generations = [copy.copy(generation) for generation in generations]
        for generation in generations:
            generation.archive = archive
        estimate = estimate_noisy_optimum(generations)
        return None if estimate is None else estimate._replace(x=self._to_point(estimate.x))

    def _catch_up(self) -> None:
        """Pass the record's new values on, and let the search go on if it waits for no other."""
        self._read_events()
        for _ in range(_MAX_KNOWN_REQUESTS):
            if self._unasked or any(row.has(Status.ASKED) for row in self._request):
                return
            self._advance()

    def _read_events(self) -> None:
        archive = self.search.archive
        for kind, point, number in self.record.events[self._n_events_read :]:
            if kind is Kind.BATCH_SIZE:
                self._batch_size = int(number) or None
                archive.batch_size = self._batch_size or 1
            elif point is not None:
                self._learn(point, number)
            if kind is Kind.TELL and point is not None:
                self._n_values_read += 1
                if not point.is_foreign:
                    self._durations.append(self._n_values_read - point.n_values_before)
        self._n_events_read = len(self.record.events)

    def _learn(self, point: Point, value: float) -> None:
        """Put a value into the archive, unless the search will do so when its request is met."""
        archive = self.search.archive
        if point in self._archive_rows:
            archive.correct(self._archive_rows[point], value)
        elif point.is_foreign or point in self._further_points:
            sampled = self._further_points.pop(point, None)
            if sampled is None:
                sampled = self._to_sampled(point.x)
            self._archive_rows[point] = archive.size
            archive.append(sampled[None], np.array([value]))

    def _give_up_overdue_points(self) -> None:
        self._read_events()
        if not self._durations:
            return
        usual = median(self._durations)
        # At first, only the short evaluations have finished.
        if self._n_values_read < self._n_values_at_start + 2 * self._n_first_points:
            usual = max(usual, self._n_first_points)
        for point in self.record.untold:
            if self._n_values_read - point.n_values_before >= _PATIENCE * usual:
                self.record.give_up(point)

    def _advance(self) -> None:
        """Send the values of the request, with stand-ins for those given up, and get the next."""
        archive = self.search.archive
        values = np.array([row.value for row in self._request])
        missing = np.flatnonzero([row.has(Status.GIVEN_UP) for row in self._request])
        if len(missing):
            sampled = np.array([self._request[position].sampled for position in missing])
            values[missing] = self._further.stand_ins(sampled, values)
            archive.stand_in_rows.update((archive.size + missing).tolist())
        for position, row in enumerate(self._request):
            if row.point is not None and not np.isfinite(row.value):
                self._archive_rows[row.point] = archive.size + position

        self._request = self._steps.send(values) if self._has_started else next(self._steps)
        self._has_started = True
        self._unasked = deque(item for item in enumerate(self._request) if item[1].point is None)

        # Only the estimate under noise reads finished generations: the last of each restart.
        generations = self.search.generations
        generations[:] = {generation.restart: generation for generation in generations}.values()

    def _run(self, x0: Floats | None) -> Generator[list[_Row], Floats, None]:
        archive = self.search.archive
        if x0 is not None and self._known_row(x0) is None:
            batch = self._first_batch(x0)
            sampled = self._to_sampled(batch)
            archive.append(sampled, (yield self._rows(batch, sampled)))
        archive.detect_penalty()

        steps = self.search.steps()
        sampled = next(steps)
        while True:
            sampled = steps.send((yield self._rows(self._to_point(sampled), sampled)))

    def _rows(self, points: Floats, sampled: Floats) -> list[_Row]:
        """Return a request, in which the known points have their values already."""
        rows = [_Row(*pair) for pair in zip(points, sampled, strict=True)]
        # Under noise, another value at the same point is worth its cost.
        for row in [] if self.search.noisy else rows:
            if (known := self._known_row(row.x)) is not None:
                row.point = Point(row.x, status=Status.TOLD, value=self._known_f[known])
        return rows

    def _known_row(self, x: Floats) -> int | None:
        is_same = (np.abs(self._known_x - x) <= TEXT_PRECISION * np.abs(x)).all(axis=1)
        return int(is_same.argmax()) if is_same.any() else None

    def _first_batch(self, x0: Floats) -> Floats:
        """Return `x0`, and samples around it for the workers that would otherwise be idle."""
        start = self.search.start
        rng = np.random.default_rng(seed_for(self._seed, "first batch"))
        shape = (self.search.archive.batch_size - 1, start.dimension)
        samples = rng.normal(self._to_sampled(x0), start.steps, shape)
        return np.vstack([x0, self._to_point(samples)])

    def _to_point(self, sampled: Floats) -> Floats:
        """Map one sampled point, or each row, to the argument of the user's function."""
        points = np.tile(self._template, (*sampled.shape[:-1], 1))
        points[..., self._is_free] = self.search.start.to_bounded(sampled)
        return points

    def _to_sampled(self, points: Floats) -> Floats:
        return self.search.start.to_unbounded(points[..., self._is_free])
