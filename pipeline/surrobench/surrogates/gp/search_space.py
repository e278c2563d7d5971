"""Where both engines look for a GP's hyperparameters.

A point of the search holds logarithms, at the positions of θ. Its noise is relative to the mean
prior variance of the training points, so that the floor keeps any kernel's matrix factorizable.
"""

import math
from typing import NamedTuple

import numpy as np

from surrobench.arrays import Floats
from surrobench.surrogates.gp.kernels import LENGTH

NOISE_FLOOR = 1e-12

# signal (not searched), length, alpha, weight, bias, noise. Lengths are in units of the spread,
# except the first start's, which is in those of the model's inputs.
_BOX = np.log([[1, 1e-3, 1e-3, 1e-8, 1e-4, NOISE_FLOOR], [1, 1e4, 1e4, 1e12, 1e4, 1e2]])
_STARTS = np.log(
    [
        [1, 0.5, 1, 1, 1, (0.01 / 2) ** 2],  # DTS-CMA-ES's ℓ = 0.5, σ_f = 2, σ_n = 0.01
        [1, 2.0, 1, 1, 1, 1e-4],  # for smooth data
        [1, 1.0, 1, 1, 1, 0.1],  # for data that the kernel explains only in part
    ]
)


class SearchSpace(NamedTuple):
    box: Floats
    starts: Floats


def rms_norm(x: Floats) -> float:
    """The root mean square of the rows' norms, or 1 where that is 0."""
    return math.sqrt(np.vdot(x, x) / len(x)) or 1.0


def search_space(x: Floats, scale: float) -> SearchSpace:
    """For points `x` that have been divided by `scale`."""
    spread = math.log(rms_norm(x - x.sum(axis=0) / len(x)))
    box, starts = _BOX.copy(), _STARTS.copy()
    box[:, LENGTH] += spread
    starts[0, LENGTH] = min(
        max(starts[0, LENGTH] - math.log(scale), box[0, LENGTH]), box[1, LENGTH]
    )
    starts[1:, LENGTH] += spread
    return SearchSpace(box, starts)
