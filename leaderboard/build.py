"""Build the leaderboard that ships with surrobench: python leaderboard/build.py [LABEL ...]

It replays the models on the test split, lets some of them drive DTS-CMA-ES, and writes the results
into the package. With labels, it renews only those rows. Its work is cached in data/leaderboard, so
it goes on where it stopped. Afterwards, `python leaderboard/page.py` writes the manual's tables.
"""

import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

import surrobench
from savings import MATERN, PLAIN, dts_with, measure
from surrobench.analysis.curves import calibration_sums
from surrobench.analysis.evaluation_ratio import EvaluationRatio
from surrobench.analysis.groups import RUN_COLUMNS
from surrobench.analysis.leaderboard import time_ratio
from surrobench.analysis.populations import read_populations
from surrobench.analysis.scorer import LEVEL_COLUMNS, Scorer
from surrobench.dataset import shipped_results as shipped
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import write_parquet
from surrobench.dataset.predictions import list_predictions
from surrobench.dataset.reference import file_checksum
from surrobench.record.true_function import TRUE_FUNCTION

OUT = Path("data/leaderboard")
KERNELS = ["lin", "quad", "rq", "se", "matern52", "se_quad"]
MODELS = [
    "pretrained",
    "auto",
    *(f"gp_{kernel}" for kernel in [*KERNELS, "matern52_ard", "se_ard", "rq_ard"]),
    *(f"gp_ann_{kernel}" for kernel in KERNELS),
    *("gp_ann_authors_matern52", "ann", "rf", "ranksvm", "ranksvm_hinge"),
    *("linear", "quadratic", "lq", "lmm", "distance"),
    *("sklearn_gp", "sklearn_svr", "sklearn_boosting", "sklearn_knn", "smt_kriging", "botorch_gp"),
]
TRAINED = ["pretrained"]
# These drive the optimizer too. They are cheap to fit, and span the whole range of scores.
MEASURED = [
    "pretrained",
    *("auto", MATERN, "gp_se", "gp_se_quad", "gp_quad", "lq", "quadratic", "linear"),
    *("ranksvm", "ranksvm_hinge", "sklearn_svr", "sklearn_knn", "distance", TRUE_FUNCTION),
]
# These are also compared with the Matérn GP, whose targets take longer to reach.
AGAINST_MATERN = ["pretrained", "auto", TRUE_FUNCTION]

SETTINGS = ("estimator", "preprocessing", "selection", "parameters_digest")
SHARED_COLUMNS = [*RUN_COLUMNS, "generation", *LEVEL_COLUMNS.values()]
# The last digits of these columns would take a third of the space, and nothing depends on them.
BITS_KEPT = {"mse": 24, "seconds": 10}


def build(labels: Sequence[str]) -> None:
    index: dict[str, Any] = {"models": {}, "ratios": {}, "ratios_over_matern": {}}
    if (shipped.RESULTS / shipped.INDEX).exists():
        index = shipped.read_index()

    if replayed := [label for label in labels if label != TRUE_FUNCTION]:
        # The Matérn GP is the unit of time, so it is timed along with the others.
        dataset = replay(list(dict.fromkeys([MATERN, *replayed])))
        store_scores(dataset, replayed, index)
        write_index(index)
    for label in labels:
        if label in MEASURED:
            baselines = [PLAIN, dts_with(MATERN)] if label in AGAINST_MATERN else [PLAIN]
            store_ratios(label, measure(label, baselines, OUT).ratios, index)
            write_index(index)


def replay(labels: Sequence[str]) -> Dataset:
    """The test split is frozen, so the models are replayed on a copy."""
    out = OUT / "offline"
    if not out.exists():
        shutil.copytree(surrobench.reference_dataset() / "dataset", out / "dataset")
    models = f"study.models=[{','.join(labels)}]"
    surrobench.replay_models(models, "study.generations_per_run=null", out=out)
    return Dataset(out)


def store_scores(dataset: Dataset, labels: Sequence[str], index: dict[str, Any]) -> None:
    files = {file.label: file for file in list_predictions(dataset.workspace)}
    populations = read_populations(dataset, list(dataset.rows), [files[MATERN]], False)
    scorer = Scorer(populations)
    matern = as_text(scorer.score_file(files[MATERN]))
    write_frame(matern[SHARED_COLUMNS], shipped.GENERATIONS)
    index["columns"] = [*matern.columns, "split"]
    for level in map(as_text, scorer.level_frames()):
        write_scores(level)

    calibration = []
    if (shipped.RESULTS / shipped.CALIBRATION).exists():
        earlier = shipped.read_shipped_calibration()
        calibration.append(earlier[~earlier["model"].isin(labels)])
    for label in labels:
        scores = as_text(scorer.score_file(files[label]))
        write_scores(scores)
        calibration.append(calibration_sums(files[label], populations))
        settings = files[label].settings
        index["models"][label] = {
            "settings": {key: settings[key] for key in SETTINGS if key in settings},
            "time_ratio": float(f"{time_ratio(scores, matern):.3g}"),
            "is_trained": label in TRAINED,
        }
    write_frame(pd.concat(calibration), shipped.CALIBRATION)


def store_ratios(
    label: str, ratios: dict[tuple[str, str], EvaluationRatio], index: dict[str, Any]
) -> None:
    for (_, baseline), ratio in ratios.items():
        figures = ["ratio", "low", "high", "censored_own", "censored_baseline"]
        entry = {name: round(getattr(ratio, name), 4) for name in figures} | {"pairs": ratio.pairs}
        index["ratios" if baseline == PLAIN else "ratios_over_matern"][label] = entry


def as_text(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.astype(dict.fromkeys(scores.select_dtypes("category"), "str"))


def write_scores(scores: pd.DataFrame) -> None:
    own = scores.drop(columns=["model", *SHARED_COLUMNS])
    for column, bits in BITS_KEPT.items():
        mantissa, exponent = np.frexp(own[column])
        own[column] = np.ldexp(np.round(mantissa * 2**bits), exponent - bits)
    write_frame(own, shipped.scores_file(scores["model"].iloc[0]))


def write_frame(frame: pd.DataFrame, name: str) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    write_parquet(table, shipped.RESULTS / name, compact=True)


def write_index(index: dict[str, Any]) -> None:
    paths = sorted(set(shipped.RESULTS.rglob("*.parquet")) - set(shipped.row_files()))
    index["checksums"] = {
        path.relative_to(shipped.RESULTS).as_posix(): file_checksum(path) for path in paths
    }
    text = json.dumps(index, indent=1, sort_keys=True)
    (shipped.RESULTS / shipped.INDEX).write_text(f"{text}\n", encoding="utf-8")


if __name__ == "__main__":
    all_labels = [*MODELS, TRUE_FUNCTION]
    if unknown := set(sys.argv[1:]) - set(all_labels):
        sys.exit(f"error: add {', '.join(sorted(unknown))} to MODELS in {sys.argv[0]} first")
    try:
        build(sys.argv[1:] or all_labels)
    except surrobench.UserError as error:
        sys.exit(f"error: {error}")
