"""The public call that records an optimizer on the user's own function."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.dataset.workspace import Workspace
from surrobench.workflows.objective import plan_run, record_own_run


def record_objective(
    f: Callable[[Floats], float],
    dimension: int,
    start: tuple[ArrayLike, ArrayLike],
    *,
    budget: int | None = None,
    out: Path | str | None = None,
    name: str | None = None,
    optimizer: str | Callable[..., Any] = "dts",
    sigma0: ArrayLike | None = None,
    f_opt: float | None = None,
    seed: int = 1,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    model: Any = None,
) -> str:
    """Run an optimizer on a function, and add the run to the dataset.

    `f` is called on every sampled point, to get the true ranking that models are scored against.
    Under DTS-CMA-ES that is 10 to 20 times the budget; `optimizer="cmaes"` makes no extra calls.
    To save evaluations, and not to study surrogates, use `minimize`.

    Parameters
    ----------
    f : callable
        The function to minimize. It takes one point, an array of shape (dimension,), and returns a
        number, or NaN where it has none. A real-valued problem of `ioh` works too.
    dimension : int
        The number of variables, from 2 to 200.
    start : (lower, upper)
        The region from which the initial mean is drawn. Each limit is one number, or one for each
        coordinate.
    budget : int, optional
        The number of evaluations that the optimizer sees, which is NOT the number of calls of `f`.
        The default is 250 times the dimension.
    out : path-like, optional
        The output folder whose dataset gets the run. Later studies leave the run in place.
        The default is the `out` of your config, or "data".
    name : str, optional
        The name of the problem. The default is the name of `f`.
    optimizer : str or class, default "dts"
        One of `available("optimizers")`, or the class of an evolution control, as in `minimize`.
    sigma0 : float or array_like, optional
        The initial step size: one number, or one for each coordinate. The default is a third of
        the width of `start`.
    f_opt : float, optional
        The optimal value, if it is known. The run then stops within 1e-8 of it.
    seed : int, default 1
        The seed of the run. It is part of the `run_id`.
    bounds : (lower, upper), optional
        Limits outside which `f` is never called, written like `start`. None or an infinity leaves
        a side open. The box of an `ioh` problem is not used unless you give it here.
    model : str, object or class, optional
        The optimizer's surrogate, as in `minimize`.

    Returns
    -------
    str
        The `run_id` of the new run.

    Raises
    ------
    UserError
        If an argument is invalid, if the dataset already holds a run with this `run_id`, or if `f`
        raises or does not return a number. When `f` fails or the run is interrupted, the finished
        generations are stored first.

    Examples
    --------
    >>> import surrobench
    >>> def diamond(x):
    ...     return abs(x).sum()
    >>> surrobench.record_objective(diamond, 3, (-5, 5), budget=30, optimizer="cmaes", out="mine")
    'cmaes-diamond-3d-i1-s1'
    """
    plan = plan_run(
        f,
        dimension,
        start,
        budget=budget,
        name=name,
        optimizer=optimizer,
        sigma0=sigma0,
        f_opt=f_opt,
        seed=seed,
        bounds=bounds,
        model=model,
    )
    # The path is made absolute, because simulators often change the working directory.
    record_own_run(Workspace(Workspace(out).root.absolute()), plan)
    return plan.run_id
