"""`minimize`: the loop that asks a search for points, and calls the user's function on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.errors import UserError, check_flag, check_integer, warn
from surrobench.execution.executors import available_cores
from surrobench.execution.progress import progress_bar
from surrobench.minimization.checkpoint import Checkpoint
from surrobench.minimization.evaluation import Store, add_note, evaluate, evaluate_with_map
from surrobench.minimization.point_record import Point
from surrobench.minimization.result import Result
from surrobench.minimization.resumable import ResumableSearch, new_search
from surrobench.minimization.workers import Workers
from surrobench.problems.values import MissingReturnCheck

if TYPE_CHECKING:
    from scipy.optimize import Bounds

_ALL_CORES = -1
_MAX_WORKERS = 1024


def minimize(
    f: Callable[[Floats], float],
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    budget: int | None = None,
    optimizer: str | Callable[..., Any] | None = None,
    *,
    target: float = -math.inf,
    seed: int | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | Bounds | None = None,
    batch_size: int | None = None,
    workers: int | Callable[..., Any] = 1,
    known: tuple[ArrayLike, ArrayLike] | None = None,
    noisy: bool = False,
    checkpoint: Path | str | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool = True,
    model: Any = None,
    asynchronous: bool = False,
) -> Result:
    """Minimize an expensive function of continuous variables, with surrogate-assisted CMA-ES.

    Give `budget`, and either `bounds` or both `x0` and `sigma0`. Without a `target`, the whole
    budget is spent, with restarts.

    Parameters
    ----------
    f : callable
        Takes one point, an array of shape (d,), and returns one number. Where it fails, it may
        return NaN, None or a masked value. That costs an evaluation, and the search keeps away
        from there.
    x0 : array-like of shape (d,), optional
        The first point to evaluate, unless it is `known`, and the first mean, for 1 to 200
        variables. It is required unless all bounds are finite. The first mean then defaults to
        the best `known` point, or else to the centre of the box.
    sigma0 : float or array-like of shape (d,), optional
        The initial step size. It is required unless all bounds are finite, and then defaults to
        a quarter of the box's width.
    budget : int
        The largest number of calls of `f`, including those in the checkpoint. It is required.
    optimizer : str or class, optional
        A name from `available("optimizers")`, which overrides may follow, as in
        "dts restarts=bipop". The default is "auto" for up to 10 variables. For more, it is
        "trust_region" with bounds and "dts" without. With noise it is always "trust_region".
        Or the class of an evolution control of your own, or a `functools.partial` of it; see
        `Generation`. If it takes a `model`, that defaults to the Matérn GP.
    target : float, default=-inf
        The search stops once a value is at or below this. It cannot be combined with `noisy`.
    seed : int, optional
        The same seed and the same values give the same points. By default it is the checkpoint's
        seed, or else a random one.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        The two corners of the box, and not a (min, max) pair for each variable as in SciPy. In two
        dimensions the two forms can look alike, and a warning then says how the bounds were read.
        Each corner is one number, or one for each variable. None, an infinity or a huge number
        such as 1e20 leaves a side open, and equal bounds fix a variable.
    batch_size : int, optional
        The number of points that are evaluated at once. It defaults to the number of processes
        in `workers`. Larger batches need more evaluations in all.
    workers : int or callable, default=1
        The number of processes that call `f`, where -1 is all cores. Or a callable like `map`,
        such as `pool.map`; then give `batch_size` too. A point that crashes one of the processes
        counts as a failed evaluation, and a warning names it.
    known : (x, y), optional
        Earlier evaluations, of shapes (n, d) and (n,). They train the model and cost no budget.
    noisy : bool, default=False
        Whether the values are noisy. The result is then a model's estimate of the optimum, and
        not the lowest value.
    checkpoint : path, optional
        A JSON Lines file that keeps every evaluation. The same call goes on from it, also with a
        larger budget or other `workers`. There is a warning if the code of `f` or a value that it
        uses has changed.
    callback : callable, optional
        Gets the `Result` so far after each evaluation, or with `workers` after each batch. It
        stops the search by returning True or by raising StopIteration.
    progress : bool, default=True
        Whether to show a progress bar on standard error.
    model : str, object or class, optional
        The optimizer's surrogate, as `score` takes it: a label such as "gp_se", or anything with
        `fit(x, y)` and `predict(x)`. The default is the optimizer's own. With a model that only
        ranks, the default optimizer is "dts".
    asynchronous : bool, default=False
        Whether each of the `workers` gets its next point as soon as it has finished, and not when
        its whole batch has. That saves time if evaluations differ in length. The points then depend
        on the timing, so a seed does not repeat them. Evaluations that are running when the search
        stops are waited for.

    Returns
    -------
    Result
        The best point `x` and its value `fun`, the number of evaluations `nfev`, and all of them
        as `evaluated_x` and `evaluated_f`. `n_failed_fits` of the surrogate's `n_fits` failed.

    Raises
    ------
    UserError
        If an argument is missing or invalid, if `f` does not return one number or crashes its
        process at every point, if the checkpoint is in use or belongs to another search, or if the
        surrogate has a bug.

    See Also
    --------
    AskTell : The same search, for a function that you evaluate yourself.
    scipy_method : The same search, as a method of `scipy.optimize.minimize`.

    Notes
    -----
    If `f` raises an exception or is interrupted, the exception is passed on, and its attribute
    `result` holds the evaluations so far. If it has a `result` of its own, that attribute is
    `minimize_result`.

    Examples
    --------
    >>> import surrobench
    >>> def cost(x):
    ...     return (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2
    >>> result = surrobench.minimize(cost, bounds=([-5, -5], [5, 5]), budget=40, seed=1)
    >>> result.x.round(2)
    array([1., 2.])
    >>> result.nfev
    40
    """
    check_flag("asynchronous", asynchronous)
    if asynchronous and (callable(workers) or workers == 1 or batch_size is not None):
        raise UserError(
            "asynchronous=True needs workers=N with N above 1, and no batch_size; with a pool of "
            "your own, use AskTell's ask(n) and tell(values, points)"
        )
    is_batch_size_given = batch_size is not None
    if callable(workers):
        if batch_size is None and workers is not map:
            warn("workers will mostly get one point at a time; give batch_size")
    else:
        if workers == _ALL_CORES:
            workers = available_cores()
        check_integer("workers", workers, 1, _MAX_WORKERS)
        if batch_size is None and workers > 1 and not asynchronous:
            batch_size = workers

    with ExitStack() as stack:
        file = stack.enter_context(Checkpoint(Path(checkpoint), f)) if checkpoint else None
        if file is not None:
            seed = file.header.get("seed") if seed is None else seed
            optimizer = file.optimizer_for(optimizer)
        arguments = (x0, sigma0, budget, optimizer, target, seed, bounds, batch_size, known, noisy)
        search = new_search(*arguments, model, None if file is None else file.default_optimizer)
        if not callable(f):
            raise UserError(f"f must be a function of one point, not {f!r}")
        if callback is not None and not callable(callback):
            raise UserError(f"callback must be a function of the result so far, not {callback!r}")
        search.shows_progress = progress
        if file is not None:
            file.load_into(search, model, is_batch_size_given)

        def should_stop() -> bool:
            return callback is not None and callback_stops(callback, search.result())

        try:
            search.resume()
            if file is not None:
                file.recover_finished_values(search)
            search.use_batch_size(batch_size)
            n_told = len(search.record.told)
            bar = stack.enter_context(progress_bar(search.budget, "minimize", n_told, not progress))
            store = _storing(search, file, bar.update)
            if callable(workers) or workers == 1:
                _evaluate_here(f, search, workers, store, should_stop)
            else:
                Workers(f, search, workers, store, file).run(asynchronous, should_stop)
            search.finish()
            if file is not None:
                file.write_rest()
            return search.result()
        except BaseException as error:
            # Evaluations are expensive, so neither an error nor Ctrl-C may lose them.
            _attach_result(error, search.result_after_error())
            raise


def _evaluate_here(
    f: Callable[[Floats], float],
    search: ResumableSearch,
    workers: int | Callable[..., Any],
    store: Store,
    should_stop: Callable[[], bool],
) -> None:
    """Evaluate one point at a time, or with a `map` one batch, until the search is done."""
    while not search.done:
        points = search.ask_batch()
        if callable(workers):
            evaluate_with_map(f, points, workers, store)
        else:
            # Any value may reach the target, so only one point is evaluated before that is tested.
            store(points[0], evaluate(f, points[0].x))
        if should_stop():
            break


def _storing(
    search: ResumableSearch, checkpoint: Checkpoint | None, count: Callable[[], object]
) -> Store:
    """Return the function that books a value, writes it to the checkpoint, and counts it."""
    missing_return = MissingReturnCheck()

    def store(point: Point, value: float | None) -> None:
        search.record.tell(point, math.nan if value is None else value)
        if checkpoint is not None:
            checkpoint.add_last_evaluation(search)
        count()
        missing_return.observe(value)

    return store


def _attach_result(error: BaseException, result: Result) -> None:
    if not hasattr(error, "result") or isinstance(error.result, Result):
        vars(error)["result"] = result
    else:
        vars(error)["minimize_result"] = result
        add_note(error, "The evaluations so far are in this exception's `minimize_result`.")


def callback_stops(callback: Callable[[Result], object], result: Result) -> bool:
    """Call the callback, and return whether it asks for the search to stop."""
    try:
        answer = callback(result)
    except StopIteration:
        return True
    # Only True stops. A callback that logs may well return something else, such as a byte count.
    return isinstance(answer, bool | np.bool_) and bool(answer)
