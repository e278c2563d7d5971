"""`model=auto`: the more likely of two GPs, one on the values and one on their logarithm.

The likelihood of a GP on transformed values includes the Jacobian of the transformation, as in
warped GPs (Snelson et al., 2004). That makes the two likelihoods comparable.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.errors import check_flag, check_number
from surrobench.surrogates.gp.fitting import rms_norm
from surrobench.surrogates.gp.kernels import KERNELS, MATERN, Kernel
from surrobench.surrogates.gp.model import ScaledGP
from surrobench.surrogates.inputs import as_points, as_training_set

_MATERN = KERNELS["matern52"]
_QUADRATIC = KERNELS["quad"]
_MATERN_PLUS_QUADRATIC = Kernel(MATERN, degree=2)

_MAX_NOISE_POWER = 4
# The noise starts to grow at this many times a sample's usual distance from the mean.
_NOISE_RADIUS = 2.0
# This limit keeps a wild extrapolation of the logarithm finite.
_MAX_LOG_PREDICTION = 100.0
# This is about the log-likelihood that two more hyperparameters gain by fitting noise.
_COMPLEXITY_PENALTY = 3.0


class AutoGP:
    """A Gaussian process that chooses between the values and their logarithm by likelihood.

    It needs whitened inputs, because it treats points far from the origin as noisy. Those points
    then give the trend, and cannot bend the fit near the population. The arguments switch parts of
    the model off; docs/findings/auto-model.md shows what each part gains.

    Parameters
    ----------
    log_warp : bool, default True
        Whether to try a Matérn 5/2 GP on ln(1 + (y − min y) / c) too, where c is half the median
        of the positive y − min y.
    quadratic : bool, default True
        Whether the GP on the plain values adds a quadratic kernel to its Matérn 5/2 kernel.
    noise_power : float, default 2
        From 0 to 4. The noise variance at a point z in d dimensions is proportional to
        1 + ‖z‖² / 4d, raised to this power. With 0, it is the same everywhere.

    Attributes
    ----------
    n_features_in_ : int
        The dimension of the training points.
    lowest_ : float
        The lowest training value.
    span_ : float
        The highest training value minus the lowest.
    chosen_ : WarpedGP or None
        The more likely GP, on values scaled to [0, 1]. None if all training values were equal.

    Raises
    ------
    UserError
        If an argument has the wrong type or is out of range.
    """

    default_selection = "tk_15_no_radius"

    def __init__(
        self, log_warp: bool = True, quadratic: bool = True, noise_power: float = 2
    ) -> None:
        check_flag("log_warp", log_warp)
        check_flag("quadratic", quadratic)
        check_number("noise_power", noise_power, 0, _MAX_NOISE_POWER)
        self.log_warp = log_warp
        self.quadratic = quadratic
        self.noise_power = noise_power

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        """Fit the candidate GPs, and keep the most likely one.

        Parameters
        ----------
        x : array-like of shape (n, dimension)
            At least two whitened training points.
        y : array-like of shape (n,)
            Their values.

        Returns
        -------
        AutoGP
            This model.

        Raises
        ------
        UserError
            If the data have the wrong shape or are not finite.
        numpy.linalg.LinAlgError
            If no candidate has a finite likelihood.
        """
        x, y = as_training_set(x, y)
        self.n_features_in_ = x.shape[1]
        self.lowest_ = float(y.min())
        self.span_ = float(np.ptp(y))
        self.chosen_: WarpedGP | None = None
        if self.span_ != 0:
            self.chosen_ = self._select_gp(x, (y - self.lowest_) / self.span_)
        return self

    def predict(self, x: ArrayLike, return_std: bool = False) -> Any:
        """Predict the values of points.

        Parameters
        ----------
        x : array-like of shape (m, dimension)
            The whitened points.
        return_std : bool, default False
            Whether to return the standard deviation too.

        Returns
        -------
        median : ndarray of shape (m,)
            The posterior median, which is the mean unless the logarithm was chosen.
        std : ndarray of shape (m,)
            The posterior standard deviation, to first order under the logarithm. Only with
            `return_std`.

        Raises
        ------
        UserError
            If the points have the wrong shape or are not finite.
        """
        x = as_points(x, self.n_features_in_)
        if self.chosen_ is None:
            unit_values = np.zeros(len(x))
            unit_std = np.zeros(len(x))
        else:
            unit_values, unit_std = self.chosen_.predict(x)
        values = self.lowest_ + self.span_ * unit_values
        return (values, self.span_ * unit_std) if return_std else values

    def _select_gp(self, x: Floats, unit_y: Floats) -> WarpedGP:
        """Return the most likely GP for values that have been scaled to [0, 1]."""
        plain_kernel = _MATERN_PLUS_QUADRATIC if self.quadratic else _MATERN
        factors = noise_factors(x, self.noise_power)
        candidates = []
        with suppress(np.linalg.LinAlgError):
            candidates.append(WarpedGP(plain_kernel, x, unit_y, factors))
        if self.log_warp:
            log_offset = float(np.median(unit_y[unit_y > 0])) / 2
            with suppress(np.linalg.LinAlgError):
                candidates.append(WarpedGP(_MATERN, x, unit_y, factors, log_offset))
        if not candidates:
            raise np.linalg.LinAlgError("the likelihood is not finite at any starting point")
        return min(candidates, key=lambda gp: gp.loss)


class NoisyAutoGP(AutoGP):
    """An `AutoGP` for noisy objectives, with two more candidates whose noise is uniform.

    One of them is a plain quadratic. It averages out the most noise, so it is preferred unless
    another candidate is clearly more likely.
    """

    def _select_gp(self, x: Floats, unit_y: Floats) -> WarpedGP:
        uniform_noise = np.ones(len(x))
        flexible = WarpedGP(_MATERN_PLUS_QUADRATIC, x, unit_y, uniform_noise)
        quadratic = WarpedGP(_QUADRATIC, x, unit_y, uniform_noise)
        best = min(super()._select_gp(x, unit_y), flexible, key=lambda gp: gp.loss)
        if quadratic.loss < best.loss + _COMPLEXITY_PENALTY:
            return quadratic
        return best


class WarpedGP:
    """A GP that is fitted on ln(1 + y / log_offset), or on y itself if there is no offset.

    In both cases `loss` is the negative log-likelihood of y itself.
    """

    def __init__(
        self,
        kernel: Kernel,
        x: Floats,
        y: Floats,
        noise_factors: Floats,
        log_offset: float | None = None,
    ) -> None:
        if log_offset is None:
            warped_y = y
            log_jacobian = 0.0
        else:
            warped_y = np.log1p(y / log_offset)
            log_jacobian = -float(np.log(y + log_offset).sum())
        self.log_offset = log_offset
        # NumPy's std differs from the default scale in its last bits, and the seeded runs of
        # dts_auto depend on them.
        self.gp = ScaledGP(x, warped_y, x_scale=rms_norm(x), y_scale=float(warped_y.std()))
        self.loss = self.gp.fit_compiled(kernel, noise_factors) - log_jacobian

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the median of y, and its standard deviation to first order."""
        mean, std = self.gp.predict(x)
        if self.log_offset is None:
            return mean, std
        logarithm = np.minimum(mean, _MAX_LOG_PREDICTION)
        median = self.log_offset * np.expm1(logarithm)
        slope = self.log_offset * np.exp(logarithm)
        return median, slope * std


def noise_factors(x: Floats, power: float) -> Floats:
    """Return each point's noise variance relative to the mean one. It grows away from 0."""
    growth = 1 + (x * x).mean(axis=1) / _NOISE_RADIUS**2
    factors = (growth / growth.max()) ** power
    return factors / factors.mean()
