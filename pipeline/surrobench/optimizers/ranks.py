"""What the controls that use only a model's order have in common."""

import numpy as np

from surrobench.arrays import Floats
from surrobench.surrogates.model import Fitted


def try_predict(fitted: Fitted | None, x: Floats) -> Floats | None:
    """None for a missing, failed or constant model."""
    if fitted is None:
        return None
    try:
        predicted = fitted.predict(x)
    except Exception:
        return None
    return None if predicted.min() == predicted.max() else predicted


def pair_signs(values: Floats) -> Floats:
    """For each ordered pair: 1, −1, or 0 for a tie."""
    return (values[:, None] > values).astype(float) - (values[:, None] < values)


def on_true_scale(order: Floats, true_values: Floats) -> Floats:
    """Evenly spaced values in this order, from the best of `true_values` up.

    CMA-ES uses only the order, but its test for stagnation compares values across generations.
    """
    ranks = np.unique(order, return_inverse=True)[1]
    best = true_values.min()
    spread = np.median(true_values) - best
    return best + ranks * max(2 * spread / len(order), 4 * np.spacing(abs(best)))
