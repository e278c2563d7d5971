"""The tests behind `verify`: whether a file's predictions are a model's, and hold on fresh runs.

Each test is one-sided. The level is low, because the test split is one fixed sample of runs, on
which a model may have been a little lucky. That luck enters every verification of its file.
"""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from surrobench.analysis.significance import Interval, mean_interval
from surrobench.arrays import Floats

_ALPHA = 0.005
# Another processor's rounding sends a few fits to another local optimum. So this share of a
# population's pairs of points may be in another order, on average.
ROUNDING_ALLOWANCE = 0.02


def disagreement(first: Floats, second: Floats) -> float:
    """Return the share of pairs of points that two predictions order differently.

    A pair that only one of them ties counts half.
    """
    signs = [np.sign(np.subtract.outer(ranks, ranks)) for ranks in map(rankdata, (first, second))]
    return float(np.abs(signs[0] - signs[1]).sum() / (2 * len(first) * (len(first) - 1)))


def mean_with_bounds(differences: Floats | pd.Series) -> Interval:
    """Return the mean, with a lower and an upper bound at the level of the tests."""
    return mean_interval(np.asarray(differences, dtype=float), alpha=2 * _ALPHA)


def exaggeration(in_file: pd.Series, on_fresh_runs: pd.Series) -> Interval:
    """Return how much better a model is in its file than on fresh runs, beside the reference.

    Both hold the mean RDE less the reference's, by the test split's run. A fresh run has that run's
    function, dimension and optimizer, so what those contribute cancels.
    """
    return mean_with_bounds((on_fresh_runs - in_file).dropna())
