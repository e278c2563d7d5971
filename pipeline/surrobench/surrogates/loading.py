"""Let a model load something large once in each process, although every fit gets a new object."""

from typing import Any

from surrobench.surrogates.capabilities import declared

# What `load_once` has set, by the model's token. Replay alternates between a few models.
_loaded: dict[str, dict[str, Any]] = {}
_MAX_MODELS = 4


def share_loaded(estimator: Any, token: str) -> None:
    """Give the estimator the attributes that `load_once` sets, and call that if it is the first."""
    load_once = declared(estimator, "load_once")
    if load_once is None:
        return
    attributes = vars(load_once.__self__)
    if token not in _loaded:
        if len(_loaded) >= _MAX_MODELS:
            del _loaded[next(iter(_loaded))]
        before = dict(attributes)
        load_once()
        _loaded[token] = {
            name: value
            for name, value in attributes.items()
            if name not in before or before[name] is not value
        }
    attributes.update(_loaded[token])
