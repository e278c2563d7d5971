"""Let a model load something large once in each process, although every fit gets a new object."""

import hashlib
from typing import Any

import cloudpickle

from surrobench.surrogates.capabilities import declared

# What `load_once` has set, by the model's token. Replay alternates between a few models.
_loaded: dict[str, dict[str, Any]] = {}
_MAX_MODELS = 4


def share_loaded(estimator: Any, token: str) -> None:
    """Give the estimator the attributes that `load_once` sets or fills. The first calls that."""
    load_once = declared(estimator, "load_once")
    if load_once is None:
        return
    attributes = vars(load_once.__self__)
    if token not in _loaded:
        if len(_loaded) >= _MAX_MODELS:
            del _loaded[next(iter(_loaded))]
        before = {name: (value, _digest(value)) for name, value in attributes.items()}
        load_once()
        _loaded[token] = {
            name: value
            for name, value in attributes.items()
            if name not in before or _has_changed(value, *before[name])
        }
    attributes.update(_loaded[token])


def _has_changed(value: Any, earlier: Any, digest: bytes | None) -> bool:
    """Return whether an attribute was replaced, or changed in place as by `load_state_dict`."""
    return value is not earlier or digest is None or _digest(value) != digest


def _digest(value: Any) -> bytes | None:
    try:
        return hashlib.sha256(cloudpickle.dumps(value)).digest()
    except Exception:  # Objects refuse pickling with errors of any class.
        return None
