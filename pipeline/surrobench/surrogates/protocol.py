"""What a surrogate is."""

from typing import Any, Protocol

from surrobench.arrays import Floats


class Surrogate(Protocol):
    """Two methods, as in scikit-learn. Lower predictions mean better points.

    Optional: `predict(x, return_std=True)` gives values and standard deviations; a `random_state`
    left at None is seeded for each fit; `uses_ranks_only = True` asks for y unstandardized and
    says that predictions are not on its scale.
    """

    def fit(self, x: Floats, y: Floats) -> object: ...

    def predict(self, x: Floats) -> Any: ...
