"""The numbers of the tables that compare models. `surrobench.report` lays them out.

`compare`, `score_table`, `rde_table` and `disagreements` take scores that the user may have
filtered or concatenated, so `check_scores` first tests that the models' rows still pair up.

The *levels* are the scores of two baselines: a random ranking, and a ranking by distance.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surrobench.analysis.groups import (
    CELL,
    GROUP_TITLES,
    LEVELS,
    in_model_order,
    in_problem_order,
    pooling_note,
)
from surrobench.analysis.means import (
    ALL,
    ROW_NAMES,
    mean_name,
    means_with_totals,
    model_means,
    run_means,
)
from surrobench.analysis.results import Results
from surrobench.analysis.scorer import LEVEL_COLUMNS
from surrobench.analysis.settings import AnalysisSettings
from surrobench.analysis.significance import PAIR_COLUMNS, compare_pairs, friedman, win_matrix
from surrobench.analysis.single_run import compare_within_run
from surrobench.analysis.ties import as_losses
from surrobench.dataset.scores import DIRECTIONS
from surrobench.errors import UserError, check_choice, check_integer
from surrobench.metrics import DEFAULT_METRIC, METRICS, Metric
from surrobench.recipes import locate

# The columns that identify one unit of a paired test.
_UNIT_COLUMNS = {"run": ["run_id"], "generation": ["run_id", "generation"], "problem": ["problem"]}
# The columns that weighted means need, apart from the score itself.
_COLUMNS_FOR_MEANS = [*CELL, "status", "seconds"]
# A metric seems to be read backwards if its ranks of the models correlate less with the RDE's.
_BACKWARDS_CORRELATION = -0.3


def metric_for_column(scores: pd.DataFrame, metric: Any) -> Metric:
    """Return the metric for a column of scores, given by name, import path or function.

    Any column can be compared. Its direction is the one that the function declares, or else the
    one that was declared when the scores were computed. Without either, `Metric` guesses.
    """
    # A function without a name, such as a `partial`, has its scores in the column `metric`.
    is_function = callable(metric)
    name = getattr(metric, "__name__", "metric") if is_function else str(metric).rpartition(".")[2]
    if name in METRICS:
        return METRICS[name]

    # The scores exist already, so the function is never called, and a placeholder will do.
    function = metric if is_function else float
    if isinstance(metric, str) and "." in metric:
        with suppress(UserError):
            function = locate(metric)
    # `check_scores` complains later if `scores` is no frame.
    directions = getattr(scores, "attrs", {}).get(DIRECTIONS, {})
    return Metric(name, name, function, higher_is_better=directions.get(name))


def metric_for_mean(metric: Metric) -> Metric:
    """Return the metric under the name that `run_means` gives the mean of its column."""
    name = mean_name(metric.name)
    if name == metric.name:
        return metric
    return replace(metric, name=name, title=name)


def warn_if_backwards(scores: pd.DataFrame, metric: Metric) -> None:
    """Warn if a user's metric favours the models that the RDE finds worse."""
    keys = _UNIT_COLUMNS["generation"]
    rde = DEFAULT_METRIC.name
    is_own = metric.name not in [*METRICS, "seconds", "n_train"]
    if not is_own or not {rde, *keys} <= set(scores):
        return

    scored = scores[[*keys, rde, metric.name]].dropna()
    generations = scored.groupby(keys, observed=True)[[rde, metric.name]]
    centred_ranks = generations.rank() - generations.rank(ascending=False)
    agreement = metric.sign * centred_ranks.prod(axis=1).sum()
    largest_agreement = np.sqrt((centred_ranks**2).sum().prod())
    if agreement < _BACKWARDS_CORRELATION * largest_agreement:
        # stacklevel=3 skips this function and its caller in `api`, and points at the user's line.
        warnings.warn(
            f'{metric.name} seems to rank the models backwards: it is read as "{metric.direction}"'
            ", but then it favours those with the worse RDE. If that is wrong, pass the "
            f"function as metric=, with the attribute {metric.opposite_declaration}.",
            stacklevel=3,
        )


