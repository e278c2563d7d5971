"""The commands as Python calls. Each takes the overrides of its command, sweeps included.

Nothing slow is imported until the overrides have been checked.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from surrobench.workflows.command import Command

if TYPE_CHECKING:
    import pandas as pd

    from surrobench.dataset.frames import DatasetFrames
    from surrobench.workflows.report import Report

# The function that carries out each command for one request. It is imported when it is needed.
_WORKFLOWS = {
    "run": "surrobench.workflows.study:run",
    "record": "surrobench.workflows.study:record",
    "replay": "surrobench.workflows.study:replay",
    "settings": "surrobench.workflows.study:write_dvc_settings",
    "analyze": "surrobench.workflows.report:analyze_request",
    "confirm": "surrobench.workflows.confirm:confirm_request",
}


def run(*overrides: str, out: Path | str | None = None, **options: Any) -> pd.DataFrame:
    """Record a study's runs, replay its models, write the report, and return the scores.

    Finished work is cached in `out`, so a second call computes only what has changed.

    Parameters
    ----------
    *overrides : str
        Settings as on the command line, such as "study=smoke" or "study.models=[gp_se,rf]".
        Values with commas between them are a sweep: "kernel=se,rq".
    out : path, optional
        The folder of results. An override `out=` takes precedence.
        The default is the `out` of your config, or "data".
    **options
        The options of the command line:

        - `config_dir`: a folder with config files of your own.
        - `params`: a params.yaml with further overrides.
        - `multirun`: if False, an override with several values, like "kernel=se,rq", is an error.

    Returns
    -------
    pandas.DataFrame
        A row per model and replayed generation, as from `load_scores`. If a sweep writes to
        several folders, as with "out=runs/${seed}", the column `out` tells them apart.

    Raises
    ------
    UserError
        If a setting is invalid, before any work starts. Also if a model fails on all of the
        generations on which it is tried first. The report on the other models is still written.

    Examples
    --------
    >>> import surrobench
    >>> study = ["study=smoke", "study.functions=[1,8]"]
    >>> scores = surrobench.run(*study, "study.models=[gp_se,linear]", out="data")
    >>> scores.groupby("model")["rde"].mean().idxmin()
    'gp_se'
    """
    folders = [report.out for report in perform("run", overrides, out, **options)]

    import pandas as pd

    from surrobench.api.results import load_scores

    if len(folders) == 1:
        return load_scores(folders[0])
    frames = [load_scores(folder).assign(out=str(folder)) for folder in folders]
    return pd.concat(frames, ignore_index=True)


def record_runs(*overrides: str, out: Path | str | None = None, **options: Any) -> DatasetFrames:
    """Run a study's optimizers on its problems, and store every generation.

    The runs replace those that an earlier study recorded, unless "append=true" is given. Whatever
    they displace is kept, and `restore` brings it back.

    Parameters
    ----------
    *overrides : str
        Settings as on the command line, such as "study=smoke" or "optimizer=cmaes".
    out : path, optional
        The folder of results. An override `out=` takes precedence.
        The default is the `out` of your config, or "data".
    **options
        The options of the command line:

        - `config_dir`: a folder with config files of your own.
        - `params`: a params.yaml with further overrides.
        - `multirun`: if False, an override with several values, like "kernel=se,rq", is an error.

    Returns
    -------
    DatasetFrames
        The whole dataset, as from `load_dataset`. If a sweep writes to several folders, it is
        that of the last.

    Raises
    ------
    UserError
        If a setting is invalid.
    """
    folders = perform("record", overrides, out, **options)

    from surrobench.dataset.frames import load_dataset

    return load_dataset(folders[-1])


def replay_models(*overrides: str, out: Path | str | None = None, **options: Any) -> list[str]:
    """Fit models on the recorded generations, and store their predictions.

    Parameters
    ----------
    *overrides : str
        Settings as on the command line, such as "model=rf" or "study.models=[gp_se,rf]".
        `study.functions`, `study.dimensions` and `study.instances` select some of the runs.
    out : path, optional
        The folder of results. An override `out=` takes precedence.
        The default is the `out` of your config, or "data".
    **options
        The options of the command line:

        - `config_dir`: a folder with config files of your own.
        - `params`: a params.yaml with further overrides.
        - `multirun`: if False, an override with several values, like "kernel=se,rq", is an error.

    Returns
    -------
    list of str
        The labels of the models, under which `load_scores` shows them.

    Raises
    ------
    UserError
        If a setting is invalid or `out` holds no dataset. Also if a model fails on all of the
        generations on which it is tried first. The other models' predictions are still stored.
    """
    labels_by_folder = perform("replay", overrides, out, **options)
    return [label for labels in labels_by_folder for label in labels]


def analyze(*overrides: str, out: Path | str | None = None, **options: Any) -> Report:
    """Score the stored predictions, and write the report to `out/report`.

    Parameters
    ----------
    *overrides : str
        Settings as on the command line, such as "metric=skill" or "compare=[gp_*]".
        `study.functions`, `study.dimensions` and `study.instances` select some of the runs.
    out : path, optional
        The folder of results. An override `out=` takes precedence.
        The default is the `out` of your config, or "data".
    **options
        The options of the command line:

        - `config_dir`: a folder with config files of your own.
        - `params`: a params.yaml with further overrides.
        - `multirun`: if False, an override with several values, like "kernel=se,rq", is an error.

    Returns
    -------
    Report
        Printing it shows the ranking of the models, and its `path` is the report's page. If a
        sweep names several folders, it is the report of the last.

    Raises
    ------
    UserError
        If a setting is invalid, or `out` lacks the dataset or the predictions.
    """
    reports: list[Report] = perform("analyze", overrides, out, **options)
    return reports[-1]


def confirm(*overrides: str, out: Path | str | None = None, **options: Any) -> pd.DataFrame:
    """Let models drive DTS-CMA-ES, and return how many evaluations each needs.

    The driver, which is the model that drove the dataset's runs, and plain CMA-ES always take
    part. The new runs go to `out/confirm`, and the report is written again with the verdict.

    Parameters
    ----------
    *overrides : str
        Settings as on the command line. `study.models` defaults to the best three models. The
        problems, the seeds and the optimizer's settings default to those of the dataset.
    out : path, optional
        The folder of results. An override `out=` takes precedence.
        The default is the `out` of your config, or "data".
    **options
        The options of the command line:

        - `config_dir`: a folder with config files of your own.
        - `params`: a params.yaml with further overrides.
        - `multirun`: if False, an override with several values, like "kernel=se,rq", is an error.

    Returns
    -------
    pandas.DataFrame
        A row per model, as in `report/confirm.parquet`. `evaluation_ratio` is its true
        evaluations over those of the driver, with an interval from `evaluation_low` to
        `evaluation_high`. `censored` is the share of the targets that a run had not reached after
        `run_on_factor` budgets. `effort_ratio`, from `low` to `high`, counts a target that both
        runs miss as a tie, and so lies closer to 1. The columns `plain_*` compare with plain
        CMA-ES in place of the driver.

    Raises
    ------
    UserError
        If a setting is invalid, if `out` holds no dataset, or if it holds only imported or own
        runs and no override names the problems.
    """
    reports = perform("confirm", overrides, out, **options)
    return reports[-1].confirmed


def perform(
    name: str, overrides: Sequence[str], out: Path | str | None = None, /, **options: Any
) -> list[Any]:
    """Carry out a command, and return its result for each `out` that the overrides name."""
    requests = Command.parse(name, overrides, out, **options).requests()
    workflow = resolve_name(_WORKFLOWS[name])
    return [workflow(request) for request in requests]
