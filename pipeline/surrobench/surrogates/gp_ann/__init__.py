"""A Gaussian process as the output layer of a neural network (Koza et al. 2021)."""

from surrobench.surrogates.gp_ann.model import GPANN
from surrobench.surrogates.gp_ann.network_alone import NetworkAlone

__all__ = ["GPANN", "NetworkAlone"]
