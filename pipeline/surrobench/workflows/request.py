"""A request: the jobs that write to one folder, as typed and checked settings for the stages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from surrobench.analysis.groups import RUN_COLUMNS
from surrobench.analysis.settings import AnalysisSettings
from surrobench.config.jobs import Job, make_jobs
from surrobench.config.labels import ComponentConfig
from surrobench.config.overrides import Overrides, config_folders, parse_overrides
from surrobench.config.study import Study, as_list
from surrobench.dataset.predictions import list_predictions
from surrobench.dataset.subset import Subset
from surrobench.dataset.workspace import Workspace
from surrobench.errors import UserError, check_flag, check_integer, describe
from surrobench.execution.changes.fingerprint import forget_edited_code
from surrobench.execution.executors import Executor
from surrobench.metrics import METRICS, Metric
from surrobench.recipes import Recipe, locate

if TYPE_CHECKING:
    from surrobench.record.recording import RunPlan
    from surrobench.replay.generation import ModelSpec

Item = TypeVar("Item")

# The keys that select some of a dataset's runs.
SUBSET_KEYS = ("study.functions", "study.dimensions", "study.instances")
# The config key of each field of `AnalysisSettings` that has one.
ANALYSIS_KEYS = {
    "compare": "compare",
    "weights": "study.weights",
    "alpha": "significance",
    "metric": "metric",
    "names": "names",
}
# The columns of the scores and of the frames made from them, which a metric must not overwrite.
_RESERVED_COLUMNS = {
    *RUN_COLUMNS,
    *("model", "generation", "n_train", "status", "chance", "distance_level", "seconds"),
    *("scored", "skipped", "failed", "value", "rank", "low", "high", "weight"),
}


@dataclass(eq=False)
class Request:
    """What a command asks for in one `out`. The runs and the models of its jobs are pooled.

    Models and optimizers are imported on first use, since `analyze` needs neither.
    """

    jobs: Sequence[Job]
    direct_overrides: Overrides
    """Those that were given to the command itself, and not in params.yaml."""
    command_line: str = ""
    """The command, as the folder's history shows it."""
    uses_params: bool = False
    """Whether the overrides come from params.yaml, which all of DVC's stages share."""

    def __post_init__(self) -> None:
        self.overrides = Overrides(override for job in self.jobs for override in job.overrides)
        self.out = self.jobs[0].out
        self.workspace = Workspace(self.out)

        self.append: bool = self.shared_setting("append")
        check_flag("append", self.append)
        self.recompute: bool = self.shared_setting("recompute")
        check_flag("recompute", self.recompute)
        self.generations_per_run: int | None = self.shared_setting("study.generations_per_run")
        if self.generations_per_run is not None:
            check_integer("study.generations_per_run", self.generations_per_run, 1)

    @classmethod
    def of(cls, overrides: Sequence[str], config_dir: Path | str | None = None) -> Request:
        """Return the request of a Python call that takes no sweeps."""
        folders = config_folders(config_dir)
        parsed = parse_overrides(overrides, folders)
        forget_edited_code()
        return cls(make_jobs(parsed, folders), parsed)

    def shared_setting(self, key: str) -> Any:
        """Return a setting on which all jobs must agree."""
        first, *others = (job[key] for job in self.jobs)
        if any(other != first for other in others):
            raise UserError(f"{key} cannot differ within a sweep; add 'out=runs/${{{key}}}'")
        return first

    # What the user chose, as opposed to the defaults

    @property
    def chooses_models(self) -> bool:
        return self.overrides.has("study.models", "model", "kernel")

    @property
    def chooses_generations(self) -> bool:
        return self.overrides.has("study", "study.generations_per_run")

    @property
    def chooses_analysis(self) -> bool:
        return self.overrides.has("study", *ANALYSIS_KEYS.values(), *SUBSET_KEYS)

    # Recording

    @cached_property
    def plans(self) -> list[RunPlan]:
        from surrobench.config.building import build_optimizer
        from surrobench.workflows.run_plans import plan_runs

        plans = []
        for job in self.jobs:
            optimizers = [build_optimizer(config) for config in job.optimizers(self.stored_models)]
            plans += plan_runs(Study.from_config(job["study"]), optimizers, job["seed"])
        return _without_duplicates(
            plans, name_of=lambda plan: plan.run_id, settings_of=lambda plan: plan.settings
        )

    # Replay

    def model_specs(self, recorded_seeds: set[int] | None = None) -> list[ModelSpec]:
        """Return the models to replay.

        Models take each run's own seed. If `seed=` is given and the runs have other
        `recorded_seeds`, the models take that seed instead, and their labels show it.
        """
        from surrobench.config.building import build_model
        from surrobench.replay.generation import ModelSpec

        specs = []
        for job, configs in zip(self.jobs, self._models_by_job, strict=True):
            seed = job["seed"]
            check_integer("seed", seed, 0)
            runs_have_other_seeds = recorded_seeds is not None and recorded_seeds != {seed}
            if runs_have_other_seeds and job.overrides.value("seed"):
                configs = [config.with_default_seed(seed) for config in configs]
            specs += [
                ModelSpec(build_model(config), config.seed, job["time_limit"]) for config in configs
            ]
        return _without_duplicates(
            specs, name_of=lambda spec: spec.label, settings_of=lambda spec: spec.identity
        )

    @property
    def model_labels(self) -> list[str]:
        labels = [config.label for configs in self._models_by_job for config in configs]
        return list(dict.fromkeys(labels))

    def stored_models(self) -> dict[str, Any]:
        """Return the settings of each model that has predictions in `out`, by label."""
        return {file.label: file.settings for file in list_predictions(self.workspace)}

    @cached_property
    def _models_by_job(self) -> list[list[ComponentConfig]]:
        return [job.models(self.stored_models) for job in self.jobs]

    @property
    def subset(self) -> Subset:
        """The runs that the command selects. A study's file and params.yaml select nothing."""
        chosen = {}
        for key in SUBSET_KEYS:
            if not self.direct_overrides.value(key):
                continue
            if key == "study.functions" and self.shared_setting("study.objective"):
                continue  # The objective takes the place of the functions.
            values = [value for job in self.jobs for value in as_list(job[key])]
            if key == "study.functions" and ("tuning" in values or "reporting" in values):
                from surrobench.workflows.run_plans import with_halves_expanded

                values = with_halves_expanded(values)
            chosen[key.removeprefix("study.")] = list(dict.fromkeys(values))
        return Subset(**chosen)

    # Analysis

    def analysis(self) -> AnalysisSettings:
        return AnalysisSettings(
            compare=self.shared_setting("compare"),
            weights=self.shared_setting("study.weights"),
            alpha=self.shared_setting("significance"),
            metric=metric_from(self.shared_setting("metric")),
            names=self.shared_setting("names") or {},
        )

    def executor(self) -> Executor:
        """Return the executor, which has not started any worker yet."""
        try:
            return Recipe.from_config(self.shared_setting("executor"))()
        except TypeError as error:
            raise UserError(f"executor: {describe(error)}; check its keys") from None


