"""The public calls of the reference benchmark: its runs, and its leaderboard."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from surrobench.surrogates.context import Context
from surrobench.workflows.benchmark import benchmark_models
from surrobench.workflows.benchmark_arguments import check_report_options, models_to_benchmark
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
) -> pd.DataFrame:
    """Score models on the benchmark's test split, and return the leaderboard with them in it.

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
        A name for each model. The default is its label, or the name of its class. A name that
        another row has gets a number, as in "SVR (2)".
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
        `superseded`. By default nothing is stored, and no fit is cached.
    names : dict, optional
        The names that the report prints in place of labels, as in ``{"gp_se": "GP"}``.

    Returns
    -------
    pandas.DataFrame
        A row per model, with the lowest RDE first. Intervals have a confidence of 95%.

        - `model`, and `given`: whether it is one of `models`.
        - `rde` and `skill`: the means over all generations. Their intervals run from `rde_low`
          to `rde_high`, and from `skill_low` to `skill_high`.
        - `rde_dts`, `rde_cmaes` and `rde_lq`: the means on the runs of each optimizer. `rde_2d`
          to `rde_20d` are those on BBOB, and `rde_applied` that on the applied problems. Each has
          its `_low` and `_high`. The same columns exist for `skill`.
        - `gap`: the RDE less that of the best model, paired by run, from `gap_low` to `gap_high`.
        - `evaluation_ratio`: the measured evaluations of DTS-CMA-ES with the model, over those of
          plain CMA-ES, from `evaluation_low` to `evaluation_high`, with the share of `censored`
          targets: `censored_own` makes the ratio too low, and `censored_baseline` too high.
          It is NaN if the model drove no runs. `ceiling` is that ratio with the true
          function as the model.
        - `estimated_ratio`: the same, estimated from `skill`, with a prediction interval from
          `estimated_low` to `estimated_high`.
        - `time_ratio`: the time of a fit over the Matérn GP's. For your own model it is rough,
          since the GP was timed on another machine.
        - `failed`: the share of failed fits, which score the chance level.
        - `trained`: whether it is a built-in model that has learned from the dev split.
        - `split`: the version of the benchmark, such as "test-v1".

    Raises
    ------
    UserError
        If an argument is invalid, if a model fails on each of the dozen generations on which it is
        tried first, or if the shipped files are damaged.

    Examples
    --------
    >>> import surrobench
    >>> board = surrobench.benchmark().set_index("model")
    >>> bool(board.loc["gp_matern52", "rde"] < board.loc["distance", "rde"])
    True
    >>> board["split"].iloc[0]
    'test-v1'
    """
    specs = models_to_benchmark(models, label, preprocessing, selection, time_limit, config_dir)
    check_report_options(out, names)
    return benchmark_models(specs, jobs, out, dict(names or {}))


def reference_dataset(split: str = "test") -> Path:
    """Return the folder with the runs of the reference benchmark.

    It works as `out` in `score`, `load_scores`, `load_dataset` and `iter_generations`.

    Parameters
    ----------
    split : {"test", "dev"}, default "test"
        The test split ships with surrobench, with the scores of the leaderboard's models. It is
        frozen, and its checksum is verified. The dev split has the same design on other problem
        instances, for tuning and pretraining. It is recorded into your cache folder on first use,
        which takes a few minutes.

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
    return split_folder(split)
