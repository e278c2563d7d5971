"""Score or check a model without storing anything, and iterate over recorded generations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from surrobench.analysis.stage import scores_of
from surrobench.dataset.subset import Subset
from surrobench.report.descriptions import with_facts
from surrobench.surrogates.context import Context
from surrobench.workflows.generations import RecordedGeneration, recorded_generations
from surrobench.workflows.given_models import iteration_settings, score_settings, subjects_to_check
from surrobench.workflows.trying_models import AS_STORED, run_checks, temporary_predictions


def score(
    estimator: Any,
    out: Path | str | None = None,
    *overrides: str,
    label: str | None = None,
    generations_per_run: int | str | None = AS_STORED,
    preprocessing: str | None = None,
    selection: str | Callable[[Context], ArrayLike] | None = None,
    time_limit: float | None = None,
    metric: Any = "rde",
    functions: Any = None,
    dimensions: Any = None,
    instances: Any = None,
    config_dir: Path | str | None = None,
    jobs: int | None = 1,
) -> pd.DataFrame:
    """Replay the recorded generations against one model, and return its scores.

    Nothing is stored. The fits run in this process, unless `jobs` or `time_limit` is given.

    Parameters
    ----------
    estimator : object, class or str
        An object or a class with `fit(x, y)` and `predict(x)`, such as any regressor of
        scikit-learn, or the label of a model, such as "rf(n_trees=20)". Lower predictions mean
        better points. A `fit` with a parameter `context` gets a `Context`. Each generation is
        fitted on a fresh copy. A scikit-learn estimator is cloned, which drops an earlier fit; any
        other object is copied as it is.
    out : path, optional
        The folder that holds the dataset. The default is the `out` of your config, or "data".
    *overrides : str
        Another way to select runs, such as "study.dimensions=[5]", or the training set, such as
        "selection.radius_factor=2". A model that is given by its label can also be changed, as in
        "kernel=se" or "model.n_trees=20". `out` may be left out before them.
    label : str, optional
        The model's name in the scores. The default is its label, or the name of its class.
    generations_per_run : int, None or "as stored", default "as stored"
        How many generations of each run are replayed, evenly spread; None is all. The default
        takes those of the stored predictions, so that the scores can be compared, or else 20.
    preprocessing : {"whitened", "raw"}, optional
        Whether the model gets whitened points and standardized values. The default is the
        setting in the model's config file, or else its attribute `default_preprocessing`, or else
        that of your config, normally "whitened". The file of an object or a class is the one of
        yours that names its class, if there is one.
    selection : str or callable, optional
        How the training set is chosen from the archive: one of `available("selections")`, or a
        function that takes a `Context` and returns row numbers of its archive. The default is
        found like that of `preprocessing`, with the attribute `default_selection`, and is normally
        "tk". That takes the nearest neighbours of the population; see `select_training_set`.
    time_limit : float, optional
        Seconds for one fit and prediction. With a limit, the fits run in another process.
    metric : str or callable, default "rde"
        A built-in metric, or a function of your own or its import path, which adds a column.
        It takes (predicted, true), or (y_true, y_pred) like scikit-learn's metrics.
    functions : int, str or list, optional
        Use only the runs on these BBOB functions, or on the problems with these names.
    dimensions : int or list of int, optional
        Use only the runs in these dimensions.
    instances : int or list of int, optional
        Use only the runs on these instances.
    config_dir : path, optional
        A folder with config files of your own.
    jobs : int or None, default 1
        The number of worker processes; None is one per core. A model that cannot be sent to a
        worker, or that predicts otherwise there, is fitted in this process, and a note says so.

    Returns
    -------
    pandas.DataFrame
        A row per replayed generation, with the columns of `load_scores`. The two frames can be
        concatenated and passed to `compare` or `score_table`.

    Raises
    ------
    UserError
        If `out` holds no dataset, if an argument is invalid or can have no effect, or if the
        model fails on each of the dozen generations on which it is tried first. Other failed fits
        only get a `status`.

    Warns
    -----
    UserWarning
        If an earlier fit cannot be dropped, if cloning drops more than a fit, or if it is not
        clear which config file an object belongs to. Also if points are left out of the scores
        because they had been evaluated before their generation.

    Examples
    --------
    >>> import surrobench
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> scores = surrobench.score(KNeighborsRegressor(3), "data", label="knn")
    >>> set(scores["model"])
    {'knn'}
    >>> bool(scores["rde"].mean() < scores["chance"].mean())
    True

    A built-in model with other settings, on the Rosenbrock function only:

    >>> scores = surrobench.score("linear", "data", preprocessing="raw", functions=8)
    >>> set(scores["model"])
    {'linear(preprocessing=raw)'}
    """
    settings = score_settings(
        estimator,
        out,
        overrides,
        Subset(functions, dimensions, instances),
        label=label,
        preprocessing=preprocessing,
        selection=selection,
        time_limit=time_limit,
        metric=metric,
        config_dir=config_dir,
        jobs=jobs,
    )
    with temporary_predictions(settings, generations_per_run) as (dataset, inputs):
        # It is called from here, so that its warnings point at the user's own line.
        scores = scores_of(dataset, inputs, settings.metric)
    return with_facts(scores, dataset.runs)


def check_models(*models: Any, model: Any = None, **options: Any) -> pd.DataFrame:
    """Try models and evolution controls on small and hard cases, and say what is wrong with them.

    A model gets made-up generations, and a control runs short searches. No dataset is needed.

    Parameters
    ----------
    *models : object, class or str
        Objects or classes with `fit` and `predict`, labels such as "rf(n_trees=20)", or overrides
        such as "model=rf" and "time_limit=5". If none names a model or a control, the study's
        models are checked. A control is given as its class, or as in "optimizer=dts".
    model : str, object or class, optional
        The model that the class of a control is checked with. The default is the Matérn GP.
    **options
        The options of the command line:

        - `config_dir`: a folder with config files of your own.
        - `params`: a params.yaml with further overrides.
        - `multirun`: if False, an override with several values, like "kernel=se,rq", is an error.
        - `out`: the folder of results in which to look up labels that you gave to models.

    Returns
    -------
    pandas.DataFrame
        A row per model and check, with the columns `model`, `subject`, `passed` and `detail`.

    Raises
    ------
    UserError
        If an override is invalid, or a model cannot be made. A failed check raises nothing.
    """
    return run_checks(subjects_to_check(models, model, **options))


def iter_generations(
    out: Path | str | None = None,
    *overrides: str,
    run_id: str | None = None,
    generations_per_run: int | None = None,
    selection: str | Callable[[Context], ArrayLike] | None = None,
    functions: Any = None,
    dimensions: Any = None,
    instances: Any = None,
) -> Iterator[RecordedGeneration]:
    """Yield the recorded generations, each with its training set and its true values.

    The generations that replay skips, such as those with too few training points, are left out.
    So are the points of a population that had been evaluated before it.

    Parameters
    ----------
    out : path, optional
        The folder that holds the dataset. The default is the `out` of your config, or "data".
    *overrides : str
        Another way to select runs, such as "study.dimensions=[5]". The keys are
        `study.functions`, `study.dimensions` and `study.instances`.
    run_id : str, optional
        Use only this run.
    generations_per_run : int, optional
        Use at most this many generations of each run, evenly spread. The default is all.
    selection : str or callable, optional
        How the training set is chosen from the archive, as in `score`. The
        default is that of your config, normally "tk".
    functions : int, str or list, optional
        Use only the runs on these BBOB functions, or on the problems with these names.
    dimensions : int or list of int, optional
        Use only the runs in these dimensions.
    instances : int or list of int, optional
        Use only the runs on these instances.

    Yields
    ------
    RecordedGeneration
        Run by run, in the order in which they were recorded. Its attributes are:

        - `run_id`, `optimizer`, `problem`, `function`, `dimension`, `instance` and `generation`,
          which say where it is from, as the columns of `load_scores` do.
        - `x_train` and `y_train`, the training set, and `archive_x` and `archive_y`, from which it
          was selected.
        - `population`, the points to rank, and `f_true`, their true values.
        - `mean`, `sigma`, `C` and `mu`, the state of CMA-ES.
        - `whitened`, the training set and the population as a model gets them in replay.

    Raises
    ------
    UserError
        When the iteration starts, if `out` holds no dataset, if no run is selected, or if an
        argument is invalid.

    Examples
    --------
    >>> import surrobench
    >>> generation = next(surrobench.iter_generations("data", functions=8))
    >>> generation.problem, generation.function, generation.dimension
    ('f8', 8, 2)
    >>> generation.population.shape
    (12, 2)
    >>> x_train, y_train, population = generation.whitened
    """
    subset = Subset(functions, dimensions, instances)
    settings = iteration_settings(out, overrides, subset, selection)
    yield from recorded_generations(settings, run_id, generations_per_run)
