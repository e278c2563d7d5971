"""What `minimize` and `AskTell` return."""

from dataclasses import dataclass

from surrobench.arrays import Floats


@dataclass(frozen=True, eq=False)
class Result:
    """The best point that a search has found, and all its evaluations.

    Attributes
    ----------
    x : ndarray of shape (d,)
        The best point, which may be one of the `known` ones. With `noisy=True` it is a model's
        estimate, and need not have been evaluated. It is NaN until an evaluation has succeeded.
    fun : float
        The value at `x`, or with `noisy=True` the model's prediction. It is NaN when `x` is.
    nfev : int
        The number of evaluations. Those from a checkpoint count, and the `known` ones do not.
    evaluated_x : ndarray of shape (nfev, d)
        The evaluated points, in the order in which their values arrived.
    evaluated_f : ndarray of shape (nfev,)
        Their values, including those of failed evaluations.
    n_fits : int
        How often the optimizer has fitted its surrogate.
    n_failed_fits : int
        How many of those fits failed numerically. The optimizer then does without the surrogate.
    """

    x: Floats
    fun: float
    nfev: int
    evaluated_x: Floats
    evaluated_f: Floats
    # Pickles of earlier releases lack these, and so show the defaults.
    n_fits: int = 0
    n_failed_fits: int = 0

    def __repr__(self) -> str:
        failures = f", n_failed_fits={self.n_failed_fits}" if self.n_failed_fits else ""
        return f"Result(x={self.x}, fun={self.fun}, nfev={self.nfev}{failures})"