def pairwise_tests(
    scores: pd.DataFrame, column: str, by: str | Sequence[str] | None, unit: str, alpha: float
) -> pd.DataFrame:
    """Test every pair of models, within each combination of values of the columns `by`."""
    check_choice("unit", unit, tuple(_UNIT_COLUMNS))
    alpha = AnalysisSettings(alpha=alpha).alpha
    part_columns = _as_column_list(by)
    unit_columns = _UNIT_COLUMNS[unit]
    check_scores(scores, column, unit_columns, part_columns)
    models = list(scores["model"].unique())
    if len(models) < 2:
        raise UserError(f"scores hold only {models[0]}; add another model's with pandas.concat")

    scores = _with_named_functions(scores)
    if part_columns:
        parts = scores.groupby(part_columns, dropna=False, observed=True)
    else:
        parts = [((), scores)]

    frames = []
    is_single_run = unit == "run" and scores["run_id"].nunique() == 1 and "generation" in scores
    if is_single_run:
        # stacklevel=3 skips this function and its caller in `api`, and points at the user's line.
        warnings.warn(
            "These scores are of one run, so the intervals and tests are over its generations. "
            "They hold for this run only.",
            stacklevel=3,
        )
        unit_columns = _UNIT_COLUMNS["generation"]
    test = compare_within_run if is_single_run else compare_pairs
    n_left_out = 0
    for part_values, whole_part in parts:
        part = _shared_generations(whole_part, column, len(models)) if part_columns else whole_part
        n_left_out += whole_part[column].count() - part[column].count()
        means = part.groupby([*unit_columns, "model"], observed=True)[column].mean()
        by_unit = means.unstack().reindex(columns=models).dropna()
        labels = dict(zip(part_columns, part_values, strict=True))
        frames.append(test(by_unit, alpha).assign(**labels))
    if n_left_out:
        warnings.warn(
            f"{' and '.join(part_columns)} differs between the models, so {n_left_out:,} of "
            f"{scores[column].count():,} scores are left out: each group keeps the generations "
            "that every model has in it. To keep all, group by one model's values.",
            stacklevel=3,
        )
    return pd.concat(frames, ignore_index=True)[[*part_columns, *PAIR_COLUMNS]]


def _shared_generations(part: pd.DataFrame, column: str, n_models: int) -> pd.DataFrame:
    """Return the rows of those generations on which every model has a score in this part."""
    keys = [key for key in _UNIT_COLUMNS["generation"] if key in part]
    scored = part.dropna(subset=column)
    return scored[scored.groupby(keys, observed=True)["model"].transform("nunique") == n_models]


def run_means_for_summary(scores: pd.DataFrame, column: str, by: str | None) -> pd.DataFrame:
    """Return `run_means` of a user's scores with the column `by`, ready for `summary`."""
    if not isinstance(by, str | None):
        raise UserError(f"by must be one column other than model, not {by!r}; compare takes more")
    by_columns = [by] if by else []
    check_scores(scores, column, [*_COLUMNS_FOR_MEANS, *by_columns])
    scores = _with_named_functions(scores)

    # A frame of scores holds the two baselines only in the default metric.
    if column == DEFAULT_METRIC.name:
        means = run_means(_with_levels_as_models(scores), [column])
    else:
        means = run_means(scores, [column])

    if by and by not in means:
        values_by_run = scores.groupby("run_id")[by]
        if values_by_run.nunique().max() > 1:
            keys = [key for key in _UNIT_COLUMNS["generation"] if key in scores]
            if scores.groupby(keys, observed=True)[by].nunique().max() > 1:
                raise UserError(f"{by} differs between the models; choose a column that does not")
            raise UserError(f"{by} varies within a run; use compare(scores, by={by!r})")
        means = means.join(values_by_run.first(), on="run_id")
    return means


def mean_rde_table(scores: pd.DataFrame, by: str, weights: str) -> pd.DataFrame:
    """Return Table 4 or 5 of Koza et al. (2021), with a column per model and one for chance."""
    check_choice("by", by, ROW_NAMES)
    # Rows that do not pair up get only a warning here, because version 0.1 accepted them.
    # stacklevel=3 skips this function and its caller in `api`, and points at the user's line.
    _check_columns(scores, "rde", [*_COLUMNS_FOR_MEANS, "chance"])
    problem = _pairing_problem(scores, "rde")
    if problem:
        warnings.warn(problem, stacklevel=3)
    note = pooling_note(scores["optimizer"]) if "optimizer" in scores else ""
    if note:
        warnings.warn(f'{note} Select rows by scores["optimizer"] to separate them.', stacklevel=3)

    weights = AnalysisSettings(weights=weights).weights
    columns = ["rde", "chance"]
    means = means_with_totals(run_means(scores, columns), columns, by, weights)
    table = means["rde"][in_model_order(scores["model"].unique())]
    return table.assign(chance=means["chance"].mean(axis=1)).rename_axis(columns=None)


