"""The GP surrogate, on either engine."""

import math
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.errors import check_choice
from surrobench.surrogates.gp.fitting import maximize_likelihood
from surrobench.surrogates.gp.kernels import KERNELS
from surrobench.surrogates.gp.posterior import Posterior
from surrobench.surrogates.gp.search_space import rms_norm, search_space
from surrobench.surrogates.inputs import as_points, as_training_set

ENGINES = ("compiled", "gpytorch")
# The variance is a difference, and below this share of the targets' variance it is rounding error.
_LEAST_VARIANCE = 1e-20


class Predictor(Protocol):
    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the latent function."""


def check_kernel_and_engine(kernel: Any, engine: str) -> None:
    # GPyTorch kernels are callable too, which spares importing torch here.
    if not callable(kernel):
        check_choice("kernel", kernel, KERNELS)
    check_choice("engine", engine, ENGINES)


def mean_and_std(predictor: Predictor, x: Floats) -> tuple[Floats, Floats]:
    mean, variance = predictor.predict(x)
    return mean, np.sqrt(np.maximum(variance, _LEAST_VARIANCE))


class GaussianProcess:
    """A GP with a constant mean and Gaussian noise, fitted by maximum likelihood.

    `kernel` is a name in `KERNELS`, a GPyTorch kernel, or a callable that makes one from
    `ard_num_dims`. The last two always run on GPyTorch.
    """

    def __init__(self, kernel: Any = "matern52", engine: str = "compiled") -> None:
        check_kernel_and_engine(kernel, engine)
        self.kernel, self.engine = kernel, engine

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        x, y = as_training_set(x, y)
        self.n_features_in_ = x.shape[1]
        # A kernel of the user's may have lengths or priors in the units of x.
        self.x_scale_ = rms_norm(x) if isinstance(self.kernel, str) else 1.0
        self.posterior_: Predictor | None = None
        if (y == y[0]).all():
            self.y_offset_, self.y_scale_ = float(y[0]), 0.0
            return self
        self.y_offset_ = float(y.sum()) / len(y)
        y = y - self.y_offset_
        self.y_scale_ = math.sqrt(y @ y / len(y))
        self.posterior_ = self._fit_scaled(x / self.x_scale_, y / self.y_scale_)
        return self

    def predict(self, x: ArrayLike, return_std: bool = False) -> Any:
        """The posterior mean, and on request the standard deviation without the noise."""
        x = as_points(x, self.n_features_in_)
        if self.posterior_ is None:
            mean = std = np.zeros(len(x))
        else:
            mean, std = mean_and_std(self.posterior_, x / self.x_scale_)
        mean = self.y_offset_ + self.y_scale_ * mean
        return (mean, self.y_scale_ * std) if return_std else mean

    def _fit_scaled(self, x: Floats, y: Floats) -> Predictor:
        space = search_space(x, self.x_scale_)
        if self.engine == "compiled" and isinstance(self.kernel, str):
            kernel = KERNELS[self.kernel]
            theta, _ = maximize_likelihood(kernel, x, y, space)
            return Posterior(kernel, theta, x, y)
        from surrobench.surrogates.gpytorch_engine.gp import fit_gp

        return fit_gp(self.kernel, x, y, space)
