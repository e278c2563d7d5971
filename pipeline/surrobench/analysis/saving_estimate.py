"""From a model's offline score to the evaluations that DTS-CMA-ES would need with it.

The estimate uses skill. RDE would not do: ranking by the distance from the mean has a fair RDE and
saves nothing, and its skill is 0. Skill alone would not do either: a model that prefers distant
points can have a fair skill and do harm. So only models like the measured ones get an estimate.

No model beats the ceiling, which is the ratio with the true function as the model. Good models also
differ much less than poor ones. A straight line through ln ln(ratio / ceiling) has both properties.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from surrobench.analysis.significance import Interval
from surrobench.arrays import Bools, Floats

# A skill may exceed that of the best measured model by this much.
_MAX_EXTRAPOLATION = 0.1
# An RDE is unusual if it lies above the prediction interval of this level.
_ALPHA_OF_RDE = 0.01


@dataclass(frozen=True, eq=False)
class SavingEstimator:
    """The models whose evaluation ratio was measured, with an entry for each."""

    skills: Floats
    ratios: Floats
    ceiling: float

    def estimate(self, skills: Floats, skills_low: Floats, alpha: float = 0.05) -> Interval:
        """Return the ratio of models with these skills, and Student's prediction interval.

        `skills_low` holds the lower ends of the skills' intervals. A model whose skill may be 0
        has not shown that it uses the data, and none of its three figures is below 1.
        """
        transformed = np.log(np.log(self.ratios / self.ceiling))
        # No model with a negative skill was measured, and the curve would soon overflow there.
        ends = _predict_on_line(self.skills, transformed, np.maximum(skills, 0), alpha)
        floor = np.where(skills_low > 0, 0.0, 1.0)
        return Interval(*(np.maximum(self.ceiling * np.exp(np.exp(end)), floor) for end in ends))

    def without(self, position: int) -> "SavingEstimator":
        """Leave one model out, to check the estimate on it."""
        skills = np.delete(self.skills, position)
        return replace(self, skills=skills, ratios=np.delete(self.ratios, position))


def resembles(skills: Floats, rdes: Floats, is_measured: Bools) -> Bools:
    """Mark the models whose skill is not far above the measured ones', and whose RDE fits it."""
    usual = _predict_on_line(skills[is_measured], rdes[is_measured], skills, _ALPHA_OF_RDE)
    return (skills <= skills[is_measured].max() + _MAX_EXTRAPOLATION) & (rdes <= usual.high)


def _predict_on_line(x: Floats, y: Floats, new_x: Floats, alpha: float) -> Interval:
    """Fit a straight line, and return its values with Student's prediction intervals."""
    slope, intercept = np.polyfit(x, y, 1)
    residuals = y - (intercept + slope * x)
    residual_variance = residuals @ residuals / (len(x) - 2)
    # A new model varies around the line as the others do, and the line is itself uncertain.
    deviations = x - x.mean()
    leverage = 1 / len(x) + (new_x - x.mean()) ** 2 / (deviations @ deviations)
    margin = stdtrit(len(x) - 2, 1 - alpha / 2) * np.sqrt(residual_variance * (1 + leverage))
    centre = intercept + slope * new_x
    return Interval(centre, centre - margin, centre + margin)