def largest_losses(
    scores: pd.DataFrame, model: str, other: str, metric: Metric, n: int
) -> pd.DataFrame:
    """Return the `n` generations in which `model` loses most against `other`."""
    check_integer("n", n, 1)
    check_scores(scores, metric.name, ["generation"])
    labels = list(scores["model"].unique())
    check_choice("model", model, labels)
    check_choice("model", other, labels)

    keys = _UNIT_COLUMNS["generation"]
    model_scores = scores[scores["model"] == model].set_index(keys)
    other_scores = scores[scores["model"] == other].set_index(keys)
    context = [name for name in ("problem", "dimension", "n_train", "status") if name in scores]
    rows = model_scores[context].assign(
        score=model_scores[metric.name], other_score=other_scores[metric.name]
    )
    rows["difference"] = rows["score"] - rows["other_score"]
    losses = (metric.sign * rows["difference"]).dropna()
    return rows.loc[losses.nlargest(n).index].reset_index()


def check_scores(
    scores: pd.DataFrame, column: str, other_columns: Sequence[str], by: Sequence[str] = ()
) -> None:
    """Refuse a user's frame unless it has every model once on each of the same generations.

    `column` holds the score, and `other_columns` are needed to group its values. A generation may
    appear once in each part of `by`.
    """
    grouping_columns = [*other_columns, *by]
    if "model" in grouping_columns:
        raise UserError("the models are compared with each other; choose another column for by")
    _check_columns(scores, column, grouping_columns)
    problem = _pairing_problem(scores, column, by)
    if problem:
        raise UserError(problem)


def _check_columns(scores: pd.DataFrame, column: str, other_columns: Sequence[str]) -> None:
    """Refuse anything that cannot be used as a frame of scores at all."""
    needed = dict.fromkeys(["model", "run_id", column, *other_columns])
    present = getattr(scores, "columns", ())
    missing = [name for name in needed if name not in present]
    if missing:
        raise UserError(f"scores lack {', '.join(missing)}; pass what `load_scores` returns")
    if scores.empty:
        raise UserError("scores have no rows")
    if not pd.api.types.is_numeric_dtype(scores[column]):
        raise UserError(f"{column} holds no numbers; choose a score, such as rde")


def _pairing_problem(scores: pd.DataFrame, column: str, by: Sequence[str] = ()) -> str | None:
    """Explain why the models' rows do not pair up, or return None if they do."""
    keys = ["run_id"]
    if "generation" in scores:
        keys.append("generation")
        is_duplicate = scores.duplicated(list({"model", *keys, *by}))
        if is_duplicate.any():
            if "out" in scores and scores["out"].nunique() > 1:
                return 'several outs share runs; select one, or use compare(scores, by="out")'
            label = scores["model"][is_duplicate].iloc[0]
            return (
                f"scores hold two sets of rows labelled {label}; give each "
                "its own label, as in score(..., label=NAME), or leave one out"
            )

    scored = scores.dropna(subset=column)
    counts = scored.groupby([*keys, "model"], observed=True).size().unstack(fill_value=0)
    if len(counts) == 0:
        return None
    first = counts.columns[0]
    differs_from_first = counts.ne(counts[first], axis=0).any()
    if not differs_from_first.any():
        return None
    other = differs_from_first.idxmax()
    return (
        f"{first} and {other} were scored on different generations ({counts[first].sum():,} "
        f"and {counts[other].sum():,}); score both on one subset with one generations_per_run, "
        "or keep only the rows that they share"
    )


def _as_column_list(by: str | Sequence[str] | None) -> list[str]:
    if isinstance(by, str):
        return [by]
    return list(by) if by else []


def _with_named_functions(scores: pd.DataFrame) -> pd.DataFrame:
    """Fill `function` with the problems' names if grouping by the numbers would pool problems.

    Only BBOB functions have a number, and their bounded and noisy variants share it.
    """
    if "function" not in scores or "problem" not in scores:
        return scores
    numbers = scores[["function", "problem"]].drop_duplicates()["function"]
    if numbers.isna().any() or numbers.duplicated().any():
        return scores.assign(function=scores["problem"])
    return scores


