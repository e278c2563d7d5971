"""Write the report's folder. This module decides which tables and figures go into which files.

index.html                   the page, which shows nearly all of the following
ranking.*, summary.*         the models by their mean score
models.*                     what the models' labels mean
pairs.csv                    the tests of all pairs of models
all/, gp/, ...               the numbered tables and Figure 2, for all models and each family
figures/                     the charts, as PDF and PNG, with their captions
metrics.json, plots/         what `dvc metrics` and `dvc plots` read
optimizers/                  the comparison of the optimizers
confirm.*                    the result of `surrobench confirm`
leaderboard*, methods.*      the result of `surrobench benchmark`
single_run.*, next_step.py   for a user's own evaluations
"""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from surrobench.analysis.groups import LEVELS, model_sets
from surrobench.analysis.means import ALL
from surrobench.analysis.results import Results
from surrobench.analysis.running_times import Progress
from surrobench.analysis.significance import PAIR_COLUMNS, wilcoxon
from surrobench.analysis.tables import summary
from surrobench.analysis.views import View, all_views, ranking
from surrobench.dataset.files import write_frame
from surrobench.execution.background import Background
from surrobench.report import confirmation, figures, model_tables
from surrobench.report.charts import Chart, all_charts
from surrobench.report.descriptions import explain_metrics, models_table
from surrobench.report.figures import ModelStyle
from surrobench.report.leaderboard import BenchmarkSection, write_benchmark_section
from surrobench.report.optimizers.section import OptimizerSection, write_optimizer_section
from surrobench.report.own_runs import SingleRunSection
from surrobench.report.page import ConfirmationSection, ModelSection, script_data, write_page
from surrobench.report.paper_tables import write_paper_tables
from surrobench.report.provenance import Provenance
from surrobench.report.scope import Scope
from surrobench.report.table import (
    Table,
    escape_markdown,
    extend_caption,
    join_sentences,
    one_line,
    with_none_for_nan,
    write_csv,
    write_table,
    write_text,
)


@dataclass(frozen=True, eq=False)
class ReportInputs:
    """Everything that a report is made from. A section whose input is None is left out."""

    results: Results | None
    """The models' scores."""
    progress: Progress | None
    """The optimizers' best values over time."""
    confirmed: pd.DataFrame | None
    """The result of `surrobench confirm`."""
    provenance: Provenance
    confirm_command: str
    """The command to suggest if nothing has been confirmed yet."""
    scope: str
    """A sentence that says which runs were analyzed. It is empty if all were."""
    notes: list[str]
    """Warnings for the reader, such as which models were left out."""
    other_runs: str = ""
    """Sentences on whether the best model's lead holds on the runs of other optimizers."""
    benchmark: BenchmarkSection | None = None
    """The leaderboard, if the runs are those of the reference benchmark."""
    single_run: SingleRunSection | None = None
    """The intervals and tests within a run, if there is only one."""
    next_step: str = ""
    """The program that goes on from the user's own evaluations, with the best model."""
    confirmed_runs: str = ""
    """A sentence that says which runs `surrobench confirm` made."""


class _Tables(NamedTuple):
    paper_tables: dict[str, list[Table]]
    optimizers: OptimizerSection


def start_report_workers() -> Background:
    """Start the workers that `write_report` can use: one for the tables, one for the figures."""
    return Background(_prepare_for_tables, figures.load_renderer)


def _prepare_for_tables() -> None:
    wilcoxon(np.ones((2, 2)))  # This loads its compiled code.


def write_report(contents: ReportInputs, folder: Path, background: Background | None = None) -> str:
    """Write all files, and return the notes and rankings as text for the terminal.

    `background` comes from `start_report_workers`. Without it, this process does all the work.
    """
    background = background or Background()
    finish_tables = background.submit(
        partial(_write_tables, contents.results, contents.progress, contents.scope, folder)
    )

    models = None
    data_for_scripts = None
    if contents.results is not None:
        models = _write_model_section(contents.results, contents, folder)
        finish_figures = background.submit(_figures_task(models, folder))
        data_for_scripts = script_data(models)
        finish_figures()
    paper_tables, optimizers = finish_tables()

    confirmed = None
    if contents.confirmed is not None:
        confirmed = _write_confirmation_section(contents.confirmed, contents.confirmed_runs, folder)

    if contents.benchmark is not None:
        write_benchmark_section(contents.benchmark, folder)
    if contents.single_run is not None:
        write_table(contents.single_run.table, folder)
    if contents.next_step:
        write_text(f"{contents.next_step}\n", folder / "next_step.py")

    write_page(
        folder,
        models=models,
        data_for_scripts=data_for_scripts,
        paper_tables=paper_tables,
        optimizers=optimizers,
        confirmed=confirmed,
        benchmark=contents.benchmark,
        single_run=contents.single_run,
        next_step=contents.next_step,
        provenance=contents.provenance,
        confirm_command=contents.confirm_command,
    )
    if contents.benchmark is not None:
        sentences = [contents.other_runs, *contents.benchmark.verdicts]
        return "\n\n".join([repr(contents.benchmark.table), *map(one_line, sentences)])
    return _terminal_text(optimizers, models, confirmed, contents)


