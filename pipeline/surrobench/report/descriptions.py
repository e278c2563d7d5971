"""Sentences that explain the runs, the metrics and the models' labels.

A report is read by people who have not read the manual, and its tables and figures are copied
into papers one by one. So each of them has to say what it shows, and which runs it covers.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from surrobench.analysis.running_times import numeric_setting
from surrobench.metrics import METRICS, Metric
from surrobench.report.table import Row, Table, join_sentences, to_cells

_MAX_LISTED_ITEMS = 12

_METRIC_EXPLANATIONS = {
    "rde": "RDE, the ranking difference error, measures how far a model misplaces the better half "
    "of a population: 0 is the right order.",
    "skill": "Skill is the rank correlation of predicted and true values, beyond what a point's "
    "distance from the mean of CMA-ES explains: 1 is the right order, and a random order "
    "or that by this distance has 0.",
    "kendall_tau": "τ is Kendall's rank correlation of predicted and true values: 1 is the right "
    "order.",
    "mse": "MSE is the mean squared error, divided by the variance of the population's values.",
}
GROUPS_EXPLANATION = (
    "The function groups are separable (SEP), moderately conditioned (MOD), highly conditioned "
    "(HC), and multimodal with adequate (MMA) or weak (MMW) global structure."
)

# By the labels of the built-in optimizers, without their settings.
_OPTIMIZER_NAMES = {
    "auto": "CMA-ES with surrobench's own evolution control",
    "cmaes": "plain CMA-ES",
    "dts": "DTS-CMA-ES",
    "dts_adaptive": "adaptive DTS-CMA-ES",
    "dts_auto": "DTS-CMA-ES",
    "lq": "lq-CMA-ES",
    "ordinal": "CMA-ES with ordinal validation",
    "s_cmaes_gp": "S-CMA-ES",
    "s_cmaes_rf": "S-CMA-ES",
    "sacm": "s*ACM-ES",
    "trust_region": "CMA-ES with trust-region steps",
}

# By the names of the built-in classes. A model is described by its class and not by its label,
# since a user can give any label to any model.
_MODEL_DESCRIPTIONS = {
    "AutoGP": "the likelier of two Gaussian processes, on the values and on their logarithms",
    "BotorchGP": "the default Gaussian process of BoTorch",
    "Distance": "a baseline that ignores the data and prefers points near the mean",
    "GaussianProcess": "a Gaussian process",
    "GPANN": "a small neural network followed by a Gaussian process",
    "LeastSquares": "least-squares regression",
    "LinearQuadratic": "the linear or quadratic model of lq-CMA-ES",
    "LocalQuadratic": "the locally weighted quadratic model of lmm-CMA-ES",
    "NetworkAlone": "a small neural network",
    "PretrainedGP": "a mixture of Gaussian processes with hyperparameters learned from other runs",
    "RandomForest": "a random forest",
    "RankSVM": "a ranking support vector machine",
    "SmtKriging": "kriging from the Surrogate Modeling Toolbox",
}
_KERNEL_NAMES = {
    "lin": "linear",
    "matern": "Matérn",
    "matern52": "Matérn 5/2",
    "quad": "quadratic",
    "rq": "rational quadratic",
    "se": "squared exponential",
    "se_quad": "squared exponential plus quadratic",
}
# The arguments that tell apart built-in models of one class, as (name, value, words).
_VARIANTS = (
    ("degree", 1, "with a linear polynomial"),
    ("degree", 2, "with a quadratic polynomial"),
    ("last_layer", "linear", "and a linear last layer"),
    ("slack", "hinge", "with the hinge loss"),
    ("slack", "squared", "with the squared hinge loss"),
)


def explain_metrics(*metrics: Metric) -> str:
    """A user's own metric gets no explanation, since only its name is known."""
    built_in = [metric for metric in metrics if metric == METRICS.get(metric.name)]
    return join_sentences(*(_METRIC_EXPLANATIONS[metric.name] for metric in built_in))


