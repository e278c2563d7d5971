"""The user's code in a recorded run: its objective, and its optimizer's control or model.

`execution.changes` explains how a change to such code is noticed. This module says which calls
are repeated for that, and keeps a dataset from holding two objectives under one name.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surrobench.dataset.run import Run
from surrobench.dataset.run_files import parquet_files, read_row, read_run
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.execution.changes.comparison import Call, what_changed
from surrobench.execution.changes.fingerprint import users_parts
from surrobench.execution.changes.revisions import Revisions, UserCode
from surrobench.problems.objective import Objective
from surrobench.recipes import home_of
from surrobench.record.recording import RunPlan
from surrobench.surrogates.context import make_context
from surrobench.surrogates.failures import raise_if_environment_is_broken
from surrobench.surrogates.model import Model
from surrobench.surrogates.sample import sample_problem, sample_result


class RunRevisions(NamedTuple):
    """The revision of each part of a run. None means that the part is built in."""

    objective: str | None
    optimizer: str | None


def objective_parts(plan: RunPlan) -> list[Any]:
    """Return the objective's function, and the module in which its name was looked up."""
    if not isinstance(plan.problem, Objective):
        return []
    module = home_of(plan.problem.name)
    return [plan.problem.evaluate] if module is None else [plan.problem.evaluate, module]


def revisions_of(plan: RunPlan, revisions: Revisions) -> RunRevisions:
    """Return the current revisions of the user's code in a run."""
    problem, optimizer, model = plan.problem, plan.optimizer, plan.optimizer.model
    objective_id = optimizer_id = None
    if isinstance(problem, Objective) and users_parts(objective_parts(plan)):
        # An objective is expensive, so its calls are taken from a run, by `sample_calls`.
        name, call = f"{problem.name} in {problem.dimension}D", partial(evaluate_again, problem)
        objective_id = revisions.current_id(UserCode(name, objective_parts(plan), None, call))
    if parts := users_parts(optimizer.code()):
        code = UserCode(optimizer.label, parts, optimizer.settings)
        if model is not None:
            code = replace(code, call=partial(_predict_sample, model), build=model.recipe)
        optimizer_id = revisions.current_id(code, [problem.dimension] if model else [])
    return RunRevisions(objective_id, optimizer_id)


def sample_calls(run: Run) -> dict[str, Call]:
    """Return the run's first, middle and last true evaluation."""
    rows = run.evaluated[[0, len(run.evaluated) // 2, -1]]
    calls = [Call(run.x[row].tolist(), [float(run.f_true[row])]) for row in rows]
    return dict(zip(("first", "middle", "last"), calls, strict=True))


def evaluate_again(objective: Objective, x: list[float]) -> list[float]:
    """An error is passed on. Its cause may pass, so it must not outdate the finished runs."""
    return list(objective(np.array([x])).tolist())


def _predict_sample(model: Model, dimension: int) -> list[float]:
    """An error counts as a result of its own; the recording that follows will report it."""
    x, y, population, state = sample_problem(dimension)
    try:
        with warnings.catch_warnings(action="ignore"):
            context_in = partial(make_context, population=population, archive_x=x, archive_y=y)
            fitted = model.fit(x, y, state, 0, context_in)
            return sample_result(*fitted.predict_with_std(population))
    except (Exception, SystemExit) as error:
        raise_if_environment_is_broken(error, model.label)
        return sample_result(None, None)


def check_same_objectives(
    workspace: Workspace,
    plans: Sequence[RunPlan],
    stays: Callable[[dict[str, Any]], bool],
    evaluate: Callable[[Objective, list[float]], list[float]] = evaluate_again,
) -> None:
    """Refuse to add runs under a name that runs of another objective have in the dataset.

    `stays` says of a stored run's row whether it will be in the dataset beside the new runs. Three
    evaluations of one such run are repeated for each name and dimension.
    """
    checked = set()
    for path in parquet_files(workspace.dataset / "runs"):
        row, _ = read_row(path)
        objective = _objective_for(row, plans) if stays(row) else None
        if objective is None or (row["problem"], row["dimension"]) in checked:
            continue
        checked.add((row["problem"], row["dimension"]))

        calls = sample_calls(read_run(workspace.dataset, row)).values()
        try:
            is_another = bool(what_changed({}, {}, calls, partial(evaluate, objective)).names)
        except UserError:
            # A function that no longer takes the stored run's dimension is another one.
            if any(plan.problem.dimension == row["dimension"] for plan in plans):
                raise
            is_another = True
        if is_another:
            raise UserError(
                f"{workspace} holds run {row['run_id']} of another objective named "
                f"{row['problem']}: yours returns other values at its points. Give yours another "
                "name or another out, or record all runs again without append=true"
            )


def _objective_for(row: dict[str, Any], plans: Sequence[RunPlan]) -> Objective | None:
    """Return the planned objective that claims to be the one of a stored run, if there is one."""
    namesakes = [
        plan.problem
        for plan in plans
        if isinstance(plan.problem, Objective)
        and plan.problem.is_own
        and plan.problem.name + plan.variant == row["problem"]
    ]
    for objective in namesakes:
        if (objective.dimension, objective.instance) == (row["dimension"], row["instance"]):
            return objective
    for objective in namesakes:
        # A problem of ioh is another function in each instance and dimension.
        is_plain_function = bool(users_parts([objective.evaluate]))
        # A study's objective takes any dimension, but one in Python may be made for just one.
        takes_dimension = row["source"] == "recorded" or objective.dimension == row["dimension"]
        if is_plain_function and takes_dimension:
            return replace(objective, dimension=row["dimension"])
    return None
