"""Which archive points a surrogate is trained on."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from surrobench.arrays import Floats, Ints
from surrobench.errors import UserError, check_choice, check_integer, check_number
from surrobench.surrogates.state import State

MIN_POINTS_PER_DIMENSION = 3
METHODS = ("neighbour_rank", "nearest", "recent")


@dataclass(frozen=True)
class Selection:
    """The defaults give T_k(A). None lifts a limit.

    `radius_factor` counts radii of the ellipsoid that holds 99% of the samples.
    """

    method: str = "neighbour_rank"
    max_size_per_dimension: int | None = 20
    radius_factor: float | None = 4.0

    def __post_init__(self) -> None:
        check_choice("selection.method", self.method, METHODS)
        if self.max_size_per_dimension is not None:
            check_integer("selection.max_size_per_dimension", self.max_size_per_dimension, 1)
        if self.radius_factor is not None:
            check_number("selection.radius_factor", self.radius_factor, 0)

    def rows(self, x: Floats, y: Floats, population: Floats, state: State) -> Ints:
        dimension = population.shape[1]
        size = self.max_size_per_dimension
        factor = math.inf if self.radius_factor is None else self.radius_factor
        max_size = len(y) if size is None else size * dimension
        return _select(self.method, x, y, population, state, max_size, factor * _radius(dimension))


def select_training_set(
    archive_x: ArrayLike,
    archive_y: ArrayLike,
    population: ArrayLike,
    sigma: float,
    C: ArrayLike,
    max_size: int | None = None,
    radius: float | None = None,
) -> Ints:
    """The archive rows of T_k(A), in ascending order.

    Distances are Mahalanobis under sigma² C. The defaults are `max_size` = 20·d and
    `radius` = 4·√χ²₀.₉₉(d). Repeated points and values that are not finite are left out.
    """
    x, y, points, matrix = (
        np.asarray(part, dtype=float) for part in (archive_x, archive_y, population, C)
    )
    if points.ndim != 2 or points.size == 0:
        raise UserError(f"population must have one row per point, not shape {points.shape}")
    dimension = points.shape[1]
    x = x.reshape(0, dimension) if x.size == 0 else x
    if y.ndim != 1 or x.shape != (len(y), dimension) or matrix.size != dimension**2:
        raise UserError(
            f"for a population in {dimension}D, archive_x must be n × {dimension}, archive_y of "
            f"length n and C {dimension} × {dimension}; got {x.shape}, {y.shape}, {matrix.shape}"
        )
    matrix = matrix.reshape(dimension, dimension)
    if not all(np.isfinite(part).all() for part in (x, points, matrix, sigma)):
        raise UserError("archive_x, population, sigma and C must be finite")
    if sigma <= 0 or not is_covariance(matrix):
        raise UserError("sigma must be above 0, and C symmetric and positive definite")
    max_size = 20 * dimension if max_size is None else max_size
    radius = 4 * _radius(dimension) if radius is None else radius
    check_integer("max_size", max_size, 0)
    check_number("radius", radius, 0)
    state = State(points.mean(axis=0), sigma, matrix)
    return _select("neighbour_rank", x, y, points, state, max_size, radius)


def is_covariance(matrix: Floats) -> bool:
    """Symmetric and positive definite, up to rounding."""
    if (np.diag(matrix) <= 0).any():
        return False
    scales = np.sqrt(np.diag(matrix))
    correlation = matrix / scales / scales[:, None]
    symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-6)
    return bool(symmetric and np.linalg.eigvalsh(correlation)[0] > -1e-6)


@cache
def _radius(dimension: int) -> float:
    return math.sqrt(chdtri(dimension, 0.01))


def _select(
    method: str,
    x: Floats,
    y: Floats,
    population: Floats,
    state: State,
    max_size: int,
    radius: float,
) -> Ints:
    z, centres = state.whiten(x), state.whiten(population)
    # Most of a long archive is out of everyone's range, which one norm per point shows.
    reach = radius + math.sqrt(np.einsum("ij,ij->i", centres, centres).max())
    rows = np.flatnonzero((np.einsum("ij,ij->i", z, z) <= reach * reach) & np.isfinite(y))
    rows = _first_copies(x, rows)
    distances = cdist(centres, z[rows])
    nearest = distances.min(axis=0)
    in_range = nearest < radius
    rows = rows[in_range]
    if len(rows) <= max_size:
        return rows
    if method == "recent":
        return rows[len(rows) - max_size :]
    if method == "nearest":
        priority = nearest[in_range]
    else:
        priority = _best_neighbour_rank(distances[:, in_range], radius, max_size)
    # The last, partly fitting rank is filled by lowest value.
    return np.sort(rows[np.lexsort((y[rows], priority))[:max_size]])


def _first_copies(x: Floats, rows: Ints) -> Ints:
    first_coordinate = np.sort(x[rows, 0])
    if (first_coordinate[1:] != first_coordinate[:-1]).all():
        return rows
    return rows[np.sort(np.unique(x[rows], axis=0, return_index=True)[1])]


def _best_neighbour_rank(distances: Floats, radius: float, max_size: int) -> Floats:
    """Each column's best rank over the rows that have it in range."""
    best = np.full(distances.shape[1], math.inf)
    # One point's first `max_size` neighbours already fill the set.
    order = np.argsort(distances, axis=1)[:, :max_size]
    ordered = np.take_along_axis(distances, order, axis=1)
    if (ordered[:, 1:] == ordered[:, :-1]).any():
        order = np.argsort(distances, axis=1, kind="stable")[:, :max_size]
    ranks = np.where(ordered < radius, np.arange(max_size), math.inf)
    np.minimum.at(best, order.ravel(), ranks.ravel())
    return best
