"""Messages and progress bars. They go to standard error, so that results can be piped."""

import sys
import time
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
_MIN_SECONDS_FOR_ESTIMATE = 2


def print_status(message: str) -> None:
    """Print a line, without breaking up a progress bar that is on the screen."""
    if sys.stderr.isatty():
        tqdm.write(message, file=sys.stderr)
    else:
        # In a log file, `tqdm.write` would print every open bar again.
        # One write keeps the line whole when several processes print.
        print(f"{message}\n", end="", file=sys.stderr, flush=True)


class _Bar(tqdm):
    """Measures the speed from the first finished item on.

    The time until then includes starting the workers, which the other items will not need.
    """

    # The time and the count when the first item was finished.
    _first_finished: tuple[float, float] | None = None

    def update(self, n: float | None = 1) -> bool | None:
        if self._first_finished is None:
            self._first_finished = (time.monotonic(), self.n + (n or 0))
        return super().update(n)

    @property
    def format_dict(self) -> Any:
        return {**super().format_dict, "estimate": self._estimate()}

    def _estimate(self) -> str:
        if self._first_finished is None or self.total is None:
            return ""
        start, count_at_start = self._first_finished
        seconds = time.monotonic() - start
        finished_since = self.n - count_at_start
        if seconds < _MIN_SECONDS_FOR_ESTIMATE or finished_since <= 0 or self.n >= self.total:
            return ""
        seconds_left = seconds * (self.total - self.n) / finished_since
        return f", about {self.format_interval(seconds_left)} left"


def progress_bar(
    total: int, title: str, done: int = 0, is_hidden: bool = False, estimate: bool = True
) -> tqdm:
    """Return a bar with the time that is left. In a log file it prints a line every 15 seconds."""
    on_screen = sys.stderr.isatty()
    text = "{desc}: {percentage:3.0f}% after {elapsed}"
    if estimate:
        text += "{estimate}"
    return _Bar(
        total=total,
        initial=done,
        disable=is_hidden,
        desc=title,
        smoothing=0,
        miniters=1,
        mininterval=0.2 if on_screen else 15,
        maxinterval=600,
        delay=0.5 if on_screen else 5,
        bar_format=text + (" |{bar}|" if on_screen else "\n"),
    )


def with_progress(items: Collection[Item], title: str, is_hidden: bool = False) -> Iterator[Item]:
    """Yield the items, and show a progress bar if that takes a while."""
    with progress_bar(len(items), title, is_hidden=is_hidden) as bar:
        for item in items:
            yield item
            bar.update()
