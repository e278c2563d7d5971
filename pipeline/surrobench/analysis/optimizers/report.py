"""`report/optimizers`: tables for any dataset, and figures if it has several optimizers."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from surrobench.analysis import rendering
from surrobench.analysis.escaping import one_line
from surrobench.analysis.optimizers import fairness, tables
from surrobench.analysis.optimizers.figures import sheets
from surrobench.analysis.optimizers.panels import write_sheet
from surrobench.analysis.optimizers.progress import Progress, read_progress
from surrobench.dataset.store import Dataset


@dataclass
class OptimizerReport:
    """What was written, for the page and the terminal."""

    ert: list[rendering.Table] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)
    """Their captions, by name."""
    ranking: rendering.Table | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """Empty for a single optimizer."""
        if self.ranking is None:
            return "\n".join(map(one_line, self.notes))
        sentences = "\n".join(map(one_line, [*self.notes, self.ranking.caption]))
        return f"{sentences}\n\n{rendering.plain(self.ranking)}"


def write_optimizer_report(dataset: Dataset, folder: Path) -> OptimizerReport:
    report, is_comparison = OptimizerReport(), dataset.runs["optimizer"].nunique() > 1
    if not is_comparison and dataset.runs["f_opt"].isna().all():
        return report
    folder.mkdir()
    progress = read_progress(dataset)
    if len(progress.with_optimum):
        report.ert = tables.ert_tables(progress)
        _write_ert(report.ert, folder)
    if not is_comparison:
        return report
    for sheet in tqdm(list(sheets(progress)), "figures", unit="figure", disable=None, delay=2):
        write_sheet(sheet, folder)
        report.figures[sheet.name] = sheet.caption
    report.ranking, report.notes = _write_ranking(progress, folder)
    return report


def _write_ert(contents: list[rendering.Table], folder: Path) -> None:
    rendering.write_text("\n".join(map(rendering.markdown, contents)), folder / "ert.md")
    rendering.write_text("\n".join(map(rendering.latex, contents)), folder / "ert.tex")
    rendering.write_csv(pd.concat(table.data for table in contents), folder / "ert.csv")
    rendering.write_text(rendering.latex_document(contents), folder / "tables.tex")


def _write_ranking(progress: Progress, folder: Path) -> tuple[rendering.Table | None, list[str]]:
    notes = []
    if len(unknown := progress.runs[progress.runs["f_opt"].isna()]):
        notes.append(
            f"{len(unknown)} runs have no known optimum, and so only convergence curves: "
            f"{fairness.cell_names(unknown)}."
        )
    if (ranking := tables.ranking_table(progress)) is None:
        notes.append("The optimizers are not ranked: they share no problem with a known optimum.")
    else:
        rendering.write_table(ranking, folder)
    return ranking, notes
