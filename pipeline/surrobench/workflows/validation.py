"""Check a request before any work starts, and find the overrides that have no effect.

Those get a note and not an error, since scripts pass one list of overrides to all stages.
"""

from surrobench.config.labels import keys_without_effect
from surrobench.config.overrides import Override, Overrides
from surrobench.config.study import as_list
from surrobench.workflows.request import ANALYSIS_KEYS, SUBSET_KEYS, Request

RECORD = "record"
REPLAY = "replay"
ANALYZE = "analyze"
CHECK = "check"
CONFIRM = "confirm"
_PIPELINE = (RECORD, REPLAY, ANALYZE)

# The stages that each command runs. The other commands run none.
_STAGES_OF_COMMAND = {
    "run": _PIPELINE,
    "settings": _PIPELINE,
    "confirm": (*_PIPELINE, CONFIRM),
    "benchmark": (REPLAY, ANALYZE),
    "record": (RECORD,),
    "replay": (REPLAY,),
    "analyze": (ANALYZE,),
    "check": (CHECK,),
}
_COMMANDS_THAT_READ_RUNS = ("replay", "analyze", "confirm", "export")

# The stages that read a key, or all keys of a section.
_STAGES_OF_KEY: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("optimizer", "restarts"), (RECORD, CHECK)),
    **dict.fromkeys(("seed", "executor", "recompute"), (RECORD, REPLAY)),
    **dict.fromkeys(("model", "kernel", "selection", "preprocessing"), (REPLAY, CHECK)),
    **dict.fromkeys(("engine", "time_limit", "study.models"), (REPLAY, CHECK)),
    **dict.fromkeys(ANALYSIS_KEYS.values(), (ANALYZE,)),
    **dict.fromkeys(SUBSET_KEYS, _PIPELINE),
    "append": (RECORD,),
    "jobs": _PIPELINE,
    "run_on_factor": (CONFIRM,),
    "study.generations_per_run": (REPLAY,),
    "study": (*_PIPELINE, CHECK),
}
# What the user probably meant, by command and key.
_HINTS = {
    ("record", "model"): "optimizer.model= drives the runs",
    ("record", "kernel"): "optimizer.kernel= drives the runs",
    ("analyze", "model"): "compare= chooses the models to analyze",
    ("analyze", "study.models"): "compare= chooses the models to analyze",
}
# In each pair, the first key has no effect if the second is given.
_REPLACED_KEYS = (
    ("study.models", "model"),
    ("study.models", "kernel"),
    ("study.optimizers", "optimizer"),
    ("study.functions", "study.objective"),
    ("restarts", "optimizer.restarts"),
    ("engine", "model.engine"),
    ("jobs", "executor.address"),
    ("jobs", "executor.jobs"),
)
_SUPPORTED_HYDRA_KEYS = (
    "hydra/launcher",
    "hydra.sweeper.params",
    "hydra.sweep.dir",
    "hydra.run.dir",
    "hydra.mode",
)


def check_request(command: str, request: Request) -> list[str]:
    """Check every setting that the command uses or was given, and return notes for the user."""
    stages = set(_STAGES_OF_COMMAND.get(command, ()))
    if stages.intersection(_PIPELINE):
        request.workspace.refuse_if_frozen()
    # Finding the reasons builds the runs and the models, and so checks their settings.
    reasons = _reasons_for_no_effect(command, stages, request)
    request.analysis()
    if stages & {RECORD, REPLAY}:
        request.executor()
    if command in _COMMANDS_THAT_READ_RUNS:
        request.workspace.require_dataset()

    notes = []
    for override in request.overrides.last_per_key():
        key = override.key
        readers = _stages_that_read(override)
        is_read = not stages.isdisjoint(readers)
        if key in reasons and (is_read or override.section == "hydra"):
            notes.append(f"{key} has no effect: {reasons[key]}")
        elif not is_read and key != "out":
            notes.append(_note_on_other_stages(command, key, readers))
    return notes