def explain_levels(metric: Metric) -> str:
    """What the two levels are depends on whether the metric judges only the order."""
    distance = "the distance level that of ranking the points by their distance from the mean"
    if metric.is_bounded:
        return f"The chance level is the score of a random ranking, and {distance} of CMA-ES."
    chance = "The chance level is the score of predicting the population's mean for every point"
    if metric == METRICS["mse"]:
        return f"{chance}."
    return f"{chance} (if that is undefined, of a random ranking), and {distance} of CMA-ES."


# The runs


def describe_runs(runs: pd.DataFrame, facts: Mapping[str, Any] | None = None) -> str:
    """Say which optimizers made these runs, on which problems, and with which budget.

    `runs` has a row for each run. It is part of a dataset's table, or comes from a user's scores,
    which may lack any column or hold other values. `facts` are then those of `with_facts`.
    """
    is_from_dataset = "settings" in runs
    facts = _facts_about(runs) if is_from_dataset else facts or {}

    text = "The data are 1 run" if len(runs) == 1 else f"The data are {len(runs):,} runs"
    if optimizers := _distinct(runs, "optimizer"):
        own_labels = facts.get("own_optimizers", [])
        names = [_optimizer_name(str(label), label in own_labels) for label in optimizers]
        text += f" of {_list_in_words(names)}"
    if problems := _distinct(runs, "problem"):
        text += f" on {_describe_problems(problems, _distinct(runs, 'function'))}"
    if dimensions := _distinct(runs, "dimension"):
        text += f" in {_list_in_words(f'{dimension}D' for dimension in dimensions)}"
    if instances := _distinct(runs, "instance"):
        noun = "instance" if len(instances) == 1 else "instances"
        text += f", on {noun} {_list_in_words(_as_ranges(instances))}"

    budgets = [facts.get("budgets", {}).get(str(dimension)) for dimension in dimensions]
    if is_from_dataset:
        text += f", with {describe_budgets(runs)}"
    elif budgets and None not in budgets:
        text += f", with a budget of {_span(pd.Series(budgets))} evaluations per dimension"
    return f"{text}."


def describe_budgets(runs: pd.DataFrame) -> str:
    """An imported run has no budget, so the lengths of the runs are given if there is one."""
    budgets = _budgets_per_dimension(runs)
    if budgets.isna().any():
        return f"{_span(runs['evaluations'])} evaluations in a run"
    return f"a budget of {_span(budgets)} evaluations per dimension"


