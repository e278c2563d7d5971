"""From a surrogate's predictions to the points to evaluate, and the values that CMA-ES is told.

A model that fails numerically, or that predicts a constant, must not end a run. The functions here
then count that and return None, and the evolution control falls back to true evaluations.
"""

from dataclasses import dataclass, field

import numpy as np

from surrobench.arrays import Floats, Ints
from surrobench.optimizers.fit_log import LoggedModel
from surrobench.optimizers.warping import Warp, in_order_of
from surrobench.surrogates.model import uses_ranks_only

# As in DTS-CMA-ES: an improvement beats the best value by this share of a range of values.
IMPROVEMENT_MARGIN = 0.05
# Whose range of values the margin of an improvement is a share of.
MARGIN_SCALES = ("training_set", "population")

# Keeps a z-score finite where a model is certain.
_MIN_STD = 1e-150
# The slope that keeps interpolated values in order where training values are tied.
_TIE_BREAKING_SLOPE = 1e-6
# Values that stand for consecutive ranks are at least this many floats apart.
_MIN_SPACING_ULPS = 4


@dataclass(frozen=True, eq=False)
class Prediction:
    """A model's prediction of a population.

    Attributes
    ----------
    values : ndarray of shape (λ,)
        The predicted values, on the objective's scale.
    std : ndarray of shape (λ,) or None
        Their standard deviations, if the model gives any.
    most_promising_first : ndarray of int
        The rows of the population, by their probability of improvement. Without standard
        deviations, they are in the order of `values`.
    """

    values: Floats
    std: Floats | None
    most_promising_first: Ints


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """A fitted surrogate together with its training set."""

    fitted: LoggedModel
    x_train: Floats
    y_train: Floats
    """The values that it was fitted to, which are the objective's after `warp`."""
    warp: Warp = field(default_factory=Warp)

    def predict(
        self, points: Floats, margin: float = 0, margin_scale: str = "population"
    ) -> Prediction | None:
        """Predict the points, and score them by their probability of improvement.

        To count as an improvement, a value must beat the best one by `margin` times the range
        that `margin_scale` names. Return None if the model fails or is constant.
        """
        fitted = self.fitted
        try:
            predicted, std = fitted.predict_with_std(points)
            if uses_ranks_only(fitted.estimator) and np.ptp(predicted):
                training_scores = fitted.predict(self.x_train)
                predicted = _interpolate_values(predicted, training_scores, self.y_train)
                std = None
        except Exception as error:
            fitted.attempt.handle(error)
            return None
        if not fitted.attempt.accepts(predicted):
            return None

        score = self._improvement_threshold(predicted, margin, margin_scale) - predicted
        values = fitted.to_values(predicted)
        if std is not None:
            # The z-score has the order of the probability of improvement, which underflows.
            score = score / np.maximum(std, _MIN_STD)
            std = self.warp.invert_std(values, std * fitted.scale)
        return Prediction(self.warp.invert(values), std, np.argsort(-score, kind="stable"))

    def _improvement_threshold(self, predicted: Floats, margin: float, margin_scale: str) -> float:
        """Return the value to beat, on the estimator's own scale like `predicted`."""
        y = self.y_train
        if margin_scale == "training_set":
            threshold = y.min() - margin * (y.max() - y.min())
            return (threshold - self.fitted.offset) / self.fitted.scale
        # A training set without a radius spans a far wider range than one population can gain.
        best_trained = (y.min() - self.fitted.offset) / self.fitted.scale
        return min(predicted.min(), best_trained) - margin * np.ptp(predicted)


def try_predict(fitted: LoggedModel | None, x: Floats) -> Floats | None:
    """Predict on the estimator's own scale. Return None for a missing, failed or constant model."""
    if fitted is None:
        return None
    try:
        predicted = fitted.predict(x)
    except Exception as error:
        fitted.attempt.handle(error)
        return None
    return predicted if fitted.attempt.accepts(predicted) else None


def shift_to_best(values: Floats, best: float, takes_any_scale: bool = False) -> Floats:
    """Raise all values alike, if that is needed for none to lie below the best true value.

    CMA-ES must not mistake a prediction for progress, and a common shift keeps the order. Its
    rounding can merge values that are far smaller than the shift, unless `takes_any_scale` is set.
    """
    lowest = values[np.isfinite(values)].min(initial=np.inf)
    if lowest < best < np.inf:
        shifted = values - lowest + best
        return in_order_of(values, shifted) if takes_any_scale else shifted
    return values


def values_from_ranks(scores: Floats, true_values: Floats) -> Floats:
    """Make evenly spaced values in the order of `scores`, from the best of `true_values` upwards.

    The update of CMA-ES uses only the order. Its test for stagnation, however, compares values
    across generations, so they must be on the objective's scale.
    """
    _, ranks = np.unique(scores, return_inverse=True)
    best = true_values.min()
    spread = np.median(true_values) - best
    # With this spacing, the middle rank gets about the median of the true values.
    spacing = 2 * spread / len(scores)
    return best + ranks * max(spacing, _MIN_SPACING_ULPS * np.spacing(abs(best)))


def pairwise_signs(values: Floats) -> Floats:
    """Return the matrix of the signs of `values[i] - values[j]`: 1, −1, or 0 for a tie."""
    is_greater = values[:, None] > values
    is_less = values[:, None] < values
    return is_greater.astype(float) - is_less


def _interpolate_values(scores: Floats, training_scores: Floats, y_train: Floats) -> Floats:
    """Turn the scores of a model that only ranks into values in the same order.

    A point that the model puts between its k-th and its next training point gets a value between
    the k-th and the next of the sorted training values. Beyond both ends, values are extrapolated
    in units of the median step between training values.
    """
    ranks = np.arange(len(y_train))
    fractional_ranks = np.interp(scores, np.sort(training_scores), ranks)
    interpolated = np.interp(fractional_ranks, ranks, np.sort(y_train))

    score_range = np.ptp(scores)
    clipped = scores.clip(training_scores.min(), training_scores.max())
    extrapolation = (scores - clipped) / score_range
    tie_breaker = _TIE_BREAKING_SLOPE * (scores - scores.min()) / score_range
    steps = np.diff(np.unique(y_train))
    median_step = np.median(steps) if len(steps) else 0
    return interpolated + (extrapolation + tie_breaker) * median_step