def _stages_that_read(override: Override) -> tuple[str, ...]:
    if override.key in _STAGES_OF_KEY:
        return _STAGES_OF_KEY[override.key]
    if override.section == "study":
        return (RECORD,)
    return _STAGES_OF_KEY.get(override.section, _PIPELINE)


def _note_on_other_stages(command: str, key: str, readers: tuple[str, ...]) -> str:
    names = " and ".join(stage for stage in readers if stage != CHECK)
    note = f"{key} has no effect on {command}, only on {names}"
    if (command, key) in _HINTS:
        note += f"; {_HINTS[command, key]}"
    return note


# Each function below returns, by key, why that key would have no effect if it were given.


def _reasons_for_no_effect(command: str, stages: set[str], request: Request) -> dict[str, str]:
    overrides = request.overrides
    reasons = {
        key: f"{replacement}= takes its place"
        for key, replacement in _REPLACED_KEYS
        if overrides.value(replacement)
    }
    if command == "confirm":
        reasons |= _reasons_in_confirm(request)
    elif command == "benchmark":
        reasons |= _reasons_in_benchmark(request)
    else:
        if RECORD in stages or overrides.has("optimizer"):
            reasons |= _reasons_in_runs(request)
        if stages & {REPLAY, CHECK} or overrides.has("model", "kernel"):
            reasons |= _reasons_in_models(request)
    return reasons | _reasons_in_hydra(overrides)


def _reasons_in_confirm(request: Request) -> dict[str, str]:
    reasons = dict.fromkeys(("append", "study.optimizers", "study.paired"), "confirm sets it")
    if request.chooses_models:
        return reasons | _reasons_in_models(request)
    model_keys = ("selection", "preprocessing", "engine")
    return reasons | dict.fromkeys(model_keys, "name the models with study.models=")


def _reasons_in_benchmark(request: Request) -> dict[str, str]:
    fixed_keys = ("study", "study.generations_per_run", "study.weights", *SUBSET_KEYS)
    reasons = dict.fromkeys(fixed_keys, "the benchmark's runs and weights are fixed")
    for key in ("dimensions", "generations_per_run"):
        reasons[f"study.{key}"] = f"{key}= chooses a subset of the benchmark"
    reasons |= dict.fromkeys(("metric", "significance"), "the benchmark's statistics are fixed")
    reasons["compare"] = "the leaderboard holds all models"
    if request.chooses_models:
        return reasons | _reasons_in_models(request)
    model_keys = ("selection", "preprocessing", "engine", "time_limit", "seed", "recompute")
    return reasons | dict.fromkeys(model_keys, "name the models with model= or study.models=")


def _reasons_in_runs(request: Request) -> dict[str, str]:
    reasons = {}
    if not any(plan.noise for plan in request.plans):
        reasons["study.noise_strength"] = "there is no study.noise"
    if all(job["study.suite"] == "applied" for job in request.jobs):
        reasons["study.dimensions"] = "each applied problem has its own dimension"
        functions = as_list(request.jobs[0]["study.functions"])
        if all(isinstance(function, int) for function in functions):
            reasons["study.functions"] = "applied problems go by name"
    if all(plan.problem.f_opt is None for plan in request.plans):
        reasons["study.precision"] = "no optimum is known; give study.f_opt"
    return reasons


def _reasons_in_models(request: Request) -> dict[str, str]:
    models = [spec.model for spec in request.model_specs()]
    labels = ", ".join(model.label for model in models)
    keys = keys_without_effect([model.settings for model in models])
    return {key: f"{labels} has no {key} to choose" for key in keys}


def _reasons_in_hydra(overrides: Overrides) -> dict[str, str]:
    supported: tuple[str, ...] = _SUPPORTED_HYDRA_KEYS
    if overrides.value("hydra/launcher") not in (None, "basic"):
        supported += ("hydra.launcher.",)
    return {
        key: "of Hydra's own keys, only those of launchers, sweeps and folders are used"
        for key in overrides.in_sections("hydra").keys
        if not key.startswith(supported)
    }
