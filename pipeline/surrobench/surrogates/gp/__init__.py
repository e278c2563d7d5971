"""The Gaussian process."""

from surrobench.surrogates.gp.kernels import KERNELS
from surrobench.surrogates.gp.model import ENGINES, GaussianProcess

__all__ = ["ENGINES", "KERNELS", "GaussianProcess"]
