"""The pretrained mixture as a surrogate, with `fit` and `predict`."""

from __future__ import annotations

import os
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.paths import expand_home
from surrobench.surrogates.inputs import as_points, as_training_set
from surrobench.surrogates.pretrained.compiled_engine import CompiledEngine
from surrobench.surrogates.pretrained.mixture import Mixture, TrainingSet, clip_points
from surrobench.surrogates.pretrained.parameters import (
    SHIPPED,
    Parameters,
    checked_parameters,
    read_parameters,
)

# The covariance of this many points is computed at a time, for their standard deviations.
_POINTS_PER_BLOCK = 64


class PretrainedGP:
    """A mixture of eight GPs whose hyperparameters were learned from recorded runs.

    A fit optimizes nothing: it solves a few linear systems, and learns a metric from its own
    gradients. It needs whitened inputs. docs/reference/pretrained.md is its model card.

    Parameters
    ----------
    parameters : path or dict, optional
        A file that `surrobench.pretrain` wrote. The default is the one that ships with surrobench.
        A dictionary holds the values of such a file, as the attribute `values` does.

    Attributes
    ----------
    values : dict
        The parameters, as an array for each name.
    held_out : pandas.DataFrame or None
        Its scores on held-out generations, if `pretrain` has returned this model.
    n_features_in_ : int
        The dimension of the training points.

    Raises
    ------
    UserError
        If the file cannot be read, or does not hold such parameters.
    """

    needs_whitened_inputs = True
    default_selection = "tk_15_no_radius"
    held_out: Any = None

    def __init__(self, parameters: os.PathLike[str] | str | Parameters | None = None) -> None:
        self.parameters = parameters
        if parameters is None:
            self.values = dict(_shipped_parameters())
        elif isinstance(parameters, os.PathLike | str):
            self.values = read_parameters(expand_home(parameters))
        elif isinstance(parameters, dict):
            self.values = checked_parameters(parameters, "the parameters")
        else:
            raise UserError(f"parameters must name a file, not {parameters!r}")

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        """Fit to whitened points `x` of shape (n, d) and values `y` of shape (n,)."""
        x, y = as_training_set(x, y)
        self.n_features_in_ = x.shape[1]
        self._lowest = float(y.min())
        self._mixture: Mixture | None = None
        if y.max() > y.min():
            self._mixture = Mixture(CompiledEngine(), self.values, TrainingSet.of(x, y))
        return self

    def predict(self, x: ArrayLike, return_std: bool = False) -> Any:
        """Predict the values of points.

        Parameters
        ----------
        x : array-like of shape (m, d)
            The whitened points.
        return_std : bool, default False
            Whether to return the standard deviation too.

        Returns
        -------
        median : ndarray of shape (m,)
            The predicted values.
        std : ndarray of shape (m,)
            How far a true value typically lies from its prediction. Only with `return_std`.

        Raises
        ------
        UserError
            If the points have the wrong shape or are not finite.
        """
        z = clip_points(as_points(x, self.n_features_in_))
        mixture = self._mixture
        if mixture is None or len(z) == 0:
            constant = np.full(len(z), self._lowest)
            return (constant, np.zeros(len(z))) if return_std else constant
        if not return_std:
            return mixture.data.to_values(mixture.mean(z))

        blocks = np.array_split(z, 1 + (len(z) - 1) // _POINTS_PER_BLOCK)
        logarithm, std = np.concatenate([mixture.mean_and_std(block) for block in blocks], axis=1)
        return mixture.data.to_values(logarithm), mixture.data.to_std(logarithm, std)

    def predict_joint(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """Return the posterior mean and covariance of a rising function of the points' values.

        Draws from this normal distribution are the rankings that the model thinks possible.
        """
        z = clip_points(as_points(x, self.n_features_in_))
        if self._mixture is None:
            return np.zeros(len(z)), np.zeros((len(z), len(z)))
        mean, covariance, _ = self._mixture.mean_and_covariance(z)
        return mean, covariance

    def metric(self) -> Floats:
        """Return the learned metric, a matrix that is large along the objective's steep axes."""
        if self._mixture is None:
            return np.eye(self.n_features_in_)
        return self._mixture.metric()


@cache
def _shipped_parameters() -> Parameters:
    parameters = read_parameters(SHIPPED)
    # All models share these arrays.
    for values in parameters.values():
        values.flags.writeable = False
    return parameters
