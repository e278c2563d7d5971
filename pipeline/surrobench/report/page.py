"""Write `index.html` from the templates in `assets/`.

The page is one file that works offline, so its styles, scripts and images are inlined. Its scripts
compute no statistics: the page holds those of every view (a dimension and a group of functions),
and the scripts only select among them and draw.
"""

import base64
import io
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from surrobench.analysis.groups import GROUP_TITLES
from surrobench.analysis.results import Results
from surrobench.analysis.significance import min_sample_size
from surrobench.analysis.views import View
from surrobench.dataset.files import replacing_file
from surrobench.metrics import Metric
from surrobench.report.charts import Chart
from surrobench.report.descriptions import describe_runs, explain_levels, explain_metrics
from surrobench.report.figures import ModelStyle, with_theme
from surrobench.report.leaderboard import BenchmarkSection
from surrobench.report.model_tables import (
    TIME_DECIMALS,
    WEIGHTING_NOTES,
    secondary_metrics,
    skipped_note,
)
from surrobench.report.optimizers.section import OptimizerSection
from surrobench.report.own_runs import SingleRunSection
from surrobench.report.provenance import Provenance
from surrobench.report.table import (
    Table,
    format_number,
    format_score,
    smallest_fixed_score,
    write_text,
)
from surrobench.user_cache import cache_folder_for
from surrobench.versions import version_of

FILE_NAME = "index.html"
_ASSETS = Path(__file__).parent / "assets"
_MAX_IMAGE_WIDTH = 1600
_MAX_TOTAL_IMAGE_BYTES = 2_500_000


@dataclass(frozen=True, eq=False)
class ModelSection:
    """The comparison of the models, as the page and the terminal show it."""

    results: Results
    notes: list[str]
    other_runs: str
    """Sentences on whether the best model's lead holds on the runs of other optimizers."""
    ranking: Table
    summary: Table
    labels: Table
    """What the models' labels mean."""
    views: list[View]
    charts: dict[str, Chart]
    styles: list[ModelStyle]

    @property
    def page_charts(self) -> dict[str, Chart]:
        """All charts but the leaderboard, which the page shows as a table."""
        return {name: chart for name, chart in self.charts.items() if name != "leaderboard"}


@dataclass(frozen=True, eq=False)
class ConfirmationSection:
    """The result of `surrobench confirm`, as the page and the terminal show it."""

    headline: str
    paragraphs: list[str]
    table: Table


