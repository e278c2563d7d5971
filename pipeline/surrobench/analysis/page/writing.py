"""Writing the figures, and the page with its styles, scripts and images inlined."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from surrobench.analysis import rendering
from surrobench.analysis.bootstrap import REPLICATES
from surrobench.analysis.charts.writing import CURVE_NOTES, write_figures
from surrobench.analysis.critical_difference import mean_ranks
from surrobench.analysis.groups import GROUP_TITLES
from surrobench.analysis.optimizers.report import OptimizerReport
from surrobench.analysis.page.data import page_data
from surrobench.analysis.page.images import inlined, optimizer_images
from surrobench.analysis.page.provenance import Provenance
from surrobench.analysis.rendering import Table
from surrobench.analysis.results import Results
from surrobench.analysis.tables import WEIGHTING
from surrobench.analysis.views import all_views

FILE_NAME = "index.html"
_ASSETS = Path(__file__).parent / "assets"


class ModelReport(NamedTuple):
    results: Results
    table_sets: dict[str, list[Table]]
    """By the name of their folder."""
    notes: list[str]
    text: str
    """For the terminal."""


def write_page(
    models: ModelReport | None, optimizers: OptimizerReport, provenance: Provenance, folder: Path
) -> None:
    """`folder` already holds the rest of the report."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["latex"] = rendering.latex
    page = environment.get_template("index.html.jinja").render(
        asset=lambda name: (_ASSETS / name).read_text(encoding="utf-8"),
        has_models=models is not None,
        **(_with_figures(models, folder) if models else {"figures": set()}),
        optimizers=optimizers,
        optimizer_images=optimizer_images(optimizers.figures, folder / "optimizers"),
        provenance=provenance,
    )
    rendering.write_text(page, folder / FILE_NAME)


def _with_figures(models: ModelReport, folder: Path) -> dict[str, Any]:
    """Write `figures/`, and return what the template needs to compare the models."""
    results, figures = models.results, folder / "figures"
    views = list(all_views(results))
    by_run = results.rde_of(results.runs, "run")
    ranks = mean_ranks(by_run, results.models, results.settings.alpha)

    figures.mkdir()
    for path in folder.glob("all/figure2.*"):
        shutil.copyfile(path, figures / f"box_plots{path.suffix}")
    if views:
        write_figures(results, views[0], ranks, figures)

    return {
        "data": page_data(results, views),
        "dimensions": sorted(set(results.runs["dimension"])),
        "groups": {x: GROUP_TITLES[x] for x in GROUP_TITLES if x in set(results.runs["group"])},
        "notes": [note for note in [results.pooling_note, *models.notes] if note],
        "weighting": WEIGHTING[results.settings.weights],
        "replicates": REPLICATES,
        "curve_notes": CURVE_NOTES,
        "ranks": ranks,
        "ranks_image": ranks and inlined(figures / "critical_difference.png"),
        "figures": {path.stem for path in figures.iterdir()},
        "table_sets": models.table_sets,
    }
