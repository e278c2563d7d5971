"""`minimize` as a custom method of `scipy.optimize.minimize`.

This module only translates SciPy's bounds, options and callback, and the result.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.minimization.minimize import callback_stops, minimize
from surrobench.minimization.result import Result
from surrobench.minimization.start import default_steps, typical_steps
from surrobench.optimizers.definition import parse_bounds

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_DEFAULT_BUDGET_PER_DIMENSION = 100
# SciPy's own methods report this status when a callback has stopped them.
_STOPPED_BY_CALLBACK = 99


def scipy_method(
    fun: Callable[..., float],
    x0: Floats,
    args: tuple[Any, ...] = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    maxfev: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """Run `minimize` as a method of `scipy.optimize.minimize`.

    Do not call it yourself, but pass it as `method=surrobench.scipy_method`. SciPy hands over its
    own arguments, and the entries of its `options` as keywords.

    Parameters
    ----------
    fun : callable
        The objective, which is called as `fun(x, *args)`.
    x0 : ndarray of shape (d,)
        The first point to evaluate, and the first mean. It is clipped to the bounds.
    args : tuple, default=()
        Further arguments of `fun`.
    bounds : sequence of (min, max) or scipy.optimize.Bounds, optional
        A pair for each variable, as in SciPy. None or a huge number leaves a side open.
    constraints : empty
        Constraints other than bounds are not supported.
    callback : callable, optional
        Gets the best point after each evaluation or batch. If it has a parameter named
        `intermediate_result`, it gets an `OptimizeResult` there instead. It stops the search by
        returning True or by raising StopIteration.
    maxfev : int, optional
        The largest number of evaluations. The default is 100·d.
    **options
        `disp=True` shows a progress bar. `sigma0`, `budget`, `optimizer`, `target`, `seed`,
        `batch_size`, `workers`, `known`, `noisy`, `checkpoint`, `progress`, `model` and
        `asynchronous` are passed to `minimize`. Here `sigma0` defaults to a quarter of the width
        for a variable with two bounds, and to max(abs(x0) / 3, 1) for others. Any other option that
        is not None, such as `jac` or `tol`, is ignored with a warning.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has the attributes of the result of `minimize`, and `success`, `status`, `message` and
        `nit`, which equals `nfev`. `success` is False if the callback stopped the search (status
        99), or if every evaluation failed (status 1).

    Raises
    ------
    UserError
        If there are constraints, and wherever `minimize` raises it.

    Examples
    --------
    >>> import scipy.optimize
    >>> import surrobench
    >>> result = scipy.optimize.minimize(
    ...     scipy.optimize.rosen,
    ...     [0, 0],
    ...     method=surrobench.scipy_method,
    ...     bounds=[(-2, 2), (-1, 3)],
    ...     options={"maxfev": 20, "seed": 1},
    ... )
    >>> result.message
    'the best of 20 evaluations'
    """
    if constraints:
        raise UserError(
            "only bounds are supported; add a penalty to f, or return NaN where it fails"
        )
    show_progress = bool(options.pop("disp", False))
    options = _supported_options(options)

    if bounds is None:
        options.setdefault("sigma0", typical_steps(x0))
    else:
        lower, upper = _lower_and_upper(bounds, len(x0))
        # In this form they cannot be taken for pairs.
        bounds = SimpleNamespace(lb=lower, ub=upper)
        x0 = np.clip(x0, lower, upper)
        if "sigma0" not in options:
            options["sigma0"] = default_steps(x0, lower, upper)

    if maxfev is not None and options.get("budget", maxfev) != maxfev:
        warnings.warn("maxfev is not used, because budget is given too", stacklevel=3)
    if maxfev is None:
        maxfev = _DEFAULT_BUDGET_PER_DIMENSION * len(x0)
    options.setdefault("budget", maxfev)
    options.setdefault("progress", show_progress)
    adapted_callback = None if callback is None else _Callback(callback)
    result = minimize(
        # Unlike a closure, a partial can be pickled for a pool of processes.
        partial(_call_with_args, fun, args) if args else fun,
        x0,
        bounds=bounds,
        callback=adapted_callback,
        **options,
    )

    if adapted_callback is not None and adapted_callback.has_stopped:
        status = _STOPPED_BY_CALLBACK
        message = f"the callback stopped the search after {result.nfev} evaluations"
    elif math.isfinite(result.fun):
        status = 0
        message = f"the best of {result.nfev} evaluations"
    else:
        status = 1
        message = "every evaluation failed"
    return _optimize_result(
        result, success=status == 0, status=status, message=message, nit=result.nfev
    )


def _supported_options(options: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that `minimize` takes, and warn of others that the user has set."""
    parameters = inspect.signature(minimize).parameters
    supported = {}
    for name, value in options.items():
        # SciPy always passes `jac`, `hess` and `hessp`, as None unless they were given.
        if value is None:
            continue
        if name in parameters:
            supported[name] = value
        else:
            warnings.warn(f"surrobench does not use {name}", stacklevel=4)
    return supported


def _lower_and_upper(bounds: Any, dimension: int) -> tuple[Floats, Floats]:
    """Convert a `scipy.optimize.Bounds`, or a (min, max) for each variable, to two vectors."""
    if hasattr(bounds, "lb"):
        return parse_bounds(bounds, dimension)
    pairs = list(bounds)
    if any(not hasattr(pair, "__len__") or len(pair) != 2 for pair in pairs):
        raise UserError(f"in SciPy, bounds are a (min, max) for each variable, not {bounds!r}")
    lower, upper = zip(*pairs, strict=True) if pairs else (None, None)
    return parse_bounds((lower, upper), dimension)


def _call_with_args(fun: Callable[..., float], args: tuple[Any, ...], x: Floats) -> float:
    return fun(x, *args)


class _Callback:
    """Passes results to a callback as SciPy would, and remembers whether it stopped the search."""

    def __init__(self, callback: Callable[..., object]) -> None:
        self._callback = callback
        self.has_stopped = False
        # SciPy has two conventions for callbacks, and tells them apart by the parameter's name.
        try:
            self._takes_result = "intermediate_result" in inspect.signature(callback).parameters
        except ValueError:  # Some built-in functions, such as `print`, have no signature.
            self._takes_result = False

    def __call__(self, result: Result) -> bool:
        self.has_stopped = callback_stops(self._call_as_scipy_does, result)
        return self.has_stopped

    def _call_as_scipy_does(self, result: Result) -> object:
        if self._takes_result:
            return self._callback(intermediate_result=_optimize_result(result))
        return self._callback(result.x)


def _optimize_result(result: Result, **more: Any) -> OptimizeResult:
    # It is slow to import, but whoever calls `scipy_method` has imported it already.
    from scipy.optimize import OptimizeResult

    return OptimizeResult(vars(result), **more)
