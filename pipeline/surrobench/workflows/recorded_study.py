"""Read from a dataset's runs how they were recorded: their study, optimizer and driving model."""

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from surrobench.config.labels import parse_label
from surrobench.config.overrides import Override
from surrobench.config.study import Study
from surrobench.dataset.dataset import Dataset
from surrobench.problems.applied import SUITE
from surrobench.problems.noise import Noise

# Rows of the dataset's table `runs`.
Runs = Sequence[Mapping[str, Any]]

_DEFAULT_DRIVER = "gp_matern52"
# When a key gets a new value, the recorded values of these other keys no longer apply. The rules
# are applied in this order, so that a later one can follow from an earlier one.
_DEPENDENT_KEYS = {
    "instances": ("max_instances",),
    "suite": ("functions", "objective", "f_opt", "bounds", "start"),
    "bounds": ("start",),
    "start": ("sigma0",),
    "objective": ("f_opt", "suite"),
    "functions": ("objective", "f_opt"),
}


def recorded_runs(dataset: Dataset) -> Runs:
    """Return the runs that a study recorded, as opposed to imported runs and the user's own."""
    return [run for run in dataset.rows.values() if run["source"] == "recorded"]


def study_as_recorded(study: Study, runs: Runs, overridden: Collection[str]) -> Study:
    """Return the study that recorded these rows of `runs`, apart from the `overridden` keys.

    Those keys, and the keys that depend on them, keep the values that they have in `study`.
    """
    kept = set(overridden)
    for key, dependents in _DEPENDENT_KEYS.items():
        if key in kept:
            kept.update(dependents)
    recorded = _recorded_settings(runs)
    return replace(study, **{key: value for key, value in recorded.items() if key not in kept})


def _recorded_settings(runs: Runs) -> dict[str, Any]:
    # One study cannot hold both BBOB and other problems, as the benchmark's splits do.
    runs = [run for run in runs if run["function"]] or runs
    first = runs[0]
    settings = json.loads(first["settings"])
    variants = {(run["dimension"], run["instance"]) for run in runs}
    study = {
        "dimensions": sorted({dimension for dimension, _ in variants}),
        "instances": sorted({instance for _, instance in variants}),
        "max_instances": dict(Counter(dimension for dimension, _ in variants)),
        "budget_per_dimension": settings["budget"] // first["dimension"],
        "precision": settings["precision"],
    }
    noise_suffix = ""
    if noise := settings.get("noise"):
        study |= {"noise": noise["kind"], "noise_strength": noise["strength"]}
        noise_suffix = f"_{Noise(**noise).name}"

    if first["function"]:
        functions = sorted({run["function"] for run in runs} - {None})
        return study | _recorded_start(settings["start"]) | {"functions": functions}

    optima = {run["problem"].removesuffix(noise_suffix): run["f_opt"] for run in runs}
    if set(optima) <= set(SUITE):
        return study | {"suite": "applied", "functions": list(optima)}

    # The instances of a problem of ioh have different optima, which are looked up again.
    has_one_optimum_each = len({(run["problem"], run["f_opt"]) for run in runs}) == len(optima)
    f_opt = list(optima.values()) if has_one_optimum_each else None
    return study | _recorded_start(settings["start"]) | {"objective": list(optima), "f_opt": f_opt}


def _recorded_start(start: Mapping[str, Any]) -> dict[str, Any]:
    bounds = [_scalar_if_constant(side) for side in start.get("bounds", ())]
    return {
        "start": [_scalar_if_constant(start["lower"]), _scalar_if_constant(start["upper"])],
        "sigma0": _scalar_if_constant(start["steps"]),
        "bounds": bounds or None,
    }


def _scalar_if_constant(values: list[float]) -> list[float] | float:
    """One number serves every dimension of the study, which a list would not."""
    return values[0] if len(set(values)) == 1 else values


def _commonest_optimizer(recorded: Runs) -> str:
    counts = Counter(run["optimizer"] for run in recorded)
    label, _ = counts.most_common(1)[0]
    return str(label)


def dts_overrides_as_recorded(recorded: Runs) -> list[Override]:
    """If DTS-CMA-ES recorded most runs, return what was changed in it, apart from its model."""
    if not recorded:
        return []
    choice, *changes = parse_label("optimizer", _commonest_optimizer(recorded))
    if choice.value != "dts":
        return []

    overrides = []
    for change in changes:
        if change.key == "optimizer.restarts":
            # Under its top-level key, the restart strategy applies to plain CMA-ES too.
            overrides.append(Override.of("restarts", change.raw_value))
        elif change.path[1] not in ("model", "kernel"):
            overrides.append(change)
    return overrides


def driver_as_recorded(recorded: Runs) -> str:
    """Return the label of the model that drove most runs, or the default if none did."""
    if not recorded:
        return _DEFAULT_DRIVER
    optimizer = _commonest_optimizer(recorded)
    if label := parse_label("optimizer", optimizer).value("optimizer.model"):
        return label

    run = next(run for run in recorded if run["optimizer"] == optimizer)
    settings = json.loads(run["settings"])["optimizer"]
    if "PretrainedGP" in str(settings["model"]):
        return "pretrained"
    if "AutoGP" in str(settings["model"]):
        return "auto"
    if kernel := settings.get("kernel"):
        return f"gp_{kernel}"
    return _DEFAULT_DRIVER
