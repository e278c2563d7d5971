"""Which figures there are, what their notes say, and writing them."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes

from surrobench.analysis.charts import rankings, series
from surrobench.analysis.charts.canvas import model_looks
from surrobench.analysis.critical_difference import MeanRanks
from surrobench.analysis.curves import SMALLEST_BIN
from surrobench.analysis.figures import STYLE
from surrobench.analysis.results import Results
from surrobench.analysis.tables import WEIGHTING
from surrobench.analysis.views import View, heat_map

_CHANCE = "Dashed line: chance level."
_OVERALL_CHANCE = "Dashed line: chance level over all these generations."
_BINS = f"Each generation counts equally; bins of fewer than {SMALLEST_BIN} are left out."
CURVE_NOTES = {
    "progress": f"Mean RDE in each tenth of a run's generations, restarts included. {_BINS} "
    f"{_OVERALL_CHANCE}",
    "training_size": "Mean RDE in bins of the training set's size. The bins hold different "
    f"functions and stages of a run, so a slope is not the effect of size alone. {_BINS} "
    f"{_OVERALL_CHANCE}",
    "calibration": "The share of true values within the central normal interval of each level, "
    "over all points of the successful fits. Below the dashed diagonal, a model is overconfident. "
    "A GP's deviation leaves out the noise that it fitted.",
}


def write_figures(results: Results, view: View, ranks: MeanRanks | None, folder: Path) -> None:
    """A figure with nothing to show is not written."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, axes in _figures(results, view, ranks):
            axes.figure.savefig(folder / f"{name}.png", dpi=200)
            axes.figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})


def _figures(results: Results, view: View, ranks: MeanRanks | None) -> Iterator[tuple[str, Axes]]:
    def note(*sentences: str) -> str:
        return " ".join([*sentences, results.pooling_note])

    looks, weighting = model_looks(results.models), WEIGHTING[results.settings.weights]
    bars = f"Bars: 95% bootstrap intervals over {view.runs} runs."
    means = note(bars if view.runs > 1 else "One run gives no interval.", weighting, _CHANCE)
    yield "leaderboard", rankings.leaderboard(view, looks, means)
    if (view.leaderboard["ms_per_fit"] > 0).any():
        yield "cost", series.cost(view, looks, means)
    if ranks:
        yield "critical_difference", rankings.critical_difference(ranks, looks, note(ranks.caption))

    rde, _ = heat_map(results)
    grey = ["Grey: nothing scored."] if rde.isna().any(axis=None) else []
    dots = note("Dots: the lowest mean of each function.", *grey, weighting, _OVERALL_CHANCE)
    yield "heat_map", rankings.heat_map(rde, view, looks, dots)

    for draw in (series.progress, series.training_size, series.calibration):
        name = draw.__name__
        if len(points := view.curves[view.curves["curve"] == name]):
            yield name, draw(points, view, looks, note(CURVE_NOTES[name]))
