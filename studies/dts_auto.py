"""optimizer=dts_auto against our dts and lq, on the same problems and budgets."""

from pathlib import Path

import numpy as np
import pandas as pd

from common import parts_of, print_table, run
from effort import PROBLEM, efforts, mean_interval

RIVALS = ["dts", "lq"]


def report(out: Path, scores: pd.DataFrame) -> None:
    runs = efforts(out).pivot(index=PROBLEM, columns="optimizer").reset_index()
    rows = [
        [
            name,
            len(part),
            *(f"{part['reached'][optimizer].mean():.1%}" for optimizer in ("dts_auto", *RIVALS)),
            *(_ratio(part["log_effort"], rival) for rival in RIVALS),
        ]
        for name, part in parts_of(runs)
    ]
    header = ["problems", "count", "reached: dts_auto", *RIVALS]
    print_table("Targets and effort", [*header, *(f"effort / {x}" for x in RIVALS)], rows)


def _ratio(log_effort: pd.DataFrame, rival: str) -> str:
    ratio = np.exp(mean_interval(log_effort["dts_auto"] - log_effort[rival]))
    return "{:.2f} [{:.2f}, {:.2f}]".format(*ratio)


if __name__ == "__main__":
    run("optimizer=dts_auto", "auto", ["auto"], report)
