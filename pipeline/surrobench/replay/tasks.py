"""What a model is given in replay: a training set, and a population to rank.

A model may know only what the optimizer knew when it sampled the population: the points that had
been evaluated by then, and the state of CMA-ES. Nothing here holds the population's true values.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.dataset.predictions import FLAT_POPULATION, TOO_FEW_POINTS
from surrobench.dataset.run import Run
from surrobench.surrogates.context import Context, make_context
from surrobench.surrogates.selection import MIN_POINTS_PER_DIMENSION, Selection, SelectionFunction
from surrobench.surrogates.state import State

# T_k(A), the training set of DTS-CMA-ES.
_DEFAULT_SELECTION = Selection()


@dataclass(frozen=True, eq=False)
class RankingTask:
    """One generation, as one model meets it."""

    generation: int
    x_train: Floats
    y_train: Floats
    population: Floats
    state: State
    skipped: str | None = None
    """The reason, if no model is fitted on this generation."""
    archive: tuple[Floats, Floats] | None = None
    """All evaluated points and their values. None stands for the training set."""

    def context_in(self, state: State) -> Context:
        return make_context(state, self.population, *self.archive or (self.x_train, self.y_train))

    def selected_by(self, selection: Selection | SelectionFunction) -> "RankingTask":
        """Return the task with the training set of a user's function, if the selection is one."""
        if isinstance(selection, Selection):
            return self
        x, y = self.archive or (self.x_train, self.y_train)
        rows = selection.rows(x, y, self.population, self.state)
        return replace(self, x_train=x[rows], y_train=y[rows], archive=(x, y))


@dataclass(frozen=True, eq=False)
class _SampledGeneration:
    number: int
    archive_size: int
    state: State
    population: Floats
    has_equal_values: bool
    training_rows: dict[Selection, Ints] = field(default_factory=dict)
    """The training sets that were selected so far, which the next model need not select again."""


@dataclass(frozen=True, eq=False)
class GenerationBatch:
    """Some generations of one run, with the archive that they need. It is sent to workers."""

    run_id: str
    run_seed: int
    archive_x: Floats
    archive_y: Floats
    generations: list[_SampledGeneration]

    @classmethod
    def of(cls, run: Run, numbers: Iterable[int]) -> "GenerationBatch":
        generations = [_sampled_generation(run, number) for number in numbers]
        archive_size = max((generation.archive_size for generation in generations), default=0)
        archive = run.evaluated[:archive_size]
        return cls(
            run_id=run.info.run_id,
            run_seed=run.info.seed or 0,
            archive_x=run.sampled[archive],
            archive_y=run.observed[archive],
            generations=generations,
        )

    def tasks(self, selection: Selection | SelectionFunction) -> Iterator[RankingTask]:
        """Yield a task for each generation, with the training set that `selection` chooses.

        A user's function can fail or hang like a fit, so it runs only later, in `selected_by`.
        """
        for generation in self.generations:
            size = generation.archive_size
            rows = np.arange(0)
            if isinstance(selection, Selection):
                rows = self._training_rows(generation, selection)
            yield RankingTask(
                generation=generation.number,
                x_train=self.archive_x[rows],
                y_train=self.archive_y[rows],
                population=generation.population,
                state=generation.state,
                skipped=self._reason_to_skip(generation),
                archive=(self.archive_x[:size], self.archive_y[:size]),
            )

    def _training_rows(self, generation: _SampledGeneration, selection: Selection) -> Ints:
        if selection not in generation.training_rows:
            generation.training_rows[selection] = selection.rows(
                self.archive_x[: generation.archive_size],
                self.archive_y[: generation.archive_size],
                generation.population,
                generation.state,
            )
        return generation.training_rows[selection]

    def _reason_to_skip(self, generation: _SampledGeneration) -> str | None:
        """The default selection decides, so that all models meet the same generations."""
        dimension = generation.population.shape[1]
        training_size = len(self._training_rows(generation, _DEFAULT_SELECTION))
        if training_size < MIN_POINTS_PER_DIMENSION * dimension:
            return TOO_FEW_POINTS
        if generation.has_equal_values:
            return FLAT_POPULATION
        return None


def _sampled_generation(run: Run, number: int) -> _SampledGeneration:
    rows = run.population(number)
    values = run.f_true[rows]
    return _SampledGeneration(
        number=number,
        archive_size=int(run.archive_size[number]),
        state=State(run.mean[number], float(run.sigma[number]), run.C[number]),
        population=run.sampled[rows],
        has_equal_values=len(np.unique(values[np.isfinite(values)])) < 2,
    )


def spread_evenly(total: int, count: int | None) -> list[int]:
    """Choose `count` of the numbers 0 to total − 1: the middles of `count` equal parts.

    A `count` of None chooses all of them.
    """
    if count is None or count >= total:
        return list(range(total))
    return [(2 * part + 1) * total // (2 * count) for part in range(count)]
