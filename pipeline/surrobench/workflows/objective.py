"""The work behind `record_objective`: one run on a function that the user passes in Python.

Unlike the runs of a study, this one is recorded in the calling process and is not cached, so the
function need not be importable or picklable. It is stored as one of the user's own runs, which
later studies leave in place.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.config.search import choose_optimizer
from surrobench.dataset.fit_counts import warn_of_failed_fits
from surrobench.dataset.run import Run
from surrobench.dataset.run_files import run_files, write_run
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError, check_integer, check_number
from surrobench.execution.progress import progress_bar
from surrobench.optimizers.definition import check_reading_of_bounds, sides_of, start_in_box
from surrobench.problems.objective import Objective, with_ioh
from surrobench.record.recording import Recording, RunPlan
from surrobench.record.revisions import check_same_objectives

_DEFAULT_BUDGET_PER_DIMENSION = 250
_LARGEST_F_OPT = 1e300


def plan_run(
    f: Callable[[Floats], float],
    dimension: int,
    start: tuple[ArrayLike, ArrayLike],
    *,
    budget: int | None,
    name: str | None,
    optimizer: Any,
    sigma0: ArrayLike | None,
    f_opt: float | None,
    seed: int,
    bounds: tuple[ArrayLike, ArrayLike] | None,
    model: Any,
) -> RunPlan:
    """Check the arguments of `record_objective`, and fill in their defaults."""
    if not callable(f):
        raise UserError(f"f must be a function of one point, not {f!r}")
    is_scipys_bounds = hasattr(start, "lb")
    if not is_scipys_bounds and not (hasattr(start, "__len__") and len(start) == 2):
        raise UserError(f"start must be (lower, upper), not {start!r}")
    if f_opt is not None:
        check_number("f_opt", f_opt, -_LARGEST_F_OPT, _LARGEST_F_OPT)

    if not name:
        name = getattr(f, "__name__", type(f).__name__)
    objective = Objective(name, f, dimension, instance=1, f_opt=f_opt)
    problem = with_ioh(objective, by_name=False)

    if budget is None:
        budget = _DEFAULT_BUDGET_PER_DIMENSION * dimension
    check_integer("budget", budget, 1)

    lower, upper = sides_of(start)
    start_region = start_in_box(lower, upper, dimension, sigma0, bounds)
    check_reading_of_bounds(start, start_region.lower, start_region.upper, None)
    if start_region.box is not None:
        check_reading_of_bounds(bounds, start_region.box.lower, start_region.box.upper, None)
    chosen = choose_optimizer(optimizer, model, default="dts")
    return RunPlan(problem, chosen, start_region, int(budget), seed)


def record_own_run(workspace: Workspace, plan: RunPlan) -> None:
    """Record a run and add it to the dataset. If it is cut short, add what it has finished."""
    # The lock is not held during the run, which may take days.
    with workspace.lock():
        _check_run_is_new(workspace, plan.run_id)
        check_same_objectives(workspace, [plan], stays=_was_evaluated_by_us)

    recording = Recording(plan)
    try:
        with progress_bar(plan.budget, "record") as bar:
            recording.finish(bar.update)
    finally:
        run = recording.as_run()
        _store(workspace, run)
    warn_of_failed_fits([run.info])


def _check_run_is_new(workspace: Workspace, run_id: str) -> None:
    first_file = run_files(workspace.dataset, run_id)[0]
    if first_file.exists():
        raise UserError(f"{workspace} already holds run {run_id}; give another seed, name or out")


def _was_evaluated_by_us(row: dict[str, Any]) -> bool:
    """Logs may hold negated values or logarithms of points, so their runs cannot be compared."""
    return row["source"] in ("recorded", "objective")


def _store(workspace: Workspace, run: Run) -> None:
    if len(run.x) == 0:
        return
    # The source marks the run as the user's own.
    own_run = replace(run, info=replace(run.info, source="objective"))
    with workspace.lock(), workspace.updating_dataset(keep_recorded=True) as dataset:
        write_run(dataset, own_run)
