"""What a search's points depend on, apart from the values that it is told."""

import importlib
import io
import pickle
from dataclasses import dataclass, field
from functools import reduce
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from surrobench.arrays import Floats
from surrobench.optimizers.definition import Optimizer, Start
from surrobench.optimizers.lattice import Lattice


@dataclass(frozen=True, eq=False)
class SearchSettings:
    """Pickles of `AskTell` hold this class, so its module and its fields keep their names."""

    optimizer: Optimizer
    start: Start
    seed: int
    noisy: bool = False
    batch_size: int | None = None
    """The batch size at the start. The record of the points has any later one."""
    x0: Floats | None = None
    """A point to evaluate first."""
    known_x: Floats = field(default_factory=lambda: np.empty(0))
    known_f: Floats = field(default_factory=lambda: np.empty(0))
    lattice: Lattice | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"optimizer": picklable(self.optimizer)}

    def with_known(self, x: Floats, f: Floats) -> tuple[Floats, Floats]:
        """Return the known evaluations, followed by these."""
        known_x = self.known_x.reshape(-1, self.start.dimension)
        return np.concatenate([known_x, x]), np.concatenate([self.known_f, f])


def picklable(optimizer: Optimizer) -> Any:
    """Return the optimizer, or if `pickle` refuses it, an object that is loaded as the optimizer.

    `pickle` refuses a class that is defined in a function. It also refuses one whose name now means
    another, as after its file was edited and imported again, or its notebook cell was run again.
    """
    try:
        pickle.dumps(optimizer)
    except (pickle.PicklingError, AttributeError):
        content = io.BytesIO()
        _PicklerByName(content).dump(optimizer)
        return _Pickled(content.getvalue())
    return optimizer


@dataclass
class _Pickled:
    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


class _PicklerByName(cloudpickle.Pickler):
    """Stores code by its name if it can be imported, since bytecode binds to one Python version."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, type | FunctionType) and item.__module__ != "__main__":
            try:
                is_replaced = _import(item.__module__, item.__qualname__) is not item
            except Exception:  # Importing runs the user's edited file, which can raise anything.
                is_replaced = False
            if is_replaced:
                return _import, (item.__module__, item.__qualname__)
        return super().reducer_override(item)


def _import(module: str, name: str) -> Any:
    return reduce(getattr, name.split("."), importlib.import_module(module))
