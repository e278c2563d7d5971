"""Optuna's numerical parameters as the coordinates of a unit box.

A logarithmic parameter is spread by its logarithm. A discrete one, which is an integer or has a
`step`, gets half a step more at each end, so that each of its values has an equal share.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from surrobench.arrays import Floats

Numerical = FloatDistribution | IntDistribution
_Number = int | float | np.number


class UnitBox:
    def __init__(self, distributions: Mapping[str, Numerical]) -> None:
        self.distributions = dict(distributions)
        each = list(distributions.values())
        self._low = np.array([item.low for item in each], dtype=float)
        self._high = np.array([item.high for item in each], dtype=float)
        self._step = np.array([item.step or 0 for item in each], dtype=float)
        self._is_log = np.array([item.log for item in each])
        self._origin = self._warp(self._low - self._step / 2)
        self._width = self._warp(self._high + self._step / 2) - self._origin

    @property
    def dimension(self) -> int:
        return len(self._low)

    @property
    def spacing(self) -> Floats:
        """The spacing at the box's centre."""
        return self.spacing_at(np.full(self.dimension, 0.5))

    def spacing_at(self, point: Floats) -> Floats:
        """Return the width of the range that is rounded as this point is; 0 if continuous."""
        values = self._to_values(point)
        return self._to_unit(values + self._step / 2) - self._to_unit(values - self._step / 2)

    def round(self, points: Floats) -> Floats:
        """Move the discrete coordinates of each row to the nearest allowed value."""
        return np.where(self._step > 0, self._to_unit(self._to_values(points)), points)

    def to_params(self, point: Floats) -> dict[str, Any]:
        values = self._to_values(point).tolist()
        return {
            name: round(value) if isinstance(distribution, IntDistribution) else value
            for (name, distribution), value in zip(self.distributions.items(), values, strict=True)
        }

    def to_point(self, params: Mapping[str, Any]) -> Floats | None:
        """Return None unless every parameter is there, as a number within its range."""
        given = [params.get(name) for name in self.distributions]
        if not all(isinstance(value, _Number) for value in given):
            return None
        values = np.array(given, dtype=float)
        if not ((self._low <= values) & (values <= self._high)).all():
            return None
        return self._to_unit(values).clip(0, 1)

    def nearest_point(self, params: Mapping[str, Any]) -> Floats:
        """Move the parameters into their ranges, and put any that is missing at the centre."""
        given = [params.get(name) for name in self.distributions]
        values = np.array([value if isinstance(value, _Number) else np.nan for value in given])
        return np.nan_to_num(self._to_unit(values.clip(self._low, self._high)), nan=0.5).clip(0, 1)

    def _warp(self, values: Floats) -> Floats:
        return np.where(self._is_log, np.log(np.where(self._is_log, values, 1)), values)

    def _to_unit(self, values: Floats) -> Floats:
        return (self._warp(values) - self._origin) / self._width

    def _to_values(self, points: Floats) -> Floats:
        warped = self._origin + points * self._width
        values = np.where(self._is_log, np.exp(np.where(self._is_log, warped, 0)), warped)
        is_discrete = self._step > 0
        n_steps = np.round((values - self._low) / np.where(is_discrete, self._step, 1))
        values = np.where(is_discrete, self._low + n_steps * self._step, values)
        return values.clip(self._low, self._high)
