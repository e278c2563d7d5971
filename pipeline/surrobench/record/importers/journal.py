"""The recorder's journal: a file that grows by a generation at a time, and is valid at any length.

After a line of MAGIC and a line of JSON, each generation is a block of little-endian doubles:
restart, µ, λ, σ, the mean, C, the points, and their values.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from surrobench.arrays import Floats
from surrobench.dataset.run import Run, RunInfo
from surrobench.record.importers.assembly import Points, assemble, count_changes
from surrobench.record.importers.limits import NotARun, reading
from surrobench.surrogates.state import State

MAGIC = b"surrobench journal 1\n"


def header(name: str, optimizer: str, dimension: int, versions: dict[str, str | None]) -> bytes:
    about = {"name": name, "optimizer": optimizer, "dimension": dimension, "versions": versions}
    return MAGIC + json.dumps(about).encode() + b"\n"


def block(restart: int, mu: int, state: State, x: Floats, values: Floats) -> bytes:
    head = np.array([restart, mu, len(x), state.sigma])
    parts = [head, state.mean, state.C.ravel(), x.ravel(), values]
    return np.concatenate(parts).astype("<f8").tobytes()


def read_journal(path: Path) -> Run:
    with reading(path, "a recorder's journal"):
        _, line, data = path.read_bytes().split(b"\n", 2)
        about = json.loads(line)
        d = about["dimension"]
        blocks = list(_blocks(np.frombuffer(data, "<f8", len(data) // 8), d))
    if not blocks:
        raise NotARun(f"{path}: the run ended before its first generation did; delete the file")
    heads, means, matrices, points, values = zip(*blocks, strict=True)
    restart, mu, sizes, sigmas = np.array(heads).T
    states = [
        State(mean, sigma, matrix.reshape(d, d))
        for mean, sigma, matrix in zip(means, sigmas, matrices, strict=True)
    ]
    info = RunInfo(
        run_id=about["name"],
        optimizer=about["optimizer"],
        problem=about["name"],
        dimension=d,
        source="own_loop",
        versions=json.dumps(about["versions"]),
    )
    generation = np.repeat(np.arange(len(blocks)), sizes.astype(np.int64))
    x = np.concatenate(points).reshape(-1, d)
    evaluated = Points.all_evaluated(generation, x, np.concatenate(values))
    return assemble(info, evaluated, states, count_changes(restart), mu.astype(np.int64))


def _blocks(numbers: Floats, d: int) -> Iterator[list[Floats]]:
    """Up to a block that a crash cut short, or that a power cut left as zeros."""
    while len(numbers) >= 4 and (size := int(numbers[2])) > 0:
        ends = np.cumsum([4, d, d * d, size * d, size])
        if ends[-1] > len(numbers):
            return
        *parts, numbers = np.split(numbers, ends)
        yield parts
