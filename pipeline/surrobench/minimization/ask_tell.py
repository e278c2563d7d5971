"""The ask-and-tell interface: the user evaluates the points, and nothing is evaluated here.

This module finds out which points the told values belong to. `ResumableSearch` does the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.errors import UserError, check_integer, describe, warn
from surrobench.minimization.migration import migrate_pickle
from surrobench.minimization.point_record import Point, Status, coordinates
from surrobench.minimization.result import Result as Result  # Earlier pickles look for it here.
from surrobench.minimization.resumable import MAX_BATCH_SIZE, new_search
from surrobench.minimization.told import as_points, as_values, nearest_row
from surrobench.problems.values import MissingReturnCheck

if TYPE_CHECKING:
    from scipy.optimize import Bounds

_PICKLE_VERSION = 3


class AskTell:
    """An optimizer for a function that you evaluate yourself.

    Call `ask` for points, evaluate them in any way, and `tell` their values, until `done`. If
    evaluations differ in length, call `ask(1)` whenever a worker is free, and
    `tell(values, points)` whenever one has finished.

    Parameters
    ----------
    x0 : array-like of shape (d,), optional
        The first point to evaluate, unless it is `known`, and the first mean, for 1 to 200
        variables. It is required unless all bounds are finite. The first mean then defaults to
        the best `known` point, or else to the centre of the box.
    sigma0 : float or array-like of shape (d,), optional
        The initial step size. It is required unless all bounds are finite, and then defaults to
        a quarter of the box's width.
    budget : int
        The largest number of evaluations. It is required.
    optimizer : str or class, optional
        A name from `available("optimizers")`, which overrides may follow, as in
        "dts restarts=bipop". The default is "auto" for up to 10 variables. For more, it is
        "trust_region" with bounds and "dts" without. With noise it is always "trust_region".
        Or the class of an evolution control of your own, or a `functools.partial` of it; see
        `Generation`. If it takes a `model`, that defaults to the Matérn GP.
    target : float, default=-inf
        The search is done once a value is at or below this. It cannot be combined with `noisy`.
    seed : int, optional
        The same seed and the same values give the same points. By default it is random.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        The two corners of the box, and not a (min, max) pair for each variable as in SciPy. In two
        dimensions the two forms can look alike, and a warning then says how the bounds were read.
        Each corner is one number, or one for each variable. None, an infinity or a huge number
        such as 1e20 leaves a side open, and equal bounds fix a variable.
    batch_size : int, optional
        The number of points that `ask` returns, until the budget runs out. By default it returns
        as many as the optimizer needs next, which is often one.
    known : (x, y), optional
        Earlier evaluations, of shapes (n, d) and (n,). They train the model and cost no budget.
    noisy : bool, default=False
        Whether the values are noisy. The result is then a model's estimate of the optimum, and
        not the lowest value.
    model : str, object or class, optional
        The optimizer's surrogate, as `score` takes it: a label such as "gp_se", or anything with
        `fit(x, y)` and `predict(x)`. The default is the optimizer's own. With a model that only
        ranks, the default optimizer is "dts".

    Attributes
    ----------
    done : bool
        Whether the budget is spent or the target is reached.
    pending : ndarray of shape (n, d)
        The points from `ask(n)` that have no value yet.
    result : Result
        The best point and the evaluations so far.
    seed : int
        The seed that was given or drawn.

    Raises
    ------
    UserError
        If an argument is missing or invalid.

    See Also
    --------
    minimize : Runs the same search, and calls the function for you.

    Notes
    -----
    An instance can be pickled at any time. Loading an unfinished one repeats the optimizer's own
    computations, but no evaluation. Another processor or version may ask for other points. The
    search then warns, keeps all evaluations and pending points, and goes on from the best point.

    The surrogate is fitted in `ask`. If that is interrupted, or raises because of a bug in the
    surrogate or a broken environment, no value is lost, and the next `ask` tries again.

    Examples
    --------
    >>> import surrobench
    >>> search = surrobench.AskTell(bounds=([-5, -5], [5, 5]), budget=20, batch_size=4, seed=1)
    >>> while not search.done:
    ...     points = search.ask()
    ...     search.tell([x @ x for x in points])
    >>> search.result.nfev
    20
    """

    def __init__(
        self,
        x0: ArrayLike | None = None,
        sigma0: ArrayLike | None = None,
        budget: int | None = None,
        optimizer: str | Callable[..., Any] | None = None,
        *,
        target: float = -math.inf,
        seed: int | None = None,
        bounds: tuple[ArrayLike, ArrayLike] | Bounds | None = None,
        batch_size: int | None = None,
        known: tuple[ArrayLike, ArrayLike] | None = None,
        noisy: bool = False,
        model: Any = None,
    ) -> None:
        self._search = new_search(
            x0, sigma0, budget, optimizer, target, seed, bounds, batch_size, known, noisy, model
        )
        # Whether the points without a value are from a plain `ask`, which `pending` leaves out.
        self._is_batch = True
        # Whether the last `ask` has returned all of them, so that values need not name theirs.
        self._is_order_clear = True
        # How many points a pickle of an earlier release may have handed out, and not stored.
        self._n_unstored = 0
        # The values of the last `tell` without points, and how many points had been asked for.
        self._last_tell: tuple[list[float], int] = ([], 0)
        self._missing_return = MissingReturnCheck()

    @property
    def seed(self) -> int:
        """The seed that was given or drawn."""
        return self._search.settings.seed

    @seed.setter
    def seed(self, seed: int) -> None:
        self._search.settings = replace(self._search.settings, seed=seed)

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or a value has reached the target."""
        return self._search.done

    @property
    def pending(self) -> Floats:
        """The points from `ask(n)` that have no value yet, one a row."""
        return self._coordinates([] if self._is_batch else self._search.record.untold)

    @property
    def result(self) -> Result:
        """The best point and the evaluations so far, as a `Result`. It can be read at any time."""
        return self._search.result()

    def ask(self, n: int | None = None) -> Floats:
        """Return points to evaluate.

        Parameters
        ----------
        n : int, optional
            Return this many further points, although earlier ones have no value yet. The new
            points are placed away from those pending ones. All count against the budget, so fewer
            or none are returned at its end. Without `n`, return the points whose values are needed
            next; asking again then returns the same ones, until their values are told.

        Returns
        -------
        ndarray of shape (n, d)
            One point a row. They can be evaluated at the same time.

        Raises
        ------
        UserError
            If the search is done, or `n` is not a whole number from 0 to 10,000.

        Notes
        -----
        The search gives up a point that is overdue, and goes on without it. The point stays in
        `pending` and counts against the budget, so its value is welcome however late it comes.
        `done` needs a value for the whole budget, so at the end tell NaN for the lost points.
        """
        if n is not None:
            check_integer("n", n, 0, MAX_BATCH_SIZE)
        if self.done:
            raise UserError("the search is done; test `done` before `ask`, and read `result`")
        record = self._search.record
        was_idle = not record.untold
        points = self._search.ask_batch() if n is None else self._search.ask(n)
        self._is_batch = n is None and (was_idle or self._is_batch)
        if points:
            self._is_order_clear = n is None or was_idle
        if self._n_unstored and not record.has_warm_start:
            self._n_unstored = 0
        return self._coordinates(points)

    def tell(self, values: ArrayLike, points: ArrayLike | None = None) -> None:
        """Report the values of points that `ask` has returned.

        Parameters
        ----------
        values : array-like of shape (n,)
            One number for each point. NaN, None or a masked value marks a failed evaluation.
        points : array-like of shape (n, d), optional
            The points that the values belong to: any that were asked for and have no value yet, in
            any order. Without them, the values are in the order of the points from the last `ask`.
            With fewer values than points, they belong to the first ones. A point that was told
            as failed can be told again, if its value has come after all.

        Raises
        ------
        UserError
            If there are no values, too many, or some that are not single numbers; if a point is
            not waiting for a value, as when a `tell` is repeated; or if `points` is missing
            although several calls of `ask(n)` have pending points. Nothing is changed.
        """
        record = self._search.record
        told = as_values(values, len(record.untold))
        if points is None:
            chosen = self._points_in_order(told)
            self._last_tell = (told, len(record))
        else:
            dimension = self._search.settings.start.dimension
            chosen = self._points_at(as_points(points, len(told), dimension), told)

        for point, value in zip(chosen, told, strict=True):
            record.tell(point, value)
        if points is not None:
            self._is_order_clear = False
        for given in values if isinstance(values, list | tuple) else [values]:
            self._missing_return.observe(given)
        if self.done:
            self._search.finish()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("version", 0) > _PICKLE_VERSION:
            raise UserError("a later version of surrobench wrote this pickle; upgrade surrobench")
        vars(self).update(state if "_search" in state else migrate_pickle(state))
        try:
            self._search.resume()
        except UserError as error:
            # The evaluations must be readable even so. The next `ask` tries again, and raises.
            warn(f"the search cannot go on ({describe(error)})")

    def _coordinates(self, points: list[Point]) -> Floats:
        return coordinates(points, self._search.settings.start.dimension)

    def _points_in_order(self, told: list[float]) -> list[Point]:
        """Return the points of values that were told without them."""
        record = self._search.record
        if self._n_unstored and not record.untold and not self.done:
            if record.has_warm_start:
                raise UserError(
                    "the search has taken another course, and does not know the points of these "
                    "values; give `points` too, or call `ask` again"
                )
            self.ask()
        if not record.untold:
            raise UserError(
                "no point is waiting for a value, so these may have been told already; "
                "call `ask` first, or give `points` too"
            )
        if not self._is_order_clear:
            raise UserError(
                "it is not clear which points these values belong to; give `points` too"
            )
        if not 1 <= len(told) <= len(record.untold):
            raise UserError(
                f"got {len(told)} values for {len(record.untold)} points; give one for each"
            )
        self._check_for_repetition(told)
        return record.untold[: len(told)]

    def _check_for_repetition(self, told: list[float]) -> None:
        """Refuse the values of the last `tell`, or warn if they may be right all the same."""
        record = self._search.record
        last_values, n_points_then = self._last_tell
        if not np.array_equal(told, last_values, equal_nan=True):
            return
        # Whole numbers, and the levels of a plateau, often come twice.
        earlier = {point.value for point in record.told[: -len(told)]}
        new = {value for value in told if math.isfinite(value) and value % 1} - earlier
        cause = "these are the values of the last `tell`, but the points are others"
        if len(new) > 1 and len(record) == n_points_then:
            raise UserError(f"{cause}; if the values are right, give `points` too")
        if new:
            warn(f"{cause}; they are booked, so give `points` too if a `tell` may be repeated")

    def _points_at(self, x: Floats, told: list[float]) -> list[Point]:
        """Return the points with these coordinates, each of which must be waiting for a value."""
        search = self._search
        steps = search.settings.start.steps
        # A repeated point must not pass for a waiting one that is close to it.
        candidates = [*search.record.untold, *search.record.told]
        candidates_x = self._coordinates(candidates)
        rows: list[int] = []
        chosen, unknown = [], []
        for point_x, value in zip(x, told, strict=True):
            row = nearest_row(point_x, candidates_x, steps, taken=rows)
            if row is None:
                unknown.append(point_x)
                continue
            point = candidates[row]
            is_correction = math.isfinite(value) and not math.isfinite(point.value)
            if row in rows or (point.status is Status.TOLD and not is_correction):
                raise _not_waiting(point_x)
            rows.append(row)
            chosen.append(point)
        if unknown and chosen:
            raise _not_waiting(unknown[0])
        return chosen or self._points_not_stored(x)

    def _points_not_stored(self, x: Floats) -> list[Point]:
        """Return points from a plain `ask` that the pickle of this search does not hold.

        It may have been written before that call, or by an earlier release.
        """
        search = self._search
        start = search.settings.start
        if search.record.has_warm_start and len(x) <= min(self._n_unstored, search.n_left):
            is_inside = np.isfinite(x).all() and (start.box is None or start.box.contains(x).all())
            if is_inside and len(np.unique(x, axis=0)) == len(x):
                self._n_unstored -= len(x)
                return [Point(point_x, is_foreign=True) for point_x in x]

        batch = np.reshape(search.next_batch(), (-1, start.dimension))
        rows: list[int] = []
        for point_x in x:
            row = nearest_row(point_x, batch, start.steps, taken=rows)
            if row is None or row in rows:
                raise _not_waiting(point_x)
            rows.append(row)
        self.ask()
        return [search.record.untold[row] for row in rows]


def _not_waiting(x: Floats) -> UserError:
    return UserError(
        f"the point {x.tolist()} is not waiting for a value; tell each point from `ask` once and "
        "unrounded, and give other evaluations to a new search as `known`"
    )
