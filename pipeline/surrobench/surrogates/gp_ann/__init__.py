"""A Gaussian process as the output layer of a neural network (Koza et al. 2021)."""

from surrobench.surrogates.gp_ann.model import GPANN

__all__ = ["GPANN"]
