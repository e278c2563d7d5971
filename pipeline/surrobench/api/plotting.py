"""The public calls that plot one recorded generation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from surrobench.dataset.dataset import Dataset
from surrobench.dataset.repeats import values_to_score
from surrobench.dataset.run import Run
from surrobench.errors import UserError, check_integer
from surrobench.replay.generation import ModelSpec, predictions_table, preserving_random_state
from surrobench.replay.tasks import GenerationBatch
from surrobench.report.generation_plots import ModelPrediction, draw_points, draw_ranks, new_axes
from surrobench.workflows.generations import RecordedGeneration
from surrobench.workflows.given_models import model_spec_for, request_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_generation(
    generation: RecordedGeneration, coordinates: tuple[int, int] = (0, 1), ax: Axes | None = None
) -> Axes:
    """Draw the archive, the training set, the population and the 95% sampling ellipse.

    The points are shown relative to the mean of the sampling distribution, and projected on two
    coordinates.

    Parameters
    ----------
    generation : RecordedGeneration
        One of the generations that `iter_generations` yields.
    coordinates : pair of int, default (0, 1)
        The coordinates for the horizontal and the vertical axis, counted from 0.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    UserError
        If `coordinates` is not a pair of the problem's coordinates.
    """
    if np.shape(coordinates) != (2,):
        raise UserError(f"coordinates must be a pair, as in (0, 1), not {coordinates!r}")
    for coordinate in coordinates:
        check_integer("each coordinate", coordinate, 0, len(generation.mean) - 1)

    ax = ax or new_axes()
    draw_points(
        ax,
        title=f"{generation.run_id}, generation {generation.generation}",
        coordinates=list(coordinates),
        training_set=generation.x_train - generation.mean,
        population=generation.population - generation.mean,
        archive=generation.archive_x - generation.mean,
        covariance=generation.sigma**2 * generation.C,
    )
    return ax


def plot_ranks(
    run_id: str,
    generation: int,
    *models: Any,
    out: Path | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's predicted ranks of one population against the true ranks.

    This works in any dimension. The models are fitted as in replay. The legend gives each model's
    ranking difference error (RDE), or the reason why it made no prediction.

    Parameters
    ----------
    run_id : str
        The run, as in the column `run_id` of the dataset or of the scores.
    generation : int
        The generation of that run, counted from 0.
    *models : str or estimator
        One or more models, each a label such as "gp_se" or an estimator as `score` takes it.
    out : str or pathlib.Path, optional
        The folder that holds the dataset. The default is the `out` of your config, or "data".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    UserError
        If the dataset, the run or the generation does not exist, if no model is given, or if a
        model is not valid.
    """
    request = request_for(out)
    run = Dataset(request.out).read_run(run_id)
    check_integer("generation", generation, 0, run.n_generations - 1)
    if not models:
        raise UserError('name at least one model, as in plot_ranks(run_id, 5, "gp_se")')
    predictions = [_predict(model_spec_for(model, request), run, generation) for model in models]

    ax = ax or new_axes()
    draw_ranks(
        ax,
        title=f"{run_id}, generation {generation}",
        f_true=values_to_score(run)[run.population(generation)],
        mu=run.mu[generation],
        predictions=predictions,
    )
    return ax


def _predict(spec: ModelSpec, run: Run, generation: int) -> ModelPrediction:
    with preserving_random_state():
        (row,) = predictions_table(spec, GenerationBatch.of(run, [generation])).to_pylist()
    values = None if row["predicted"] is None else np.array(row["predicted"])
    return ModelPrediction(row["model"], row["status"], values)
