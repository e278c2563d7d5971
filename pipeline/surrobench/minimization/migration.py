"""Searches that earlier releases have stored, in today's terms. No other module knows of them.

Version 0.2 wrote checkpoints of format 1. Its searches did not evaluate `x0`, drew their restarts
from the whole of a huge range, and knew today's `trust_region` as `auto`.

The pickles of 0.2 and 0.3 lack the points that a plain `ask` had returned, and today's optimizer
may ask for others there. Those points are computed once more as they were then, so that no value is
booked to a point at which it was not measured.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.minimization.point_record import Event, Kind, Point, PointRecord
from surrobench.minimization.resumable import ResumableSearch, repeat
from surrobench.minimization.settings import SearchSettings
from surrobench.minimization.start import is_huge
from surrobench.optimizers.definition import Start
from surrobench.optimizers.generation import EvolutionControl
from surrobench.optimizers.trust_region import TrustRegion
from surrobench.problems.values import MissingReturnCheck
from surrobench.recipes import Recipe

# Any other attribute in a pickle is the user's own, or that of a subclass.
_EARLIER_ATTRIBUTES = re.compile(
    r"seed|_(start|known|noisy|optimizer|budget|target|batch_size|version|x0|x|f|asks|pending"
    r"|asks_since_last_value|warm_start_at|must_ask_again|of_earlier_course|n_offered)"
)


def migrate_pickle(old: dict[str, Any]) -> dict[str, Any]:
    """Return today's attributes of an `AskTell`, given those of version 0.2 or 0.3."""
    known_x, known_f = old["_known"]
    settings = SearchSettings(
        old["_optimizer"],
        old["_start"] if old.get("_version") == 2 else _with_huge_bounds_open(old["_start"]),
        old["seed"],
        old["_noisy"],
        old["_batch_size"],
        old.get("_x0"),
        known_x,
        known_f,
    )
    search = ResumableSearch(settings, old["_budget"], old["_target"], _record_of(old))
    is_batch = not search.record.untold
    # Version 0.2 did not even store whether a plain `ask` had returned points.
    is_counted = old.get("_version") == 2
    n_unstored = old.get("_n_offered", 0) if is_counted else search.n_left
    if n_unstored and not search.done and not search.record.has_warm_start:
        # If the model raises, the evaluations must be readable even so.
        with suppress(UserError):
            batch = _earlier_batch(search)[:n_unstored]
            if is_counted and len(batch) == n_unstored:
                for x in batch:
                    search.record.ask(x)
                n_unstored = 0
            else:
                _leave_course_unless_next(search, batch)

    own = {name: item for name, item in old.items() if not _EARLIER_ATTRIBUTES.fullmatch(name)}
    return own | {
        "_search": search,
        "_is_batch": is_batch,
        "_is_order_clear": old.get("_is_order_clear", True),
        "_n_unstored": n_unstored,
        "_last_tell": ([], 0),
        "_missing_return": MissingReturnCheck(),
    }


def _record_of(old: dict[str, Any]) -> PointRecord:
    foreign = {tuple(x) for x in old.get("_of_earlier_course", ())}
    asks = old.get("_asks") or [0] * len(old["_f"])
    record = PointRecord()
    for x, value, n_asked in zip(old["_x"], old["_f"], asks, strict=True):
        if len(record.told) == old.get("_warm_start_at"):
            record.warm_start()
        record.add_stored(x, value, n_asked, is_foreign=tuple(x) in foreign)
    if len(record.told) == old.get("_warm_start_at"):
        record.warm_start()
    record.untold += [Point(x, is_foreign=tuple(x) in foreign) for x in old.get("_pending", ())]
    record.events += [Event(Kind.ASK)] * old.get("_asks_since_last_value", 0)
    return record


def _earlier_batch(search: ResumableSearch) -> list[Floats]:
    """Return the points that the earlier release asked for next, or none if they are unknown."""
    optimizer = search.settings.optimizer
    optimizer = replace(optimizer, control=Recipe(partial(_earlier_control, optimizer.control)))
    settings = replace(search.settings, optimizer=optimizer)
    driver = repeat(settings, search.record, search.shows_progress)
    return [] if driver is None else driver.next_batch()


def _leave_course_unless_next(search: ResumableSearch, batch: list[Floats]) -> None:
    """Make a warm start if the search would ask for other points than the user may hold."""
    search.resume()
    if not search.record.has_warm_start and not np.array_equal(search.next_batch(), batch):
        search.leave_course()


def _earlier_control(recipe: Recipe, **arguments: Any) -> EvolutionControl:
    control: EvolutionControl = recipe(**arguments)
    if isinstance(control, TrustRegion):
        control.folds_points = control.takes_any_scale = False
    return control


def _with_huge_bounds_open(start: Start) -> Start:
    if start.first is None:
        return start
    is_open = is_huge(start.lower, start.upper, start.first, start.steps)
    lower = np.where(is_open, start.first, start.lower)
    upper = np.where(is_open, start.first, start.upper)
    return replace(start, lower=lower, upper=upper)


def optimizer_of_format_1(name: str) -> str:
    """Return today's name of an optimizer, which its settings may follow."""
    return re.sub(r"^\s*auto(?=$|[\s(])", "trust_region", name)


def migrate_headers(
    stored: dict[str, Any], present: dict[str, Any], search: ResumableSearch
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Make a header of format 1 comparable with that of the search, which then skips `x0`."""
    search.settings = replace(search.settings, x0=None)
    stored = stored | {"optimizer": optimizer_of_format_1(str(stored.get("optimizer")))}
    start = search.settings.start
    box = start.box
    is_wide = (
        box is not None and (box.is_wide & np.isfinite(box.lower) & np.isfinite(box.upper)).any()
    )
    # Such bounds gave another start then, so only they themselves can be compared.
    if is_wide and repr(start.settings["bounds"]) in str(stored.get("start")):
        stored["start"] = present["start"]
    return stored, present | {"x0": None}
