"""Metrics: how well predictions rank one population. Lower values are better points throughout.

To add a metric, write a function of `(predicted, true)` here and append a `Metric` to `_BUILT_IN`.
The function also gets `mu` and `distance` if it has parameters of those names. For speed, the
analysis computes the four metrics below with compiled copies (`analysis/compiled_metrics.py`),
which are tested against these definitions. A new metric needs no such copy. Import SciPy and pandas
only inside functions, since this module must load quickly.
"""

from __future__ import annotations

import inspect
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats, Ints
from surrobench.errors import UserError, check_integer, describe

# Scores are clipped to this size, so that squaring or rounding one cannot overflow.
LARGEST_SCORE = 1e100

# The words by which the name of a parameter, such as `y_true`, says which array it expects.
_WORDS_FOR_TRUE = {
    *("true", "ytrue", "truth", "actual", "actuals", "observed", "obs"),
    *("target", "targets", "test", "labels"),
}
_WORDS_FOR_PREDICTED = {
    *("pred", "preds", "ypred", "predict", "predicted", "prediction", "predictions"),
    *("hat", "yhat", "forecast", "estimate", "estimated"),
}


def rde(predicted: ArrayLike, true: ArrayLike, mu: int | None = None) -> float:
    """Return the ranking difference error (RDE) of the `mu` truly best points.

    The RDE is the sum of |true rank − predicted rank| over those points, divided by the largest
    sum that any ranking can give. CMA-ES moves towards the best `mu` points of a population, so
    only their ranks count. Koza et al. (2021) compare surrogates by this measure.

    Parameters
    ----------
    predicted : array_like of shape (n,)
        The predicted value of each point. Lower is better, and only the order matters.
    true : array_like of shape (n,)
        The true value of each point.
    mu : int, optional
        How many of the best points count, from 1 to n. The default is half of n, rounded down,
        and at least 1.

    Returns
    -------
    float
        From 0, for the right order, to 1, for the worst. A random ranking scores about 0.59 on
        average, and so does a constant prediction.

    Raises
    ------
    UserError
        If the arrays are empty, not flat or of different lengths, if they hold NaN or anything
        but real numbers, or if `mu` is out of range.

    Notes
    -----
    Tied predictions score the mean over all ways to break the ties. Tied true values share an
    interval of ranks: any rank in it is right, and each of the points counts by the share of
    the interval that lies within the best `mu`.

    Examples
    --------
    >>> import surrobench
    >>> surrobench.rde([10, 20, 30, 40], [1, 2, 3, 4])
    0.0
    >>> surrobench.rde([20, 10, 30, 40], [1, 2, 3, 4])
    0.5
    """
    predicted, true = _as_pair(predicted, true)
    if mu is None:
        mu = max(len(true) // 2, 1)
    check_integer("mu", mu, 1, len(true))
    mu = int(mu)

    # Without ties, each interval is a single rank and each weight is 0 or 1.
    true_first, true_last = _rank_intervals(true)
    predicted_first, predicted_last = _rank_intervals(predicted)
    n_ranks_within_mu = np.maximum(np.minimum(true_last, mu) - true_first + 1, 0)
    weight = n_ranks_within_mu / (true_last - true_first + 1)

    # The distance from a predicted rank to the true interval, summed over the predicted interval.
    too_early = _sum_of_positive_integers(true_first - predicted_last, true_first - predicted_first)
    too_late = _sum_of_positive_integers(predicted_first - true_last, predicted_last - true_last)
    n_predicted_ranks = predicted_last - predicted_first + 1

    # `fsum` is exact, so not even the last bit depends on the order of the points.
    total = math.fsum(weight * (too_early + too_late) / n_predicted_ranks)
    if total == 0:
        # This also covers a single point, for which the largest sum is 0.
        return 0.0
    return total / largest_rank_sum(len(true), mu)


def largest_rank_sum(size: int, mu: int) -> int:
    """Return the largest sum of rank differences over the best `mu` of `size` points.

    The worst ranking sends the best k points to the end, size − k places each, which moves the
    other mu − k forward by k places each.
    """
    return max(k * (size + mu - 2 * k) for k in range(1, mu + 1))


def chance_level(true: ArrayLike, mu: int | None = None) -> float:
    """Return the mean RDE of a random ranking, which is also what a constant prediction scores."""
    true = _as_values("true", true)
    return rde(np.zeros(len(true)), true, mu)


def skill(predicted: ArrayLike, true: ArrayLike, distance: ArrayLike) -> float:
    """Return the rank correlation of predicted and true values beyond what distance explains.

    Near an optimum, points close to the mean of CMA-ES tend to be better, so a model can rank well
    without learning from its data. Skill takes that part out. It is the partial Spearman
    correlation of the predicted and the true values, given the distance.

    Parameters
    ----------
    predicted : array_like of shape (n,)
        The predicted value of each point. Lower is better, and only the order matters.
    true : array_like of shape (n,)
        The true value of each point.
    distance : array_like of shape (n,)
        Each point's Mahalanobis distance from the mean of the sampling distribution.

    Returns
    -------
    float
        From −1 to 1; higher is better. The truth scores 1 and a constant scores 0. The result is
        also 0 wherever the distance alone orders the predicted or the true values.

    Raises
    ------
    UserError
        If the arrays are empty, not flat or of different lengths, or if they hold NaN or anything
        but real numbers.

    Examples
    --------
    >>> import surrobench
    >>> true = [1, 2, 3, 4]
    >>> distance = [0.5, 1.5, 1.0, 2.0]
    >>> surrobench.skill(true, true, distance)
    1.0
    >>> surrobench.skill(distance, true, distance)
    0.0
    """
    predicted, true = _as_pair(predicted, true)
    distance, _ = _as_pair(distance, true, first_name="distance")

    distance_ranks = _centred_ranks(distance)
    predicted_residuals = _residuals(_centred_ranks(predicted), distance_ranks)
    true_residuals = _residuals(_centred_ranks(true), distance_ranks)
    if not predicted_residuals.any() or not true_residuals.any():
        return 0.0

    covariance = predicted_residuals @ true_residuals
    predicted_variance = predicted_residuals @ predicted_residuals
    true_variance = true_residuals @ true_residuals
    return float(covariance / math.sqrt(predicted_variance * true_variance))


def kendall_tau(predicted: ArrayLike, true: ArrayLike) -> float:
    """Return Kendall's τ-b, from −1 (reversed) to 1 (right).

    Where either side is constant, τ-b is undefined. This gives 0, the mean of a random ranking.
    """
    # SciPy's statistics are slow to import, and the optimizers need only `rde` from this module.
    from scipy.stats import kendalltau

    predicted, true = _as_pair(predicted, true)
    if (predicted == predicted[0]).all() or (true == true[0]).all():
        return 0.0
    return float(kendalltau(predicted, true).statistic)


def mse(predicted: ArrayLike, true: ArrayLike) -> float:
    """Return the mean squared error over the variance of the true values. Their mean scores 1."""
    predicted, true = _as_pair(predicted, true)
    # Both parts are taken in units of the range, so that huge values do not overflow when squared.
    value_range = np.ptp(true)
    with np.errstate(all="ignore"):
        squared_error = np.mean(((predicted - true) / value_range) ** 2)
        variance = np.var((true - true.min()) / value_range)
        ratio = squared_error / variance
    return float(min(ratio, LARGEST_SCORE))


@dataclass(frozen=True)
class Metric:
    """A function of `(predicted, true)`, and what the reports need to know about it.

    The function may declare `higher_is_better` and `takes_true_first`, as attributes. What it does
    not declare is guessed by scikit-learn's conventions: parameters that are named like
    `(y_true, y_pred)` get the arrays in that order, and higher is better for its `*_score`s.
    """

    name: str
    """The value of `metric=`, and the column in the table of scores."""
    title: str
    """What tables and charts call it."""
    function: Callable[..., float]
    sign: int = 1
    """1 if lower is better and −1 if higher is, so that `sign * score` is always a loss."""
    meaning: str = ""
    """One line for listings."""
    path: str | None = None
    """The dotted name of a user's own function, by which it can be imported again."""
    higher_is_better: bool | None = None
    """The declared direction, if there is one. It sets `sign`. The function's own comes first."""
    takes_true_first: bool = field(init=False)
    """Whether the function gets the true values before the predicted ones."""

    def __post_init__(self) -> None:
        # The class is frozen, so values must be set through `object`.
        assign = partial(object.__setattr__, self)

        if (is_higher := self._declared("higher_is_better")) is not None:
            assign("higher_is_better", is_higher)
        if self.higher_is_better is not None:
            assign("sign", -1 if self.higher_is_better else 1)
        elif _guess_higher_is_better(self.name, self.function):
            assign("sign", -1)

        is_true_first = self._declared("takes_true_first")
        if is_true_first is None:
            is_true_first = _guess_takes_true_first(self._parameters)
        assign("takes_true_first", is_true_first)

    def __call__(self, predicted: Floats, true: Floats, mu: int, distance: Floats) -> float:
        """Score one population. The function may be the user's, so it gets copies of the values."""
        available = {"mu": mu, "distance": distance}
        keywords = {key: value for key, value in available.items() if self.takes(key)}
        first, second = (true, predicted) if self.takes_true_first else (predicted, true)
        try:
            with warnings.catch_warnings(action="ignore"):
                score = float(self.function(first.copy(), second.copy(), **keywords))
        except Exception as error:
            raise UserError(
                f"metric {self.name} failed ({describe(error)}); it must take the arrays "
                "(predicted, true) or (y_true, y_pred), and return one number"
            ) from None
        return float(np.clip(score, -LARGEST_SCORE, LARGEST_SCORE))

    def mean_over(self, guesses: Floats, true: Floats, mu: int, distance: Floats) -> float:
        """Estimate the chance level, as the mean score of the random rankings in `guesses`."""
        mean = float(np.mean([self(guess, true, mu, distance) for guess in guesses]))
        if math.isnan(mean):
            raise UserError(f"metric {self.name} returns NaN for random rankings; return a number")
        return mean

    @property
    def direction(self) -> str:
        return "lower is better" if self.sign > 0 else "higher is better"

    @property
    def opposite_declaration(self) -> str:
        """What a user would write to have the metric read the other way."""
        return f"higher_is_better = {self.sign > 0}"

    @property
    def is_bounded(self) -> bool:
        """Whether its scores are known to lie between −1 and 1. Others may have any size."""
        return self.function in (rde, skill, kendall_tau)

    def takes(self, keyword: str) -> bool:
        """Say whether the function asks for this argument, after the two arrays."""
        is_given = isinstance(self.function, partial) and keyword in self.function.keywords
        return keyword in self._parameters[2:] and not is_given

    def _declared(self, attribute: str) -> bool | None:
        """Return what the function declares, or else the one behind it if it is a partial."""
        for function in _layers(self.function):
            value = getattr(function, attribute, None)
            if isinstance(value, bool | np.bool_):
                return bool(value)
            if value is not None:
                raise UserError(
                    f"{attribute} of metric {self.name} must be True or False, not {value!r}"
                )
        return None

    @cached_property
    def _parameters(self) -> list[str]:
        try:
            return list(inspect.signature(self.function).parameters)
        except (TypeError, ValueError):
            # Some compiled functions have no signature.
            return []


def _layers(function: Callable[..., float]) -> list[Callable[..., float]]:
    """Return the function and, if it is a partial, those behind it, from the outside in."""
    return [function, *_layers(function.func)] if isinstance(function, partial) else [function]


def _guess_higher_is_better(name: str, function: Callable[..., float]) -> bool:
    """Say whether the metric has the name of one of scikit-learn's `*_score` functions.

    This goes by names, since a column of scores may have nothing else.
    """
    names = [name, getattr(_layers(function)[-1], "__name__", "")]
    candidates = {each for each in names if each.endswith("_score")}
    if not candidates:
        return False
    import sklearn.metrics

    return not candidates.isdisjoint(sklearn.metrics.__all__)


def _guess_takes_true_first(parameters: list[str]) -> bool:
    """Say whether the names of the first two parameters ask for the true values first."""
    if len(parameters) < 2:
        return False
    first, second = (set(re.findall("[a-z]+", name.lower())) for name in parameters[:2])
    if first & _WORDS_FOR_PREDICTED or second & _WORDS_FOR_TRUE:
        return False
    return bool(first & _WORDS_FOR_TRUE or second & _WORDS_FOR_PREDICTED or second == {"p"})


# Add a new metric at the end: the ranking tables show the first three, which judge ranks alone.
_BUILT_IN = (
    Metric(
        name="rde",
        title="RDE",
        function=rde,
        sign=1,
        meaning="how far the best points are misplaced; 0 is the right order",
    ),
    Metric(
        name="skill",
        title="skill",
        function=skill,
        sign=-1,
        meaning="rank correlation beyond what distance explains; 1 is right",
    ),
    Metric(
        name="kendall_tau",
        title="τ",
        function=kendall_tau,
        sign=-1,
        meaning="Kendall's rank correlation; 1 is the right order",
    ),
    Metric(
        name="mse",
        title="MSE",
        function=mse,
        sign=1,
        meaning="squared error over the population's variance; 0 is right",
    ),
)
METRICS = {metric.name: metric for metric in _BUILT_IN}
DEFAULT_METRIC = METRICS["rde"]


def _rank_intervals(values: Floats) -> tuple[Ints, Ints]:
    """Return the first and the last rank, counted from 1, that each value shares with its ties."""
    ordered = np.sort(values)
    first = ordered.searchsorted(values, "left") + 1
    last = ordered.searchsorted(values, "right")
    return first, last


def _sum_of_positive_integers(lowest: Ints, highest: Ints) -> Ints:
    """Return the sum of those integers from `lowest` to `highest` that are positive."""
    return _triangular_number(highest) - _triangular_number(lowest - 1)


def _triangular_number(n: Ints) -> Ints:
    """Return 1 + 2 + ... + n, and 0 for a negative n."""
    n = np.maximum(n, 0)
    return n * (n + 1) // 2


def _centred_ranks(values: Floats) -> Floats:
    """Return the mid-ranks minus their mean, doubled so that they are whole numbers."""
    first, last = _rank_intervals(values)
    return first + last - (len(values) + 1.0)


def _residuals(ranks: Floats, regressor: Floats) -> Floats:
    """Return what a linear regression leaves of centred ranks, up to a positive factor.

    The factor avoids a division. The results stay whole numbers, so a perfect fit leaves exactly 0.
    """
    squared_norm = regressor @ regressor
    if squared_norm == 0:
        return ranks
    return ranks * squared_norm - regressor * (regressor @ ranks)


def _as_pair(
    first: ArrayLike, true: ArrayLike, first_name: str = "predicted"
) -> tuple[Floats, Floats]:
    """Convert both to flat arrays of floats, and check that their lengths agree."""
    first = _as_values(first_name, first)
    true = _as_values("true", true)
    if len(first) != len(true):
        raise UserError(
            f"{first_name} has {len(first)} values and true has {len(true)}; "
            "give one of each per point"
        )
    return first, true


def _as_values(name: str, values: ArrayLike) -> Floats:
    try:
        # This kind of cast refuses text and complex numbers, which a plain one would convert.
        array = np.asarray(values).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        array = _from_object_array(name, values)
    if array.ndim != 1 or array.size == 0:
        raise UserError(f"{name} must be a flat, non-empty list of values, not shape {array.shape}")
    if np.isnan(array).any():
        raise UserError(f"{name} holds NaN, which has no rank; leave those points out")
    return array


def _from_object_array(name: str, values: ArrayLike) -> Floats:
    """Convert numbers that NumPy holds as Python objects, as in a pandas column of mixed origin."""
    try:
        array = np.asarray(values)
        if array.dtype == object:
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise UserError(f"{name} must hold real numbers, one per point")
