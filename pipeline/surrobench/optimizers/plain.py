"""CMA-ES without a surrogate."""

from __future__ import annotations

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.generation import Generation
from surrobench.surrogates.model import Model


class Plain:
    """The evolution control that truly evaluates every point (`optimizer=cmaes`).

    Parameters
    ----------
    model : None
        It exists only so that a model which is given by mistake gets a clear message.

    Raises
    ------
    UserError
        If a model is given.
    """

    def __init__(self, model: Model | None = None) -> None:
        if model is not None:
            raise UserError(
                f"plain CMA-ES uses no surrogate, so it cannot take {model.label}; "
                "leave out optimizer.model, or choose optimizer=dts"
            )

    def rank(self, generation: Generation) -> Evaluating[Floats]:
        """Evaluate the whole population, and return its true values."""
        return (yield from generation.evaluate_the_rest())