def write_page(
    folder: Path,
    *,
    models: ModelSection | None,
    data_for_scripts: dict[str, Any] | None,
    paper_tables: dict[str, list[Table]],
    optimizers: OptimizerSection,
    confirmed: ConfirmationSection | None,
    benchmark: BenchmarkSection | None,
    single_run: SingleRunSection | None,
    next_step: str,
    provenance: Provenance,
    confirm_command: str,
) -> None:
    """Write the page into a folder that already holds the figures.

    `data_for_scripts` comes from `script_data`, and `paper_tables` from `write_paper_tables`.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template("index.html.jinja").render(
        models=models,
        data_for_scripts=data_for_scripts,
        paper_tables=paper_tables,
        optimizers=optimizers,
        confirmed=confirmed,
        benchmark=benchmark,
        single_run=single_run,
        next_step=next_step,
        provenance=provenance,
        confirm_command=confirm_command,
        written_figures={path.stem for path in folder.glob("figures/*")},
        optimizer_images=_image_data_urls(optimizers.figure_captions, folder / "optimizers"),
        group_titles=GROUP_TITLES,
        weighting_notes=WEIGHTING_NOTES,
        # The templates call these functions.
        read_asset=_read_asset,
        describe_runs=describe_runs,
        explain_levels=explain_levels,
        explain_metrics=explain_metrics,
        secondary_metrics=secondary_metrics,
        skipped_note=skipped_note,
        vega_bundle=vega_bundle,
    )
    write_text(page, folder / FILE_NAME)


# The data for the scripts


def script_data(section: ModelSection) -> dict[str, Any]:
    """Build `DATA` of the scripts. In it, a model is known by its index in `styles`."""
    settings = section.results.settings
    secondary = secondary_metrics(settings.metric)
    model_index = {style["model"]: index for index, style in enumerate(section.styles)}
    return {
        "styles": [{**style, "model": index} for index, style in enumerate(section.styles)],
        "descriptions": list(section.labels.data["description"]),
        "metric": {
            "title": settings.metric.title,
            "judgesOrder": settings.metric.is_bounded,
            "sign": settings.metric.sign,
            "smallestFixed": smallest_fixed_score(settings.metric),
        },
        "secondaryTitles": [metric.title for metric in secondary],
        "confidence": f"{1 - settings.alpha:.0%}",
        "minRuns": min_sample_size(len(section.results.models), settings.alpha),
        "charts": {
            name: {"spec": with_theme(chart.spec), "maxModels": chart.max_models}
            for name, chart in section.page_charts.items()
        },
        "views": {
            f"{view.dimension}/{view.group}": _view_data(
                view, section.page_charts, model_index, settings.metric
            )
            for view in section.views
        },
    }


def _view_data(
    view: View, charts: dict[str, Chart], model_index: dict[str, int], metric: Metric
) -> dict[str, Any]:
    def scores(row: dict[str, Any]) -> dict[str, Any]:
        return {
            "model": model_index[row["model"]],
            "value": _round_as_in_tables(row["value"], metric),
            "secondary": [
                _round_as_in_tables(row[other.name], other) for other in secondary_metrics(metric)
            ],
        }

    leaderboard = view.leaderboard.to_dict("records")
    return {
        "runs": view.runs,
        "optimizers": view.optimizers,
        "scored": int(leaderboard[0]["scored"]),
        "skipped": int(leaderboard[0]["skipped"]),
        "levels": [scores(row) for row in view.levels.to_dict("records")],
        "rows": [
            scores(row) | _leaderboard_details(view, position, row, metric)
            for position, row in enumerate(leaderboard)
        ],
        "charts": {
            name: _chart_columns(chart.rows(view), model_index) for name, chart in charts.items()
        },
    }


def _leaderboard_details(
    view: View, position: int, row: dict[str, Any], metric: Metric
) -> dict[str, Any]:
    """What a model's row has that a baseline's has not."""
    milliseconds = row["ms_per_fit"]
    # The reader may hide the best models, so any model above this one can become the reference.
    gaps_to_better_models = view.gaps[position, :position].tolist()
    return {
        "position": position,
        "rank": int(row["rank"]),
        "low": _round_as_in_tables(row["low"], metric),
        "high": _round_as_in_tables(row["high"], metric),
        "failed": int(row["failed"]),
        "failedPercent": f"{row['failed_percent']:.1f}",
        "ms": format_number(milliseconds, TIME_DECIMALS) if milliseconds > 0 else None,
        "beatsDistance": int(row["beats_distance"]),
        # These two lists are indexed by the other model's position.
        "gaps": [
            [_round_as_in_tables(value, metric) for value in gap] for gap in gaps_to_better_models
        ],
        "beats": view.wins.iloc[position].tolist(),
    }


def _chart_columns(rows: pd.DataFrame, model_index: dict[str, int]) -> dict[str, list[Any]]:
    """Store a chart's data by column, which takes a third of the space that rows would."""
    rows = rows.assign(model=rows["model"].map(model_index))
    return {name: list(map(_round_for_chart, column.tolist())) for name, column in rows.items()}


def _round_for_chart(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    if math.isnan(value):
        return None
    return float(f"{value:.4g}")


def _round_as_in_tables(value: float, metric: Metric) -> float | None:
    """Round here and not in the scripts, so that the page shows the same digits as the files."""
    if math.isnan(value):
        return None
    return float(format_score(float(value), metric))


# Inlined files


def _read_asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def vega_bundle() -> str:
    """The JavaScript libraries that draw the charts. Bundling takes seconds, so it is cached."""
    import vl_convert

    cache = cache_folder_for(f"vega-{version_of('vl-convert-python')}")
    if cache and (cache / "bundle.js").exists():
        return (cache / "bundle.js").read_text(encoding="utf-8")
    bundle = vl_convert.javascript_bundle()  # type: ignore[call-arg]
    if cache:
        with suppress(OSError), replacing_file(cache / "bundle.js") as path:
            write_text(bundle, path)
    return str(bundle)


def _image_data_urls(names: Iterable[str], folder: Path) -> dict[str, str]:
    """Return data URLs for as many figures as fit. The page only links to the others."""
    urls = {}
    total_bytes = 0
    for name in names:
        url = _data_url(folder / f"{name}.png")
        total_bytes += len(url)
        if total_bytes > _MAX_TOTAL_IMAGE_BYTES:
            break
        urls[name] = url
    return urls


def _data_url(path: Path) -> str:
    """Encode an image with a limited width and palette, to keep the page small."""
    from PIL import Image

    with Image.open(path) as original:
        image = original.convert("RGB")
    image.thumbnail((_MAX_IMAGE_WIDTH, image.height))
    png = io.BytesIO()
    image.quantize(method=Image.Quantize.FASTOCTREE).save(png, "png")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
