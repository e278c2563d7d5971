"""A picture of one recorded generation."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import chdtri

from surrobench.api.scoring import RecordedGeneration
from surrobench.arrays import Floats
from surrobench.errors import check_integer


def plot_generation(
    generation: RecordedGeneration, coordinates: tuple[int, int] = (0, 1), ax: Any = None
) -> Any:
    """Draw the archive, the training set, the population and the 95% sampling ellipse.

    They are projected on two coordinates, relative to the mean. Returns the Matplotlib axes.
    """
    for coordinate in coordinates:
        check_integer("each coordinate", coordinate, 0, len(generation.mean) - 1)
    pair = list(coordinates)

    def projected(points: Floats) -> Floats:
        return (points - generation.mean)[:, pair].T

    ax = ax or plt.subplots(figsize=(7, 4.5), layout="constrained")[1]
    style = {"facecolors": "none", "edgecolors": "#0072B2", "s": 60}
    ax.scatter(*projected(generation.x_train), label="training set", **style)
    ax.scatter(*projected(generation.population), label="population", c="#D55E00", marker="x")
    covariance = generation.sigma**2 * generation.C[np.ix_(pair, pair)]
    ax.plot(*_ellipse(covariance), label="95% of the samples", color="#D55E00", linewidth=1)
    # The view stays on the training set, however far the archive reaches.
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.scatter(*projected(generation.archive_x), label="archive", c="0.35", s=8)
    ax.set_title(f"{generation.run_id}, generation {generation.generation}", parse_math=False)
    ax.set(xlabel=f"x[{pair[0]}] − mean", ylabel=f"x[{pair[1]}] − mean")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _ellipse(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    angles = np.linspace(0, 2 * np.pi, 200)
    radii = np.sqrt(chdtri(2, 0.05) * np.maximum(variances, 0))
    return (axes * radii) @ np.array([np.cos(angles), np.sin(angles)])
