"""Tell the user early how long a slow model's fits will take."""

from collections import defaultdict
from dataclasses import dataclass, field

import pyarrow as pa
from tqdm import tqdm

from surrobench.execution.progress import print_status

# The estimate is made after fits of this duration, and is worth a note if it exceeds the second.
_SECONDS_OBSERVED = 2
_LONG_SECONDS = 120


@dataclass
class TimeEstimate:
    n_fits: int
    """For each model."""
    advice: str
    _seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    _estimated: set[str] = field(default_factory=set)

    def observe(self, predictions: pa.Table) -> None:
        """Take the times of one model's finished batch into account."""
        label = predictions["model"][0].as_py()
        if label in self._estimated:
            return
        seconds = self._seconds[label]
        seconds += predictions["seconds"].drop_null().to_pylist()
        if sum(seconds) < _SECONDS_OBSERVED:
            return
        self._estimated.add(label)
        each = sum(seconds) / len(seconds)
        if each * self.n_fits > _LONG_SECONDS:
            total = tqdm.format_interval(each * self.n_fits)
            print_status(
                f"note: {label} has taken {each:.2g} s a fit so far, so its {self.n_fits:,} fits "
                f"need about {total} on one core; {self.advice}"
            )
