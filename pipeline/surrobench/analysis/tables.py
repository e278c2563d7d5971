"""The content and the captions of Tables 1–5 of the 2021 paper, and of the ranking."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
import pandas as pd

from surrobench.analysis.comparisons import Comparison
from surrobench.analysis.groups import in_problem_order
from surrobench.analysis.means import ALL, means_by, model_means
from surrobench.analysis.rendering import Cell, Row, Table
from surrobench.analysis.results import Results
from surrobench.analysis.statistics import DECIMALS, fewest_units

_MISSING = "–"
WEIGHTING = {
    "generation": "Each scored generation counts equally.",
    "cell": "Each combination of function and dimension counts equally.",
}


def counts_table(results: Results) -> Table:
    """Table 1."""
    counts = results.totals.drop_duplicates("run_id").set_index("run_id")[["scored", "skipped"]]
    runs = in_problem_order(results.runs.join(counts, on="run_id"))
    scored = {
        f"{d}D": runs["scored"].where(runs["dimension"] == d) for d in np.unique(runs["dimension"])
    }
    sums = {"scored": runs["scored"], "skipped": runs["skipped"], "recorded": runs["n_generations"]}
    columns = pd.DataFrame(scored | sums | {"runs": 1})
    data = columns.groupby([runs["group"], runs["problem"]], sort=False).sum().astype(int)
    data = pd.concat([data, data.sum().to_frame((ALL, ALL)).T])
    data = data.rename_axis(["group", "function"]).reset_index()
    caption = _caption(
        results,
        "Numbers of generations: scored, by dimension and in all; replayed but skipped for every "
        "model (too few training points, or all true values equal); and recorded.",
    )
    rows = [_cells(row) for row in data.to_numpy()]
    return Table("table1", caption, list(data.columns), _blocks(rows), 2, data)


def wins_table(results: Results, comparison: Comparison, by: str, unit: str) -> Table:
    """Table 2 (by function) or 3 (by dimension)."""
    wins, sums = comparison.wins, comparison.wins.sum(axis=1).rename("total")
    is_best = (sums == sums.max()) & (sums > 0)
    shown = wins.astype("Int64").mask(np.eye(len(wins), dtype=bool))
    rows: list[Row] = [
        [Cell(model), *_cells(row), Cell(str(sums[model]), is_best[model])]
        for model, row in zip(wins.index, shown.to_numpy(dtype=object), strict=True)
    ]
    name = f"table{2 if by == 'function' else 3}{'_by_run' if unit == 'run' else ''}"
    data = pd.concat([shown, sums], axis=1).reset_index(names="model", allow_duplicates=True)
    caption = _wins_caption(results, comparison.sample_sizes, by, unit)
    return Table(name, caption, ["", *results.models, "Σ"], [rows], 1, data)


def means_table(results: Results, by: str) -> Table:
    """Table 4 (by function) or 5 (by dimension)."""
    means = means_by(results.totals, by, results.settings.weights)
    rde, rounded = means["rde"], means["rde"].round(DECIMALS)
    best = rounded.eq(rounded.min(axis=1), axis=0).to_numpy()
    shared = {name: means[name].iloc[:, 0] for name in ("chance", "scored", "skipped")}
    extra = pd.DataFrame(shared | {"failed": means["failed"].sum(axis=1)})

    rows: list[Row] = [
        [*_cells(heading), *map(Cell, map(_text, values), marks), *_cells(others)]
        for heading, values, marks, others in zip(
            means.index, rde.to_numpy(), best, extra.itertuples(index=False), strict=True
        )
    ]
    failed = means["failed"].iloc[-1]
    footer = _cells(["failed", "fits", *failed, "", "", "", failed.sum()])
    caption = _caption(
        results,
        f"Mean RDE by {'function' if by == 'function' else 'dimension and function group'}; lower "
        "is better, and the best of each row is bold.",
        WEIGHTING[results.settings.weights],
        "A random ranking scores the chance level, and so does a failed fit. Skipped generations "
        "are left out for every model; failed fits are summed over the models.",
    )
    header = [*means.index.names, *rde.columns, *extra.columns]
    winners = ["; ".join(rde.columns[marks]) for marks in best]
    data = pd.concat([rde, extra.assign(best=winners)], axis=1).reset_index(allow_duplicates=True)
    name = "table4" if by == "function" else "table5"
    return Table(name, caption, header, [*_blocks(rows), [footer]], 2, data)


def drivers_table(results: Results) -> Table:
    """Mean RDE by the optimizer that drove the runs, which the other tables pool."""
    drivers = results.runs.set_index("run_id")["optimizer"]
    totals = results.totals.assign(optimizer=results.totals["run_id"].map(drivers))
    rows: list[Row] = []
    records, problem_sets = [], set()
    for optimizer, own in totals.groupby("optimizer"):
        means = model_means(own, results.settings.weights).set_index("model").loc[results.models]
        rde, rounded = means["rde"], means["rde"].round(DECIMALS)
        best = rounded == rounded.min()
        extra = [means[name].iloc[0] for name in ("chance", "scored", "skipped")]
        extra.append(means["failed"].sum())
        rows.append([Cell(optimizer), *map(Cell, map(_text, rde), best), *_cells(extra)])
        records.append([optimizer, *rde, *extra, "; ".join(rde.index[best])])
        cells = own.loc[own["scored"] > 0, ["problem", "dimension"]]
        problem_sets.add(frozenset(cells.itertuples(index=False)))
    sentences = [
        "Mean RDE by the optimizer that drove the runs; lower is better, and the best of each row "
        "is bold.",
        WEIGHTING[results.settings.weights],
    ]
    if len(problem_sets) > 1:
        sentences.append("The rows cover different problems: compare only within a row.")
    header = ["optimizer", *results.models, "chance", "scored", "skipped", "failed"]
    data = pd.DataFrame(records, columns=[*header, "best"])
    return Table("table6", " ".join(sentences), header, [rows], 1, data)


def ranking_table(results: Results, ranking: pd.DataFrame) -> Table:
    rows: list[Row] = [
        [
            *_cells([row.rank, row.model]),
            Cell(_text(row.rde), best=not pd.isna(row.rank) and row.rank == 1),
            Cell(_text(row.kendall_tau)),
            Cell(_text(row.failed_percent, 1)),
            Cell(_text(row.ms_per_fit, 1)),
        ]
        for row in ranking.itertuples()
    ]
    rows.append(_cells(["", "(chance level)", ranking["chance"][0], 0.0, "", ""]))
    caption = _caption(
        results,
        f"Models by mean RDE (lower is better) over {ranking['scored'][0]} generations; "
        f"{ranking['skipped'][0]} more were skipped.",
        WEIGHTING[results.settings.weights],
    )
    header = ["rank", "model", "RDE", "τ", "failed %", "ms per fit"]
    return Table("ranking", caption, header, [rows], 2, ranking)


def _wins_caption(results: Results, sample_sizes: list[int], by: str, unit: str) -> str:
    n_models, alpha = len(results.models), results.settings.alpha
    strata = "functions" if by == "function" else "combinations of dimension and function group"
    tests = "two-sided Wilcoxon signed-rank test"
    if n_models > 2:
        tests = f"Friedman test, then {tests}s with Holm's correction"
    pairing = {
        "generation": "The unit is the generation, though those of one run are not independent.",
        "run": "The unit is the run, with its mean RDE.",
    }
    needed = fewest_units(n_models, alpha)
    too_small = sum(size < needed for size in sample_sizes)
    return _caption(
        results,
        f"For how many {strata} ({len(sample_sizes)} in total) the row's model is significantly "
        f"better than the column's ({tests}; α = {alpha:g}).",
        pairing[unit],
        f"No difference can be significant with fewer than {needed} {unit}s, which is the case for "
        f"{too_small} of the {len(sample_sizes)}."
        if too_small
        else "",
    )


def _caption(results: Results, *sentences: str) -> str:
    return " ".join(filter(None, [*sentences, results.pooling_note]))


def _blocks(rows: Iterable[Row]) -> list[list[Row]]:
    return [list(block) for _, block in groupby(rows, key=lambda row: row[0].text)]


def _cells(values: Iterable[object]) -> Row:
    return [Cell(_text(value)) for value in values]


def _text(value: object, decimals: int = 3) -> str:
    if pd.isna(value):
        return _MISSING
    return f"{value:z.{decimals}f}" if isinstance(value, float) else str(value)
