"""`surrobench export`: the BBOB runs in COCO's format."""

from pathlib import Path

import pandas as pd

from surrobench.analysis.escaping import one_line
from surrobench.analysis.optimizers.coco import safe_names, write_algorithm
from surrobench.dataset.files import replacing_folder
from surrobench.dataset.store import Dataset, require_dataset
from surrobench.dataset.update import writing_to
from surrobench.errors import UserError
from surrobench.execution.progress import progress_bar, say


def export(out: Path) -> None:
    require_dataset(out)
    with writing_to(out):
        dataset = Dataset(out)
        runs = _exportable(dataset.runs)
        if runs.empty:
            raise UserError(f"{dataset.folder} holds no BBOB runs, and only those are exported")
        names = safe_names(runs["optimizer"].unique())
        with replacing_folder(out / "coco") as folder, progress_bar(len(runs), "export") as bar:
            for optimizer, own in runs.groupby("optimizer"):
                write_algorithm(dataset, own, folder / names[optimizer])
                bar.update(len(own))
    _note_uneven_repetitions(runs)
    for optimizer, count in runs.groupby("optimizer").size().items():
        print(f"{one_line(optimizer)}: {count} runs in {out / 'coco' / names[optimizer]}")


def _exportable(runs: pd.DataFrame) -> pd.DataFrame:
    reasons = {
        "function": "not on a BBOB function",
        "instance": "of an unknown instance",
        "f_opt": "with an unknown optimum",
        "best_f": "without a finite value",
    }
    for column, reason in reasons.items():
        if len(lacking := runs[runs[column].isna()]):
            problems = one_line(", ".join(sorted(lacking["problem"].unique())))
            say(f"note: left out {len(lacking)} runs {reason}: {problems}")
        runs = runs.drop(lacking.index)
    return runs


def _note_uneven_repetitions(runs: pd.DataFrame) -> None:
    cell = ["optimizer", "function", "dimension"]
    if (runs.groupby([*cell, "instance"]).size().groupby(cell).nunique() > 1).any():
        say(
            "note: some instances have more runs than others; cocopp weights instances equally "
            "and the report weights runs equally, so their expected running times will differ"
        )
