"""The normal distribution that a generation of CMA-ES is sampled from.

It defines the Mahalanobis distance by which training points are selected, and the whitened
coordinates in which models are fitted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrobench.arrays import Floats

# Below this, an eigenvalue of a correlation matrix is nothing but rounding error.
_SMALLEST_EIGENVALUE = 1e-16
# How far a correlation matrix may be from symmetric and from positive definite.
_ROUNDING_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class State:
    """The distribution N(mean, sigma² C)."""

    mean: Floats
    sigma: float
    C: Floats

    def model_points(self, sampled: Floats) -> Floats:
        """Return the points that a model is given for these sampled ones, before whitening.

        Here they are the same. `FoldedState` in `optimizers/box.py` folds them into the bounds.
        """
        return sampled

    def whiten_model_points(self, x: Floats) -> Floats:
        """Map the results of `model_points` to coordinates in which the samples are N(0, I)."""
        return (x - self.mean) @ self.whitener

    def whiten(self, sampled: Floats) -> Floats:
        """Return sampled points as a whitened model sees them."""
        return self.whiten_model_points(self.model_points(sampled))

    def nearest_equivalent(self, sampled: Floats) -> Floats:
        """Of the points that a model cannot tell from this one, return the nearest to the mean."""
        return sampled

    @cached_property
    def whitener(self) -> Floats:
        """The symmetric matrix (σ²C)^(−1/2).

        It is computed from the correlation matrix, and so stays accurate where the scales of the
        coordinates differ by many orders of magnitude.
        """
        scales, correlation = _scales_and_correlation(self.C)
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        eigenvalues = np.maximum(eigenvalues, _SMALLEST_EIGENVALUE)
        inverse_root = eigenvectors / scales[:, None] / np.sqrt(eigenvalues)

        # Any rotation of this root whitens too. The polar decomposition gives the symmetric one.
        left, _, right = np.linalg.svd(inverse_root)
        rotation = right.T @ left.T
        return inverse_root @ rotation / self.sigma

    @property
    def size(self) -> float:
        """The geometric mean of the standard deviations along the principal axes."""
        _, log_determinant = np.linalg.slogdet(self.C)
        dimension = len(self.C)
        return float(self.sigma * np.exp(log_determinant / (2 * dimension)))


def is_covariance(matrix: Floats) -> bool:
    """Return whether a matrix is symmetric and positive definite, up to rounding."""
    if (np.diag(matrix) <= 0).any():
        return False
    _, correlation = _scales_and_correlation(matrix)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=_ROUNDING_TOLERANCE):
        return False
    smallest_eigenvalue = np.linalg.eigvalsh(correlation)[0]
    return bool(smallest_eigenvalue > -_ROUNDING_TOLERANCE)


def _scales_and_correlation(covariance: Floats) -> tuple[Floats, Floats]:
    """Split a covariance matrix into standard deviations and a correlation matrix."""
    scales = np.sqrt(np.diag(covariance))
    return scales, covariance / scales / scales[:, None]
