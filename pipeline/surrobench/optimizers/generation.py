"""What an evolution control works with: one generation, and the archive of evaluated points.

No optimizer calls the objective. Code that needs true values is a generator, which yields the
points and is sent their values. The same loop can therefore be driven by a recording, by
`minimize`, or by a user's `ask` and `tell`. Such code is called with `yield from`:

    values = yield from generation.evaluate(rows)

An evaluation has *failed* if its value is NaN or infinite.
"""

import copy
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from surrobench.arrays import Bools, Floats, Ints
from surrobench.optimizers.fit_log import FitLog, LoggedModel
from surrobench.surrogates.model import Model
from surrobench.surrogates.state import State

if TYPE_CHECKING:
    from surrobench.optimizers.lattice import Lattice

Returned = TypeVar("Returned")
Evaluating = Generator[Floats, Floats, Returned]
"""A generator that yields points, is sent their true values, and finally returns `Returned`."""

_INITIAL_CAPACITY = 64
# A repeated largest value is a penalty if its distance from the median of the other values is
# more than this many times the distance of that median from the best value.
_PENALTY_GAP_RATIO = 30
# The number of nearest evaluated points from which a failure is predicted.
_FAILURE_NEIGHBOURS = 3
# Added to a distance, so that its inverse is finite.
_TINY_DISTANCE = 1e-12


class EvolutionControl(Protocol):
    """Decides which points are truly evaluated. Each restart gets a new instance.

    A control may declare two attributes, which are false otherwise:

    - `folds_points`: within bounds, its models see the points folded into the box (see `box.py`).
    - `takes_any_scale`: the search guards against values of an extreme scale (see `warping.py`).
    """

    def rank(self, generation: "Generation") -> Evaluating[Floats]:
        """Evaluate any of the points, and return a value for each, which CMA-ES is told."""


class BudgetSpent(Exception):
    """A control has asked for more evaluations than the budget has left."""


def index_of_best(values: Floats) -> int | None:
    """Return the index of the lowest value that is no failure, or None if there is none."""
    succeeded = np.isfinite(values)
    if not succeeded.any():
        return None
    return int(np.where(succeeded, values, np.inf).argmin())


