"""One sampled population, as an evolution control sees it."""

import copy
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from surrobench.arrays import Bools, Floats, Ints
from surrobench.optimizers.archive import Archive, Evaluating
from surrobench.surrogates.model import Fitted, Model
from surrobench.surrogates.selection import MIN_POINTS_PER_DIMENSION
from surrobench.surrogates.state import State


@dataclass(frozen=True, eq=False)
class Sampling:
    """How one generation is drawn: k_λ·λ points for k_µ·µ parents, where k_µ ≤ k_λ.

    A point to `inject` takes the place of the first sample.
    """

    k_lambda: int = 1
    k_mu: int = 1
    inject: Floats | None = None


@dataclass(eq=False)
class Generation:
    x: Floats
    state: State
    mu: int
    restart: int
    archive: Archive
    rng: np.random.Generator
    archive_size: int = field(init=False)
    # Each point's place in the archive, from 1; 0 until it is evaluated.
    evaluation: Ints = field(init=False)
    told: Floats = field(init=False)
    # A control may set this. It holds for the next generation only.
    next_sampling: Sampling = field(init=False, default=Sampling())

    def __post_init__(self) -> None:
        self.archive_size = self.archive.size
        self.evaluation = np.zeros(len(self.x), dtype=np.int64)

    @property
    def dimension(self) -> int:
        return int(self.x.shape[1])

    @property
    def is_evaluated(self) -> Bools:
        return self.evaluation > 0

    @property
    def true_values(self) -> Floats:
        """Of the evaluated points, in the population's order."""
        return self.archive.y[self.evaluation[self.is_evaluated] - 1]

    def evaluate(self, rows: Ints) -> Evaluating[Floats]:
        first = self.archive.size + 1
        values = yield from self.archive.evaluate(self.x[rows])
        self.evaluation[rows] = np.arange(first, first + len(rows))
        return values

    def evaluate_the_rest(self) -> Evaluating[Floats]:
        """The true values of the whole population."""
        yield from self.evaluate(np.flatnonzero(~self.is_evaluated))
        return self.true_values

    def without_first_point(self) -> "Generation":
        rest = copy.copy(self)
        rest.x, rest.evaluation, rest.told = self.x[1:], self.evaluation[1:], self.told[1:]
        return rest

    def training_set(self, model: Model) -> tuple[Floats, Floats]:
        rows = model.selection.rows(self.archive.x, self.archive.y, self.x, self.state)
        return self.archive.x[rows], self.archive.y[rows]

    def try_fit(
        self, model: Model, x: Floats, y: Floats, fewest: int | None = None
    ) -> Fitted | None:
        """None if the fit fails, or with fewer points than `fewest`, which defaults to 3·d."""
        if len(y) < (fewest or MIN_POINTS_PER_DIMENSION * self.dimension):
            return None
        try:
            return model.fit(x, y, self.state, int(self.rng.integers(2**31)))
        except Exception:
            return None


class Control(Protocol):
    """Decides which points are truly evaluated. One is made for each restart."""

    def rank(self, generation: Generation) -> Evaluating[Floats]:
        """The values that CMA-ES is told."""


def shifted_to(best: float, values: Floats) -> Floats:
    """All values raised alike, so that none lies below the best true one."""
    lowest = values[np.isfinite(values)].min(initial=np.inf)
    return values - lowest + best if lowest < best < np.inf else values
