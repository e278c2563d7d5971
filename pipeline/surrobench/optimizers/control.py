"""Run an evolution control on one generation: check what it does, and complete what it returns."""

import re
import reprlib
from collections.abc import Generator
from typing import Any, cast

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.generation import EvolutionControl
from surrobench.optimizers.predictions import Prediction, shift_to_best
from surrobench.optimizers.running_generation import ControlError, RunningGeneration
from surrobench.surrogates.failures import describe_with_line


def rank_with(control: EvolutionControl, generation: RunningGeneration) -> Evaluating[Floats]:
    """Let the control rank the generation, and return the values that CMA-ES is to be told."""
    name = type(control).__name__
    try:
        try:
            returned = yield from _run_rank(control, generation)
        except Exception:
            # A forgotten `yield from` is the likely cause of whatever has gone wrong after it.
            generation.check_evaluations_have_run()
            raise
        generation.check_evaluations_have_run()
        told = _as_values(returned, generation)
    except ControlError as error:
        raise UserError(f"{name}.rank {error}") from None
    except UserError:
        raise
    except Exception as error:
        remedy = "correct it"
        if re.match(r"Model\.fit|'Model' object", str(error)):
            remedy = "its `model` is no estimator, so use `generation.predict(self.model)`"
        raise UserError(f"{name}.rank raised {describe_with_line(error)}; {remedy}") from error

    archive = generation.archive
    if generation.tells_true_values:
        has_learned = np.isfinite(archive.y[generation.archive_size :]).any()
        if generation.is_evaluated.any() and not has_learned:
            # The model would otherwise go on choosing points where the objective fails.
            yield from generation.evaluate_next(np.argsort(told, kind="stable"))
        told[generation.is_evaluated] = generation.true_values
    told = shift_to_best(told, archive.best, generation.takes_any_scale)
    return np.where(generation.expected_failures(), np.inf, told)


def _run_rank(control: EvolutionControl, generation: RunningGeneration) -> Evaluating[Any]:
    """Do what `yield from control.rank(generation)` does, but pass on only real requests."""
    steps: Any = control.rank(generation)
    if not isinstance(steps, Generator):
        return steps
    values: Any = None
    while True:
        try:
            points = steps.send(values)
        except StopIteration as end:
            return end.value
        if points is not generation.archive.request:
            raise ControlError("has a plain `yield`; write `yield from generation.evaluate(rows)`")
        values = yield cast(Floats, points)


def _as_values(returned: Any, generation: RunningGeneration) -> Floats:
    size = generation.population_size
    remedy = f"return one value for each of the {size} points, such as a prediction's `values`"
    try:
        values = np.array(None if isinstance(returned, Prediction) else returned)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "fiu":
        raise ControlError(f"returned {reprlib.repr(returned)}; {remedy}")
    if values.shape not in ((size,), (size, 1)):
        raise ControlError(f"returned an array of shape {values.shape}; {remedy}")
    is_mixed = generation.tells_true_values and 0 < generation.is_evaluated.sum() < size
    if is_mixed and values.dtype.kind != "f":
        raise ControlError(f"returned ranks, which cannot be compared with true values; {remedy}")
    values = values.astype(float).reshape(size)
    if np.isnan(values[~generation.is_evaluated]).any():
        raise ControlError(f"returned NaN for an unevaluated point; {remedy}, or inf to rank last")
    return values
