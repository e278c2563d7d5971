"""Figure 2 of the 2021 paper: the distribution of RDE in each group of functions."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from surrobench.analysis.escaping import one_line
from surrobench.analysis.groups import GROUP_TITLES
from surrobench.analysis.means import model_means
from surrobench.analysis.results import Results
from surrobench.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Paul Tol's muted scheme, which stays distinct under the common kinds of colour blindness.
_HUES = ("88CCEE", "CC6677", "DDCC77", "117733", "AA4499", "44AA99", "999933", "882255", "332288")
_PERCENTILES = (5, 25, 50, 75, 95)
_LEGEND = (
    "Boxes: quartiles of the generations. Whiskers: 5th to 95th percentile. "
    "Diamonds: means, as in Table 4. Dashed line: chance level."
)
# Users' labels are not mathematics, and journals refuse Type 3 fonts.
STYLE = {"text.parse_math": False, "pdf.fonttype": 42, "font.size": 8}


def model_colours(models: list[str]) -> dict[str, str]:
    """A colour of its own for each model: the hues, then ever lighter tints of them."""
    laps = math.ceil(len(models) / len(_HUES))
    colours = {}
    for i, model in enumerate(models):
        lap, hue = divmod(i, len(_HUES))
        white = lap / max(laps - 1, 1) / 2  # a line that is any paler cannot be followed
        channels = (round(x + (255 - x) * white) for x in bytes.fromhex(_HUES[hue]))
        colours[model] = f"#{bytes(channels).hex()}"
    return colours


def write_box_plots(results: Results, colours: dict[str, str], folder: Path) -> None:
    import matplotlib.style

    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _box_plots(results, colours)
        figure.savefig(folder / "figure2.png", dpi=200)
        figure.set_layout_engine("none")  # the layout is slow, and done
        figure.savefig(folder / "figure2.pdf", metadata={"CreationDate": None})


def _box_plots(results: Results, colours: dict[str, str]) -> "Figure":
    from matplotlib.figure import Figure

    groups = [group for group in GROUP_TITLES if (results.runs["group"] == group).any()]
    labels = [one_line(model) for model in results.models]
    columns = 2 if len(groups) == 4 else min(len(groups), 3)
    rows = math.ceil(len(groups) / columns)
    width = max(2.3 * columns, 3.5) + 0.3 + 0.075 * max(map(len, labels))
    note = textwrap.wrap(one_line(f"{_LEGEND} {results.pooling_note}"), int(17 * width))
    height = rows * (0.8 + 0.17 * len(labels)) + 0.15 * len(note)
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.supxlabel("\n".join(note), fontsize=7)

    means = model_means(results.totals, results.settings.weights, ("group",)).set_index("model")
    for i, group in enumerate(groups):
        axes = figure.add_subplot(rows, columns, i + 1)
        rde = results.rde_of(results.runs[results.runs["group"] == group])
        if len(rde):
            group_means = means[means["group"] == group].loc[results.models]
            _draw_boxes(axes, rde, group_means, [colours[model] for model in results.models])
        else:
            axes.text(0.5, 0.5, "nothing scored", ha="center", transform=axes.transAxes)
        axes.set_title(GROUP_TITLES[group], fontsize=8.5)
        axes.set(xlabel="RDE", xlim=(-0.03, 1.03), ylim=(len(labels) - 0.4, -0.6), yticks=[])
        if i % columns == 0:
            axes.set_yticks(range(len(labels)), labels)
    return figure


def _draw_boxes(axes: "Axes", rde: Floats, means: pd.DataFrame, colours: list[str]) -> None:
    from matplotlib.collections import PolyCollection

    low, left, median, right, high = np.percentile(rde, _PERCENTILES, axis=0)
    y = np.arange(len(colours))
    top, bottom = y - 0.35, y + 0.35
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    axes.hlines(y, low, high, color="black", linewidth=0.6, zorder=1)
    axes.add_collection(
        PolyCollection(corners.transpose(2, 0, 1), fc=colours, ec="black", lw=0.6, zorder=2)
    )
    for colour, width in (("white", 2.4), ("black", 1.2)):  # visible on dark boxes too
        axes.vlines(median, top + 0.03, bottom - 0.03, color=colour, linewidth=width, zorder=3)
    axes.plot(means["rde"], y, "D", ms=3, mfc="white", mec="black", mew=0.6, zorder=4)
    axes.axvline(means["chance"].iloc[0], color="0.35", linestyle="--", linewidth=0.8, zorder=3)
