"""Figures that list the models in order: leaderboard, critical differences and heat map."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from surrobench.analysis.charts.canvas import REFERENCE_LINE, ROW, Looks, canvas, width_of
from surrobench.analysis.critical_difference import MeanRanks
from surrobench.analysis.escaping import one_line
from surrobench.analysis.statistics import DECIMALS
from surrobench.analysis.views import View

HEAT_COLOURS = ("#2166ac", "#f7f7f7", "#b35806")
"""For an RDE of 0, the chance level and 1."""


def leaderboard(view: View, looks: Looks, note: str) -> Axes:
    rows = view.leaderboard
    labels = [looks[model].label for model in rows["model"]]
    axes = canvas(3.8, ROW * (len(rows) + 2), note, left=width_of(labels) + 0.25)
    axes.hlines(range(len(rows)), rows["low"], rows["high"], color="0.15", linewidth=0.8, zorder=1)
    for y, row in enumerate(rows.itertuples()):
        axes.plot(row.rde, y, **looks[row.model].point | {"ms": 5})
    axes.axvline(view.chance, **REFERENCE_LINE)
    axes.set_yticks(range(len(rows)), labels)
    axes.set(xlabel="Mean RDE", ylim=(len(rows) - 0.3, -0.7))
    axes.grid(axis="y", color="0.93", linewidth=0.5)
    axes.set_axisbelow(True)
    return axes


def critical_difference(ranks: MeanRanks, looks: Looks, note: str) -> Axes:
    """The better half of the models is named on the left. The unit of y is a label's height."""
    n, cliques, values = len(ranks.ranks), ranks.cliques, ranks.ranks.to_numpy()
    labels = [f"{looks[model].label} ({rank:.2f})" for model, rank in ranks.ranks.items()]
    half, first_label = math.ceil(n / 2), 1.2 + 0.45 * len(cliques)
    depth = first_label + half
    left, right = width_of(labels[:half]) + 0.35, width_of(labels[half:]) + 0.35
    axes = canvas(3.6, ROW * depth, note, left, right, below=0, above=0.6)
    axes.set(xlim=(1, n), ylim=(depth, 0), yticks=[], xticks=range(1, n + 1, math.ceil(n / 18)))
    axes.xaxis.tick_top()
    axes.spines[:].set_visible(False)
    axes.spines["top"].set_visible(True)

    overhang = 0.025 * (n - 1)
    for i, (model, rank) in enumerate(ranks.ranks.items()):
        look, is_left = looks[model], i < half
        x = 1 - overhang if is_left else n + overhang
        y = first_label + (i if is_left else n - 1 - i)
        style = {"color": look.colour, "lw": 1, "markevery": [2], "clip_on": False}
        axes.plot([rank, rank, x], [0, y, y], **style | look.point)
        side, offset = ("right", -6) if is_left else ("left", 6)
        place = {"xytext": (offset, 0), "textcoords": "offset points", "annotation_clip": False}
        axes.annotate(labels[i], (x, y), ha=side, va="center", **place)
    for i, (first, last) in enumerate(cliques):
        axes.plot(values[[first, last]], [0.6 + 0.45 * i] * 2, "k", lw=2.2, clip_on=False)

    caption = f"critical difference: {ranks.critical_difference:.2f}"
    if ranks.critical_difference <= n - 1:
        ends = [1, 1 + ranks.critical_difference]
        axes.plot(ends, [-2.1, -2.1], "k|-", lw=0.8, ms=4, clip_on=False)
    else:
        caption += " (longer than the axis)"
    axes.text(1, -2.6, caption)
    return axes


def heat_map(rde: pd.DataFrame, view: View, looks: Looks, note: str) -> Axes:
    """`rde` has a row per problem, which becomes a column."""
    models = list(view.leaderboard["model"])
    labels = [looks[model].label for model in models]
    problems = [one_line(problem) for problem in rde.index.get_level_values("problem")]
    values = rde[models].to_numpy().T.round(DECIMALS)
    width, height = max(0.21 * len(problems), 2), max(ROW * len(models), 1.2)
    is_upright = width_of(problems) > width / len(problems) - 0.02
    below = 0.15 + (width_of(problems) if is_upright else 0.1)
    axes = canvas(width, height, note, width_of(labels) + 0.25, 0.8, below)

    stops = list(zip((0, view.chance, 1), HEAT_COLOURS, strict=True))
    colours = LinearSegmentedColormap.from_list("rde", stops).with_extremes(bad="0.6")
    edges = [np.arange(size + 1) - 0.5 for size in values.shape[::-1]]
    mesh = axes.pcolormesh(*edges, values, cmap=colours, vmin=0, vmax=1, ec="white", lw=0.3)
    y, x = np.nonzero(values == values.min(axis=0))
    axes.plot(x, y, "o", ms=2.8, mfc="black", mec="white", mew=0.4)
    groups = rde.index.get_level_values("group")
    for boundary in np.flatnonzero(groups[1:] != groups[:-1]):
        axes.axvline(boundary + 0.5, color="white", linewidth=2.5)
    axes.set_xticks(range(len(problems)), problems, rotation=90 * is_upright)
    axes.set_yticks(range(len(models)), labels)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)

    scale = axes.inset_axes((1 + 0.12 / width, 0, 0.12 / width, 1))
    axes.figure.colorbar(mesh, cax=scale, label="Mean RDE")
    scale.axhline(view.chance, **REFERENCE_LINE | {"zorder": 3})
    return axes
