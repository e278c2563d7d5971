"""The `Generation` of a running search, with what the loop and the built-in controls need more."""

import copy
import inspect
import reprlib
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from surrobench.arrays import Bools, Floats, Ints, as_rows
from surrobench.errors import check_choice
from surrobench.optimizers.archive import Archive, Evaluating, Returned
from surrobench.optimizers.fit_log import FitLog, LoggedModel
from surrobench.optimizers.generation import Generation
from surrobench.optimizers.lattice import Lattice
from surrobench.optimizers.predictions import (
    IMPROVEMENT_MARGIN,
    MARGIN_SCALES,
    Prediction,
    TrainedModel,
)
from surrobench.optimizers.warping import Warp, choose_warp
from surrobench.surrogates.context import Context, make_context
from surrobench.surrogates.model import Model
from surrobench.surrogates.selection import MIN_POINTS_PER_DIMENSION, SelectionFunction
from surrobench.surrogates.state import State

# The number of nearest evaluated points from which a failure is predicted.
_FAILURE_NEIGHBOURS = 3
# Added to a distance, so that its inverse is finite.
_TINY_DISTANCE = 1e-12
# More calls in a row than this that evaluate nothing are taken for an endless loop.
_MAX_IDLE_CALLS = 1000


class ControlError(Exception):
    """A control has misused its generation. The message goes on from "Control.rank"."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """How a control wants the next generation to be sampled. The defaults change nothing."""

    k_lambda: int = 1
    """Multiplies the population size λ, for this one generation."""
    k_mu: int = 1
    """Multiplies the number of parents µ likewise. It must not exceed `k_lambda`."""
    inject: Floats | None = None
    """A point that takes the place of the first sample."""
    mean: Floats | None = None
    """A point to which the mean moves before sampling."""
    transform: Floats | None = None
    """A matrix A, by which the covariance matrix C becomes A C Aᵀ before sampling."""
    sigma_factor: float = 1.0
    """Multiplies the step size σ before sampling."""


@dataclass(eq=False)
class RunningGeneration(Generation):
    """One sampled population. `Generation` explains the members that are public."""

    x: Floats
    state: State
    """The distribution that it was sampled from. It also decides how models see the points."""
    mu: int
    restart: int
    """The number of restarts before this generation."""
    archive: Archive
    rng: np.random.Generator
    noisy: bool = False
    fit_log: FitLog = field(default_factory=FitLog)
    """Counts the fits of the whole search."""
    lattice: Lattice | None = None
    """Set if some variables are discrete. The population is rounded already."""
    takes_any_scale: bool = False
    """Whether values of an extreme scale are warped before a model is trained on them."""

    archive_size: int = field(init=False)
    """The size of the archive when the population was sampled."""
    evaluation: Ints = field(init=False)
    """Each point's position in the archive, counted from 1. It is 0 until it is evaluated."""
    told: Floats = field(init=False)
    """The values that CMA-ES was told. The loop sets them when the control has finished."""

    next_sampling: Sampling = field(init=False, default=Sampling())
    """A control may set this to change how the next generation is sampled."""
    restart_requested: bool = field(init=False, default=False)
    """A control may set this to restart CMA-ES after this generation."""
    tells_true_values: bool = field(init=False, default=True)
    """A control may clear this, so that CMA-ES is told its values even for evaluated points."""

    def __post_init__(self) -> None:
        self.x = self.x.view()
        self.x.flags.writeable = False
        self.archive_size = self.archive.size
        self.evaluation = np.zeros(len(self.x), dtype=np.int64)
        self._order_to_fill_batches = np.arange(len(self.x))
        self._last_steps: Evaluating[Any] | None = None
        self._n_idle_calls = 0

    @property
    def dimension(self) -> int:
        return int(self.x.shape[1])

    @property
    def population_size(self) -> int:
        return len(self.x)

    @property
    def context(self) -> Context:
        return self._context_in(self.state)

    @property
    def is_evaluated(self) -> Bools:
        return self.evaluation > 0

    @property
    def true_values(self) -> Floats:
        return self.archive.y[self.evaluation[self.is_evaluated] - 1]

    # Evaluating

    def evaluate(self, rows: ArrayLike, extra_points: Floats | None = None) -> Evaluating[Floats]:
        """Evaluate these rows. `extra_points` from outside the population go ahead of them."""
        return self._handed_out(self._evaluate(self._checked(rows), extra_points))

    def evaluate_next(
        self, order: ArrayLike, count: int = 1, *, until_one_succeeds: bool = True
    ) -> Evaluating[None]:
        if not isinstance(count, int | np.integer):
            raise ControlError(f"asked for {count!r} evaluations; give a whole number as `count`")
        steps = self._evaluate_next(self._checked(order), max(count, 0), until_one_succeeds)
        return self._handed_out(steps)

    def evaluate_the_rest(self) -> Evaluating[Floats]:
        return self.evaluate(np.arange(self.population_size))

    def next_rows(self, order: Ints, count: int) -> Ints:
        """Choose the first `count` unevaluated rows in this order, rounded up to whole batches.

        Points that are expected to fail move to the end of the order.
        """
        failures_last = np.argsort(self.expected_failures()[order], kind="stable")
        order = order[failures_last]
        unevaluated = order[~self.is_evaluated[order]]
        return unevaluated[: self.archive.round_up_to_batches(count)]

    def check_evaluations_have_run(self) -> None:
        """Raise an error if the control has called for an evaluation, and never started it."""
        steps, self._last_steps = self._last_steps, None
        if steps is not None and inspect.getgeneratorstate(steps) == inspect.GEN_CREATED:
            raise ControlError(
                "has called a method that evaluates without `yield from`, so nothing was "
                "evaluated; write `yield from generation.evaluate(rows)`"
            )

    def _evaluate(self, rows: Ints, extra_points: Floats | None = None) -> Evaluating[Floats]:
        extra = self.x[:0] if extra_points is None else extra_points
        new = list(dict.fromkeys(rows[~self.is_evaluated[rows]].tolist()))
        if n_missing := -(len(extra) + len(new)) % self.archive.batch_size:
            order = self._order_to_fill_batches
            new += self.next_rows(order[~np.isin(order, new)], n_missing)[:n_missing].tolist()

        values = yield from self.archive.evaluate(np.concatenate([extra, self.x[new]]))
        self.evaluation[new] = np.arange(self.archive.size - len(new), self.archive.size) + 1
        if len(values):
            self._n_idle_calls = 0
        return np.concatenate([values[: len(extra)], self.archive.y[self.evaluation[rows] - 1]])

    def _evaluate_next(self, order: Ints, count: int, until_one_succeeds: bool) -> Evaluating[None]:
        while len(rows := self.next_rows(order, count)):
            values = yield from self._evaluate(rows)
            if not until_one_succeeds or np.isfinite(values).any():
                return

    def _checked(self, rows: Any) -> Ints:
        try:
            return as_rows(rows, self.population_size)
        except IndexError:
            raise ControlError(
                f"asked to evaluate {reprlib.repr(rows)}; give row numbers of `generation.x`, from "
                f"0 to {self.population_size - 1}, as `values.argsort()` does"
            ) from None

    def _handed_out(self, steps: Evaluating[Returned]) -> Evaluating[Returned]:
        self.check_evaluations_have_run()
        self._count_call()
        self._last_steps = steps
        return steps

    def _count_call(self) -> None:
        self._n_idle_calls += 1
        if self._n_idle_calls > _MAX_IDLE_CALLS:
            raise ControlError(
                f"has made {_MAX_IDLE_CALLS:,} calls in a row that evaluated no new point; end its "
                "loop once `generation.is_evaluated.all()`, and evaluate a new point in each round"
            )

    # Failures

    def expected_failures(self) -> Bools:
        """Mark the population's unevaluated points whose evaluation would probably fail."""
        return self.predict_failure(self.x) & ~self.is_evaluated

    def predict_failure(self, points: Floats) -> Bools:
        """Classify points by their nearest evaluated neighbours, weighted by inverse distance.

        Surrogates are not trained on failures. Without this classifier, they would keep
        proposing points in the very region where the objective fails.
        """
        has_failed = ~np.isfinite(self.archive.y)
        if not has_failed.any() or has_failed.all():
            return np.zeros(len(points), dtype=bool)
        distances = cdist(self.state.whiten(points), self.state.whiten(self.archive.x))
        neighbours = np.argsort(distances, axis=1)[:, :_FAILURE_NEIGHBOURS]
        weights = 1 / (np.take_along_axis(distances, neighbours, axis=1) + _TINY_DISTANCE)
        weight_of_failures = (weights * has_failed[neighbours]).sum(axis=1)
        return weight_of_failures > weights.sum(axis=1) / 2

    # Models

    def predict(
        self,
        model: Model,
        *,
        min_training_size: int | None = None,
        margin: float = IMPROVEMENT_MARGIN,
        margin_scale: str = "training_set",
    ) -> Prediction | None:
        if not isinstance(model, Model):
            raise ControlError(
                f"asked for a prediction by {reprlib.repr(model)}; pass the `model` that its "
                "constructor gets, and choose that with model= or the config file's key `model`"
            )
        check_choice("margin_scale", margin_scale, MARGIN_SCALES)
        self._count_call()
        if min_training_size is None:
            min_training_size = MIN_POINTS_PER_DIMENSION * self.dimension
        trained = self.try_train(model, max(min_training_size, 1))
        prediction = None if trained is None else trained.predict(self.x, margin, margin_scale)
        if prediction is not None:
            self._order_to_fill_batches = prediction.most_promising_first
        return prediction

    def training_set(self, model: Model) -> tuple[Floats, Floats]:
        """Return the archive's points and values that the model's own selection chooses."""
        rows = model.selection.rows(self.archive.x, self.archive.true_y, self.x, self.state)
        return self.archive.x[rows], self.archive.y[rows]

    def try_train(self, model: Model, min_size: int) -> TrainedModel | None:
        """Fit the model on its own training set. Return None if that is too small, or it fails."""
        x, y = self.training_set(model)
        if len(y) < min_size:
            # Our selections leave too few points only while there are few near the population.
            has_enough = np.isfinite(self.archive.y).sum() >= 2 * min_size
            if has_enough and isinstance(model.selection, SelectionFunction):
                self.fit_log.new_attempt(model.label).fail(
                    f"its selection gave {len(y)} points, and the optimizer needs {min_size}"
                )
            return None
        warp = Warp()
        if self.takes_any_scale:
            warp = choose_warp(self.state.whiten(x), y, _is_our_plain_gp(model))
        y = warp.apply(y)
        fitted = self.try_fit(model, x, y)
        if fitted is None:
            return None
        return TrainedModel(fitted, x, y, warp)

    def try_fit(
        self, model: Model, x: Floats, y: Floats, state: State | None = None, **arguments: Any
    ) -> LoggedModel | None:
        """Fit the model, by default in this generation's coordinates. Return None if that fails."""
        seed = self.draw_seed()
        fit = partial(model.fit, x, y, state or self.state, seed, self._context_in, **arguments)
        return self.fit_log.try_fit(model.label, fit, y)

    def draw_seed(self) -> int:
        """Draw the seed for one fit from the run's random generator."""
        return int(self.rng.integers(2**31))

    def _context_in(self, state: State) -> Context:
        return make_context(state, self.x, self.archive.x, self.archive.true_y)

    def without_first_point(self) -> "RunningGeneration":
        """Return a copy of this finished generation that lacks its injected point."""
        rest = copy.copy(self)
        rest.x = self.x[1:]
        rest.evaluation = self.evaluation[1:]
        rest.told = self.told[1:]
        return rest


def _is_our_plain_gp(model: Model) -> bool:
    # Its module imports Numba, which is slow, so it is recognized by its name.
    module = getattr(model.recipe.target, "__module__", None)
    return not model.is_given and module == "surrobench.surrogates.gp.model"
