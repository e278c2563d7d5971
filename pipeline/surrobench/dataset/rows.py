"""A row of the leaderboard as a file: a model's predictions, and what its author declares of them.

The file is Parquet, with a line for each test point. It holds no score. docs/reference/data.md
lists its columns and its metadata.
"""

import json
import math
import shutil
import tempfile
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from surrobench.dataset.files import metadata_of, open_parquet, write_parquet
from surrobench.dataset.reference import file_checksum
from surrobench.errors import UserError, describe
from surrobench.execution.progress import print_status

KIND = "surrobench predictions"
REQUIRED_COLUMNS = ("task", "point", "prediction")
SCHEMA = pa.schema(
    {
        "task": pa.string(),
        "point": pa.int32(),
        "prediction": pa.float64(),
        "std": pa.float32(),
        # These are the same for all points of a task.
        "status": pa.string(),
        "n_train": pa.int32(),
        "seconds": pa.float32(),
    }
)
MAX_NAME_LENGTH = 200
MAX_TEXT_LENGTH = 2000


@dataclass(frozen=True)
class RowInfo:
    """What a reader must know of some predictions. A bare table has only its file's name."""

    name: str
    description: str = ""
    reference: str = ""
    trained_on: str = ""
    split: str = ""
    checksum: str = ""
    dimensions: list[int] | None = None
    generations_per_run: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, Any] = field(default_factory=dict)
    unit_seconds: float | None = None
    """The time of a fixed model's fit on the author's machine, which makes times comparable."""
    has_objective_scale: bool = False
    """Whether the predictions are values of the objective. Otherwise only their order counts."""

    def __post_init__(self) -> None:
        for key in ("name", "description", "reference", "trained_on", "split", "checksum"):
            text = getattr(self, key)
            limit = MAX_NAME_LENGTH if key == "name" else MAX_TEXT_LENGTH
            if not isinstance(text, str) or len(text) > limit:
                raise UserError(f"{key} must be a text of at most {limit:,} characters")
            # An invisible character could make a name look like another row's.
            printable = "".join(letter if letter.isprintable() else " " for letter in text)
            object.__setattr__(self, key, " ".join(printable.split()))
        if not self.name:
            raise UserError("the name is empty; give the row one")
        # This raises a ValueError for a text that no report could hold.
        json.dumps([self.settings, self.versions], ensure_ascii=False, default=str).encode()
        counts = [self.generations_per_run or 1, *(self.dimensions or [])]
        is_valid = (
            all(type(count) is int and count > 0 for count in counts)
            and isinstance(self.settings, dict)
            and isinstance(self.versions, dict)
            and 0 < (self.unit_seconds or 1) < math.inf
        )
        if not is_valid:
            raise UserError("its subset, settings, versions or times have the wrong type")


@dataclass(frozen=True, eq=False)
class Row:
    path: Path
    info: RowInfo
    points: pd.DataFrame
    """Has `REQUIRED_COLUMNS`, and perhaps more of `SCHEMA`. Its index is the file's line number."""

    def error_at(self, line: int, problem: str) -> UserError:
        return UserError(f"{self.path}, row {line}: {problem}")


def task_name(split: str, run_id: str, generation: int) -> str:
    """Return a task's name. It holds the split, so that even a bare table says what it is for."""
    return f"{split}/{run_id}/{generation}"


def write_row(path: Path, points: pa.Table, info: RowInfo) -> None:
    """Write the file. An earlier row of another name or subset is kept beside it."""
    if path.exists():
        with open_parquet(path, "name another file") as file:
            earlier = metadata_of(file)
        keys = ("name", "split", "dimensions", "generations_per_run")
        if any(earlier.get(key) != getattr(info, key) for key in keys):
            kept = path.with_name(f"{path.name}.{file_checksum(path)[:8]}.earlier")
            shutil.copyfile(path, kept)
            print_status(f"note: {path} held another model or subset, which is now in {kept}")
    write_parquet(points.cast(SCHEMA), path, {"kind": KIND, **asdict(info)}, compact=True)


def info_from_metadata(metadata: dict[str, Any]) -> RowInfo:
    """Return the info of a file that `write_row` wrote. Keys of later versions are left out."""
    return RowInfo(
        **{key.name: metadata[key.name] for key in fields(RowInfo) if key.name in metadata}
    )


def is_row(path: Path) -> bool:
    """Return whether this is a file that `write_row` wrote."""
    with suppress(UserError), open_parquet(path, "") as file:
        return bool(metadata_of(file).get("kind") == KIND)
    return False


def check_can_be_saved(path: Path) -> None:
    """Refuse a path that cannot be written, or whose file is something else than a row."""
    if path.suffix != ".parquet":
        raise UserError(f"save must name a file that ends in .parquet, not {path}")
    if path.exists() and not is_row(path):
        raise UserError(f"{path} holds no saved predictions; name another file for save")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UserError(f"cannot write {path} ({describe(error)}); name another file") from None
