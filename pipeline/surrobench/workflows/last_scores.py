"""The scores of a folder's last analysis, corrected if an earlier release got them wrong.

Up to version 0.2, points were scored although a model could have trained on them. A user's metric
got ranks as its `distance`, and got the predictions first whatever its parameters were called.
"""

import warnings
from typing import Any

import pandas as pd

from surrobench.analysis.groups import RUN_COLUMNS
from surrobench.analysis.scorer import LEVEL_COLUMNS
from surrobench.analysis.stage import Inputs, scores_of
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.predictions import list_predictions
from surrobench.dataset.repeats import find_repeats
from surrobench.dataset.scores import stored_scores
from surrobench.dataset.subset import Subset
from surrobench.errors import UserError
from surrobench.metrics import DEFAULT_METRIC, METRICS, Metric
from surrobench.workflows.report import load_choices
from surrobench.workflows.request import metric_from

# Any other column of stored scores holds a user's own metric.
_STANDARD_COLUMNS = {
    *RUN_COLUMNS,
    *METRICS,
    *LEVEL_COLUMNS.values(),
    *("model", "generation", "n_train", "status", "seconds"),
}
# This skips the functions of this module and `load_scores`, and points at the user's line.
_STACKLEVEL = 4


def last_scores(dataset: Dataset) -> pd.DataFrame | None:
    """Return the scores of the last analysis, or None if the runs or the models have changed."""
    stored = stored_scores(dataset)
    if stored is None:
        return None
    if stored.follows_current_rules:
        return stored.scores
    return _corrected(stored.scores, dataset)


def shipped_scores_of(test_split: Dataset, subset: Subset, metric: Any) -> pd.DataFrame:
    """Return the scores that ship with the test split, which has no analysis and no predictions."""
    if metric is not None and metric_from(metric).name not in METRICS:
        raise UserError(
            "the test split ships with scores but without predictions; for a metric of your own, "
            "call score(model, reference_dataset(), metric=...) for each model"
        )
    # These import the replay, which the scores of a study do not need.
    from surrobench.workflows.leaderboard_rows import score_entries
    from surrobench.workflows.task_set import TaskSet

    run_ids = subset.of(test_split.rows)
    scores = pd.concat(score_entries(TaskSet(), []).scores.values())
    return scores[scores["run_id"].isin(run_ids)].reset_index(drop=True)


def _corrected(scores: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """Return an earlier release's scores where they are right, and else compute them again."""
    metric = DEFAULT_METRIC
    own_column = next((name for name in scores if name not in _STANDARD_COLUMNS), None)
    if own_column is not None:
        own_metric = _metric_of_last_analysis(dataset)
        if own_metric is None:
            warnings.warn(
                f"The column {own_column} is left out: an earlier version computed it, and its "
                "function is not at hand to check it. Pass the function as metric=.",
                stacklevel=_STACKLEVEL,
            )
            scores = scores.drop(columns=own_column)
        else:
            metric = own_metric

    is_own = metric.name not in METRICS
    had_wrong_arguments = is_own and (metric.takes_true_first or metric.takes("distance"))
    if not had_wrong_arguments and not _has_scored_repeats(scores, dataset):
        return scores

    files = {file.label: file for file in list_predictions(dataset.workspace)}
    if not files:
        raise UserError(
            f"an earlier version computed the scores in {dataset.workspace.report} on points that "
            "the models had trained on; run `surrobench replay` and `surrobench analyze` again"
        )
    warnings.warn(
        f"An earlier version stored wrong scores in {dataset.workspace.report}, so they are "
        "computed again. Run `surrobench analyze` to correct the report.",
        stacklevel=_STACKLEVEL,
    )
    analyzed = [files[label] for label in scores["model"].unique()]
    return scores_of(dataset, Inputs(analyzed, list(scores["run_id"].unique())), metric)


def _metric_of_last_analysis(dataset: Dataset) -> Metric | None:
    """Return None if it is not on record, or cannot be imported from here."""
    choices = load_choices(dataset)
    if choices is None:
        return None
    try:
        return metric_from(choices["metric"])
    except UserError:
        return None


def _has_scored_repeats(scores: pd.DataFrame, dataset: Dataset) -> bool:
    scored = scores.loc[scores[DEFAULT_METRIC.name].notna(), ["run_id", "generation"]]
    for run_id, generations in scored.groupby("run_id")["generation"]:
        run = dataset.read_run(run_id)
        if generations.isin(run.generation[find_repeats(run)]).any():
            return True
    return False
