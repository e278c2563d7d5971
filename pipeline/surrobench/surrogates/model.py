"""What a surrogate is, and how the optimizers and the replay fit one.

A `Surrogate` is any object with `fit` and `predict`; this module calls it the estimator. A `Model`
knows how to build one, which points to train it on, and how to preprocess them. `Model.fit` returns
a `FittedModel`, which applies the same preprocessing to queries and checks the predictions.
"""

import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any, Protocol

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError, check_choice, describe
from surrobench.execution.progress import print_status
from surrobench.recipes import Recipe
from surrobench.surrogates.capabilities import (
    GivesStd,
    call_predict,
    context_keywords,
    declared,
    gives_std,
    predict_asking_for_std,
    sklearn_parameters,
)
from surrobench.surrogates.capabilities import uses_ranks_only as uses_ranks_only
from surrobench.surrogates.context import Context, make_context
from surrobench.surrogates.loading import share_loaded
from surrobench.surrogates.selection import Selection, SelectionFunction
from surrobench.surrogates.state import State

PREPROCESSINGS = ("whitened", "raw")
# The GP-ANN code of Koza et al. (2021) divides its inputs by the width of BBOB's domain.
BBOB_DOMAIN_WIDTH = 10.0


class Surrogate(Protocol):
    """Two methods, as in scikit-learn. Lower predictions mean better points.

    These things are optional:

    - A parameter `context` of `fit` gets a `Context`.
    - `load_once()` runs once in each process, and all fits share the attributes that it sets.
    - `single_process = True` keeps all fits in one process.
    - `default_selection` and `default_preprocessing` say how the training set is made.
    - `predict(x, return_std=True)` returns values and their standard deviations.
    - A `random_state` that is left at None gets a seed for each fit.
    - `uses_ranks_only = True` asks for values that are not standardized, and declares that the
      predictions are not on the scale of those values.

    A Pipeline, or another wrapper whose `predict` passes its keywords on, declares what the
    estimator inside it does, and gives its standard deviations.
    """

    def fit(self, x: Floats, y: Floats) -> object: ...

    def predict(self, x: Floats) -> Any: ...


