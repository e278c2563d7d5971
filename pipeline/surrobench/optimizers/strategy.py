"""pycma, set up so that (mean, σ, C) describes its points and only true values stop it."""

import math
import warnings
from collections import deque
from typing import Any

import numpy as np

from surrobench.arrays import Floats
from surrobench.surrogates.state import State

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import cma
    from cma.evolution_strategy import get_CMASolutionDict

_FLAT = 1e-12


class Strategy:
    """One CMA-ES, from its start to its first reason to stop."""

    def __init__(
        self, mean: Floats, steps: Floats, size: int, rng: np.random.Generator, **options: Any
    ) -> None:
        sigma = float(steps.max())
        defaults: dict[str, Any] = {
            "popsize": size,
            "CMA_active": True,
            "CMA_mirrors": 0,
            "CMA_stds": None if (steps == sigma).all() else steps / sigma,
            "conditioncov_alleviate": False,
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
            "signals_filename": "",
            "verbose": -9,
            "maxiter": math.inf,
            "tolx": 4e-12 * float(steps.min()),
            "tolfacupx": 1e6,
            # These would look at predictions; `_is_flat` looks at true values.
            "tolfun": 0,
            "tolfunhist": 0,
            "tolflatfitness": math.inf,
        }
        self.es = cma.CMAEvolutionStrategy(mean, sigma, defaults | options)
        # Its tables of sent points serve transformations, which are off, and take half its time.
        self.es.sent_solutions = self.es.archive = get_CMASolutionDict(False)()
        self._recent_best: deque[float] = deque(maxlen=10 + math.ceil(30 * len(mean) / size))
        self._first_spread = 0.0

    @property
    def mu(self) -> int:
        return int(self.es.sp.weights.mu)

    def ask(self) -> tuple[Floats, State]:
        self._asked = self.es.ask_geno()
        return np.array(self._asked), sampling_state(self.es)

    def tell(self, told: Floats, true_values: Floats) -> None:
        finite = true_values[np.isfinite(true_values)]
        if len(finite):
            self._recent_best.append(finite.min())
            self._first_spread = self._first_spread or float(np.ptp(finite))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.es.tell(self._asked, _failures_last(told).tolist(), check_points=False)

    def stop_reason(self) -> str | None:
        return "flat" if self._is_flat() else next(iter(self.es.stop()), None)

    def _is_flat(self) -> bool:
        best = self._recent_best
        if len(best) != best.maxlen:
            return False
        tolerance = _FLAT * min(1.0, self._first_spread) + 4 * np.spacing(abs(best[-1]))
        return bool(max(best) - min(best) <= tolerance)


def sampling_state(es: Any) -> State:
    """Call after `ask`: pycma samples from its last eigendecomposition, which can lag behind C."""
    scaling = np.broadcast_to(es.sigma_vec.scaling, es.N)
    root = scaling[:, None] * es.sm.B * es.sm.D
    return State(np.array(es.mean), float(es.sigma), root @ root.T)


def _failures_last(values: Floats) -> Floats:
    finite = np.isfinite(values)
    if finite.all():
        return values
    worst = values[finite].max(initial=0.0)
    return np.where(finite, values, worst + abs(worst) + 1)
