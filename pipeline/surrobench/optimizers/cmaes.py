"""The evolution strategy itself: a wrapper around pycma's active CMA-ES.

It sets pycma up for use with surrogates, in two respects:

- The points are plain samples of N(mean, σ²C), without mirroring or transformations, so that the
  recorded state describes them.
- pycma's stopping tests on values are off, because they would see predictions. A test on true
  values takes their place.
"""

import math
import warnings
from collections import deque
from typing import Any

import numpy as np

from surrobench.arrays import Floats
from surrobench.surrogates.state import State

# The objective is flat when the recent best values differ by no more than this tolerance, plus a
# few units in the last place. The tolerance shrinks if the first values had a range below 1.
_FLAT_TOLERANCE = 1e-12
_FLAT_ULPS = 4
# Values of any scale count as equal only if they also agree to this relative tolerance.
RELATIVE_TOLERANCE = 1e-11

# For initial step sizes in this range, pycma's absolute tolerances are used unscaled.
_MIN_ORDINARY_STEP = 1e-3
_MAX_ORDINARY_STEP = 1e3


class CMAES:
    """One run of CMA-ES, from its start to its first reason to stop.

    `steps` holds the initial standard deviation of each coordinate. `unit` is the length to which
    absolute tolerances refer (see `length_unit`). With `takes_any_scale`, values do not count as
    flat merely because they are tiny. Further keywords are options of pycma.
    """

    def __init__(
        self,
        mean: Floats,
        steps: Floats,
        population_size: int,
        rng: np.random.Generator,
        unit: float = 1.0,
        takes_any_scale: bool = False,
        **options: Any,
    ) -> None:
        # pycma takes a second to import, and only a process that searches needs it.
        with warnings.catch_warnings(action="ignore"):
            from cma.evolution_strategy import CMAEvolutionStrategy, get_CMASolutionDict

        sigma = float(steps.max())
        defaults: dict[str, Any] = {
            "popsize": population_size,
            "CMA_active": True,
            "CMA_stds": None if (steps == sigma).all() else steps / sigma,
            # Points are plain samples of the distribution.
            "CMA_mirrors": 0,
            "conditioncov_alleviate": False,
            # The run uses only its own random generator, reads no file and prints nothing.
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
            "signals_filename": "",
            "verbose": -9,
            # The stopping tests on the distribution follow the scale of the variables.
            "maxiter": math.inf,
            "tolx": 4e-12 * float(steps.min()),
            "tolxstagnation": [1e-9 * unit, 20, 0.1],
            "tolfacupx": 1e6,
            # These tests would see predictions. `_is_flat` replaces them.
            "tolfun": 0,
            "tolfunhist": 0,
            "tolflatfitness": math.inf,
        }
        self.es = CMAEvolutionStrategy(mean, sigma, defaults | options)
        # pycma spends half of its time on tables of the points that it has handed out. They only
        # serve its transformations, which are off, so a dummy replaces them.
        dummy_table = get_CMASolutionDict(False)()
        self.es.sent_solutions = dummy_table
        self.es.archive = dummy_table

        self._base_population_size = population_size
        self._population_factors = (1, 1)
        # The best true value of each recent generation, over the span of pycma's `tolfunhist`.
        history_length = 10 + math.ceil(30 * len(mean) / population_size)
        self._recent_best: deque[float] = deque(maxlen=history_length)
        self._first_value_range = 0.0
        self._takes_any_scale = takes_any_scale

    @property
    def mu(self) -> int:
        return int(self.es.sp.weights.mu)

    @property
    def mean(self) -> Floats:
        return np.array(self.es.mean)

    def scale_population(self, k_lambda: int, k_mu: int) -> None:
        """From now on, use these multiples of the initial λ and µ, as s*ACM-ES-k does.

        The weights and the learning rates follow. The mean, σ, C and the evolution paths stay,
        whereas pycma's own `set_popsize` would rescale σ.
        """
        if (k_lambda, k_mu) == self._population_factors:
            return
        if not 1 <= k_mu <= k_lambda:
            raise ValueError(f"need 1 ≤ k_mu ≤ k_lambda, not {k_mu} and {k_lambda}")
        self._population_factors = (k_lambda, k_mu)

        es = self.es
        base_mu = self._base_population_size // 2
        es.opts["popsize"] = k_lambda * self._base_population_size
        es.opts["CMA_mu"] = None if k_lambda == 1 else k_mu * base_mu
        # `sp` holds the strategy parameters, which pycma derives from the options.
        es.sp = type(es.sp)(es.N, es.opts, verbose=False)
        es.adapt_sigma.initialize_settings(es, reset=True)
        with warnings.catch_warnings(action="ignore"):
            es._finalize_reset_params()

    def change_distribution(
        self, mean: Floats | None, transform: Floats | None, sigma_factor: float
    ) -> None:
        """Set the mean, replace C by A C Aᵀ for the matrix A = `transform`, and scale σ."""
        es = self.es
        es.sigma *= sigma_factor
        if mean is not None:
            es.mean = mean.copy()
        if transform is not None:
            # pycma's matrix lacks the scaling of the coordinates, so A is expressed without it.
            scaling = _coordinate_scaling(es)
            unscaled_transform = transform * scaling / scaling[:, None]
            covariance = unscaled_transform @ es.sm.C @ unscaled_transform.T
            es.sm.C = (covariance + covariance.T) / 2
            # A negative argument forces a new eigendecomposition.
            es.sm.update_now(-1)

    def keep_std_above(self, min_std: Floats) -> None:
        """Set a lower limit on each coordinate's standard deviation, from the next update on."""
        self.es.opts["minstd"] = min_std

    def ask(self, inject: Floats | None = None) -> tuple[Floats, State]:
        """Sample a population, and return it with the distribution that it was sampled from.

        A point to `inject` comes first. If it is much further from the mean than a sample would
        be, pycma moves it closer.
        """
        if inject is not None:
            self.es.inject([inject])
        self._asked = self.es.ask_geno()
        return np.array(self._asked), sampling_state(self.es)

    def tell(self, told: Floats, true_values: Floats) -> None:
        """Update the distribution from `told`. The `true_values` serve only the stopping test."""
        finite = true_values[np.isfinite(true_values)]
        if len(finite):
            self._recent_best.append(finite.min())
            if not self._first_value_range:
                self._first_value_range = float(np.ptp(finite))
        with warnings.catch_warnings(action="ignore"):
            self.es.tell(self._asked, _with_failures_last(told).tolist(), check_points=False)

    def stop_reason(self) -> str | None:
        """Return "flat", the name of one of pycma's stopping tests, or None to go on."""
        if self._is_flat():
            return "flat"
        return next(iter(self.es.stop()), None)

    def _is_flat(self) -> bool:
        recent = self._recent_best
        if len(recent) != recent.maxlen:
            return False
        rounding_error = _FLAT_ULPS * np.spacing(abs(recent[-1]))
        tolerance = _FLAT_TOLERANCE * min(1.0, self._first_value_range)
        if self._takes_any_scale:
            tolerance = min(tolerance, RELATIVE_TOLERANCE * abs(recent[-1]))
        return bool(max(recent) - min(recent) <= tolerance + rounding_error)


def length_unit(step: float) -> float:
    """Return the length to which absolute tolerances refer, for a search with this step size.

    It is 1 for ordinary steps, as in pycma. Otherwise it is the nearest power of two, by which
    numbers can be divided without rounding.
    """
    if _MIN_ORDINARY_STEP <= step <= _MAX_ORDINARY_STEP:
        return 1.0
    return 2.0 ** round(math.log2(step))


def sampling_state(es: Any) -> State:
    """Return the distribution from which a pycma optimizer has sampled. Call it after `ask`.

    pycma samples from its last eigendecomposition B D² Bᵀ, which can lag behind its matrix C.
    """
    root = _coordinate_scaling(es)[:, None] * es.sm.B * es.sm.D
    return State(np.array(es.mean), float(es.sigma), root @ root.T)


def _coordinate_scaling(es: Any) -> Floats:
    return np.broadcast_to(es.sigma_vec.scaling, es.N)


def _with_failures_last(values: Floats) -> Floats:
    """Replace NaN and infinities by a finite value that is worse than all others."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    worst = values[is_finite].max(initial=0.0)
    return np.where(is_finite, values, worst + abs(worst) + 1)