def metric_from(metric: Any) -> Metric:
    """Return the metric for a built-in name, an import path or a function."""
    if isinstance(metric, str) and metric in METRICS:
        return METRICS[metric]
    if callable(metric):
        function = metric
        name = getattr(metric, "__name__", "metric")
        import_path = None
    elif "." in str(metric):
        function = locate(metric)
        name = metric.rpartition(".")[2]
        import_path = metric
    else:
        raise UserError(
            f"unknown metric {metric!r}; choose from {', '.join(METRICS)}, or my_file.my_function"
        )

    if name in METRICS and function is METRICS[name].function:
        return METRICS[name]
    if name in METRICS or name in _RESERVED_COLUMNS:
        raise UserError(f"the scores already have a column {name}; give your metric another name")
    return Metric(name, name, function, path=import_path)


def _without_duplicates(
    items: Iterable[Item], name_of: Callable[[Item], str], settings_of: Callable[[Item], Any]
) -> list[Item]:
    """Keep the first item of each name, and refuse items that share a name but not settings."""
    by_name: dict[str, Item] = {}
    for item in items:
        name = name_of(item)
        if name not in by_name:
            by_name[name] = item
        elif settings_of(by_name[name]) != settings_of(item):
            raise UserError(
                f"two different settings would both be stored as {name}; give each its "
                "own out=DIR, as in 'out=runs/${hydra.job.num}'"
            )
    return list(by_name.values())
