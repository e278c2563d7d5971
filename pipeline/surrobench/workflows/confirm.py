"""The command `confirm`: does a model that ranks well offline also save evaluations?

Each of a few models drives the optimizer from the same starts, and all of them are then replayed
on all of those runs. This uses the ordinary stages, in the folder `out/confirm`.
"""

from functools import partial

import pandas as pd

from surrobench.analysis.confirmation import PLAIN_CMAES, confirmation, with_evaluation_ratios
from surrobench.analysis.effort import efforts
from surrobench.analysis.means import model_means, run_means
from surrobench.analysis.running_times import read_progress
from surrobench.analysis.settings import AnalysisSettings
from surrobench.analysis.stage import scores_of, select_inputs
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import replacing_folder, write_frame
from surrobench.dataset.fit_counts import fit_counts, warn_of_failed_fits
from surrobench.dataset.schemas import info_from_row
from surrobench.dataset.workspace import Workspace
from surrobench.execution.progress import print_status
from surrobench.execution.shards import Runner
from surrobench.record.stage import record
from surrobench.replay.shards import ReplayScope
from surrobench.replay.stage import replay
from surrobench.workflows.confirm_plan import ConfirmSettings, analysis_as_before, confirm_settings
from surrobench.workflows.evaluations import count_evaluations
from surrobench.workflows.recorded_study import recorded_runs
from surrobench.workflows.report import CONFIRM_RESULT, Report, load_choices, write_report_of
from surrobench.workflows.request import Request
from surrobench.workflows.study import (
    generations_to_replay,
    locked_runner,
    models_of,
    raise_if_models_stopped,
    warn_of_extra_evaluations,
)

_DEFAULT_MODEL_COUNT = 3


def confirm_request(request: Request) -> Report:
    dataset = Dataset(request.out)
    analysis = analysis_as_before(request, load_choices(dataset))
    best_models = partial(_best_models, dataset, analysis)
    settings = confirm_settings(request, recorded_runs(dataset), best_models)
    generations_per_run = generations_to_replay(request, dataset)

    runs_each = len(settings.plans) // len(settings.optimizers)
    print_status(f"confirm: {', '.join(settings.optimizers)} drive {runs_each:,} runs each")
    warn_of_extra_evaluations(settings.plans)
    if settings.run_on_factor > 1 and any(plan.problem.is_own for plan in settings.plans):
        print_status(
            f"note: a run that misses another's targets goes on for up to "
            f"{settings.run_on_factor:g} times its budget; run_on_factor=1 prevents that"
        )

    models = models_of(settings.plans)
    with (
        locked_runner(request, models) as runner,
        replacing_folder(request.workspace.confirm) as folder,
    ):
        record(Workspace(folder), settings.plans, runner)
        new_runs = Dataset(folder)
        warn_of_failed_fits(map(info_from_row, new_runs.rows.values()))
        scope = ReplayScope(new_runs, generations_per_run)
        raise_if_models_stopped(replay(scope, settings.model_specs, runner))
        table = _compare_models(new_runs, settings, analysis)
        table = _add_evaluation_ratios(table, new_runs, settings, analysis.alpha, runner)

        # The stamp lets later reports leave the table out once its inputs have changed.
        stored = request.stored_models()
        compared = {label: stored[label] for label in stored if label in settings.model_labels}
        stamp = {"dataset": dataset.fingerprint, "models": compared}
        write_frame(table, folder / CONFIRM_RESULT, stamp)

    request.workspace.add_to_history(request.command_line)
    return write_report_of(request.workspace, analysis, request.shared_setting("jobs"))


def _best_models(dataset: Dataset, analysis: AnalysisSettings) -> list[str]:
    metric = analysis.metric
    scores = scores_of(dataset, select_inputs(dataset, analysis), metric)
    means = model_means(run_means(scores, [metric.name]), [metric.name], analysis.weights)
    best_first = (metric.sign * means[metric.name]).sort_values(kind="stable")
    return list(best_first.index[:_DEFAULT_MODEL_COUNT])


def _compare_models(
    new_runs: Dataset, settings: ConfirmSettings, analysis: AnalysisSettings
) -> pd.DataFrame:
    """Return a row per model, with its evaluations, its failed fits and its offline scores."""
    online = efforts(read_progress(new_runs))
    # All new runs and models count, whichever subset the last analysis chose.
    offline = scores_of(new_runs, select_inputs(new_runs, AnalysisSettings()), analysis.metric)

    model_of_optimizer = {
        optimizer.label: model for model, optimizer in settings.optimizers.items()
    }
    online = online.assign(driven_by=online["optimizer"].map(model_of_optimizer))
    offline = offline.assign(driven_by=offline["optimizer"].map(model_of_optimizer))
    table = confirmation(online, offline, settings.driver, analysis)

    counts = fit_counts(map(info_from_row, new_runs.rows.values()))
    fits = pd.DataFrame(counts.values(), index=[model_of_optimizer[label] for label in counts])
    return table.join(fits.drop(columns="counted_runs"), on="model").assign(
        optimizer=settings.optimizers[settings.driver].label.partition("(")[0],
        metric=analysis.metric.title,
        significance=analysis.alpha,
    )


def _add_evaluation_ratios(
    table: pd.DataFrame, new_runs: Dataset, settings: ConfirmSettings, alpha: float, runner: Runner
) -> pd.DataFrame:
    """Let the runs go on to each other's targets, and add what they needed to the table."""
    labels = {model: optimizer.label for model, optimizer in settings.optimizers.items()}
    comparisons = {
        (model, baseline): (labels[model], labels[baseline])
        for model in labels
        for baseline in (settings.driver, PLAIN_CMAES)
    }
    counted = count_evaluations(
        new_runs, settings.plans, comparisons.values(), settings.run_on_factor, runner, alpha
    )
    ratios = {models: counted.ratios[optimizers] for models, optimizers in comparisons.items()}
    return with_evaluation_ratios(table, ratios, alpha).assign(
        run_on_factor=settings.run_on_factor,
        scope=" ".join([settings.description, *counted.notes]),
    )
