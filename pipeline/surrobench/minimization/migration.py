"""Searches that earlier releases have stored, in today's terms. No other module knows of them.

Version 0.2 wrote checkpoints of format 1. Its searches did not evaluate `x0`, drew their restarts
from the whole of a huge range, and knew today's `trust_region` as `auto`.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from surrobench.minimization.point_record import Event, Kind, Point, PointRecord
from surrobench.minimization.resumable import ResumableSearch
from surrobench.minimization.settings import SearchSettings
from surrobench.minimization.start import is_huge
from surrobench.optimizers.definition import Start
from surrobench.problems.values import MissingReturnCheck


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
    # Neither version stored the points that a plain `ask` had returned, and 0.2 not their number.
    n_offered = old.get("_n_offered", 0)
    n_unstored = n_offered if old.get("_version") == 2 else old["_budget"] - len(old["_f"])
    record = _record_of(old)
    record.events += [Event(Kind.ASK)] * (old.get("_asks_since_last_value", 0) + n_offered)
    return {
        "_search": ResumableSearch(settings, old["_budget"], old["_target"], record),
        "_is_batch": not record.untold,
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
    return record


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
