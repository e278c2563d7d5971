"""A search with a budget, which can be stored at any time. `AskTell` and `minimize` both run one.

Only its settings and the record of its points are stored. To resume, the optimizer runs again from
its start, and is told the stored values. If it then asks for other points, as on another processor
or in another version, it has left its course, and makes a warm start from the best evaluations.
"""

import math
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from surrobench.arrays import Floats
from surrobench.config.search import choose_optimizer
from surrobench.errors import UserError, check_flag, check_integer, check_number, warn
from surrobench.execution.progress import with_progress
from surrobench.minimization.driver import Driver
from surrobench.minimization.point_record import Kind, Point, PointRecord
from surrobench.minimization.result import Result
from surrobench.minimization.settings import SearchSettings
from surrobench.minimization.start import choose_start, known_within_bounds, parse_known
from surrobench.optimizers.archive import index_of_best
from surrobench.optimizers.definition import Start
from surrobench.optimizers.fit_log import FitLog

MAX_BATCH_SIZE = 10_000
_SEED_BITS = 63
# Beyond this, `auto` is `trust_region`, and the default is that or `dts`.
_MAX_DIMENSION_FOR_AUTO = 10
# There is a warning if more than this share of the surrogate's fits have failed.
_MAX_SHARE_OF_FAILED_FITS = 0.25


@dataclass(eq=False)
class ResumableSearch:
    """Values are told to `record`. Pickles of `AskTell` hold this class and its fields."""

    settings: SearchSettings
    budget: int
    target: float
    record: PointRecord = field(default_factory=PointRecord)
    fit_log: FitLog = field(default_factory=FitLog)
    estimate: tuple[int, Floats, float] | None = None
    """Under noise: the number of events so far, and the optimum's estimated point and value."""
    shows_progress: bool = True
    _driver: Driver | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_driver": None}

    @property
    def done(self) -> bool:
        known = self.settings.known_f
        best = known[np.isfinite(known)].min(initial=self.record.best_value)
        return len(self.record.told) >= self.budget or bool(best <= self.target)

    @property
    def n_left(self) -> int:
        """How many more points may be handed out."""
        return max(self.budget - len(self.record), 0)

    @property
    def unfinished(self) -> list[Point]:
        """The points without a value, as far as the budget goes, which a user may have lowered."""
        return self.record.untold[: self.budget - len(self.record.told)]

    def ask(self, n: int) -> list[Point]:
        """Hand out `n` more points, or as many as the budget allows."""
        with self._driving() as driver:
            size = len(self.record)
            try:
                points = [driver.ask() for _ in range(min(n, self.n_left))]
            except BaseException:
                self.record.take_back(size)
                raise
        optimizer = self.settings.optimizer
        if optimizer.model is None and driver.has_further_points:
            warn(
                f"{optimizer.label} does not learn from the further points that fill idle "
                'workers; use optimizer="auto" or "dts"'
            )
        return points

    def ask_batch(self) -> list[Point]:
        """Return the points without a value, or if there is none, hand out the next batch."""
        self.resume()
        return self.unfinished or self.ask(max(len(self.next_batch()), 1))

    def next_batch(self) -> list[Floats]:
        """Return the new points that `ask_batch` would hand out."""
        if self.done or self.record.untold:
            return []
        with self._driving() as driver:
            return driver.next_batch()[: self.n_left]

    def resume(self) -> None:
        """Repeat the optimizer's computations for the stored evaluations, unless it is done."""
        if not self.done:
            self._running_driver()

    def leave_course(self) -> None:
        """Warn, and begin anew from the evaluations. The points without a value stay pending."""
        warn("the search takes another course here; it goes on from its best point")
        self._warm_start()

    def use_batch_size(self, size: int | None) -> None:
        """Go on with batches of this size, whichever the stored evaluations were made with."""
        present = self.record.batch_size(self.settings.batch_size) or 1
        if self.done or (size or 1) == present:
            return
        self.record.change_batch_size(size or 0)
        population_size = self.settings.optimizer.population_size(self.settings.start.dimension)
        if (size or 1) > math.ceil(population_size / present) * present:
            # A running CMA-ES keeps its population size, which is too small to fill these batches.
            self._warm_start()

    def result(self) -> Result:
        result = self._best_evaluation()
        if not self.settings.noisy or not self.record.told or math.isnan(result.fun):
            return result
        if self.estimate is None or self.estimate[0] != len(self.record.events):
            with self._driving() as driver:
                x, value = driver.estimate_optimum() or (result.x, result.fun)
            self.estimate = (len(self.record.events), x, float(value))
        _, x, value = self.estimate
        return replace(self._best_evaluation(), x=x.copy(), fun=value)

    def result_after_error(self) -> Result:
        """Return the result, without the estimate under noise if that raises too."""
        try:
            return self.result()
        except UserError:
            return self._best_evaluation()

    def finish(self) -> None:
        """Warn of failures, and settle the result, so that reading it later needs no fit."""
        if self.record.told and math.isnan(self.result().fun):
            warn(
                f"all {len(self.record.told)} evaluations failed; check that the objective returns "
                "a finite number, and not None or NaN"
            )
        log = self.fit_log
        if log.failures > _MAX_SHARE_OF_FAILED_FITS * log.fits:
            warn(
                f"{log.failures} of {log.fits} fits of the surrogate failed, and there the search "
                f"did without it; the first error: {log.first_error}"
            )

    def _best_evaluation(self) -> Result:
        """Return the result that needs no model."""
        dimension = self.settings.start.dimension
        evaluated_x, evaluated_f = self.record.evaluations(dimension)
        all_x, all_f = self.settings.with_known(evaluated_x, evaluated_f)
        best = index_of_best(all_f)
        x = np.full(dimension, np.nan) if best is None else all_x[best].copy()
        value = math.nan if best is None else float(all_f[best])
        log = self.fit_log
        return Result(x, value, len(evaluated_f), evaluated_x, evaluated_f, log.fits, log.failures)

    @contextmanager
    def _driving(self) -> Iterator[Driver]:
        driver = self._running_driver()
        try:
            yield driver
        except BaseException:
            self._driver = None
            raise

    def _running_driver(self) -> Driver:
        if self._driver is None:
            driver = repeat(self.settings, self.record, self.shows_progress)
            if driver is None:
                self.leave_course()
            else:
                self._use(driver)
        assert self._driver is not None
        return self._driver

    def _warm_start(self) -> None:
        self.record.warm_start()
        self._use(Driver(self.settings, self.record))

    def _use(self, driver: Driver) -> None:
        self._driver = driver
        self.record = driver.record
        self.fit_log = driver.search.fit_log


