"""`optimizer=auto`: trust-region steps, and evaluations until the model is sure of the ranking.

This extends the control in `auto.py`, with the pretrained mixture of GPs as its model:

1. The steps to the model's optimum are still those of `model=auto`. That GP fits its training set
   exactly, which a step along a curved valley needs, while the mixture is trained to rank.
2. In a generation without an accepted step, promising samples are evaluated one after another until
   the mixture is sure enough of the population's ranking. With a fixed 5%, CMA-ES would follow a
   wrong ranking on rugged or skewed functions, and its step size would collapse.
3. After such a generation, C is adapted a little to the metric that the mixture has learned.

In many dimensions these changes slow the early search, so there it is `TrustRegion` with
`model=auto`. A model that the user has chosen does all of the work itself, in any dimension. It
gets the last two changes if it has the methods `predict_joint` and `metric`, as the mixture has.
"""

from __future__ import annotations

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.errors import UserError, check_integer, check_number
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.predictions import IMPROVEMENT_MARGIN, Prediction, TrainedModel
from surrobench.optimizers.running_generation import RunningGeneration, Sampling
from surrobench.optimizers.trust_region import (
    AUTO_MODEL,
    TrustRegion,
    has_default_training_set,
    transform_towards,
)
from surrobench.surrogates.model import FittedModel, Model
from surrobench.surrogates.pretrained import PretrainedGP

_DEFAULT_CERTAINTY = 0.7
_DEFAULT_METRIC_SHAPING = 0.1
_DEFAULT_MAX_DIMENSION = 10
# The number of rankings that are drawn from the posterior to measure how sure it is.
_DRAWS = 64


class UntilSure(TrustRegion):
    """The evolution control of `optimizer=auto`.

    Parameters
    ----------
    model : Model
        The surrogate that ranks the population. It must predict values, and not only ranks.
    optimum_steps, shaping
        As in `TrustRegion`.
    certainty : float, default=0.7
        Evaluations go on until rankings that are drawn from the model's posterior have this mean
        rank correlation with its predicted one. With -1, only the usual 5% are evaluated.
    metric_shaping : float, default=0.1
        How far a generation without an accepted step adapts the covariance matrix to the inverse of
        the model's metric, from 0 (not at all) to 1 (fully).
    max_dimension : int, default=10
        In more dimensions than this, it is `optimizer=trust_region`, unless a model is given, or
        `certainty` or `metric_shaping` differs from its default.

    Raises
    ------
    UserError
        If a setting is out of range, if the model only ranks, or if `certainty` or
        `metric_shaping` is changed for a model without `predict_joint` and `metric`.
    """

    def __init__(
        self,
        model: Model,
        optimum_steps: bool = True,
        shaping: float = 0.3,
        certainty: float = _DEFAULT_CERTAINTY,
        metric_shaping: float = _DEFAULT_METRIC_SHAPING,
        max_dimension: int = _DEFAULT_MAX_DIMENSION,
    ) -> None:
        super().__init__(model, optimum_steps, shaping)
        check_number("optimizer.certainty", certainty, -1, 1)
        check_number("optimizer.metric_shaping", metric_shaping, 0, 1)
        check_integer("optimizer.max_dimension", max_dimension, 0)
        self.max_dimension = max_dimension
        self.certainty = certainty
        self.metric_shaping = metric_shaping
        self._knows_certainty = _knows_its_certainty(model)
        is_changed = (certainty, metric_shaping) != (_DEFAULT_CERTAINTY, _DEFAULT_METRIC_SHAPING)
        if is_changed and not self._knows_certainty:
            raise UserError(
                f"optimizer.certainty and optimizer.metric_shaping have no effect with the model "
                f"{model.label}; leave them out, or use optimizer.model=pretrained"
            )
        self._has_defaults = self._has_default_model and not is_changed

    def rank(self, generation: RunningGeneration) -> Evaluating[Floats]:
        """Evaluate a step or the most promising samples, and return the values for CMA-ES."""
        if self._has_defaults and generation.dimension > self.max_dimension:
            self.model = AUTO_MODEL
            self._knows_certainty = False
        return (yield from super().rank(generation))

    def _is_default_model(self, model: Model) -> bool:
        estimator = model.check()
        if type(estimator) is not PretrainedGP or not has_default_training_set(model):
            return False
        shipped = PretrainedGP().values
        return all(np.array_equal(estimator.values[name], shipped[name]) for name in shipped)

    def _step(
        self, generation: RunningGeneration, trained: TrainedModel, sample_order: Ints
    ) -> Evaluating[Sampling]:
        if self._has_default_model and self.model is not AUTO_MODEL:
            exact = generation.try_train(AUTO_MODEL, min_size=2)
            if exact is None:
                return Sampling()
            trained = exact
        return (yield from super()._step(generation, trained, sample_order))

    def _rank_without_step(
        self, generation: RunningGeneration, model: Model
    ) -> Evaluating[tuple[Prediction | None, Sampling]]:
        # Exploring needs only a rough ranking, and under noise a ranking is never sure.
        if not self._knows_certainty or self._is_exploring(generation):
            return (yield from super()._rank_without_step(generation, model))

        while True:
            prediction = self._refit_and_predict(generation, model, IMPROVEMENT_MARGIN)
            if prediction is None or self._trained is None:
                return None, Sampling()
            fitted = self._trained.fitted
            try:
                if generation.is_evaluated.all() or self._is_sure(generation, fitted):
                    metric = fitted.estimator.metric()
                    transform = transform_towards(metric, self.metric_shaping, generation.state)
                    return prediction, Sampling(transform=transform)
            except Exception as error:
                fitted.attempt.handle(error)
                return None, Sampling()
            yield from self._evaluate_promising_samples(generation, prediction)

    def _is_sure(self, generation: RunningGeneration, fitted: FittedModel) -> bool:
        mean, covariance = fitted.estimator.predict_joint(fitted.inputs(generation.x))
        return rank_agreement(mean, covariance, generation.rng) >= self.certainty


def _knows_its_certainty(model: Model) -> bool:
    """Return whether the model gives a joint posterior and a metric, in whitened coordinates."""
    estimator = model.check()
    methods = [getattr(estimator, name, None) for name in ("predict_joint", "metric")]
    return model.preprocessing == "whitened" and all(map(callable, methods))


def rank_agreement(mean: Floats, covariance: Floats, rng: np.random.Generator) -> float:
    """Return the mean of Spearman's ρ between `mean` and draws from N(mean, covariance)."""
    variances, axes = np.linalg.eigh(covariance)
    # The symmetric root does not depend on the signs of the eigenvectors, which rounding can flip.
    root = (axes * np.sqrt(variances.clip(0))) @ axes.T
    draws = mean + rng.standard_normal((_DRAWS, len(mean))) @ root
    centred_ranks = np.vstack([mean, draws]).argsort(axis=1).argsort(axis=1) - (len(mean) - 1) / 2
    predicted, drawn = centred_ranks[0], centred_ranks[1:]
    return float((drawn @ predicted).mean() / (predicted @ predicted))
