"""A study's settings: the problems on which runs are recorded, their starts and their budgets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from surrobench.errors import UserError


@dataclass(frozen=True)
class Study:
    """The keys under `study` that decide which runs are recorded; conf/config.yaml explains each.

    A single value may stand for a list. The values are checked when the runs are planned.
    """

    suite: str
    functions: list[int | str] | int | str
    dimensions: list[int] | int
    instances: list[int] | int
    max_instances: dict[int, int] | None
    budget_per_dimension: int
    precision: float
    start: list[Any] | None
    """None is the default start, which gives way to a problem's bounds."""
    sigma0: list[float] | float | None
    bounds: list[Any] | None
    noise: str | None
    noise_strength: str
    objective: list[str] | str | None
    f_opt: list[float | None] | float | None
    paired: bool

    @classmethod
    def from_config(cls, settings: Mapping[str, Any]) -> Study:
        return cls(**{field.name: settings[field.name] for field in fields(cls)})

    def values_of(self, key: str) -> list[Any]:
        """Return a setting as a list that is not empty."""
        values = as_list(getattr(self, key))
        if not values:
            example = "sphere" if key == "objective" else 2
            raise UserError(
                f"study.{key} is empty; list at least one, as in study.{key}=[{example}]"
            )
        return values


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
