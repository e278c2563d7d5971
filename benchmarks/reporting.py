"""The Markdown table that the benchmarks print."""

from collections.abc import Iterable
from typing import NamedTuple

COLUMNS = (
    *("Work", "dimension", "cases", "ours", "peer", "ratio"),
    *("target", "met?", "RDE ours", "RDE peer"),
)
_BLANK = "–"


class Row(NamedTuple):
    """Times are in seconds. `target` says which way `ratio` is taken; None leaves a cell blank."""

    work: str
    dimension: int | None = None
    cases: int | str | None = None
    ours: float | None = None
    peer: float | None = None
    ratio: float | None = None
    target: str | None = None
    met: bool | None = None
    rde_ours: float | None = None
    rde_peer: float | None = None


def print_table(rows: Iterable[Row]) -> None:
    """Each row appears as soon as it is measured."""
    _print_line(COLUMNS)
    _print_line(["---"] * len(COLUMNS))
    for row in rows:
        _print_line(_cells(row))


def _cells(row: Row) -> list[str]:
    return [
        row.work,
        _formatted(row.dimension),
        _formatted(row.cases),
        _duration(row.ours),
        _duration(row.peer),
        _BLANK if row.ratio is None else f"{_three_digits(row.ratio)}×",
        _formatted(row.target),
        _BLANK if row.met is None else "yes" if row.met else "**no**",
        _formatted(row.rde_ours, ".3f"),
        _formatted(row.rde_peer, ".3f"),
    ]


def _formatted(value: object, style: str = "") -> str:
    return _BLANK if value is None else format(value, style)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return _BLANK
    return f"{_three_digits(seconds)} s" if seconds >= 1 else f"{_three_digits(1000 * seconds)} ms"


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _print_line(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
