"""A dataset's generations as plain arrays, for users who write their own replay loop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.repeats import find_repeats
from surrobench.dataset.run import Run
from surrobench.errors import UserError, check_integer
from surrobench.replay.tasks import GenerationBatch, spread_evenly
from surrobench.surrogates.model import standardization
from surrobench.surrogates.selection import Selection, SelectionFunction
from surrobench.surrogates.state import State
from surrobench.workflows.given_models import IterationSettings


class ModelView(NamedTuple):
    """A generation as a model sees it in replay.

    Attributes
    ----------
    x_train : ndarray of shape (n, d)
        The training points, whitened by the generation's mean, step size and covariance.
    y_train : ndarray of shape (n,)
        Their values, standardized.
    population : ndarray of shape (λ, d)
        The points to rank, whitened likewise.
    """

    x_train: Floats
    y_train: Floats
    population: Floats


@dataclass(frozen=True, eq=False)
class RecordedGeneration:
    """One generation of a run, in the coordinates that were sampled and the problem's values.

    Attributes
    ----------
    run_id : str
        The run that it belongs to.
    optimizer : str
        The label of the optimizer that made the run.
    problem : str
        The name of the run's problem, such as "f8" or "f8_bounded".
    function : int or None
        The number of the BBOB function, or None for any other problem.
    dimension : int
        The number of variables, d.
    instance : int or None
        The instance of the problem, or None if the run has none.
    generation : int
        Its number in that run, from 0.
    x_train : ndarray of shape (n, d)
        The training points that the selection chose from the archive.
    y_train : ndarray of shape (n,)
        Their values.
    population : ndarray of shape (λ, d)
        The points that CMA-ES sampled, which a model is to rank. Those that are in the archive
        already are left out, as they are of every score.
    f_true : ndarray of shape (λ,)
        The true values of the population. They are for scoring, and no model may see them.
    mean : ndarray of shape (d,)
        The mean of the distribution that the population was sampled from.
    sigma : float
        Its step size.
    C : ndarray of shape (d, d)
        Its covariance matrix, without the step size.
    mu : int
        The number of parents, which are the points whose ranks RDE counts. It shrinks in
        proportion if points are left out of the population.
    archive_x : ndarray of shape (m, d)
        The points that the optimizer had evaluated before this generation. Read-only.
    archive_y : ndarray of shape (m,)
        The values that it got for them. Read-only.
    whitened : ModelView
        `x_train`, `y_train` and `population` as replay and `score` give them to a model.
    """

    run_id: str
    generation: int
    x_train: Floats
    y_train: Floats
    population: Floats
    f_true: Floats
    mean: Floats
    sigma: float
    C: Floats
    mu: int
    archive_x: Floats
    archive_y: Floats
    optimizer: str
    problem: str
    function: int | None
    dimension: int
    instance: int | None

    @property
    def whitened(self) -> ModelView:
        """What replay and `score` give a model: whitened points and standardized values."""
        state = State(self.mean, self.sigma, self.C)
        offset, scale = standardization(self.y_train)
        return ModelView(
            x_train=state.whiten(self.x_train),
            y_train=(self.y_train - offset) / scale,
            population=state.whiten(self.population),
        )


def recorded_generations(
    settings: IterationSettings, run_id: str | None, generations_per_run: int | None
) -> Iterator[RecordedGeneration]:
    """Yield the generations of one run, or of all runs in the subset."""
    dataset = Dataset(settings.out)
    if generations_per_run is not None:
        check_integer("generations_per_run", generations_per_run, 1)

    run_ids = settings.subset.of(dataset.rows)
    if run_id is not None:
        # A run that the dataset lacks gets its own error, when it is read.
        if run_id in dataset.rows and run_id not in run_ids:
            raise UserError(
                f"{run_id} is no run with {settings.subset}; give the run or the subset"
            )
        run_ids = [run_id]

    for chosen_id in run_ids:
        run = dataset.read_run(chosen_id)
        yield from generations_of_run(run, settings.selection, generations_per_run)


def generations_of_run(
    run: Run, selection: Selection | SelectionFunction, generations_per_run: int | None
) -> Iterator[RecordedGeneration]:
    batch = GenerationBatch.of(run, spread_evenly(run.n_generations, generations_per_run))
    # All generations share the archive, which is too large to copy for each. The rest is copied.
    batch.archive_x.flags.writeable = False
    batch.archive_y.flags.writeable = False
    is_repeat = find_repeats(run)

    for task in batch.tasks(selection):
        if task.skipped:
            continue
        task = task.selected_by(selection)
        number = task.generation
        rows = run.population(number)
        is_new = ~is_repeat[rows]
        f_true = run.f_true[rows][is_new]
        if len(np.unique(f_true[np.isfinite(f_true)])) < 2:
            continue

        archive_size = run.archive_size[number]
        yield RecordedGeneration(
            run_id=run.info.run_id,
            generation=number,
            x_train=task.x_train,
            y_train=task.y_train,
            population=task.population[is_new],
            f_true=f_true,
            mean=np.array(task.state.mean),
            sigma=task.state.sigma,
            C=np.array(task.state.C),
            mu=max(int(run.mu[number]) * len(f_true) // len(is_new), 1),
            archive_x=batch.archive_x[:archive_size],
            archive_y=batch.archive_y[:archive_size],
            optimizer=run.info.optimizer,
            problem=run.info.problem,
            function=run.info.function,
            dimension=run.info.dimension,
            instance=run.info.instance,
        )