def with_facts(scores: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """Attach what the caption of `score_table` needs to know of the runs, and has no column for.

    pandas keeps `attrs` in a selection, and in a concatenation of frames that agree in them.
    """
    scores.attrs["runs"] = _facts_about(runs)
    return scores


def _facts_about(runs: pd.DataFrame) -> dict[str, Any]:
    """Return only facts that hold for every selection of the runs too."""
    budgets = {
        str(dimension): float(values.iloc[0])
        for dimension, values in _budgets_per_dimension(runs).groupby(runs["dimension"])
        if (values == values.iloc[0]).all()
    }
    is_own = ~runs["source"].isin(["recorded", "objective"])
    return {"budgets": budgets, "own_optimizers": _distinct(runs[is_own], "optimizer")}


def _budgets_per_dimension(runs: pd.DataFrame) -> pd.Series:
    budgets = [numeric_setting(text, "budget") for text in runs["settings"]]
    return pd.Series(budgets, runs.index, dtype=float) / runs["dimension"]


def _optimizer_name(label: str, is_own: bool) -> str:
    """A user may give an imported run the label of a built-in optimizer."""
    if label == "original_dts":
        return f"the original DTS-CMA-ES ({label})"
    name = "the user's optimizer" if is_own else _OPTIMIZER_NAMES.get(label.partition("(")[0])
    return f"{name} ({label})" if name else label


def _describe_problems(problems: list[Any], functions: list[Any]) -> str:
    """A problem of BBOB is named after its function, and a variant has a suffix: f8_bounded."""
    numbers_by_variant: dict[str, list[int]] = {}
    others = []
    for problem in map(str, problems):
        match = re.fullmatch(r"f([0-9]+)(?:_(\w+))?", problem)
        if match and int(match[1]) in functions:
            numbers_by_variant.setdefault(match[2] or "", []).append(int(match[1]))
        else:
            others.append(problem)

    phrases = []
    for variant, numbers in sorted(numbers_by_variant.items()):
        noun = "function" if len(numbers) == 1 else "functions"
        phrase = f"the BBOB {noun} {_list_in_words(_as_ranges(sorted(numbers), prefix='f'))}"
        phrases.append(f"{phrase} ({variant.replace('_', ', ')})" if variant else phrase)
    if others:
        noun = "problem" if len(others) == 1 else "problems"
        phrases.append(f"the {noun} {_list_in_words(others)}")
    return " and on ".join(phrases)


def _distinct(runs: pd.DataFrame, column: str) -> list[Any]:
    """Return a column's values in order. A column with gaps holds whole numbers as floats."""
    values = runs[column].dropna().unique().tolist() if column in runs else []
    if all(isinstance(value, int | float) and float(value).is_integer() for value in values):
        return sorted(map(int, values))
    return sorted(values, key=str)


def _as_ranges(values: Sequence[Any], prefix: str = "") -> list[str]:
    """Join three or more consecutive numbers, so that 1, 2, 3, 5 become 1–3 and 5."""
    if not all(isinstance(value, int) for value in values):
        return [str(value) for value in values]
    texts = []
    for _, pairs in groupby(enumerate(values), key=lambda pair: pair[1] - pair[0]):
        consecutive = [f"{prefix}{number}" for _, number in pairs]
        if len(consecutive) >= 3:
            texts.append(f"{consecutive[0]}–{consecutive[-1]}")
        else:
            texts += consecutive
    return texts


def _list_in_words(items: Iterable[str]) -> str:
    texts = list(items)
    if len(texts) > _MAX_LISTED_ITEMS:
        texts[_MAX_LISTED_ITEMS - 1 :] = ["others"]
    if len(texts) < 2:
        return "".join(texts)
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def _span(values: pd.Series) -> str:
    low, high = (f"{round(value, 1):,.10g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


# The models


def describe_model(settings: Mapping[str, Any]) -> str:
    """Say in a few words what kind of model has these settings, as predictions store them."""
    estimator = settings.get("estimator")
    if not isinstance(estimator, Mapping) or not isinstance(estimator.get("_target_"), str):
        return "a model of the user's own"
    target = estimator["_target_"]
    class_name = target.rpartition(".")[2]
    if target.startswith("sklearn."):
        return f"{class_name} from scikit-learn"
    if not target.startswith("surrobench.") or class_name not in _MODEL_DESCRIPTIONS:
        return f"the user's model {target}"

    parts = [_MODEL_DESCRIPTIONS[class_name]]
    if "kernel" in estimator:
        parts.append(_describe_kernel(estimator["kernel"]))
    parts += [words for name, value, words in _VARIANTS if estimator.get(name) == value]
    return " ".join(parts)


def _describe_kernel(kernel: Any) -> str:
    if isinstance(kernel, str):
        return f"with a {_KERNEL_NAMES.get(kernel, kernel)} kernel"
    target = kernel.get("_target_", "") if isinstance(kernel, Mapping) else ""
    class_name = str(target).rpartition(".")[2]
    if class_name == "Ard":
        return f"{_describe_kernel(kernel.get('kind'))} and a length scale for each variable"
    return f"with the kernel {class_name}" if class_name else "with a kernel of the user's own"


def models_table(names: Mapping[str, str], descriptions: Mapping[str, str]) -> Table:
    """A row for each model in `names`. Both arguments are keyed by label."""
    data = pd.DataFrame({"name": names.values(), "model": names.keys()})
    data["description"] = data["model"].map(descriptions)
    caption = "The surrogate models that are compared."
    if data["model"].str.contains("(", regex=False).any():
        caption += " Parentheses in a label hold the settings that differ from the defaults."
    rows: list[Row] = [
        to_cells([name, description if name == label else f"{description} ({label})"])
        for name, label, description in data.itertuples(index=False)
    ]
    return Table("models", caption, ["model", "description"], [rows], text_columns=2, data=data)
