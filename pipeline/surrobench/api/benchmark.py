"""The public calls of the reference benchmark: its runs, and its leaderboard."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from surrobench.dataset.subset import Subset
from surrobench.surrogates.context import Context
from surrobench.workflows.benchmark import benchmark_models
from surrobench.workflows.benchmark_arguments import (
    BenchmarkOptions,
    check_report_options,
    models_to_benchmark,
)
from surrobench.workflows.splits import split_folder


def benchmark(
    *models: Any,
    jobs: int | None = None,
    label: str | Sequence[str] | None = None,
    preprocessing: str | None = None,
    selection: str | Callable[[Context], ArrayLike] | None = None,
    time_limit: float | None = None,
    config_dir: Path | str | None = None,
    out: Path | str | None = None,
    names: Mapping[str, str] | None = None,
    predictions: Path | str | Sequence[Path | str] = (),
    save: Path | str | Sequence[Path | str] | None = None,
    description: str | None = None,
    reference: str | None = None,
    trained_on: str | None = None,
    split: str = "test",
    dimensions: int | Sequence[int] | None = None,
    generations_per_run: int | None = None,
) -> pd.DataFrame:
    """Score models and files of predictions, and return the leaderboard with them in it.

    The runs and the scores of the leaderboard's own models ship with surrobench, so only the given
    models are fitted. Tune a model on `reference_dataset("dev")`, and never on this score.

    Parameters
    ----------
    *models : object, class or str
        What `score` takes: an object or a class with `fit(x, y)` and `predict(x)`, or a label.
        Without any, the result is the leaderboard as it ships.
    jobs : int, optional
        The number of worker processes. The default is one per core, and 1 fits in this process.
    label : str or list of str, optional
        A name for each model, and then for each file. The default is the model's label or the name
        of its class, and the name that a file declares or has. A name that another row has gets a
        number, as in "SVR (2)".
    preprocessing : {"whitened", "raw"}, optional
        As in `score`, for all given models.
    selection : str or callable, optional
        As in `score`, for all given models.
    time_limit : float, optional
        Seconds for one fit and prediction. A fit that takes longer scores the chance level.
    config_dir : path, optional
        A folder with config files of your own.
    out : path, optional
        Also write the report, with LaTeX tables and every generation's scores, to `out/report`.
        If `out` holds a study, it goes to `out/benchmark/report`. An earlier report moves to
        `superseded`. With `out` or `save`, an interrupted call goes on from its finished fits.
    names : dict, optional
        The names that the report prints in place of labels, as in ``{"gp_se": "GP"}``.
    predictions : path or list of paths, optional
        Files to score beside the models: rows that `save` has written, or tables in CSV or Parquet
        with the columns `task`, `point` and `prediction`, for the tasks of `export_tasks`. A task
        that a file lacks counts as a failed fit.
    save : path or list of paths, optional
        A .parquet file for each model, and then for each file. It gets the predictions with the
        split, the settings, the versions, the times, the name and the next three texts.
    description : str, optional
        What the one given model is.
    reference : str, optional
        Its paper or its code.
    trained_on : str, optional
        What it has learned from, apart from each task's training set. Leave it out if nothing.
    split : {"test", "dev"}, default "test"
        The dev split is for tuning. It is recorded on first use, and has no shipped rows.
    dimensions : int or list of int, optional
        Score every row only on the runs in these dimensions.
    generations_per_run : int, optional
        Score every row only on this many of each run's twelve generations, evenly spread.

    Returns
    -------
    pandas.DataFrame
        A row per model, with the lowest RDE first. Intervals have a confidence of 95%, and are over
        runs unless their names say otherwise.

        - `model`, and `given`: whether it is one of `models` or `predictions`.
        - `rde` and `skill`: the means over all generations. Their intervals run from `rde_low`
          to `rde_high`, and from `skill_low` to `skill_high`.
        - `rde_dts`, `rde_cmaes` and `rde_lq`: the means on the runs of each optimizer. `rde_2d`
          to `rde_20d` are those on BBOB, and `rde_applied` that on the applied problems. Each has
          its `_low` and `_high`. The same columns exist for `skill`.
        - `gap`: the RDE less that of the best model, paired by run, from `gap_low` to `gap_high`.
        - `rde_problem_low` and `rde_problem_high`, and the same for `skill` and `gap`: the
          intervals over problems, which a claim about models in general needs.
        - `rank_low` and `rank_high`: the places that the tests over problems leave the model.
        - `evaluation_ratio`: the measured evaluations of DTS-CMA-ES with the model, over those of
          plain CMA-ES, from `evaluation_low` to `evaluation_high`, with the share of `censored`
          targets: `censored_own` makes the ratio too low, and `censored_baseline` too high.
          It is NaN if the model drove no runs. `ceiling` is that ratio with the true
          function as the model.
        - `estimated_ratio`: the same, estimated from `skill`, with a prediction interval from
          `estimated_low` to `estimated_high`. It is NaN for a model whose scores are unlike those
          of the measured ones.
        - `time_ratio`: the time of a fit over the Matérn GP's. For your own model it is rough,
          since the GP was timed on another machine.
        - `failed`: the share of failed fits, which score the chance level. They are `failed_fits`
          of all `tasks`, and include the `missing_tasks` of a file.
        - `trained`: whether it has learned from other runs, as a built-in model from the dev split.
        - `description`, `reference` and `trained_on`: what its author declares.
        - `split`: the version of the benchmark, such as "test-v1". `subset` says which of its tasks
          were scored, and is empty for all.

    Raises
    ------
    UserError
        If an argument is invalid, if a model fails on each of the dozen generations on which it is
        tried first, or if the shipped files are damaged. Also if a file is for another split, has
        unknown or repeated points, or exceeds 200 MB or a million rows.

    Examples
    --------
    >>> import surrobench
    >>> board = surrobench.benchmark().set_index("model")
    >>> bool(board.loc["gp_matern52", "rde"] < board.loc["distance", "rde"])
    True
    >>> board["split"].iloc[0]
    'test-v1'
    """
    specs = models_to_benchmark(models, preprocessing, selection, time_limit, config_dir)
    texts = {"description": description, "reference": reference, "trained_on": trained_on}
    options = BenchmarkOptions.of(
        split, dimensions, generations_per_run, predictions, label, save, **texts
    )
    check_report_options(out, names)
    return benchmark_models(specs, options, jobs, out, dict(names or {}))


def reference_dataset(
    split: str = "test",
    *,
    jobs: int | None = None,
    dimensions: int | Sequence[int] | None = None,
    functions: Any = None,
    generations_per_run: int | None = None,
) -> Path:
    """Return the folder with the runs of the reference benchmark.

    It works as `out` in `score`, `load_scores`, `load_dataset` and `iter_generations`.

    Parameters
    ----------
    split : {"test", "dev"}, default "test"
        The test split ships with surrobench, with the scores of the leaderboard's models. It is
        frozen, and its checksum is verified. The dev split has the same design on other problem
        instances, for tuning and pretraining. It is recorded into your cache folder on first use,
        which takes a few minutes.
    jobs : int, optional
        The number of worker processes that record the dev split. The default is one per core.
    dimensions : int or list of int, optional
        Record and return only the dev split's runs in these dimensions.
    functions : int, str or list, optional
        Likewise, only those on these BBOB functions, or on the problems with these names.
    generations_per_run : int, optional
        Keep only this many of each run's twelve generations, evenly spread.

    Returns
    -------
    pathlib.Path
        The folder.

    Raises
    ------
    UserError
        If the split is unknown, if the test split is damaged, or if no cache folder can be written.

    Examples
    --------
    >>> import surrobench
    >>> scores = surrobench.load_scores(surrobench.reference_dataset(), dimensions=5)
    >>> sorted(scores["optimizer"].unique())
    ['cmaes', 'dts', 'lq']
    """
    return split_folder(split, Subset(functions, dimensions), jobs, generations_per_run)
