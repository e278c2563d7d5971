"""The work behind `pretrain`: from runs to a file of parameters, and its held-out score."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from surrobench.analysis.significance import mean_interval
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.files import replacing_file
from surrobench.dataset.overlap import runs_of_test_split
from surrobench.errors import UserError, check_integer, check_number, describe, warn
from surrobench.execution.progress import print_status, progress_bar, with_progress
from surrobench.metrics import rde
from surrobench.report.table import format_interval
from surrobench.surrogates.pretrained.compiled_engine import CompiledEngine
from surrobench.surrogates.pretrained.mixture import Mixture
from surrobench.surrogates.pretrained.parameters import (
    SHIPPED,
    Parameters,
    format_parameters,
    initial_parameters,
    read_parameters,
)
from surrobench.surrogates.pretrained.training import Example, train
from surrobench.surrogates.selection import Selection
from surrobench.workflows.generations import generations_of_run

# As in conf/model/pretrained.yaml.
_SELECTION = Selection("neighbour_rank", max_size_per_dimension=15, radius_factor=None)
# Differentiating a fit takes several GB of memory beyond this.
_MAX_DIMENSION = 40
_MAX_STEPS = 1_000_000
_MIN_EXAMPLES = 10
# With fewer runs than this, the end of each run is held out in place of whole runs.
_MIN_RUNS_TO_HOLD_OUT = 5
_EXAMPLES_FROM_FEW_RUNS = 400
_MIN_GENERATIONS_PER_RUN = 20
# Parameters that are good already get smaller steps.
_FRESH_LEARNING_RATE = 0.035
_FINE_TUNING_LEARNING_RATE = 0.02


@dataclass(frozen=True)
class PretrainSettings:
    outs: Sequence[Path | str | None]
    path: Path
    seed: int
    steps: int
    start: Path | str
    held_out: float

    def __post_init__(self) -> None:
        check_integer("seed", self.seed, 0)
        check_integer("steps", self.steps, 1, _MAX_STEPS)
        check_number("held_out", self.held_out, 0, 0.9)


def pretrain_parameters(settings: PretrainSettings) -> pd.DataFrame:
    """Write the file, and return a row per held-out generation with the RDE before and after."""
    start = _start_parameters(settings.start)
    _check_writable(settings.path)
    with threadpool_limits(1):
        runs = read_examples([Dataset(out) for out in settings.outs])
        training, held_out = _split(runs, settings.held_out, settings.seed)
        train_and_write(training, start, settings)
        scores = _held_out_scores(held_out, read_parameters(settings.path), start)
    print_status(_describe_scores(scores, are_whole_runs=len(runs) >= _MIN_RUNS_TO_HOLD_OUT))
    return scores


def _start_parameters(start: Path | str) -> Parameters:
    if start == "untrained":
        return initial_parameters()
    if start == "shipped":
        return read_parameters(SHIPPED)
    if not isinstance(start, Path | str) or not Path(start).expanduser().is_file():
        raise UserError(f'start={start!r} is no file; name one, or give "shipped" or "untrained"')
    return read_parameters(Path(start).expanduser())


def _check_writable(path: Path) -> None:
    """Find out now, and not after the training. Only an earlier file of parameters is replaced."""
    if path.exists():
        try:
            read_parameters(path)
        except UserError:
            raise UserError(f"{path} exists, and holds no parameters; name another path") from None
    try:
        with replacing_file(path.with_name(f".{path.name}.trial")) as trial:
            trial.touch()
        path.with_name(f".{path.name}.trial").unlink()
    except OSError as error:
        raise UserError(f"cannot write {path} ({describe(error)}); name another path") from None


def read_examples(datasets: Sequence[Dataset]) -> dict[str, list[Example]]:
    """Return the examples of each run, by the digest of its values, so that none counts twice."""
    sources: dict[str, tuple[Dataset, str]] = {}
    for dataset in datasets:
        test_runs = runs_of_test_split(dataset, dataset.rows)
        if len(test_runs) == len(dataset.rows):
            raise UserError(
                f"{dataset.workspace} holds only runs of the benchmark's test split, on which "
                'nothing may be trained; use reference_dataset("dev")'
            )
        if test_runs:
            warn(
                f"{len(test_runs)} runs in {dataset.workspace} are in the test split, and left out"
            )
        if dataset.runs["dimension"].max() > _MAX_DIMENSION:
            raise UserError(
                f"pretraining takes runs in up to {_MAX_DIMENSION} dimensions, and "
                f"{dataset.workspace} has others; record some in fewer dimensions"
            )
        run_ids = [run_id for run_id in dataset.digests if run_id not in test_runs]
        sources |= {dataset.digests[run_id]: (dataset, run_id) for run_id in run_ids}

    per_run = max(_MIN_GENERATIONS_PER_RUN, _EXAMPLES_FROM_FEW_RUNS // len(sources))
    runs = {}
    for digest, (dataset, run_id) in with_progress(sources.items(), "reading"):
        examples = []
        for generation in generations_of_run(dataset.read_run(run_id), _SELECTION, per_run):
            # The training values stay on the scale of the true ones, which calibration needs.
            z, _, population = generation.whitened
            y = generation.y_train
            examples.append(Example.of(z, y, population, generation.f_true, generation.mu))
        if usable := [example for example in examples if example is not None]:
            runs[digest] = usable
    return runs


def _split(
    runs: dict[str, list[Example]], share: float, seed: int
) -> tuple[list[Example], list[list[Example]]]:
    """Return the examples to train on, and the held-out ones of each run."""
    by_run = list(runs.values())
    if len(by_run) >= _MIN_RUNS_TO_HOLD_OUT:
        count = min(math.ceil(share * len(by_run)), len(by_run) - 1)
        chosen = set(np.random.default_rng(seed).permutation(len(by_run))[:count])
        cuts = [0 if index in chosen else len(run) for index, run in enumerate(by_run)]
    else:
        cuts = [len(run) - math.ceil(share * len(run)) for run in by_run]

    training = [example for run, cut in zip(by_run, cuts, strict=True) for example in run[:cut]]
    if len(training) < _MIN_EXAMPLES:
        raise UserError(
            f"these runs leave {len(training)} generations to train on, and {_MIN_EXAMPLES} are "
            "the fewest that will do; record more or longer runs"
        )
    return training, [run[cut:] for run, cut in zip(by_run, cuts, strict=True) if run[cut:]]


def train_and_write(
    examples: Sequence[Example], start: Parameters, settings: PretrainSettings
) -> None:
    is_fresh = settings.start == "untrained"
    learning_rate = _FRESH_LEARNING_RATE if is_fresh else _FINE_TUNING_LEARNING_RATE
    print_status(f"pretrain: {settings.steps:,} steps on {len(examples):,} generations")
    with progress_bar(settings.steps, "pretrain") as bar:
        trained = train(examples, start, settings.steps, learning_rate, settings.seed, bar.update)
    if trained.failed_fits == trained.fits:
        raise UserError("every fit failed, so nothing was learned; check the runs with `score`")
    if trained.failed_fits:
        print_status(f"note: {trained.failed_fits:,} of {trained.fits:,} fits failed in training")

    origin = "untrained" if is_fresh else "earlier"
    trained_on = (
        f"{len(examples)} generations, for {trained.steps} steps from {origin} parameters, "
        f"with seed {settings.seed}"
    )
    text = format_parameters(trained.parameters, trained_on)
    if trained.steps < settings.steps:
        unfinished = settings.path.with_name(f"{settings.path.name}.interrupted")
        unfinished.write_text(text, encoding="utf-8")
        print_status(f"pretrain: stopped after {trained.steps:,} steps; start={unfinished} goes on")
        raise KeyboardInterrupt
    if settings.path.exists() and settings.path != SHIPPED:
        # The new parameters may turn out to be worse.
        backup = settings.path.with_name(f"{settings.path.name}.previous")
        shutil.copyfile(settings.path, backup)
        print_status(f"pretrain: the earlier parameters are kept in {backup}")
    with replacing_file(settings.path) as path:
        path.write_text(text, encoding="utf-8")
    print_status(f"pretrain: the parameters are in {settings.path}")


def _held_out_scores(
    runs: Sequence[list[Example]], new: Parameters, start: Parameters
) -> pd.DataFrame:
    shipped = read_parameters(SHIPPED) if runs else {}
    rows = [
        {
            "run": number,
            "new": _rde(new, example),
            "shipped": _rde(shipped, example),
            "start": _rde(start, example),
        }
        for number, examples in enumerate(runs)
        for example in examples
    ]
    return pd.DataFrame(rows, columns=["run", "new", "shipped", "start"])


def _rde(parameters: Parameters, example: Example) -> float:
    try:
        predicted = Mixture(CompiledEngine(), parameters, example.data).mean(example.population)
    except np.linalg.LinAlgError:
        # A constant scores the chance level, as a failed fit does in replay.
        predicted = np.zeros(len(example.true))
    return rde(predicted, example.true, example.mu)


def _describe_scores(scores: pd.DataFrame, are_whole_runs: bool) -> str:
    if scores.empty:
        return "pretrain: nothing was held out, so the new parameters are not scored"
    by_run = scores.groupby("run").mean()
    gains = (by_run["shipped"] - by_run["new"]).round(12).to_numpy()[:, None]
    gain, low, high = (float(end[0]) for end in mean_interval(gains))
    if are_whole_runs:
        where = f"{len(scores):,} generations of {len(by_run):,} held-out runs"
    else:
        where = f"the last {len(scores):,} generations, which were held out"
    verdict = "They are better than those." if low > 0 else "They are not shown to be better."
    if not scores["start"].equals(scores["shipped"]):
        verdict += f" The parameters that training started from have {by_run['start'].mean():.3f}."
    return (
        f"pretrain: on {where}, the RDE is {by_run['new'].mean():.3f} with the new parameters and "
        f"{by_run['shipped'].mean():.3f} with the shipped ones, a gain of "
        f"{format_interval(gain, low, high)}. {verdict}"
    )