class BadPrediction(Exception):
    """An estimator returned something unusable. The replay stores `status` for that generation."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True, eq=False)
class Model:
    """A surrogate and the treatment of its data. Pickles of `AskTell` hold these attributes."""

    label: str
    recipe: Recipe
    """Builds a fresh estimator for each fit."""
    preprocessing: str = "whitened"
    """With "whitened", points are whitened by the sampling distribution and values standardized.
    With "raw", points are only divided by a constant."""
    selection: Selection | SelectionFunction = field(default_factory=Selection)
    """Chooses the training set. Callers apply it before they call `fit`."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The configuration that this model was made from, for cache keys and reports."""
    is_given: bool = False
    """Whether the user has named this model for a search. No other is then fitted in its place."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex, repr=False)
    """Identifies this model in every process that gets a copy."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"token": uuid.uuid4().hex} | state)

    def __post_init__(self) -> None:
        check_choice("preprocessing", self.preprocessing, PREPROCESSINGS)

    @property
    def selection_settings(self) -> dict[str, Any]:
        """The selection as plain data. Of a function, that is only its name."""
        selection = self.selection
        return (
            asdict(selection) if isinstance(selection, Selection) else {"function": selection.name}
        )

    @property
    def needs_single_process(self) -> bool:
        return declared(self.check(), "single_process") is True

    def code(self) -> list[Any]:
        """Return the modules, classes and functions that its predictions depend on."""
        selection = self.selection
        of_selection = selection.recipe.code() if isinstance(selection, SelectionFunction) else ()
        return [*self.recipe.code(), *of_selection]

    def check(self) -> Any:
        """Return a new estimator, or raise a `UserError` if the recipe does not build one."""
        try:
            estimator = self.recipe()
        except Exception as error:
            raise UserError(
                f"model {self.label} cannot be made ({describe(error)}); check its settings"
            ) from None
        if not all(callable(getattr(estimator, name, None)) for name in ("fit", "predict")):
            raise UserError(f"model {self.label} needs the methods fit(x, y) and predict(x)")
        if (
            self.preprocessing == "raw"
            and getattr(estimator, "needs_whitened_inputs", False) is True
        ):
            raise UserError(
                f"model {self.label} needs whitened points; leave out preprocessing=raw"
            )
        return estimator

    def fit(
        self,
        x: Floats,
        y: Floats,
        state: State,
        seed: int,
        context_in: Callable[[State], Context] | None = None,
        **arguments: Any,
    ) -> "FittedModel":
        """Fit a new estimator. `arguments` go to its constructor, and override the recipe's.

        `context_in(state)` is called only if the estimator takes a context. Without it, the
        training set stands for the archive and the population.
        """
        estimator = self.new_estimator(seed, **arguments)
        if self.preprocessing == "raw":
            fitted = FittedModel(estimator, state, offset=0.0, scale=1.0, is_whitened=False)
        elif uses_ranks_only(estimator):
            fitted = FittedModel(estimator, state, offset=0.0, scale=1.0)
        else:
            mean, std = standardization(y)
            fitted = FittedModel(estimator, state, offset=mean, scale=std)
        keywords = {}
        if names := context_keywords(estimator):
            context = context_in(state) if context_in else make_context(state, x, x, y)
            keywords = dict.fromkeys(names, context)
        estimator.fit(fitted.inputs(x), (y - fitted.offset) / fitted.scale, **keywords)
        return fitted

    def new_estimator(self, seed: int, **arguments: Any) -> Surrogate:
        """Build an estimator, with `seed` for each `random_state` that the user left at None."""
        takes_seed = "random_state" in self.recipe.parameters
        if takes_seed and self.recipe.arguments.get("random_state") is None:
            arguments = {**arguments, "random_state": seed}
        estimator = self.recipe(**arguments)

        # That does not reach the steps of a scikit-learn pipeline, or a copy of a user's object.
        parameters = sklearn_parameters(estimator) if hasattr(estimator, "set_params") else {}
        unset = [
            name
            for name, value in parameters.items()
            if value is None and name.endswith("random_state")
        ]
        if unset:
            estimator.set_params(**dict.fromkeys(unset, seed))
        elif hasattr(estimator, "random_state") and estimator.random_state is None:
            estimator.random_state = seed
        share_loaded(estimator, self.token)
        return estimator


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A fitted estimator, and the preprocessing of its points and values.

    Predictions stay on the estimator's scale, because adding a large offset could round different
    predictions to the same value. `to_values` converts them without changing their ranks.
    """

    estimator: Any
    state: State
    """The distribution of the generation, which decides how the estimator sees a point."""
    offset: float
    scale: float
    """The estimator was fitted to `(y - offset) / scale`."""
    is_whitened: bool = True

    def inputs(self, x: Floats) -> Floats:
        """Map points to the coordinates that the estimator works in."""
        if self.is_whitened:
            return self.state.whiten(x)
        return self.state.model_points(x) / BBOB_DOMAIN_WIDTH

    def predict(self, x: Floats) -> Floats:
        """Return one finite prediction for each point, or raise `BadPrediction`."""
        return _as_predictions(call_predict(self.estimator, self.inputs(x)), len(x))

    def predict_with_std(self, x: Floats) -> tuple[Floats, Floats | None]:
        """Return predictions and standard deviations, or None if the estimator gives none."""
        answer = gives_std(self.estimator)
        if answer is GivesStd.NO:
            return self.predict(x), None
        if answer is GivesStd.PERHAPS:
            return self._try_predict_with_std(x)
        result = predict_asking_for_std(self.estimator, self.inputs(x))
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise BadPrediction("wrong_shape", "predict(x, return_std=True) must return a pair")
        predicted, std = result
        return _as_predictions(predicted, len(x)), _as_predictions(std, len(x))

    def _try_predict_with_std(self, x: Floats) -> tuple[Floats, Floats | None]:
        """Ask a `predict(x, **keywords)`, which may pass `return_std` on, refuse or ignore it."""
        try:
            result = predict_asking_for_std(self.estimator, self.inputs(x))
        except Exception as error:
            # An error that has nothing to do with the keyword is raised again by this call.
            predicted = self.predict(x)
            is_refusal = isinstance(error, TypeError | ValueError) and "return_std" in str(error)
            if not is_refusal:
                _note_missing_std(type(self.estimator).__name__, describe(error))
            return predicted, None

        # A list of the predictions for two points is no pair.
        has_two_items = isinstance(result, tuple | list) and len(result) == 2
        if not has_two_items or np.shape(result[0])[:1] != (len(x),):
            return _as_predictions(result, len(x)), None
        predicted, std = result
        if std is not None:
            std = _as_predictions(std, len(x))
        return _as_predictions(predicted, len(x)), std

    def to_values(self, predicted: Floats) -> Floats:
        """Convert predictions to the objective's scale, and keep exactly their order."""
        values = predicted * self.scale + self.offset
        if _count_distinct(values) == _count_distinct(predicted):
            return values

        # Rounding has merged some predictions. Move each to the next float above its predecessor.
        distinct, positions = np.unique(predicted, return_inverse=True)
        separated = distinct * self.scale + self.offset
        for index in range(1, len(separated)):
            just_above_previous = np.nextafter(separated[index - 1], np.inf)
            separated[index] = max(separated[index], just_above_previous)
        return separated[positions]


def standardization(y: Floats) -> tuple[float, float]:
    """Return the mean and the standard deviation of the values; the latter is 1 for a constant."""
    lowest = y.min()
    value_range = y.max() - lowest
    if value_range == 0:
        return float(lowest), 1.0
    # The values are mapped to [0, 1] first, so that huge ones do not overflow when squared.
    normalized = (y - lowest) / value_range
    mean = lowest + value_range * normalized.mean()
    std = value_range * normalized.std()
    return float(mean), float(std)


@cache
def _note_missing_std(name: str, error: str) -> None:
    """The cache lets each note appear once, and not for every fit."""
    print_status(f"note: {name} gives no standard deviations, as return_std=True raises {error}")


def _count_distinct(values: Floats) -> int:
    return len(set(values.tolist()))


def _as_predictions(result: Any, n_points: int) -> Floats:
    """Convert what an estimator returned to a flat array of `n_points` finite floats."""
    # NumPy cannot read a torch tensor that is part of an autograd graph.
    if hasattr(result, "detach"):
        result = result.detach()
    values = np.asarray(result, dtype=float)
    if values.shape not in ((n_points,), (n_points, 1)):
        returned = "None" if result is None else f"shape {values.shape}"
        raise BadPrediction("wrong_shape", f"predict returned {returned} for {n_points} points")
    if not np.isfinite(values).all():
        raise BadPrediction("not_finite", "predict returned NaN or infinity")
    return values.reshape(n_points)
