"""Training-set selection: which points of the archive a surrogate is fitted to.

The default is T_k(A) of DTS-CMA-ES, as in Koza et al. (2021): the union of the k nearest neighbours
of each point of the population, for the largest k that keeps the set within its size. Distances are
Mahalanobis distances under the sampling distribution, and only neighbours within a radius count.
The optimizers and the replay both select with this code.
"""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from surrobench.arrays import Floats, Ints, as_rows
from surrobench.errors import UserError, check_choice, check_integer, check_number, describe
from surrobench.recipes import Recipe
from surrobench.surrogates.context import Context, make_context
from surrobench.surrogates.state import State, is_covariance

METHODS = ("neighbour_rank", "nearest", "recent")
# Callers fit no model to fewer points than this times the dimension.
MIN_POINTS_PER_DIMENSION = 3

_DEFAULT_SIZE_PER_DIMENSION = 20
_DEFAULT_RADIUS_FACTOR = 4.0


@dataclass(frozen=True)
class Selection:
    """The settings of the selection. The defaults give T_k(A), and None lifts a limit."""

    method: str = "neighbour_rank"
    """Which points are kept if too many are in range: those of T_k(A) ("neighbour_rank"), those
    closest to any point of the population ("nearest"), or those evaluated last ("recent")."""
    max_size_per_dimension: int | None = _DEFAULT_SIZE_PER_DIMENSION
    radius_factor: float | None = _DEFAULT_RADIUS_FACTOR
    """The range around each point, in radii of the ellipsoid that holds 99% of the samples."""

    def __post_init__(self) -> None:
        check_choice("selection.method", self.method, METHODS)
        if self.max_size_per_dimension is not None:
            check_integer("selection.max_size_per_dimension", self.max_size_per_dimension, 1)
        if self.radius_factor is not None:
            check_number("selection.radius_factor", self.radius_factor, 0)

    def rows(self, x: Floats, y: Floats, population: Floats, state: State) -> Ints:
        """Return the rows of the archive `(x, y)` to train on, in ascending order."""
        dimension = population.shape[1]
        max_size = len(y)
        if self.max_size_per_dimension is not None:
            max_size = self.max_size_per_dimension * dimension
        return _select(self.method, x, y, population, state, max_size, self.radius(dimension))

    def radius(self, dimension: int) -> float:
        """Return the Mahalanobis distance beyond which a point is out of range."""
        if self.radius_factor is None:
            return math.inf
        return self.radius_factor * _radius_of_99_percent(dimension)


@dataclass(frozen=True, eq=False)
class SelectionFunction:
    """A user's selection: a function from a `Context` to row numbers of its archive."""

    recipe: Recipe
    """Builds the function."""

    @classmethod
    def of(cls, function: Callable[[Context], Any]) -> SelectionFunction:
        return cls(Recipe(function, is_partial=True))

    @property
    def name(self) -> str:
        target = self.recipe.target
        return str(getattr(target, "__name__", type(target).__name__))

    def rows(self, x: Floats, y: Floats, population: Floats, state: State) -> Ints:
        """Return the function's rows in its order, without those of failed evaluations."""
        if not np.isfinite(y).any():
            return np.arange(0)
        try:
            chosen = self.recipe()(make_context(state, population, x, y))
        except Exception as error:
            raise UserError(f"selection {self.name} raised {describe(error)}") from error
        try:
            rows = as_rows(chosen, len(y))
        except IndexError:
            raise UserError(
                f"selection {self.name} must return row numbers of `context.archive_x`, here from "
                f"0 to {len(y) - 1}, and not {reprlib.repr(chosen)}"
            ) from None
        return rows[np.isfinite(y[rows])]


