"""The arguments of `benchmark` and `verify`, checked."""

import json
import os
import reprlib
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from surrobench.dataset.rows import RowInfo, check_can_be_saved
from surrobench.errors import UserError
from surrobench.paths import expand_home
from surrobench.replay.generation import ModelSpec
from surrobench.surrogates.model import PREPROCESSINGS
from surrobench.surrogates.selection import Selection
from surrobench.workflows.given_models import model_spec_for, request_for


@dataclass(frozen=True)
class BenchmarkOptions:
    """What the call and the command share, apart from the models."""

    split: str = "test"
    dimensions: Any = None
    generations_per_run: int | None = None
    predictions: list[Path] = field(default_factory=list)
    label: list[str] = field(default_factory=list)
    save: list[Path] = field(default_factory=list)
    declared: dict[str, Any] = field(default_factory=dict)
    """Those of `description`, `reference` and `trained_on` that were given."""

    @classmethod
    def of(
        cls,
        split: str = "test",
        dimensions: Any = None,
        generations_per_run: int | None = None,
        predictions: Any = None,
        label: Any = None,
        save: Any = None,
        **texts: str | None,
    ) -> "BenchmarkOptions":
        labels = _as_list(label)
        if not all(isinstance(text, str) for text in labels):
            raise UserError(f"label needs one text for each model and file, not {label!r}")
        declared: dict[str, Any] = {key: text for key, text in texts.items() if text is not None}
        RowInfo("model", **declared)
        files = [as_path("each of predictions", path) for path in _as_list(predictions)]
        saves = [as_path("save", path) for path in _as_list(save)]
        if len({path.resolve() for path in saves}) < len(saves):
            raise UserError("save names a file twice; give each model its own")
        return cls(split, dimensions, generations_per_run, files, labels, saves, declared)

    def for_each(self, count: int) -> tuple[Sequence[str | None], Sequence[Path | None]]:
        """Return the label and the file to save for each of the models and files."""
        for name, given in {"label": len(self.label), "save": len(self.save)}.items():
            if given not in (0, count):
                raise UserError(
                    f"{name} needs one entry for each of the {count} models and files, and has "
                    f"{given}"
                )
        if self.declared and count != 1:
            raise UserError(f"{min(self.declared)}= is about one model or file; give exactly one")
        if count == 0 and self.split != "test":
            raise UserError(f"the split {self.split} has no leaderboard; give a model or a file")
        for path in self.save:
            check_can_be_saved(path)
        return self.label or [None] * count, self.save or [None] * count

    def as_arguments(self) -> list[str]:
        """Return what a command needs in order to score the same rows on the same tasks."""
        values = {
            "dimensions": self.dimensions,
            "generations_per_run": self.generations_per_run,
            "predictions": [str(path) for path in self.predictions],
            "label": self.label,
        }
        texts = {
            key: json.dumps(value, separators=(",", ":")) for key, value in values.items() if value
        }
        return [shlex.quote(f"{key}={text}") for key, text in texts.items()]


def as_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise UserError(f"{name} must name a file, not {reprlib.repr(path)}")
    return expand_home(path)


def models_to_benchmark(
    models: Sequence[Any],
    preprocessing: str | None,
    selection: Any,
    time_limit: float | None,
    config_dir: Path | str | None,
) -> list[ModelSpec]:
    """Check the arguments, which mean what they do in `score`. They apply to every model."""
    keywords = {"preprocessing": preprocessing, "selection": selection, "time_limit": time_limit}
    if not models:
        for name, value in (keywords | {"config_dir": config_dir}).items():
            if value is not None:
                raise UserError(f"{name}= has no effect without a model; give one")
        return []

    request = request_for(None, config_dir=config_dir)
    specs = []
    for estimator in models:
        if isinstance(estimator, list | tuple):
            raise UserError("give the models one by one, as in benchmark(first, second)")
        if isinstance(estimator, str | os.PathLike) and str(estimator).endswith(
            (".csv", ".parquet")
        ):
            raise UserError(f"{estimator} is no model; give a file as predictions=[...]")
        spec = model_spec_for(estimator, request, preprocessing, selection)
        specs.append(replace(spec, time_limit=time_limit))
    return specs


def model_as_declared(
    estimator: Any, preprocessing: str | None, selection: Any, config_dir: Path | str | None
) -> Callable[[RowInfo], ModelSpec]:
    """Return a function that gives the model the settings of a file, unless arguments do."""
    spec = model_spec_for(
        estimator, request_for(None, config_dir=config_dir), preprocessing, selection
    )

    def spec_for(info: RowInfo) -> ModelSpec:
        model, declared = spec.model, info.settings
        if preprocessing is None and declared.get("preprocessing") in PREPROCESSINGS:
            model = replace(model, preprocessing=declared["preprocessing"])
        if selection is None and "selection" in declared:
            try:
                model = replace(model, selection=Selection(**declared["selection"]))
            except TypeError:
                # No function is ever imported because a file names it.
                if isinstance(model.selection, Selection):
                    raise UserError(
                        "the file was made with a selection of its author's own; give it as "
                        "selection="
                    ) from None
        seed = declared.get("seed")
        return ModelSpec(model, seed if spec.seed is None and type(seed) is int else spec.seed)

    return spec_for


def check_report_options(out: object, names: object) -> None:
    if not isinstance(out, os.PathLike | str | None):
        raise UserError(f"out must name a folder, not {out!r}")
    if not isinstance(names, Mapping | None):
        raise UserError(f'names must be like {{"gp_se": "GP"}}, not {names!r}')
    if names and out is None:
        raise UserError("names= changes only the report; give out=, or name a model with label=")


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    is_single = isinstance(value, str | os.PathLike | Mapping) or hasattr(value, "columns")
    return [value] if is_single or not hasattr(value, "__iter__") else list(value)
