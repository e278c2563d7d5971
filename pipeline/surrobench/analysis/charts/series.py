"""Figures with a line or a point per model. Each is named beside it, since colours run out."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from surrobench.analysis.charts.canvas import REFERENCE_LINE, ROW, Looks, canvas, width_of
from surrobench.analysis.views import View
from surrobench.arrays import Floats

_WIDTH = 4.2
_GUTTER = 0.3


def cost(view: View, looks: Looks, note: str) -> Axes:
    rows = view.leaderboard[view.leaderboard["ms_per_fit"] > 0]
    points = rows.assign(x=rows["ms_per_fit"], y=rows["rde"])
    axes = _lines(points, looks, note)
    axes.vlines(points["x"], points["low"], points["high"], color="0.4", linewidth=0.6, zorder=1)
    axes.axhline(view.chance, **REFERENCE_LINE)
    _logarithmic(axes, points["x"], 1.5)
    axes.set(xlabel="Time per fit (ms)", ylabel="Mean RDE")
    return _named(axes, points, looks)


def progress(points: pd.DataFrame, view: View, looks: Looks, note: str) -> Axes:
    axes = _lines(points, looks, note)
    axes.axhline(view.chance, **REFERENCE_LINE)
    axes.set(xlabel="Share of the run's generations", ylabel="Mean RDE", xlim=(0, 1))
    return _named(axes, points, looks)


def training_size(points: pd.DataFrame, view: View, looks: Looks, note: str) -> Axes:
    axes = _lines(points, looks, note)
    axes.axhline(view.chance, **REFERENCE_LINE)
    if points["x"].min() > 0:
        _logarithmic(axes, points["x"], 1.1)
    axes.set(xlabel="Training points per dimension", ylabel="Mean RDE")
    return _named(axes, points, looks)


def calibration(points: pd.DataFrame, view: View, looks: Looks, note: str) -> Axes:
    axes = _lines(points, looks, note)
    axes.plot([0, 1], [0, 1], **REFERENCE_LINE)
    axes.set(xlabel="Nominal level", ylabel="Coverage", xlim=(0, 1.01), ylim=(-0.02, 1.02))
    return _named(axes, points, looks)


def _lines(points: pd.DataFrame, looks: Looks, note: str) -> Axes:
    labels = [looks[model].label for model in points["model"].unique()]
    height = max(2.8, 1.1 * ROW * len(labels))
    axes = canvas(_WIDTH, height, note, left=0.6, right=_GUTTER + 0.2 + width_of(labels))
    for model, line in points.groupby("model", sort=False):
        axes.plot(line["x"], line["y"], color=looks[model].colour, lw=1.1, **looks[model].point)
    return axes


def _logarithmic(axes: Axes, x: pd.Series, margin: float) -> None:
    low, high = x.min() / max(margin, 1.6 * x.min() / x.max()), x.max() * margin
    axes.set(xscale="log", xlim=(low, high))
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    axes.xaxis.set(
        major_locator=LogLocator(subs=steps),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_locator=NullLocator(),
    )


def _named(axes: Axes, points: pd.DataFrame, looks: Looks) -> Axes:
    """Lead from each model's last point to its name in the right margin."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    ends = points.drop_duplicates("model", keep="last").sort_values("y", kind="stable")
    x, y = (axes.transData - axes.transAxes).transform(ends[["x", "y"]].to_numpy(float)).T
    gap = 0.9 * ROW * axes.figure.dpi / axes.bbox.height
    edge = 1 + _GUTTER / _WIDTH
    outside = {"transform": axes.transAxes, "clip_on": False}
    for model, x0, y0, y1 in zip(ends["model"], x, y, _spread(y, gap), strict=True):
        look, leader = looks[model], {"color": "0.6", "lw": 0.5, "ls": ":", "zorder": 0}
        axes.plot([x0, 1, edge], [y0, y0, y1], markevery=[2], **leader | look.point | outside)
        axes.text(edge + 0.02, y1, look.label, va="center", **outside)
    return axes


def _spread(heights: Floats, gap: float) -> Floats:
    """Rising heights in [0, 1], moved until they are `gap` apart."""
    steps = gap * np.arange(len(heights))
    pushed_up = np.maximum.accumulate(heights - steps)
    pushed_down = np.minimum.accumulate((heights - steps)[::-1])[::-1]
    return np.clip((pushed_up + pushed_down) / 2, 0, 1 - steps[-1]) + steps
