"""What the scripts share. Each runs its study, prints its page of docs/results/ and draws a figure.

A script that calls `print_page` takes `out=DIR`, by default data/studies, and overrides that change
its study. The others describe their arguments themselves.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import surrobench


def _output_folder() -> Path:
    for argument in sys.argv[1:]:
        if argument.startswith("out="):
            return Path(argument.removeprefix("out="))
    return Path("data/studies")


OUT = _output_folder()
OVERRIDES = [argument for argument in sys.argv[1:] if not argument.startswith("out=")]
BLUE = "#0072B2"
# The columns that identify a problem instance, on which each optimizer has one run.
INSTANCE_COLUMNS = ["group", "problem", "dimension", "instance"]
BOOTSTRAP_REPLICATES = 2000
QUANTILES_95 = [0.025, 0.975]


def run_study(folder: str, *overrides: str) -> pd.DataFrame:
    """Run a study under OUT, and return its scores. Finished work is not computed again."""
    return surrobench.run(*overrides, *OVERRIDES, out=OUT / folder)


def record_efforts(folder: str, *overrides: str, by_target: bool = False) -> pd.DataFrame:
    """Record a study's runs under OUT, and return the evaluations that they needed."""
    surrobench.record_runs(*overrides, *OVERRIDES, out=OUT / folder)
    return surrobench.load_efforts(OUT / folder, by_target)


def log_efforts(efforts: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each problem instance, and a column for each optimizer."""
    return np.log(efforts.pivot(index=INSTANCE_COLUMNS, columns="optimizer", values="effort"))


def mean_interval(values: pd.Series) -> np.ndarray:
    """Return the mean, and the ends of its 95% bootstrap interval."""
    resamples = np.random.default_rng(0).choice(values, (BOOTSTRAP_REPLICATES, len(values)))
    return np.array([values.mean(), *np.quantile(resamples.mean(axis=1), QUANTILES_95)])


def format_interval(interval: Sequence[float], number_format: str = ".3f") -> str:
    """Format a value and the ends of its interval, with typographic minus signs."""
    value, low, high = (format(number, number_format) for number in interval)
    return f"{value} [{low}, {high}]".replace("-", "−")


def format_difference(interval: Sequence[float]) -> str:
    return format_interval(interval, "+.3f")


def print_rows(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table."""
    for line in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, line))} |", flush=True)


def print_table(title: str, header: list[str], rows: list[list[object]]) -> None:
    print(f"## {title}\n")
    print_rows(header, rows)
    print()


def print_frame(frame: pd.DataFrame) -> None:
    print()
    print_rows(list(frame.columns), frame.to_numpy())


def plot_intervals(
    name: str,
    panels: dict[str, dict[str, Sequence[float]]],
    label: str,
    reference: float | None = None,
) -> None:
    """Write NAME.png. Each panel maps its rows' names to a value and the ends of its interval."""
    rows = list(dict.fromkeys(row for panel in panels.values() for row in panel))
    width = max(6.5, 2 + 1.9 * len(panels))
    height = 1.3 + 0.27 * len(rows)
    figure = Figure(figsize=(width, height), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, panel) in zip(all_axes, panels.items(), strict=True):
        positions = [rows.index(row) for row in panel]
        values, lows, highs = np.array(list(panel.values())).T
        axes.hlines(positions, lows, highs, color=BLUE)
        axes.plot(values, positions, "o", color=BLUE, markersize=4)
        axes.set_title(title, size=10)
        axes.grid(color="0.92")
        if reference is not None:
            axes.axvline(reference, color="0.4", linestyle="--", linewidth=0.8)
    all_axes[0].set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5))
    figure.supxlabel(label, size=10)
    save_figure(figure, name)


def save_figure(figure: Figure, name: str) -> None:
    path = OUT / f"{name}.png"
    figure.savefig(path, dpi=130)
    print(f"Figure: {path}", file=sys.stderr)


def print_page(title: str, finding: str, report: Callable[[], None]) -> None:
    """Print a heading and the report's tables. `finding` is the page that explains them."""
    if any(override.startswith("-") for override in OVERRIDES):
        sys.exit(f"usage: python {sys.argv[0]} [out=DIR] [key=value ...]")
    print(f"# {title}\n\nWritten by `studies/{Path(sys.argv[0]).name}`.", end=" ")
    print(f"[The finding](../findings/{finding}.md) has the method.\n")
    try:
        report()
    except surrobench.UserError as error:
        sys.exit(f"error: {error}")
