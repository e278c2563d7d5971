"""The public calls that load scores and turn them into tests and tables."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from surrobench.analysis.effort import efforts, times_by_target
from surrobench.analysis.running_times import read_progress
from surrobench.analysis.settings import AnalysisSettings
from surrobench.analysis.stage import scores_of, select_inputs
from surrobench.analysis.tables import (
    largest_losses,
    mean_rde_table,
    metric_for_column,
    metric_for_mean,
    pairwise_tests,
    run_means_for_summary,
    summary,
    warn_if_backwards,
)
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.subset import Subset
from surrobench.metrics import DEFAULT_METRIC
from surrobench.report.descriptions import with_facts
from surrobench.report.model_tables import describe_scores, summary_table
from surrobench.report.table import Table
from surrobench.workflows.last_scores import last_scores, shipped_scores_of
from surrobench.workflows.request import metric_from


def load_scores(
    out: Path | str | None = None,
    *,
    metric: Any = None,
    functions: Any = None,
    dimensions: Any = None,
    instances: Any = None,
) -> pd.DataFrame:
    """Load the scores of the models that were replayed in an output folder.

    Without keywords, these are the scores of the last analysis, provided that nothing was
    replayed since. Otherwise they are computed from the stored predictions. No model is fitted.
    For the folder of `reference_dataset()`, they are the scores of the leaderboard's models.

    Parameters
    ----------
    out : path, optional
        The folder of results. The default is the `out` of your config, or "data".
    metric : str or callable, optional
        A metric of your own, which adds a column: a function of ``(predicted, true)`` or, as
        in scikit-learn, of ``(y_true, y_pred)``; or its import path. Its attributes
        ``higher_is_better`` and ``takes_true_first``, if it has them, declare its direction and
        the order of its arguments. The built-in metrics always have columns.
    functions : int, str or list, optional
        Keep only the runs on these problems, given as BBOB numbers or as names.
    dimensions : int or list of int, optional
        Keep only the runs in these dimensions.
    instances : int or list of int, optional
        Keep only the runs on these instances.

    Returns
    -------
    pandas.DataFrame
        A row per model and replayed generation. It holds the ``model``, the run and its problem,
        the ``generation``, the fit's ``n_train``, ``status`` and ``seconds``, a column for each
        metric, and the RDE of two baselines, ``chance`` and ``distance_level``. The scores are
        NaN where the generation was skipped. A failed fit scores the chance level. A point that
        was evaluated before its generation is in no score, since a model may have trained on it.

    Raises
    ------
    UserError
        If the folder has no up-to-date predictions, the models were replayed on different
        generations, no run matches the selection, or the metric is unknown or fails.

    Warns
    -----
    UserWarning
        If stored models or points are left out, if the means of the metric could mislead, or if
        the scores that an earlier version stored had to be corrected.
    """
    dataset = Dataset(out)
    subset = Subset(functions, dimensions, instances)
    if dataset.workspace.is_test_split:
        return with_facts(shipped_scores_of(dataset, subset, metric), dataset.runs)
    if metric is None and not subset:
        stored = last_scores(dataset)
        if stored is not None:
            return with_facts(stored, dataset.runs)

    inputs = select_inputs(dataset, AnalysisSettings(subset=subset))
    for note in inputs.notes:
        warnings.warn(note, stacklevel=2)
    scores = scores_of(dataset, inputs, metric_from(metric) if metric else DEFAULT_METRIC)
    return with_facts(scores, dataset.runs)


def load_efforts(out: Path | str | None = None, by_target: bool = False) -> pd.DataFrame:
    """Load how many true evaluations each recorded run needed.

    The targets are COCO's 51, from 100 to 1e-8 above the optimum.

    Parameters
    ----------
    out : path, optional
        The folder of results. The default is the `out` of your config, or "data".
    by_target : bool, default=False
        Give the evaluations for each target, in place of one figure per run.

    Returns
    -------
    pandas.DataFrame
        A row per run, with the share of the targets that it ``reached``, and its ``effort``: the
        geometric mean of its evaluations to the targets, where a miss costs twice the budget.
        With ``by_target``, a row per run and ``target``, with the evaluations ``needed``, which
        are infinite for a miss.

    Raises
    ------
    UserError
        If the folder holds no dataset.
    """
    progress = read_progress(Dataset(out))
    if by_target:
        return times_by_target(progress)
    return efforts(progress)


def compare(
    scores: pd.DataFrame,
    metric: Any = "rde",
    by: str | Sequence[str] | None = None,
    unit: str = "run",
    significance: float = 0.05,
) -> pd.DataFrame:
    """Test every pair of models for a difference in their scores.

    Parameters
    ----------
    scores : pandas.DataFrame
        What `load_scores` or `score` returns, or a selection or concatenation of such frames. It
        must hold at least two models, each scored once on the same generations.
    metric : str or callable, default="rde"
        The numeric column to compare, or the metric function that it is named after.
    by : str or list of str, optional
        Compare separately for each value of these columns, such as ``"dimension"``. If a column
        differs between the models, as ``"n_train"`` can, each value keeps only the generations that
        every model has there, and a warning counts the rest.
    unit : {"run", "problem", "generation"}, default="run"
        What the scores are averaged over and paired by. A result over runs holds for further runs
        on these problems. For a claim about the models in general, take ``"problem"``, which pools
        all dimensions and instances of a function. The generations of a run are not
        independent, so ``"generation"`` overstates significance. Scores of a single run are
        compared over its generations by a test that allows for that, with a warning that the result
        holds for this run only.
    significance : float, default=0.05
        The level of the tests. The intervals have a confidence of ``1 - significance``.

    Returns
    -------
    pandas.DataFrame
        A row per pair of models and value of ``by``. ``difference`` is the mean of ``model`` less
        ``other`` over the ``n`` units, with an interval from ``low`` to ``high``. ``p`` is from
        Wilcoxon's signed-rank test, and ``holm_p`` corrects it for all pairs with the same value
        of ``by``. A pair is ``significant`` if ``holm_p`` is at most ``significance`` and the
        interval excludes 0 on the same side.

    Raises
    ------
    UserError
        If a column is missing, there is only one model, the models' rows do not pair up, or an
        argument is invalid.

    Examples
    --------
    >>> import surrobench
    >>> scores = surrobench.load_scores("data")
    >>> pairs = surrobench.compare(scores)
    >>> pairs[["model", "other", "n", "significant"]]
       model   other  n  significant
    0  gp_se  linear  2        False

    Two runs are too few for a significant result, but the GP has the lower mean RDE:

    >>> bool(pairs["difference"][0] < 0)
    True
    """
    return pairwise_tests(scores, metric_for_column(scores, metric).name, by, unit, significance)


def score_table(
    scores: pd.DataFrame,
    metric: Any = "rde",
    by: str | None = "dimension",
    names: Mapping[str, str] | None = None,
    weights: str = "generation",
    significance: float = 0.05,
) -> Table:
    """Make the table for a paper: mean scores, with the best bold and worse ones marked.

    A model is marked if it is significantly worse than the best, by the test of `compare`.

    Parameters
    ----------
    scores : pandas.DataFrame
        What `load_scores` or `score` returns, or a selection or concatenation of such frames.
        Each model must be scored once on the same generations.
    metric : str or callable, default="rde"
        The numeric column to average, or the metric function that it is named after. Lower is
        taken as better, except for ``"skill"``, ``"kendall_tau"``, scikit-learn's ``*_score`` and
        a function whose attribute ``higher_is_better`` is True.
    by : str or None, default="dimension"
        The table has a column for each value of this column, which must be constant within a
        run, and one for all runs. None gives only the latter.
    names : dict, optional
        The names to print in place of the models' labels, as in ``{"gp_se": "GP"}``.
    weights : {"generation", "cell"}, default="generation"
        What counts equally in a mean: each generation, or each problem in each dimension.
    significance : float, default=0.05
        The level of the tests.

    Returns
    -------
    Table
        Its ``latex`` and ``markdown`` are the text, and ``data`` has the unrounded numbers.

    Raises
    ------
    UserError
        If a column is missing, the models' rows do not pair up, ``by`` varies within a run, or
        an argument is invalid.

    Warns
    -----
    UserWarning
        If a metric of your own seems to rank the models backwards.
    """
    metric = metric_for_column(scores, metric)
    settings = AnalysisSettings(
        weights=weights,
        alpha=significance,
        metric=metric_for_mean(metric),
        names=names if names else {},
    )
    means = run_means_for_summary(scores, metric.name, by)
    warn_if_backwards(scores, metric)
    table = summary_table(summary(means, by, settings), by, settings)
    return replace(table, caption=f"{table.caption} {describe_scores(scores, means)}")


def rde_table(
    scores: pd.DataFrame, by: str = "function", weights: str = "generation"
) -> pd.DataFrame:
    """Compute the mean RDE of each model, laid out as in Koza et al. (2021).

    Parameters
    ----------
    scores : pandas.DataFrame
        What `load_scores` or `score` returns, or a selection or concatenation of such frames.
    by : {"function", "dimension"}, default="function"
        ``"function"`` gives Table 4 of the report, with rows (group, function). ``"dimension"``
        gives Table 5, with rows (dimension, group).
    weights : {"generation", "cell"}, default="generation"
        What counts equally in a mean: each generation, or each problem in each dimension.

    Returns
    -------
    pandas.DataFrame
        A column per model, and the column ``chance`` for a random ranking. The rows labelled
        ``"all"`` hold the means of each block and of the whole table.

    Raises
    ------
    UserError
        If a column is missing, or an argument is invalid.

    Warns
    -----
    UserWarning
        If runs of several optimizers are pooled, or if the models' rows do not pair up.
    """
    return mean_rde_table(scores, by, weights)


def disagreements(
    scores: pd.DataFrame, model: str, other: str, metric: Any = "rde", n: int = 10
) -> pd.DataFrame:
    """Find the generations in which one model loses most against another.

    Parameters
    ----------
    scores : pandas.DataFrame
        What `load_scores` or `score` returns, or a selection or concatenation of such frames.
        Each model must be scored once on the same generations.
    model : str
        The label of the model whose losses are sought.
    other : str
        The label of the model to compare it with.
    metric : str or callable, default="rde"
        The numeric column to compare, or the metric function that it is named after. Lower is
        taken as better, except for ``"skill"``, ``"kendall_tau"``, scikit-learn's ``*_score`` and
        a function whose attribute ``higher_is_better`` is True.
    n : int, default=10
        The number of generations to return.

    Returns
    -------
    pandas.DataFrame
        A row per generation, with the largest loss first: ``run_id``, ``generation``, ``problem``,
        ``dimension``, the ``n_train``, ``status`` and ``score`` of ``model``, the ``other_score``,
        and the ``difference`` of the two scores.

    Raises
    ------
    UserError
        If a column or one of the models is missing, the models' rows do not pair up, or ``n`` is
        not a positive integer.

    Warns
    -----
    UserWarning
        If a metric of your own seems to rank the models backwards.
    """
    metric = metric_for_column(scores, metric)
    losses = largest_losses(scores, model, other, metric, n)
    warn_if_backwards(scores, metric)
    return losses