class Archive:
    """The truly evaluated points of a run in the order of their evaluation, and the run's budget.

    Points are stored as they were sampled, that is, before they were mapped into any bounds.
    """

    def __init__(self, dimension: int, budget: int, batch_size: int = 1) -> None:
        self.budget = budget
        self.batch_size = batch_size
        self.size = 0
        # This counts the changes, so that a model can tell whether it is up to date.
        self.revision = 0
        # The lowest finite value so far.
        self.best = np.inf
        # The constant that the objective returns where it fails, once it has been detected.
        self.penalty = np.nan
        # The rows whose true value has not arrived, and which hold a prediction in its place.
        self.stand_in_rows: set[int] = set()
        self._x = np.empty((_INITIAL_CAPACITY, dimension))
        self._y = np.empty(_INITIAL_CAPACITY)

    @property
    def x(self) -> Floats:
        return self._x[: self.size]

    @property
    def y(self) -> Floats:
        """The values. The penalty is stored as NaN, so that it counts as a failure."""
        return self._y[: self.size]

    @property
    def true_y(self) -> Floats:
        """The values with NaN for the stand-ins, so that no model learns from its own guesses."""
        if not self.stand_in_rows:
            return self.y
        return np.where(np.isin(np.arange(self.size), [*self.stand_in_rows]), np.nan, self.y)

    @property
    def best_point(self) -> Floats | None:
        """The point whose value is `best`, or None if no evaluation has succeeded."""
        row = index_of_best(self.true_y)
        return None if row is None else self.x[row]

    def round_up_to_batches(self, count: int) -> int:
        missing = -count % self.batch_size
        return count + missing

    def evaluate(self, points: Floats) -> Evaluating[Floats]:
        """Ask for the points' true values, store them and return them.

        If the budget does not cover all points, evaluate those that it does, and then raise
        BudgetSpent.
        """
        affordable = points[: self.budget - self.size]
        values = np.empty(0)
        if len(affordable):
            values = yield affordable.copy()
        self.append(affordable, values)
        if len(affordable) < len(points):
            raise BudgetSpent
        return self.y[self.size - len(points) :].copy()

    def append(self, points: Floats, values: Floats) -> None:
        end = self.size + len(points)
        if end > len(self._y):
            capacity = 2 * end
            self._x = np.resize(self._x, (capacity, self._x.shape[1]))
            self._y = np.resize(self._y, capacity)
        self._x[self.size : end] = points
        self._y[self.size : end] = np.where(values == self.penalty, np.nan, values)
        self.size = end
        self.best = values[np.isfinite(values)].min(initial=self.best)
        self.revision += 1

    def correct(self, row: int, value: float) -> None:
        """Replace a stand-in or a failure by the true value, which has arrived late."""
        self.stand_in_rows.discard(row)
        self._y[row] = np.nan if value == self.penalty else value
        if np.isfinite(value):
            self.best = min(self.best, value)
        self.revision += 1

    def detect_penalty(self) -> bool:
        """Look for a huge constant that stands for failure, and return whether one was found now.

        Many objectives return such a penalty in place of NaN, and it would ruin any regression.
        Past and future evaluations with this value count as failures.
        """
        finite = self.y[np.isfinite(self.y)]
        largest = finite.max(initial=-np.inf)
        others = finite[finite < largest]
        n_largest = len(finite) - len(others)
        if n_largest < 2 or len(others) < 2:
            return False

        median = np.median(others)
        required_gap = _PENALTY_GAP_RATIO * (median - others.min())
        is_penalty = largest - median > required_gap > 0
        if not is_penalty:
            return False
        self.penalty = largest
        self.y[self.y == largest] = np.nan
        return True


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
class Generation:
    """One sampled population, with the means to evaluate its points and to fit models for it."""

    x: Floats
    """The population, one point a row."""
    state: State
    """The distribution that it was sampled from. It also decides how models see the points."""
    mu: int
    """The number of parents."""
    restart: int
    """The number of restarts before this generation."""
    archive: Archive
    rng: np.random.Generator
    noisy: bool = False
    fit_log: FitLog = field(default_factory=FitLog)
    """Counts the fits of the whole search."""
    lattice: "Lattice | None" = None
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

    def __post_init__(self) -> None:
        self.archive_size = self.archive.size
        self.evaluation = np.zeros(len(self.x), dtype=np.int64)

    @property
    def dimension(self) -> int:
        return int(self.x.shape[1])

    @property
    def population_size(self) -> int:
        return len(self.x)

    @property
    def is_evaluated(self) -> Bools:
        return self.evaluation > 0

    @property
    def true_values(self) -> Floats:
        """The values of the evaluated points only, in the population's order."""
        return self.archive.y[self.evaluation[self.is_evaluated] - 1]

    def evaluate(self, rows: Ints, extra_points: Floats | None = None) -> Evaluating[Floats]:
        """Evaluate these rows of the population, and return their values.

        `extra_points` from outside the population go in the same batch, ahead of the rows.
        """
        points = self.x[rows]
        if extra_points is not None:
            points = np.concatenate([extra_points, points])
        values = yield from self.archive.evaluate(points)
        archive_rows = np.arange(self.archive.size - len(rows), self.archive.size)
        self.evaluation[rows] = archive_rows + 1
        return values

    def evaluate_until_one_succeeds(self, order: Ints, count: int) -> Evaluating[None]:
        """Evaluate `count` points in this order, and as many again for as long as all fail.

        A failure teaches a model nothing, so it would be of no use to stop after one.
        """
        while len(rows := self.next_rows(order, count)):
            values = yield from self.evaluate(rows)
            if np.isfinite(values).any():
                return

    def evaluate_until_archive_holds(self, size: int) -> Evaluating[None]:
        """Evaluate the first few points if the archive is smaller, to start a model early."""
        missing = size - self.archive.size
        if missing > 0:
            as_sampled = np.arange(self.population_size)
            yield from self.evaluate(self.next_rows(as_sampled, missing))

    def evaluate_the_rest(self) -> Evaluating[Floats]:
        """Evaluate every point that has no value yet, and return the whole population's values."""
        yield from self.evaluate(np.flatnonzero(~self.is_evaluated))
        return self.true_values

    def next_rows(self, order: Ints, count: int) -> Ints:
        """Choose the first `count` unevaluated rows in this order, rounded up to whole batches.

        Points that are expected to fail move to the end of the order.
        """
        failures_last = np.argsort(self.expected_failures()[order], kind="stable")
        order = order[failures_last]
        unevaluated = order[~self.is_evaluated[order]]
        return unevaluated[: self.archive.round_up_to_batches(count)]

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

    def training_set(self, model: Model) -> tuple[Floats, Floats]:
        """Return the archive's points and values that the model's own selection chooses."""
        rows = model.selection.rows(self.archive.x, self.archive.true_y, self.x, self.state)
        return self.archive.x[rows], self.archive.y[rows]

    def draw_seed(self) -> int:
        """Draw the seed for one fit from the run's random generator."""
        return int(self.rng.integers(2**31))

    def try_fit(self, model: Model, x: Floats, y: Floats) -> LoggedModel | None:
        """Fit the model in this generation's coordinates. Return None if that fails numerically."""
        return self.fit_log.try_fit(model, x, y, self.state, self.draw_seed())

    def without_first_point(self) -> "Generation":
        """Return a copy of this finished generation that lacks its injected point."""
        rest = copy.copy(self)
        rest.x = self.x[1:]
        rest.evaluation = self.evaluation[1:]
        rest.told = self.told[1:]
        return rest
