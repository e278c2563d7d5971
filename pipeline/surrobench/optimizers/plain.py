"""CMA-ES without a surrogate."""

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.generation import Generation
from surrobench.surrogates.model import Model


class Plain:
    def __init__(self, model: Model | None = None) -> None:
        if model is not None:
            raise UserError(
                f"plain CMA-ES uses no surrogate, so it cannot take {model.label}; "
                "leave out optimizer.model, or choose optimizer=dts"
            )

    def rank(self, generation: Generation) -> Evaluating[Floats]:
        return (yield from generation.evaluate_the_rest())
