"""The numbers that the page's scripts show, as JSON values. A model is named by its index.

They are rounded here, as the tables round them, so that the page never rounds a second time.
"""

import math
from typing import Any

import pandas as pd

from surrobench.analysis.charts.canvas import model_looks
from surrobench.analysis.charts.rankings import HEAT_COLOURS
from surrobench.analysis.results import Results
from surrobench.analysis.statistics import DECIMALS
from surrobench.analysis.views import View, heat_map

# With fewer runs, percentile intervals are so much too narrow that no lead counts as established.
FEWEST_RUNS = 10


def page_data(results: Results, views: list[View]) -> dict[str, Any]:
    index = {model: i for i, model in enumerate(results.models)}
    dimensions = dict.fromkeys(view.dimension for view in views)
    return {
        "models": [look._asdict() for look in model_looks(results.models).values()],
        "views": {f"{view.dimension}/{view.group}": _view(view, index) for view in views},
        "problems": {str(d): _problems(*heat_map(results, d)) for d in dimensions},
        "heatColours": HEAT_COLOURS,
        "fewestRuns": FEWEST_RUNS,
    }


def _view(view: View, index: dict[str, int]) -> dict[str, Any]:
    curves: dict[tuple[str, str], list[list[float]]] = {}
    for curve, model, x, y, count in view.curves[["curve", "model", "x", "y", "count"]].to_numpy():
        curves.setdefault((curve, model), []).append([round(x, 3), round(y, 3), int(count)])
    rows = [
        {
            "model": index[row.model],
            "place": place,
            "rank": int(row.rank),
            "rde": _rounded(row.rde),
            "low": _rounded(row.low),
            "high": _rounded(row.high),
            "tau": _rounded(row.kendall_tau),
            "failed": int(row.failed),
            "failedPercent": _rounded(row.failed_percent, 1),
            "ms": float(f"{row.ms_per_fit:.3g}") or None,
            "box": [_rounded(x) for x in view.boxes[place]],
            "gaps": [[_rounded(x) for x in gap] for gap in view.gaps[place].tolist()],
        }
        | {x: curves.get((x, row.model), []) for x in ("progress", "training_size", "calibration")}
        for place, row in enumerate(view.leaderboard.itertuples())
    ]
    counts = {name: int(view.leaderboard[name].iloc[0]) for name in ("scored", "skipped")}
    return {"runs": view.runs, "chance": _rounded(view.chance), "rows": rows} | counts


def _problems(rde: pd.DataFrame, chance: pd.Series) -> list[dict[str, Any]]:
    return [
        {
            "group": group,
            "name": name,
            "chance": _rounded(level),
            "rde": [_rounded(x) for x in values],
        }
        for (group, name), values, level in zip(rde.index, rde.to_numpy(), chance, strict=True)
    ]


def _rounded(value: float, decimals: int = 3) -> float | None:
    """What would round to zero keeps one digit: whether it is zero decides the verdict."""
    if math.isnan(value):
        return None
    return round(float(value), decimals) or float(f"{round(value, DECIMALS):z.1g}")
