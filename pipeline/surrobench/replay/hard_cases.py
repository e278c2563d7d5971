"""Made-up generations like the easiest and the hardest of real runs."""

from collections.abc import Callable

import numpy as np

from surrobench.arrays import Floats
from surrobench.replay.cases import Case
from surrobench.surrogates.state import State

EASY = "a tilted bowl"


def hard_cases() -> dict[str, tuple[Case, Floats]]:
    """Each case with its population's true values, by name."""
    return {
        EASY: _case(size=60),
        "the fewest points (6 in 2D)": _case(dimension=2, size=6),
        "10 dimensions": _case(dimension=10, size=60),
        "σ of 1e-12": _case(sigma=1e-12),
        "C conditioned at 1e14": _case(condition=1e14),
        "plateaus": _case(warp=lambda y: np.floor(y / 8)),
        "a constant training set": _case(warp=np.ones_like),
        "duplicate points": _case(copies=3),
        "values from 1e-9 to 1e12": _case(
            warp=lambda y: 10 ** (21 * (y - y.min()) / np.ptp(y) - 9)
        ),
        "differences of 1e-9 around 1000": _case(warp=lambda y: 1000 + 1e-9 * y),
    }


def _case(
    dimension: int = 3,
    size: int = 30,
    sigma: float = 0.5,
    condition: float = 10.0,
    copies: int = 1,
    warp: Callable[[Floats], Floats] = np.asarray,
) -> tuple[Case, Floats]:
    rng = np.random.default_rng(0)
    training = np.repeat(rng.standard_normal((size // copies, dimension)), copies, axis=0)
    z = np.concatenate([training, rng.standard_normal((20, dimension))])
    axes = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0]
    root = axes * np.geomspace(1, condition**-0.5, dimension)
    state = State(np.ones(dimension), sigma, root @ root.T)
    x, y = state.mean + sigma * z @ root.T, warp(((z - 2) ** 2).sum(axis=1))
    return Case(0, x[:size], y[:size], x[size:], state, None), y[size:]