def _terminal_text(
    optimizers: OptimizerSection,
    models: ModelSection | None,
    confirmed: ConfirmationSection | None,
    contents: ReportInputs,
) -> str:
    paragraphs = []
    if optimizers.text:
        paragraphs.append(optimizers.text)

    if models is None:
        paragraphs.append("No models are compared; `surrobench replay` makes their predictions.")
    else:
        paragraphs.append("\n".join([*map(one_line, models.notes), repr(models.ranking)]))
        if models.other_runs:
            paragraphs.append(one_line(models.other_runs))

    if contents.single_run is not None:
        paragraphs += [repr(contents.single_run.table), one_line(contents.single_run.verdict)]

    if confirmed is not None:
        paragraphs.append("\n".join(map(one_line, [confirmed.headline, *confirmed.paragraphs])))
    elif models is not None and not contents.next_step:
        command = contents.confirm_command
        paragraphs.append(f"This ranking is offline. To see what it saves: {command}")
    if contents.next_step:
        paragraphs += [
            "To go on with the best model, from the known evaluations:",
            contents.next_step,
        ]
    return "\n\n".join(paragraphs)


def _write_tables(
    results: Results | None, progress: Progress | None, scope: str, folder: Path
) -> _Tables:
    with python_strings():
        paper_tables = {} if results is None else write_paper_tables(results, folder)
        optimizers = OptimizerSection()
        if progress is not None:
            optimizers = write_optimizer_section(progress, scope, folder / "optimizers")
    return _Tables(paper_tables, optimizers)


def python_strings() -> AbstractContextManager[None]:
    """Let pandas store text without Arrow, which is slower on the many small frames of a report."""
    return pd.option_context("mode.string_storage", "python")


def _write_model_section(results: Results, contents: ReportInputs, folder: Path) -> ModelSection:
    settings = results.settings
    scope = Scope(results)
    leaderboard, levels = ranking(results, results.means)
    names = settings.display_names(list(leaderboard["model"]))
    styles = figures.model_styles(names)
    # A view holds the statistics of one dimension and group of functions. The first view covers
    # all runs. If no generation was scored there are no views, and nothing to draw.
    views = list(all_views(results))
    charts = all_charts(settings, views[0]) if views else {}

    if views:
        write_csv(scope.add_columns(views[0].pairs[PAIR_COLUMNS]), folder / "pairs.csv")

    ranking_table = scope.add_to(model_tables.ranking_table(results, leaderboard, levels))
    write_table(ranking_table, folder)
    # Of the ranking's three files, only the Markdown one also holds the notes.
    notes = [note for note in [*contents.notes, contents.other_runs] if note]
    markdown_notes = "".join(f"\n{escape_markdown(note)}\n" for note in notes)
    write_text(ranking_table.markdown + markdown_notes, folder / "ranking.md")

    by_dimension = summary(results.means, "dimension", settings)
    summary_table = scope.add_to(model_tables.summary_table(by_dimension, "dimension", settings))
    write_table(summary_table, folder)
    labels_table = scope.add_to(models_table(names, contents.provenance.model_descriptions))
    write_table(labels_table, folder)

    _write_dvc_files(results, leaderboard, scope, folder)
    return ModelSection(
        results=results,
        notes=contents.notes,
        other_runs=contents.other_runs,
        ranking=ranking_table,
        summary=summary_table,
        labels=labels_table,
        views=views,
        charts=charts,
        styles=styles,
    )


def _figures_task(models: ModelSection, folder: Path) -> Callable[[], None]:
    """The task carries only what the figures need, since it may be sent to a worker."""
    views = [view for view in models.views if view.dimension == ALL]
    metric = models.results.settings.metric
    caption = join_sentences(explain_metrics(metric), Scope(models.results).caption)
    return partial(_write_figures, models.charts, views, models.styles, caption, folder)


def _write_figures(
    charts: dict[str, Chart],
    views: list[View],
    styles: list[ModelStyle],
    caption: str,
    folder: Path,
) -> None:
    """`views` holds the view of all runs, and then that of each group of functions."""
    (folder / "figures").mkdir(exist_ok=True)
    if not views:
        return
    overall, *group_views = views
    for name, chart in charts.items():
        if name != "box_plots":
            figures.write_chart(chart, overall, styles, caption, folder / "figures" / name)

    # The box plots get a panel for each group of functions, and are the paper's Figure 2.
    best_first = list(overall.leaderboard["model"])
    for name, members in model_sets(best_first).items():
        (folder / name).mkdir(exist_ok=True)
        models = [model for model in best_first if model in members]
        paths = [folder / name / "figure2"]
        if name == "all":
            paths.append(folder / "figures" / "box_plots")
        figures.write_chart_by_group(
            charts["box_plots"], group_views, models, styles, caption, paths
        )


def _write_dvc_files(
    results: Results, leaderboard: pd.DataFrame, scope: Scope, folder: Path
) -> None:
    overall = leaderboard.set_index("model")[results.columns]
    metrics = with_none_for_nan(overall).to_dict() | scope.entries
    write_text(json.dumps(metrics, indent=2) + "\n", folder / "metrics.json")

    by_dimension = results.means_by("dimension")[results.columns].drop(list(LEVELS), level="model")
    plots = {"ranking": overall, "rde_by_dimension": by_dimension.swaplevel().sort_index()}
    (folder / "plots").mkdir()
    for name, means in plots.items():
        rows = means.dropna(how="all").reset_index()
        write_csv(scope.add_columns(rows), folder / "plots" / f"{name}.csv")


def _write_confirmation_section(
    confirmed: pd.DataFrame, runs: str, folder: Path
) -> ConfirmationSection:
    table = extend_caption(confirmation.confirmation_table(confirmed), runs)
    paragraphs = [*confirmation.verdicts(confirmed), confirmed["scope"].iloc[0]]
    write_frame(confirmed, folder / "confirm.parquet")
    write_table(table, folder)
    # Of the table's three files, only the Markdown one also holds the paragraphs.
    introduction = "".join(f"{escape_markdown(paragraph)}\n\n" for paragraph in paragraphs)
    write_text(introduction + table.markdown, folder / "confirm.md")
    return ConfirmationSection(confirmation.headline(confirmed), paragraphs, table)
