"""DTS-CMA-ES, the doubly trained surrogate CMA-ES: Algorithm 1 of Koza et al. (2021).

In each generation, a first model chooses the few points that are truly evaluated. A second model,
which has seen their values, predicts the others. docs/reference/optimizers.md lists where this
follows the authors' code and not the printed algorithm.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import check_choice, check_flag, check_number
from surrobench.metrics import rde
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.generation import Generation
from surrobench.optimizers.predictions import MARGIN_SCALES
from surrobench.surrogates.model import Model

# The constants of the adaptive α (step 11). The error ε is the smoothed ranking difference error.
_INITIAL_ERROR = 0.05
_ERROR_SMOOTHING_RATE = 0.3
_ALPHA_MIN = 0.04
_ALPHA_MAX = 1.0
# ε_min and ε_max are the products of these coefficients with (1, ln d, α, α ln d, α²).
_ERROR_MIN_COEFFICIENTS = np.array([0.11, -0.0092, -0.13, 0.044, 0.14])
_ERROR_MAX_COEFFICIENTS = np.array([0.35, -0.047, 0.44, 0.044, -0.19])
_MAX_ALPHA_ITERATIONS = 500
_ALPHA_TOLERANCE = 1e-6

# αλ is rounded to this many decimals first, so that a rounding error cannot raise its ceiling.
_DECIMALS = 9


class DoublyTrained:
    """The evolution control of DTS-CMA-ES (`optimizer=dts`, `dts_adaptive` and `dts_auto`).

    Parameters
    ----------
    model : Model
        The surrogate. Without a standard deviation, its lowest predictions are evaluated.
    alpha : float, default=0.05
        The share α of a population that is truly evaluated, rounded up to whole points.
    adaptive : bool, default=False
        Whether α follows the model's ranking error, between 0.04 and 1.
    improvement_margin : float, default=0.05
        By how much a value must beat the best one to count as an improvement, as a share of a
        range of values.
    margin_scale : {"training_set", "population"}, default="training_set"
        That range: of the training set's values, or of the population's predictions.
    early_start : bool, default=False
        Whether to use the model from d + 2 evaluations on, even in the middle of a generation.
        Otherwise whole populations are evaluated until the training set has 3·d points.

    Raises
    ------
    UserError
        If a setting is out of range.
    """

    def __init__(
        self,
        model: Model,
        alpha: float = 0.05,
        adaptive: bool = False,
        improvement_margin: float = 0.05,
        margin_scale: str = "training_set",
        early_start: bool = False,
    ) -> None:
        check_number("optimizer.alpha", alpha, 1e-6, 1)
        check_flag("optimizer.adaptive", adaptive)
        check_number("optimizer.improvement_margin", improvement_margin, 0, 1e6)
        check_choice("optimizer.margin_scale", margin_scale, MARGIN_SCALES)
        check_flag("optimizer.early_start", early_start)
        self.model = model
        self.alpha = alpha
        self.adaptive = adaptive
        self.improvement_margin = improvement_margin
        self.margin_scale = margin_scale
        self.early_start = early_start
        self._smoothed_error = _INITIAL_ERROR

    def rank(self, generation: Generation) -> Evaluating[Floats]:
        """Evaluate the most promising points, and predict the population."""
        size, dimension = generation.x.shape
        min_size = dimension + 2 if self.early_start else None
        if min_size is not None:
            missing = min_size - len(generation.context.archive_y)
            yield from generation.evaluate_next(range(size), missing, until_one_succeeds=False)
        if generation.is_evaluated.all():
            return generation.true_values
        predict = partial(
            generation.predict,
            self.model,
            min_training_size=min_size,
            margin=self.improvement_margin,
            margin_scale=self.margin_scale,
        )

        # The first model chooses the ⌈αλ⌉ points with the highest probability of improvement.
        first = predict()
        if first is None:
            return (yield from generation.evaluate_the_rest())
        count = math.ceil(round(self.alpha * size, _DECIMALS))
        yield from generation.evaluate_next(first.most_promising_first, count)

        # The second model predicts the others, if there are any.
        second = first if generation.is_evaluated.all() else predict()
        if second is None:
            return (yield from generation.evaluate_the_rest())
        if self.adaptive:
            best_known = second.values.copy()
            best_known[generation.is_evaluated] = generation.true_values
            if np.isfinite(best_known).all():
                self._adapt_alpha(rde(first.values, best_known, generation.mu), dimension)
        # Step 12 shifts only the predictions. The loop, like the authors' code, shifts all values.
        return second.values

    def _adapt_alpha(self, error: float, dimension: int) -> None:
        rate = _ERROR_SMOOTHING_RATE
        self._smoothed_error = (1 - rate) * self._smoothed_error + rate * error
        self.alpha = adapted_alpha(self._smoothed_error, self.alpha, dimension)


def adapted_alpha(error: float, alpha: float, dimension: int) -> float:
    """Step 11: α runs linearly from α_min at the error ε_min to α_max at ε_max.

    Those limits depend on α themselves, so this iterates from the current α to a fixed point.
    """
    log_d = math.log(dimension)
    for _ in range(_MAX_ALPHA_ITERATIONS):
        terms = np.array([1, log_d, alpha, alpha * log_d, alpha**2])
        error_min = terms @ _ERROR_MIN_COEFFICIENTS
        error_max = terms @ _ERROR_MAX_COEFFICIENTS
        share = min(1.0, max(0.0, (error - error_min) / (error_max - error_min)))
        proposed = _ALPHA_MIN + share * (_ALPHA_MAX - _ALPHA_MIN)
        if abs(proposed - alpha) < _ALPHA_TOLERANCE:
            return float(proposed)
        # Go half of the way, since the undamped iteration can alternate between two values.
        alpha = (proposed + alpha) / 2
    return float(alpha)
