"""What the optimizer knows in one generation, as a model and a selection are shown it."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Floats
from surrobench.surrogates.state import State


@dataclass(frozen=True, eq=False, init=False)
class Context:
    """What the optimizer knew when a model was fitted, in the objective's own units.

    A `fit` that has a parameter named `context` gets one, and so does a function that is given as
    `selection`. It is read-only, and holds no value that the optimizer had not paid for.

    Within bounds, its points are those that the model is given, before whitening. For `auto` and
    `trust_region` they are folded into the box. In replay and in the published optimizers they are
    as CMA-ES sampled them. Variables that equal bounds have fixed are left out.

    Attributes
    ----------
    mean : ndarray of shape (d,)
        The mean of the distribution that the population was sampled from.
    sigma : float
        Its step size.
    C : ndarray of shape (d, d)
        Its covariance matrix, without the step size.
    population : ndarray of shape (λ, d)
        The points that are to be ranked.
    archive_x : ndarray of shape (n, d)
        All points that have been evaluated, the oldest first.
    archive_y : ndarray of shape (n,)
        Their values. That of a failed or overdue evaluation is not finite.
    """

    mean: Floats
    sigma: float
    C: Floats
    population: Floats
    archive_x: Floats
    archive_y: Floats
    _state: State = field(repr=False)

    def whiten(self, x: ArrayLike) -> Floats:
        """Map points to the coordinates in which a whitened model sees them.

        Parameters
        ----------
        x : array-like of shape (n, d) or (d,)
            Points like those of `population` and `archive_x`.

        Returns
        -------
        ndarray of the same shape
            The points in coordinates in which the population is about N(0, I). Euclidean distances
            there are Mahalanobis distances under σ² C.
        """
        return self._state.whiten_model_points(np.asarray(x, dtype=float))


def make_context(state: State, population: Floats, archive_x: Floats, archive_y: Floats) -> Context:
    """Return the context for points as CMA-ES sampled them."""
    # Everything is copied, since the `base` of a slice would show the run's later values.
    state = replace(state, mean=_read_only_copy(state.mean), C=_read_only_copy(state.C))
    context = Context()
    vars(context).update(
        mean=_read_only_copy(state.model_points(state.mean)),
        sigma=float(state.sigma),
        C=state.C,
        population=_read_only_copy(state.model_points(population)),
        archive_x=_read_only_copy(state.model_points(archive_x)),
        archive_y=_read_only_copy(archive_y),
        _state=state,
    )
    return context


def _read_only_copy(array: Floats) -> Floats:
    copy = np.array(array, dtype=float)
    copy.flags.writeable = False
    return copy
