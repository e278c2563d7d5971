"""`Generation`: all that a user's evolution control needs to know of the search.

No control calls the objective. Code that needs true values is a generator, which yields the points
and is sent their values. The same loop can therefore be driven by a recording, by `minimize`, or by
a user's `ask` and `tell`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from surrobench.arrays import Bools, Floats
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.predictions import IMPROVEMENT_MARGIN, Prediction
from surrobench.surrogates.context import Context
from surrobench.surrogates.model import Model


class Generation(ABC):
    """One population of CMA-ES, with the means to predict and to evaluate its points.

    An evolution control is a class whose method `rank(generation)` gets one, evaluates any of its
    points, and returns a value for each point, on the objective's scale. The loop then puts in the
    true values, ranks failures last, and shifts all values so that none is below the best true one.
    When the budget is spent, the loop ends `rank` in the middle of an evaluation.

    Call the methods that evaluate with `yield from`.

    Attributes
    ----------
    x : ndarray of shape (λ, d)
        The population as CMA-ES sampled it, one point a row. It is read-only.
    mu : int
        The number of parents, which are the best points.
    rng : numpy.random.Generator
        The search's random numbers. Use no others, or a search cannot be resumed on its course.

    Examples
    --------
    >>> import surrobench
    >>> class BestTwo:
    ...     def __init__(self, model):
    ...         self.model = model
    ...
    ...     def rank(self, generation):
    ...         first = generation.predict(self.model)
    ...         if first is None:
    ...             return (yield from generation.evaluate_the_rest())
    ...         yield from generation.evaluate(first.values.argsort()[:2])
    ...         return (generation.predict(self.model) or first).values
    >>> result = surrobench.minimize(lambda x: x @ x, [3, 3], 1, 40, optimizer=BestTwo, seed=1)
    >>> result.fun < 0.01
    True
    """

    x: Floats
    mu: int
    rng: np.random.Generator

    @property
    @abstractmethod
    def context(self) -> Context:
        """The `Context`, with all evaluations up to now. Those of this generation come last."""

    @property
    @abstractmethod
    def is_evaluated(self) -> Bools:
        """For each point of the population, whether it has been evaluated."""

    @property
    @abstractmethod
    def true_values(self) -> Floats:
        """The values of `x[is_evaluated]`. That of a failed evaluation is not finite."""

    @abstractmethod
    def predict(
        self,
        model: Model,
        *,
        min_training_size: int | None = None,
        margin: float = IMPROVEMENT_MARGIN,
        margin_scale: str = "training_set",
    ) -> Prediction | None:
        """Fit a model to the evaluations so far, and predict the population.

        Parameters
        ----------
        model : Model
            The `model` that the control's constructor was given. Its selection chooses the
            training set.
        min_training_size : int, optional
            The fewest points to fit to. The default is 3·d.
        margin : float, default=0.05
            For `most_promising_first`: by how much a value must beat the best one to count as an
            improvement, as a share of a range of values.
        margin_scale : {"training_set", "population"}, default="training_set"
            That range: of the training set's values, or of the population's predictions.

        Returns
        -------
        Prediction or None
            It has `values` and `std` on the objective's scale, and the rows `most_promising_first`.
            It is None if there are too few points, or if the fit fails or predicts a constant.
        """

    @abstractmethod
    def evaluate(self, rows: ArrayLike) -> Evaluating[Floats]:
        """Evaluate these points of the population.

        No point is evaluated twice. If the search evaluates in batches, the most promising other
        points of the last prediction fill the last batch.

        Parameters
        ----------
        rows : int, array-like of int, or mask
            Rows of `x`.

        Returns
        -------
        ndarray
            Their values.
        """

    @abstractmethod
    def evaluate_next(
        self, order: ArrayLike, count: int = 1, *, until_one_succeeds: bool = True
    ) -> Evaluating[None]:
        """Evaluate the first points in this order that have no value yet, if there are any.

        Points that will probably fail, as their nearest evaluated neighbours did, come last.

        Parameters
        ----------
        order : array-like of int
            Rows of `x`, such as a prediction's `values.argsort()` or `most_promising_first`.
        count : int, default=1
            The number of points. It is rounded up to whole batches.
        until_one_succeeds : bool, default=True
            Whether to evaluate as many again for as long as all fail. A failure teaches a model
            nothing.

        Returns
        -------
        None
            The values are in `true_values`.
        """

    @abstractmethod
    def evaluate_the_rest(self) -> Evaluating[Floats]:
        """Evaluate every point that has no value yet.

        Returns
        -------
        ndarray of shape (λ,)
            The true values of the whole population.
        """


class EvolutionControl(Protocol):
    """Decides which points are truly evaluated. Each restart gets a new instance.

    A control may declare two attributes, which are false otherwise:

    - `folds_points`: within bounds, its models see the points folded into the box (see `box.py`).
    - `takes_any_scale`: the search guards against values of an extreme scale (see `warping.py`).
    """

    def rank(self, generation: Generation) -> Evaluating[Floats]:
        """Evaluate any of the points, and return a value for each."""