def repeat(settings: SearchSettings, stored: PointRecord, shows_progress: bool) -> Driver | None:
    """Run the search from its last start through the stored events. Return None if it deviates."""
    starts = [
        index for index, event in enumerate(stored.events, 1) if event.kind is Kind.WARM_START
    ]
    n_earlier = max(starts, default=0)
    record = PointRecord()
    for event in stored.events[:n_earlier]:
        record.repeat(event)
    record.untold += [point for point in stored.untold if point.is_foreign]

    driver = Driver(settings, record)
    for event in with_progress(stored.events[n_earlier:], "resume", not shows_progress):
        if event.kind is Kind.ASK:
            driver.ask()
        elif event.kind is Kind.TELL and event.point is not None and not event.point.is_foreign:
            point = record.untold_at(event.point.x) or driver.claim(event.point.x)
            if point is None:
                return None
            record.tell(point, event.number)
        else:
            record.repeat(event)
    has_all_pending = all(record.untold_at(point.x) for point in stored.untold)
    return driver if has_all_pending else None


def new_search(
    x0: Any,
    sigma0: Any,
    budget: Any,
    optimizer: Any,
    target: float,
    seed: int | None,
    bounds: Any,
    batch_size: int | None,
    known: Any,
    noisy: bool,
    model: Any,
    default_optimizer: str | None = None,
) -> ResumableSearch:
    """Check the arguments that `AskTell` and `minimize` share, and return their search."""
    if isinstance(budget, float) and budget.is_integer():
        budget = int(budget)
    check_integer("budget", budget, 1)
    check_number("target", target, -math.inf)
    check_flag("noisy", noisy)
    if noisy and target > -math.inf:
        raise UserError("a noisy value cannot show that a target is reached; leave target out")
    if batch_size is not None:
        check_integer("batch_size", batch_size, 1, MAX_BATCH_SIZE)
    seed = secrets.randbits(_SEED_BITS) if seed is None else seed
    check_integer("seed", seed, 0)

    given_x, given_f = parse_known(known)
    start = choose_start(x0, sigma0, bounds, given_x, given_f)
    known_x, known_f = known_within_bounds(start, given_x, given_f)
    if n_outside := len(given_f) - len(known_f):
        warn(f"{n_outside} known points lie outside the bounds and are not used")

    settings = SearchSettings(
        choose_optimizer(optimizer, model, default_optimizer or _default_optimizer(start, noisy)),
        start,
        seed,
        noisy,
        batch_size=None if batch_size is None else int(batch_size),
        x0=None if x0 is None else np.array(x0, dtype=float, ndmin=1),
        known_x=known_x,
        known_f=known_f,
    )
    return ResumableSearch(settings, int(budget), float(target))


def _default_optimizer(start: Start, noisy: bool) -> str:
    """Return `auto` where it has been shown to be the best."""
    if not noisy and start.dimension <= _MAX_DIMENSION_FOR_AUTO:
        return "auto"
    return "dts" if start.box is None and not noisy else "trust_region"
