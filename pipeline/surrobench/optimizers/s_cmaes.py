"""S-CMA-ES, the surrogate CMA-ES of Pitra, Bajer and Holeňa (2015).

This is generation-based evolution control: one generation is truly evaluated, a model is trained,
and that model alone ranks the next g_m generations. "Line" refers to the paper's Algorithm 1.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from surrobench.arrays import Floats, Ints
from surrobench.errors import UserError, check_integer, check_number
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.fit_log import LoggedModel
from surrobench.optimizers.predictions import try_predict, values_from_ranks
from surrobench.optimizers.running_generation import RunningGeneration
from surrobench.surrogates.model import Model, uses_ranks_only
from surrobench.surrogates.selection import MIN_POINTS_PER_DIMENSION


class GenerationBased:
    """The evolution control of S-CMA-ES (`optimizer=s_cmaes_gp` and `s_cmaes_rf`).

    Parameters
    ----------
    model : Model
        The surrogate. It is trained on the points described below, whatever its own selection is.
    model_generations : int, default=5
        The number g_m of generations that the model ranks after each true one.
    radius : float, default=8.0
        The Mahalanobis distance r from the mean within which points are used for training.
    max_size_per_dimension : int, default=15
        A training set of more than this many points for each dimension is thinned by k-means.

    Raises
    ------
    UserError
        If a setting is out of range, or no model is given.
    """

    def __init__(
        self,
        model: Model | None = None,
        model_generations: int = 5,
        radius: float = 8.0,
        max_size_per_dimension: int = 15,
    ) -> None:
        check_integer("optimizer.model_generations", model_generations, 1, 1000)
        check_number("optimizer.radius", radius, 1e-6)
        check_integer(
            "optimizer.max_size_per_dimension", max_size_per_dimension, MIN_POINTS_PER_DIMENSION
        )
        if model is None:
            raise UserError("S-CMA-ES needs a surrogate; name one, as in optimizer.model=rf")
        self.model = model
        self.model_generations = model_generations
        self.radius = radius
        self.max_size_per_dimension = max_size_per_dimension
        self._fitted: LoggedModel | None = None
        self._model_generations_left = 0

    def rank(self, generation: RunningGeneration) -> Evaluating[Floats]:
        """Return the model's predictions while it is its turn, and otherwise true values."""
        # Lines 15–20: a model generation. A missing, failed or constant model loses its turn.
        if self._model_generations_left > 0:
            told = self._predict(generation)
            if told is not None:
                self._model_generations_left -= 1
                return told

        # Lines 3–13: a true generation, after which a new model is trained.
        true_values = yield from generation.evaluate_the_rest()
        self._fitted = self._train(generation)
        self._model_generations_left = self.model_generations
        return true_values

    def _predict(self, generation: RunningGeneration) -> Floats | None:
        # Lines 15 and 16. The fitted model transforms the points itself.
        predicted = try_predict(self._fitted, generation.x)
        if self._fitted is None or predicted is None:
            return None
        archive = generation.archive
        if uses_ranks_only(self._fitted.estimator):
            finite_values = archive.y[np.isfinite(archive.y)]
            return values_from_ranks(predicted, finite_values[-generation.population_size :])
        # The loop shifts these, as line 17 does.
        return self._fitted.to_values(predicted)

    def _train(self, generation: RunningGeneration) -> LoggedModel | None:
        archive = generation.archive
        # Line 5: take the points near the mean.
        whitened = generation.state.whiten(archive.x)
        is_near = np.linalg.norm(whitened, axis=1) <= self.radius
        rows = np.flatnonzero(is_near & np.isfinite(archive.y))

        # Line 7: keep at most n_MAX of them.
        max_size = self.max_size_per_dimension * generation.dimension
        rows = rows[thin_by_kmeans(whitened[rows], max_size, generation.rng)]

        # Lines 6, 8 and 9: fit the model if there are at least n_REQ.
        if len(rows) < MIN_POINTS_PER_DIMENSION * generation.dimension:
            return None
        return generation.try_fit(self.model, archive.x[rows], archive.y[rows])


def thin_by_kmeans(points: Floats, max_count: int, rng: np.random.Generator) -> Ints:
    """Return the rows of at most `max_count` distinct points: those nearest to the centroids."""
    distinct, rows = np.unique(points, axis=0, return_index=True)
    if len(rows) > max_count:
        # SciPy warns of an empty cluster. That keeps its last centroid, which serves as well.
        with warnings.catch_warnings(action="ignore"):
            centroids, _ = kmeans2(distinct, max_count, minit="++", rng=rng)
        nearest, _ = vq(centroids, distinct)
        rows = rows[nearest]
    return np.unique(rows)
