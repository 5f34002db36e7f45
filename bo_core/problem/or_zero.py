"""An amount that is either 0 or within a range, such as an ingredient that may be left out."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.errors import KeyPath
from bo_core.problem.parameters import Parameter
from bo_core.records import Value

_ZERO_SHARE = 0.3
"""Of evenly spread values, the share that is 0."""
_LOG_GAP = 0.15


class OrZeroParameter(Parameter):
    """0 is at 0 in the column, and is level 0. The range follows after a gap."""

    @property
    def or_zero(self) -> bool:
        return True

    @cached_property
    def _range(self) -> Parameter:
        return Parameter(**{field.name: getattr(self, field.name) for field in fields(self)})

    @property
    def _gap(self) -> float:
        """Where `low` lies. On a linear scale the whole column is proportional to the amount."""
        return _LOG_GAP if self.log else self.low / self.high

    def _placed(self, is_zero: np.ndarray, column: np.ndarray) -> np.ndarray:
        return np.where(is_zero, 0.0, self._gap + (1 - self._gap) * column)

    def _within(self, column: np.ndarray) -> np.ndarray:
        return (column - self._gap) / (1 - self._gap)

    @cached_property
    def levels(self) -> int | None:
        return self._range.levels and self._range.levels + 1

    def from_natural(self, values: np.ndarray) -> np.ndarray:
        inside = self._gap + (1 - self._gap) * self._range.from_natural(values)
        return np.where(values < self.low, self._gap * values / self.low, inside)

    def to_natural(self, column: np.ndarray) -> np.ndarray:
        inside = self._range.to_natural(self._within(column))
        return np.where(column < self._gap, self.low * column / self._gap, inside)

    def level(self, column: np.ndarray) -> np.ndarray:
        return np.where(column < self._gap / 2, 0.0, self._range.level(self._within(column)) + 1)

    def at_level(self, level: np.ndarray) -> np.ndarray:
        return self._placed(level < 1, self._range.at_level(level - 1))

    def snap(self, column: np.ndarray) -> np.ndarray:
        return self._placed(column < self._gap / 2, self._range.snap(self._within(column)))

    def from_uniform(self, uniform: np.ndarray) -> np.ndarray:
        rest = (uniform - _ZERO_SHARE) / (1 - _ZERO_SHARE)
        return self._placed(rest < 0, self._range.from_uniform(rest))

    def decode(self, position: float) -> Value:
        if position < self._gap / 2:
            return type(self._range.decode(0.0))(0)
        return self._range.decode(float(self._within(np.array(position))))

    def admits(self, value: Any) -> bool:
        return (checks.is_number(value) and value == 0) or self._range.admits(value)

    def checked(self, value: Any, path: KeyPath) -> Value:
        is_zero = checks.is_number(value) and value == 0
        return self.decode(0.0) if is_zero else self._range.checked(value, path)

    def describe(self) -> str:
        return f"0, or {self._range.describe()}"
