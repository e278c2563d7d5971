"""What a search does for idle workers, while it waits for the values of its own points.

It offers further points from its present distribution, whose values train its model as they arrive.
And it can go on without a value that is overdue, with the model's prediction in its place.
"""

import numpy as np
from scipy.spatial.distance import cdist

from surrobench.arrays import Floats
from surrobench.optimizers.predictions import IMPROVEMENT_MARGIN, TrainedModel
from surrobench.optimizers.running_generation import RunningGeneration
from surrobench.optimizers.search import Search

# A further point is the most promising of this many populations' worth of samples.
_POPULATIONS_SAMPLED = 2
# Only this share of those samples is considered: the ones farthest from any pending point.
_SHARE_FAR_ENOUGH = 0.5


class FurtherPoints:
    """All points are in the space in which CMA-ES samples."""

    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        self._search = search
        self._rng = rng
        self._trained: TrainedModel | None = None
        self._trained_for: tuple[RunningGeneration, int] | None = None

    def choose(self, pending: Floats) -> Floats:
        """Return a promising sample that keeps away from the pending points."""
        generation = self._search.current
        start = self._search.start
        if generation is None:
            centre = start.lower / 2 + start.upper / 2 if start.first is None else start.first
            return self._search.snap(
                self._rng.normal(start.to_unbounded(centre), start.steps)[None]
            )[0]

        state = generation.state
        shape = (_POPULATIONS_SAMPLED * generation.population_size, generation.dimension)
        steps = self._rng.standard_normal(shape) @ np.linalg.inv(state.whitener)
        candidates = self._search.snap(state.mean + steps)
        if len(pending):
            gaps = cdist(state.whiten(candidates), state.whiten(pending)).min(axis=1)
            is_far = gaps >= np.quantile(gaps, 1 - _SHARE_FAR_ENOUGH)
            candidates = candidates[is_far]

        trained = self._model(generation)
        prediction = None if trained is None else trained.predict(candidates, IMPROVEMENT_MARGIN)
        order = (
            np.arange(len(candidates)) if prediction is None else prediction.most_promising_first
        )
        failures_last = np.argsort(generation.predict_failure(candidates)[order], kind="stable")
        return candidates[order[failures_last[0]]]

    def stand_ins(self, points: Floats, values_in_batch: Floats) -> Floats:
        """Return values for overdue points. None is below the best, so none looks like progress."""
        archive = self._search.archive
        generation = self._search.current
        trained = None if generation is None else self._model(generation)
        if generation is not None and trained is not None:
            # With the population among them, a single point's prediction is not a constant.
            prediction = trained.predict(np.vstack([points, generation.x]))
            if prediction is not None:
                return np.maximum(prediction.values[: len(points)], archive.best)

        for values in (values_in_batch, archive.y):
            if np.isfinite(values).any():
                return np.full(len(points), np.median(values[np.isfinite(values)]))
        return np.full(len(points), np.nan)

    def _model(self, generation: RunningGeneration) -> TrainedModel | None:
        """Fit the optimizer's model, unless nothing has changed since the last fit."""
        model = self._search.optimizer.model
        situation = (generation, generation.archive.revision)
        if model is not None and situation != self._trained_for:
            self._trained = generation.try_train(model, min_size=generation.dimension + 2)
            self._trained_for = situation
        return self._trained