def select_training_set(
    archive_x: ArrayLike,
    archive_y: ArrayLike,
    population: ArrayLike,
    sigma: float,
    C: ArrayLike,
    max_size: int | None = None,
    radius: float | None = None,
) -> Ints:
    """Select the training set T_k(A) of DTS-CMA-ES from an archive of evaluated points.

    The set takes the nearest neighbour of each point of the population, then the second nearest,
    and so on, until it is full. Of the last round, which fits only in part, it takes the points
    with the lowest values. Repeated points and values that are not finite are left out.

    Parameters
    ----------
    archive_x : array_like of shape (n, d)
        The evaluated points. The archive may be empty.
    archive_y : array_like of shape (n,)
        Their values.
    population : array_like of shape (m, d)
        The points that the model is to predict.
    sigma : float
        The step size of CMA-ES.
    C : array_like of shape (d, d)
        Its covariance matrix. Distances are Mahalanobis distances under sigma² C.
    max_size : int, optional
        The largest number of points to select. The default is 20·d.
    radius : float, optional
        Only points closer than this are neighbours. The default is 4·√χ²₀.₉₉(d).

    Returns
    -------
    ndarray of int
        The selected rows of the archive, in ascending order.

    Raises
    ------
    UserError
        If the shapes do not agree, if a point, `sigma` or `C` is not finite, if sigma² C is not a
        covariance matrix, or if `max_size` or `radius` is negative.

    Examples
    --------
    >>> import numpy as np
    >>> import surrobench
    >>> archive_x = [[0, 1], [0, 2], [0, 300], [0, 3]]
    >>> archive_y = [1, 4, 90000, 9]
    >>> surrobench.select_training_set(archive_x, archive_y, [[0, 0]], 1.0, np.eye(2))
    array([0, 1, 3])
    """
    x = np.asarray(archive_x, dtype=float)
    y = np.asarray(archive_y, dtype=float)
    population = np.asarray(population, dtype=float)
    C = np.asarray(C, dtype=float)

    if population.ndim != 2 or population.size == 0:
        raise UserError(f"population must have one row per point, not shape {population.shape}")
    dimension = population.shape[1]
    if x.size == 0:
        x = x.reshape(0, dimension)
    if y.ndim != 1 or x.shape != (len(y), dimension) or C.size != dimension**2:
        raise UserError(
            f"for a population in {dimension}D, archive_x must be n × {dimension}, archive_y of "
            f"length n and C {dimension} × {dimension}; got {x.shape}, {y.shape}, {C.shape}"
        )
    # The dataset stores C as a flat list, which is accepted too.
    C = C.reshape(dimension, dimension)
    if not all(np.isfinite(argument).all() for argument in (x, population, C, sigma)):
        raise UserError("archive_x, population, sigma and C must be finite")
    if sigma <= 0 or not is_covariance(C):
        raise UserError("sigma must be above 0, and C symmetric and positive definite")

    if max_size is None:
        max_size = _DEFAULT_SIZE_PER_DIMENSION * dimension
    if radius is None:
        radius = _DEFAULT_RADIUS_FACTOR * _radius_of_99_percent(dimension)
    check_integer("max_size", max_size, 0)
    check_number("radius", radius, 0)

    # Distances between points do not depend on the mean, so the population's own will do.
    state = State(population.mean(axis=0), sigma, C)
    return _select("neighbour_rank", x, y, population, state, max_size, radius)


@cache
def _radius_of_99_percent(dimension: int) -> float:
    """Return √χ²₀.₉₉(d), the Mahalanobis distance from the mean that 1% of the samples exceed."""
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
    x = state.model_points(x)
    whitened_archive = state.whiten_model_points(x)
    whitened_population = state.whiten(population)

    # Most of a long archive is out of range of the whole population. The triangle inequality shows
    # that from one norm for each point, which is much cheaper than all pairwise distances.
    reach = radius + math.sqrt(_squared_norms(whitened_population).max())
    may_be_in_range = _squared_norms(whitened_archive) <= reach * reach
    rows = np.flatnonzero(may_be_in_range & np.isfinite(y))
    rows = _without_repeated_points(x, rows)

    distances = cdist(whitened_population, whitened_archive[rows])
    distance_to_population = distances.min(axis=0)
    is_in_range = distance_to_population < radius
    rows = rows[is_in_range]
    if len(rows) <= max_size:
        return rows

    if method == "recent":
        return rows[len(rows) - max_size :]
    if method == "nearest":
        priority = distance_to_population[is_in_range]
    else:
        priority = _best_neighbour_ranks(distances[:, is_in_range], radius, max_size)
    # Sort by priority, and then by value. So the last rank, which fits only in part, is filled
    # with its best points.
    order = np.lexsort((y[rows], priority))
    return np.sort(rows[order[:max_size]])


def _squared_norms(points: Floats) -> Floats:
    return np.einsum("ij,ij->i", points, points)


def _without_repeated_points(x: Floats, rows: Ints) -> Ints:
    """Keep the first of those `rows` of `x` that hold the same point."""
    # Comparing whole points is slow, and needless if even their first coordinates all differ.
    first_coordinates = np.sort(x[rows, 0])
    if (first_coordinates[1:] != first_coordinates[:-1]).all():
        return rows
    _, first_occurrences = np.unique(x[rows], axis=0, return_index=True)
    return rows[np.sort(first_occurrences)]


def _best_neighbour_ranks(distances: Floats, radius: float, max_size: int) -> Floats:
    """Return the best rank that each archive point has as a neighbour of any population point.

    `distances` has a row for each population point and a column for each archive point. Rank 0 is
    a nearest neighbour, and infinity marks a point that cannot be selected.
    """
    # The first `max_size` neighbours of one point already fill the set, so later ones never count.
    # They are dropped before the sorting, which would make a long search's fits ever slower.
    best_ranks = np.full(distances.shape[1], math.inf)
    last_rank = max(max_size - 1, 0)
    farthest = np.partition(distances, last_rank, axis=1)[:, last_rank, None]
    candidates = np.flatnonzero((distances <= farthest).any(axis=0))
    distances = distances[:, candidates]

    neighbours = np.argsort(distances, axis=1)[:, :max_size]
    sorted_distances = np.take_along_axis(distances, neighbours, axis=1)
    # Of equally distant points the earlier comes first. Only ties need the slower, stable sort.
    has_ties = (sorted_distances[:, 1:] == sorted_distances[:, :-1]).any()
    if has_ties:
        neighbours = np.argsort(distances, axis=1, kind="stable")[:, :max_size]

    ranks = np.where(sorted_distances < radius, np.arange(max_size), math.inf)
    np.minimum.at(best_ranks, candidates[neighbours.ravel()], ranks.ravel())
    return best_ranks
