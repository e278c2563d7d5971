"""The leaderboard of the reference benchmark, as tables and as sentences for a paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from surrobench.analysis.groups import CHANCE, DISTANCE, list_optimizers
from surrobench.analysis.leaderboard import APPLIED
from surrobench.analysis.results import Results
from surrobench.dataset.files import write_frame
from surrobench.dataset.shipped_results import MeasuredRatio
from surrobench.metrics import METRICS
from surrobench.report.descriptions import describe_budgets, explain_metrics
from surrobench.report.table import (
    Cell,
    Row,
    Table,
    escape_latex,
    format_interval,
    format_number,
    join_sentences,
    one_line,
    to_cells,
    write_table,
    write_text,
)

_RATIO_DECIMALS = 2
_MANY_CENSORED = 0.1
_RANKS_EXPLAINED = (
    "Ranks are the places that a model may have: it is behind only the models that are "
    "significantly better over problems, and ahead of only those that are significantly worse."
)
_DECLARED = ["description", "reference", "trained_on"]
_METRIC_TITLES = {"rde": "RDE", "skill": "skill"}
_METRICS_EXPLAINED = explain_metrics(METRICS["rde"], METRICS["skill"])


@dataclass(frozen=True, eq=False)
class BenchmarkSection:
    """The leaderboard, as the page and the terminal show it."""

    table: Table
    breakdowns: dict[str, Table]
    """RDE and skill by optimizer and by dimension, under their titles."""
    verdicts: list[str]
    """A few sentences on each model that the user gave."""
    methods: str
    """A sentence for the methods section of a paper."""
    results: list[str]
    """The verdicts without their estimates, which are too rough for a paper."""


def benchmark_section(
    board: pd.DataFrame,
    results: Results,
    ceiling: MeasuredRatio,
    remarks: dict[str, str],
    title: str,
) -> BenchmarkSection:
    """`board` is the frame that `benchmark` returns, and `results` are those of its models.

    `remarks` has a sentence for each given model whose settings a reader must know, by label.
    `title` names the split, and the subset if it is one.
    """
    names = results.settings.display_names(list(board["model"]))
    optimizers = sorted(results.runs["optimizer"].unique())
    dimensions = [column[4:] for column in board.filter(regex=r"^rde_\d+d$")]
    applied = [APPLIED] if f"rde_{APPLIED}" in board else []
    parts_by_subject = {"optimizer": optimizers, "dimension": [*dimensions, *applied]}
    split = _describe_split(results, title)
    breakdowns = {
        f"{heading[0].upper()}{heading[1:]} by {subject}": _breakdown(
            board, names, metric, subject, parts, split
        )
        for subject, parts in parts_by_subject.items()
        for metric, heading in _METRIC_TITLES.items()
    }
    if board[_DECLARED].any(axis=None):
        breakdowns["What the authors declare"] = _declarations(board, names, title)
    rows = board.assign(rank=board["rde"].rank(method="min").astype(int))
    breakdowns["Over problems"] = _over_problems(board, names, split)
    given = list(rows[rows["given"]].itertuples())
    sentences = [
        join_sentences(_result(row, names, len(rows), title), remarks.get(row.model, ""))
        for row in given
    ]
    return BenchmarkSection(
        table=_main_table(rows, names, optimizers, results, ceiling, split),
        breakdowns=breakdowns,
        verdicts=[
            join_sentences(text, _estimate(row)) for text, row in zip(sentences, given, strict=True)
        ],
        results=sentences,
        methods=_methods(results, title),
    )


def write_benchmark_section(section: BenchmarkSection, folder: Path) -> None:
    for table in (section.table, *section.breakdowns.values()):
        write_table(table, folder)
    write_frame(section.table.data, folder / "leaderboard.parquet")
    text = " ".join([section.methods, *section.results])
    write_text(f"{one_line(text)}\n", folder / "methods.txt")
    write_text(f"{escape_latex(text)}\n", folder / "methods.tex")


def _main_table(
    board: pd.DataFrame,
    names: dict[str, str],
    optimizers: Sequence[str],
    results: Results,
    ceiling: MeasuredRatio,
    split: str,
) -> Table:
    header = ["rank", "model", "RDE", "skill", *optimizers]
    header += ["evaluations", "estimated", "time", "failed", "ranks"]
    rows: list[Row] = [
        [
            *to_cells([row["rank"], _marked_name(row, names)]),
            Cell(_with_interval(row, "rde"), best=row["rank"] == 1),
            *to_cells([row["skill"], *(row[f"rde_{optimizer}"] for optimizer in optimizers)]),
            Cell(_measured_ratio(row)),
            Cell(_ratio(row, "estimated")),
            Cell(_time_ratio(row["time_ratio"])),
            Cell(f"{row['failed']:.1%}{_missing(row)}"),
            Cell(_ranks(row)),
        ]
        for row in board.to_dict("records")
    ]
    levels = results.means_by()["rde"]
    best_possible = _bound(ceiling.censored_own, ceiling.censored_baseline) + format_interval(
        ceiling.ratio, ceiling.low, ceiling.high, _RATIO_DECIMALS
    )
    caption = (
        f"Leaderboard of {split}. {_METRICS_EXPLAINED} A random ranking has an "
        f"RDE of {levels[CHANCE]:.3f}, and that by distance {levels[DISTANCE]:.3f}. The columns "
        f"{list_optimizers(results.runs['optimizer'])} hold the RDE on that optimizer's runs. "
        "Evaluations are those that DTS-CMA-ES needs with the model, over those of plain CMA-ES: "
        "measured on BBOB in 2 to 10D, and estimated from skill with a prediction interval. With "
        f"the true function as its model it needs {best_possible}, which shows how much "
        "better a model could be. "
        f"Where more than {_MANY_CENSORED:.0%} of the targets are censored, ≥ or ≤ says on which "
        "side the true ratio lies. Time is that of a fit, over the Matérn GP's. Brackets hold 95% "
        f"intervals over runs. {_RANKS_EXPLAINED}"
    )
    if board["subset"].any():
        caption += " The measured evaluations and the built-in times do not follow the subset."
    if board["trained"].any():
        caption += " A model marked (trained) has learned from other runs, ours from the dev split."
    if board["given"].any():
        caption += " * marks the models that were given."
    return Table("leaderboard", caption, header, [rows], 2, data=board.drop(columns="rank"))


def _breakdown(
    board: pd.DataFrame,
    names: dict[str, str],
    metric: str,
    subject: str,
    parts: Sequence[str],
    split: str,
) -> Table:
    columns = [metric, *(f"{metric}_{part}" for part in parts)]
    best = board[columns].min() if metric == "rde" else board[columns].max()
    rows: list[Row] = [
        [
            Cell(_marked_name(row, names)),
            *(Cell(_with_interval(row, name), best=row[name] == best[name]) for name in columns),
        ]
        for row in board.to_dict("records")
    ]
    if subject == "dimension":
        grouping = "dimension on BBOB, and on the applied problems"
        headings = [part if part == APPLIED else part.upper() for part in parts]
    else:
        grouping = "the optimizer that recorded the runs"
        headings = list(parts)
    caption = (
        f"Mean {_METRIC_TITLES[metric]} by {grouping}, on {split}. "
        f"{_METRICS_EXPLAINED} The best is bold, and brackets hold 95% intervals over runs."
    )
    with_ends = [name + end for name in columns for end in ("", "_low", "_high")]
    data = board[["model", *with_ends, "split", "subset"]]
    name = f"leaderboard_{metric}_by_{subject}"
    return Table(name, caption, ["model", "all", *headings], [rows], text_columns=1, data=data)


def _over_problems(board: pd.DataFrame, names: dict[str, str], split: str) -> Table:
    quantities = {"rde": "RDE", "skill": "skill", "gap": "RDE less the best"}
    columns = {key: [key, f"{key}_problem_low", f"{key}_problem_high"] for key in quantities}
    rows: list[Row] = [
        to_cells(
            [
                _marked_name(row, names),
                *(format_interval(row[a], row[b], row[c]) for a, b, c in columns.values()),
                _ranks(row),
            ]
        )
        for row in board.to_dict("records")
    ]
    caption = (
        f"Mean scores on {split}. Brackets hold 95% intervals over problems, which allow for the "
        f"choice of the problems too. {_RANKS_EXPLAINED}"
    )
    data = board[["model", *chain(*columns.values()), "rank_low", "rank_high", "split", "subset"]]
    header = ["model", *quantities.values(), "ranks"]
    return Table("leaderboard_over_problems", caption, header, [rows], text_columns=1, data=data)


def _ranks(row: dict[str, Any]) -> str:
    low, high = row["rank_low"], row["rank_high"]
    return str(low) if low == high else f"{low}–{high}"


def _declarations(board: pd.DataFrame, names: dict[str, str], title: str) -> Table:
    data = board.loc[board[_DECLARED].any(axis=1), ["model", *_DECLARED]]
    rows: list[Row] = [
        to_cells([names[label], *texts]) for label, *texts in data.itertuples(index=False)
    ]
    caption = f"What the authors of rows on {title} declare. None of it has been checked."
    header = ["model", "description", "reference", "trained on"]
    return Table("leaderboard_declarations", caption, header, [rows], len(header), data=data)


def _describe_split(results: Results, title: str) -> str:
    return (
        f"the surrobench benchmark {title}: {len(results.values):,} generations of "
        f"{len(results.runs)} runs of plain CMA-ES, DTS-CMA-ES and lq-CMA-ES, on "
        f"{_describe_problems(results.runs)}, with {describe_budgets(results.runs)}"
    )


def _describe_problems(runs: pd.DataFrame) -> str:
    is_applied = runs["function"].isna()
    dimensions = sorted(runs["dimension"][~is_applied].unique())
    parts = []
    if dimensions:
        listed = ", ".join(map(str, dimensions))
        parts.append(f"{runs['function'].nunique()} BBOB functions in {listed} dimensions")
    if count := runs["problem"][is_applied].nunique():
        parts.append(f"{count} applied problem{'s' * (count > 1)}")
    return " and on ".join(parts)


def _methods(results: Results, title: str) -> str:
    return (
        f"Surrogates were scored on the surrobench benchmark {title}, which holds "
        f"{len(results.values):,} generations from {len(results.runs)} runs of DTS-CMA-ES, "
        f"lq-CMA-ES and plain CMA-ES on {_describe_problems(results.runs)}; each model was fitted "
        "to points evaluated before a generation, and scored by the ranking difference error (RDE) "
        "on its population, with 95% intervals over runs."
    )


def _result(row: Any, names: dict[str, str], model_count: int, title: str) -> str:
    fields = row._asdict()
    text = (
        f"{names[row.model]} has an RDE of {_with_interval(fields, 'rde')} and a skill of "
        f"{_with_interval(fields, 'skill')} on {title}, and is ranked {row.rank} of "
        f"{model_count}."
    )
    if row.rank_low < row.rank_high:
        text += f" Over problems, the tests leave it the ranks {row.rank_low} to {row.rank_high}."
    if row.rank > 1:
        text += f" Its RDE is {_with_interval(fields, 'gap')} above the best model's."
    if row.failed:
        text += f" {row.failed:.1%} of its fits failed, and score the chance level."
    if row.missing_tasks:
        text += f" Among them are {row.missing_tasks:,} tasks that its file lacks."
    if row.trained_on:
        text += f" It was trained on {row.trained_on.rstrip('.')}."
    if not pd.isna(row.evaluation_ratio):
        ratio = _measured_ratio(fields)
        return f"{text} With it, DTS-CMA-ES needs {ratio} times the evaluations of plain CMA-ES."
    return text


def _estimate(row: Any) -> str:
    if not pd.isna(row.evaluation_ratio):
        return ""
    if pd.isna(row.estimated_ratio):
        return "Its saving is not estimated, as its scores are unlike those of the measured models."
    text = (
        f"With it, DTS-CMA-ES is estimated to need {_ratio(row._asdict(), 'estimated')} times the "
        "evaluations of plain CMA-ES"
    )
    return f"{text}." if row.estimated_high < 1 else f"{text}, so no saving is to be counted on."


def _missing(row: dict[str, Any]) -> str:
    return f" ({row['missing_tasks']:,} missing)" if row["missing_tasks"] else ""


def _marked_name(row: dict[str, Any], names: dict[str, str]) -> str:
    name = names[row["model"]]
    if row["trained"]:
        name += " (trained)"
    return f"{name} *" if row["given"] else name


def _with_interval(row: dict[str, Any], column: str) -> str:
    return format_interval(row[column], row[f"{column}_low"], row[f"{column}_high"])


def _ratio(row: dict[str, Any], kind: str) -> str:
    ends = (row[f"{kind}_{end}"] for end in ("ratio", "low", "high"))
    value, low, high = map(float, ends)
    return format_interval(value, low, high, _RATIO_DECIMALS)


def _measured_ratio(row: dict[str, Any]) -> str:
    return _bound(row["censored_own"], row["censored_baseline"]) + _ratio(row, "evaluation")


def _bound(censored_own: float, censored_baseline: float) -> str:
    if censored_own > _MANY_CENSORED:
        return "≥ "
    return "≤ " if censored_baseline > _MANY_CENSORED else ""


def _time_ratio(value: float) -> str:
    """Round to two digits, since times differ by more than that from one machine to the next."""
    return format_number(float(f"{value:.2g}"), decimals=1)
