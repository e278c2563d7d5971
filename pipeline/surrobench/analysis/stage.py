"""The entry points of the analysis: from stored predictions to scores and to `Results`."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import pandas as pd

from surrobench.analysis.curves import calibration_sums
from surrobench.analysis.groups import in_model_order
from surrobench.analysis.populations import Populations, read_populations
from surrobench.analysis.results import Results, reduce_scores
from surrobench.analysis.scorer import Scorer, python_metrics
from surrobench.analysis.settings import AnalysisSettings
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.predictions import PredictionFile, list_predictions
from surrobench.dataset.reference import TEST_SPLIT_NAME
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError
from surrobench.execution.progress import with_progress
from surrobench.metrics import Metric


class Inputs(NamedTuple):
    """The predictions and the runs that an analysis covers."""

    files: list[PredictionFile]
    """One file for each model, in the order in which tables list them."""
    run_ids: list[str]
    scope: str = ""
    """A sentence that says which runs these are. It is empty if they are all of the dataset's."""
    notes: tuple[str, ...] = ()
    """Sentences that name the models that were left out, and say why."""


def scores_of(dataset: Dataset, inputs: Inputs, metric: Metric) -> pd.DataFrame:
    """Return the scores of all models in one frame, and warn of what could mislead in them."""
    scorer = Scorer(_populations_for(metric, dataset, inputs), metric)
    frames = [scorer.score_file(file) for file in with_progress(inputs.files, "scoring")]
    for caveat in scorer.caveats:
        # stacklevel=3 skips this function and its caller in `api`, and points at the user's line.
        warnings.warn(caveat, stacklevel=3)
    as_text = dict.fromkeys(frames[0].select_dtypes("category"), "str")
    scores = pd.concat([frame.astype(as_text) for frame in frames], ignore_index=True)
    if dataset.workspace.is_test_split:
        scores["split"] = TEST_SPLIT_NAME
    return scores


def analyze(
    dataset: Dataset,
    inputs: Inputs,
    settings: AnalysisSettings,
    save_scores: Callable[[pd.DataFrame], object],
) -> Results:
    """Score all models, and reduce their scores to `Results`.

    Only one model's scores are in memory at a time. `save_scores` is called with each model's.
    """
    populations = _populations_for(settings.metric, dataset, inputs)
    scorer = Scorer(populations, settings.metric)
    calibration = []

    def score_frames() -> Iterator[pd.DataFrame]:
        yield from scorer.level_frames()
        for file in with_progress(inputs.files, "scoring"):
            scores = scorer.score_file(file)
            save_scores(scores)
            calibration.append(calibration_sums(file, populations))
            yield scores

    results = reduce_scores(score_frames(), populations.runs.query("is_selected"), settings)
    return replace(
        results,
        curves=pd.concat([results.curves, *calibration]),
        scope=inputs.scope,
        caveats=tuple(scorer.caveats),
    )


def _populations_for(metric: Metric, dataset: Dataset, inputs: Inputs) -> Populations:
    with_distances = bool(python_metrics(metric))
    return read_populations(dataset, inputs.run_ids, inputs.files, with_distances)


def select_inputs(dataset: Dataset, settings: AnalysisSettings) -> Inputs:
    """Select the requested models whose predictions are up to date, and the runs they share."""
    stored = _files_by_label(dataset.workspace)
    labels = in_model_order(stored)
    requested = _requested_labels(labels, settings)
    stale = [label for label in requested if stored[label].is_stale(dataset)]
    if stale == requested:
        raise UserError(_stale_message(stale))

    notes = []
    if stale:
        notes.append(f"Left out: {_stale_message(stale)}.")
    not_requested = [label for label in labels if label not in requested]
    if not_requested:
        notes.append(
            f"Left out, as not asked for: {_comma_list(not_requested)}. "
            "A plain `surrobench analyze` compares all stored models."
        )
    current = [stored[label] for label in requested if label not in stale]
    run_ids = settings.subset.of(dataset.rows)
    scope = settings.subset.caption

    # Prefer fewer models on all runs to all models on fewer runs.
    complete = [file for file in current if _replayed_runs(file, run_ids).issuperset(run_ids)]
    if complete:
        incomplete = [file.label for file in current if file not in complete]
        if incomplete:
            notes.append(
                f"Left out, as replayed on none or only some of these runs: "
                f"{_comma_list(incomplete)}."
            )
        return Inputs(complete, run_ids, scope, tuple(notes))

    shared_ids = _shared_runs(current, run_ids)
    if not shared_ids:
        of_subset = " of this subset" if scope else ""
        raise UserError(
            f"{_comma_list(requested)} share no replayed run{of_subset}; run "
            "`surrobench replay` on the runs that you want to analyze"
        )
    scope += f" Only the {len(shared_ids)} of {len(run_ids)} runs that every model was replayed on."
    return Inputs(current, shared_ids, scope.strip(), tuple(notes))


def _files_by_label(workspace: Workspace) -> dict[str, PredictionFile]:
    files: dict[str, PredictionFile] = {}
    for file in list_predictions(workspace):
        if file.label in files:
            raise UserError(
                f"{files[file.label].path} and {file.path} both hold {file.label}; delete one"
            )
        files[file.label] = file
    if not files:
        raise UserError(f"no predictions in {workspace.predictions}; run `surrobench replay` first")
    return files


def _requested_labels(labels: list[str], settings: AnalysisSettings) -> list[str]:
    """Filter the stored labels by `settings.only`, and then by `settings.compare`."""
    if settings.only is not None:
        missing = [label for label in settings.only if label not in labels]
        if missing:
            raise UserError(
                f"no predictions of {_comma_list(missing)}; run `surrobench replay` first"
            )
        labels = [label for label in labels if label in settings.only]
    if not settings.compare:
        return labels

    matched: set[str] = set()
    for pattern in settings.compare:
        matched.update(_labels_matching(pattern, labels))
    return [label for label in labels if label in matched]


def _labels_matching(pattern: str, labels: list[str]) -> list[str]:
    if pattern in labels:
        return [pattern]
    # A bracket is no wildcard here, since labels hold brackets, as in `net(layers=[4,4])`.
    escaped = pattern.replace("[", "[[]")
    matches = [label for label in labels if fnmatchcase(label, escaped)]
    if not matches:
        raise UserError(f"no model matches {pattern!r}; choose from {_comma_list(labels)}")
    return matches


def _stale_message(labels: list[str]) -> str:
    return (
        f"the predictions of {_comma_list(labels)} were made from a dataset that has since "
        "changed; run `surrobench replay` for them again"
    )


def _replayed_runs(file: PredictionFile, run_ids: list[str]) -> set[str]:
    """A file that lists no runs was replayed on all of them."""
    return set(file.run_ids) if file.run_ids else set(run_ids)


def _shared_runs(files: list[PredictionFile], run_ids: list[str]) -> list[str]:
    shared = set.intersection(*(_replayed_runs(file, run_ids) for file in files))
    return [run_id for run_id in run_ids if run_id in shared]


def _comma_list(labels: Iterable[str]) -> str:
    return ", ".join(labels)
