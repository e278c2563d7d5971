"""What the figures share: each model's look, and a layout in inches.

Matplotlib's own layout engines draw a figure several times over, which doubles the time taken.
"""

import textwrap
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from surrobench.analysis.escaping import one_line
from surrobench.analysis.figures import model_colours

ROW = 0.16
"""The height of a model's label, in inches."""
REFERENCE_LINE = {"color": "0.35", "linestyle": "--", "linewidth": 0.8, "zorder": 1}
# Five shapes against nine hues: no two of 45 models share both.
_MARKERS = "os^Dv"


class Look(NamedTuple):
    label: str
    colour: str
    marker: str

    @property
    def point(self) -> dict[str, object]:
        """The dark edge keeps pale colours visible."""
        return {"marker": self.marker, "mfc": self.colour, "mec": "0.15", "mew": 0.4, "ms": 4}


Looks = dict[str, Look]


def model_looks(models: list[str]) -> Looks:
    colours = model_colours(models)
    return {
        model: Look(one_line(model), colours[model], _MARKERS[i % len(_MARKERS)])
        for i, model in enumerate(models)
    }


def width_of(labels: list[str]) -> float:
    """Of the widest label, in inches."""
    font = FontProperties()
    sizes = [text_to_path.get_text_width_height_descent(x, font, ismath=False) for x in labels]
    return max(size[0] for size in sizes) / 72


def canvas(
    width: float,
    height: float,
    note: str,
    left: float = 0.55,
    right: float = 0.15,
    below: float = 0.45,
    above: float = 0.12,
) -> Axes:
    """Axes of the given size within the given margins, and a note under them."""
    full_width = left + width + right
    lines = textwrap.wrap(one_line(note), int(17.5 * (full_width - 0.2)))
    below += 0.125 * len(lines) + 0.1
    full_height = below + height + above
    figure = Figure(figsize=(full_width, full_height))
    figure.text(0.1 / full_width, 0.06 / full_height, "\n".join(lines), size=7, va="bottom")
    box = (left / full_width, below / full_height, width / full_width, height / full_height)
    axes = figure.add_axes(box)
    axes.spines[["top", "right"]].set_visible(False)
    return axes
