"""A Gaussian process as the output layer of a neural network (Koza et al. 2021)."""