def _with_levels_as_models(scores: pd.DataFrame) -> pd.DataFrame:
    """Append rows that hold the chance and distance levels as the scores of two more models."""
    first_model = scores[scores["model"] == scores["model"].iloc[0]]
    frames = [scores.astype({"model": str})]
    for label, column in LEVEL_COLUMNS.items():
        if column in scores:
            level = first_model.assign(model=label)
            level[DEFAULT_METRIC.name] = first_model[column]
            frames.append(level)
    return pd.concat(frames, ignore_index=True)


def summary(means: pd.DataFrame, by: str | None, settings: AnalysisSettings) -> pd.DataFrame:
    """Summarize `run_means` for each value of the column `by`, and for all runs together.

    The result has a row per `part` and `model`, with the mean `value` and the number of `runs`.
    `is_best` marks the best models, and `is_worse` those that one of them beats significantly.
    """
    parts = list(means.groupby(by, dropna=False)) if by else []
    if len(parts) == 1:
        # A single part would only repeat the total.
        parts = []
    parts.append((ALL, means))
    frames = [_summarize_part(part, part_means, settings) for part, part_means in parts]
    return pd.concat(frames).rename_axis("model").reset_index()


def _summarize_part(part: object, means: pd.DataFrame, settings: AnalysisSettings) -> pd.DataFrame:
    metric = settings.metric
    values = model_means(means, [metric.name], settings.weights)[metric.name]
    # The levels are listed with the models, but do not compete with them.
    loss = as_losses(values, metric).drop(list(LEVELS), errors="ignore")
    models = list(loss.index)
    is_best = loss == loss.min()

    by_run = means.pivot(index="run_id", columns="model", values=metric.name)[models].dropna()
    wins = win_matrix(compare_pairs(by_run, settings.alpha), models, metric.sign)
    is_worse = wins[is_best].any()
    return pd.DataFrame(
        {
            "part": part,
            "value": values,
            "runs": len(by_run),
            "is_best": is_best.reindex(values.index, fill_value=False),
            "is_worse": is_worse.reindex(values.index, fill_value=False),
        }
    )


def paper_tests(results: Results, by: str, unit: str) -> pd.DataFrame:
    """Run the tests behind Tables 2 and 3 of Koza et al. (2021), section 4.3.

    The models are compared within each function, or within each dimension and group, as `by`
    says. The scores are paired by `unit`, which is "generation" or "run". The result has the rows
    of `compare_pairs`, but `significant` follows the paper's rule: both the Friedman test and the
    Holm-adjusted signed-rank test must reject. `better` names the model that the ranks favour.
    """
    alpha = results.settings.alpha
    stratum_columns = ROW_NAMES[by]
    frames = []
    for stratum, runs in _strata(results.runs, by):
        scores = results.scores_in(runs, unit)
        if len(scores) == 0:
            continue
        # With two models, the signed-rank test alone decides.
        friedman_p = friedman(scores.to_numpy()) if len(results.models) > 2 else np.nan
        labels = dict(zip(stratum_columns, stratum, strict=True))
        frames.append(compare_pairs(scores, alpha).assign(**labels, friedman_p=friedman_p))
    if not frames:
        no_pairs = compare_pairs(pd.DataFrame(), alpha)
        frames.append(no_pairs.assign(**dict.fromkeys(stratum_columns), friedman_p=None))
    pairs = pd.concat(frames, ignore_index=True)

    loss_direction = results.settings.metric.sign * pairs["direction"]
    better = pairs["model"].where(loss_direction < 0, pairs["other"])
    friedman_accepts = pairs["friedman_p"].astype(float) > alpha
    return pairs.assign(
        unit=unit,
        better=better.where(loss_direction != 0),
        significant=(pairs["holm_p"] <= alpha) & ~friedman_accepts,
    )


def _strata(runs: pd.DataFrame, by: str) -> Iterator[tuple[tuple[Any, str], pd.DataFrame]]:
    """Yield the label and the runs of each (group, problem), or of each (dimension, group)."""
    if by == "function":
        yield from in_problem_order(runs).groupby(["group", "problem"], sort=False)
        return
    for dimension, in_dimension in runs.groupby("dimension"):
        for group in GROUP_TITLES:
            yield (dimension, group), in_dimension[in_dimension["group"] == group]
