"""One parameter, and the map between its values and its column of the unit cube."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.checks import Number
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.problem.likeness import Likeness
from bo_core.records import Value, as_scalar

MAX_CHOICES = 1_000


class Missing(Enum):
    """No value at all. None will not do for that, since it can be a choice."""

    MISSING = "missing"


MISSING = Missing.MISSING


@dataclass(frozen=True)
class Parameter:
    """One thing that a campaign varies: a range of `kind` float or int, or a choice.

    It maps its values to and from its column of an encoded point. A column holds a position in
    [0, 1], or the code 0, 1, … of an unordered choice. A discrete parameter has numbered *levels*.
    It applies only `when` the named parameters have one of the listed values. Results may lie
    outside the range or the choices.
    """

    name: str
    kind: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    step: float | None = None
    choices: tuple[Value, ...] | None = None
    ordered: bool = True
    unit: str | None = None
    shared: bool | str = False
    when: dict[str, tuple[Value, ...]] = field(default_factory=dict)
    default: Value = MISSING
    tolerance: float = 0.0
    likeness: Likeness | None = field(default=None, compare=False)
    measured: bool = False
    fidelity: bool = False

    @cached_property
    def numeric(self) -> bool:
        """Whether the values are quantities, which a constraint can add up."""
        return self.choices is None or (self.ordered and all(map(checks.is_number, self.choices)))

    @cached_property
    def levels(self) -> int | None:
        """How many values there are, or None for a continuous range."""
        if self.choices is not None:
            return len(self.choices)
        if self.stride is None:
            return None
        return int((as_decimal(self.high) - as_decimal(self.low)) / as_decimal(self.stride)) + 1

    @property
    def absent(self) -> float:
        """What the column holds while the parameter's condition is not met."""
        return 0.5 if self.ordered else -1.0

    @property
    def usual(self) -> Value:
        """The value where nothing else decides: the default, the middle, or the first choice."""
        if self.default is not MISSING:
            return self.default
        return self.decode(0.5 if self.ordered else 0.0)

    @property
    def or_zero(self) -> bool:
        """Whether 0 is a value too, below the range."""
        return False

    @property
    def least(self) -> float:
        return 0 if self.or_zero else self.low

    @property
    def stride(self) -> float | None:
        """The distance between the values of a range, if it has steps."""
        return self.step or (1 if self.kind == "int" else None)

    @cached_property
    def _labels(self) -> tuple[Any, ...]:
        choices: tuple[Any, ...] = self.choices or ()
        return tuple(sorted(choices)) if self.numeric else choices

    @cached_property
    def _level_by_label(self) -> dict[Any, int]:
        return {_hashable(label): level for level, label in enumerate(self._labels)}

    def _level_of(self, value: Any) -> int | None:
        try:
            return self._level_by_label.get(_hashable(value))
        except TypeError:
            return None

    @cached_property
    def _choice_columns(self) -> np.ndarray:
        if self.numeric:
            return self.from_natural(np.array(self._labels, dtype=float))
        count = len(self._labels)
        return np.linspace(0, 1, count) if self.ordered else np.arange(count, dtype=float)

    def from_natural(self, values: np.ndarray) -> np.ndarray:
        if self.log:
            ratio = np.maximum(values / self.low, 1e-6)
            return np.log(ratio) / math.log(self.high / self.low)
        return (values - self.low) / ((self.high - self.low) or 1.0)

    def to_natural(self, column: np.ndarray) -> np.ndarray:
        if self.log:
            return self.low * np.exp(column * math.log(self.high / self.low))
        return self.low + column * (self.high - self.low)

    def level(self, column: np.ndarray) -> np.ndarray:
        """The nearest level, as a float."""
        if self.stride is not None:
            steps = np.rint((self.to_natural(np.clip(column, 0, 1)) - self.low) / self.stride)
            return np.clip(steps, 0, (self.levels or 1) - 1)
        borders = (self._choice_columns[1:] + self._choice_columns[:-1]) / 2
        return np.searchsorted(borders, column).astype(float)

    def at_level(self, level: np.ndarray) -> np.ndarray:
        level = np.clip(level, 0, (self.levels or 1) - 1)
        if self.stride is not None:
            return self.from_natural(self.low + level * self.stride)
        return self._choice_columns[level.astype(int)]

    def snap(self, column: np.ndarray) -> np.ndarray:
        return np.clip(column, 0, 1) if self.levels is None else self.at_level(self.level(column))

    def from_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Spread uniform numbers evenly: the first and last level get a full share too."""
        if self.levels is None or (self.log and self.choices is None):
            return self.snap(uniform)
        return self.at_level(np.floor(uniform * self.levels))

    def encode(self, values: Sequence[Any]) -> np.ndarray:
        """The column for `values`, in which MISSING stands for an absent value."""
        if self.numeric:
            natural = np.array([v if checks.is_number(v) else math.nan for v in values], float)
            return np.where(np.isfinite(natural), self.from_natural(natural), self.absent)
        return np.array([self._encode_label(value) for value in values], dtype=float)

    def _encode_label(self, value: Value) -> float:
        if (level := self._level_of(value)) is not None:
            return float(self._choice_columns[level])
        if value is MISSING or self.ordered:
            return self.absent
        # A retired choice keeps a code of its own, so that its results still teach the model.
        return float(MAX_CHOICES + zlib.crc32(str(value).encode()))

    def decode(self, position: float) -> Value:
        column = np.array(position)
        if self.choices is not None:
            return deepcopy(self._labels[int(self.level(column))])
        if self.stride is None:
            # Digits beyond these are rounding noise; a narrow range far from 0 needs more.
            spare = math.log10(max(abs(self.low), abs(self.high)) / (self.high - self.low))
            value = float(f"{self.to_natural(column):.{13 + max(0, int(spare))}g}")
            return float(min(max(value, self.low), self.high))
        exact = as_decimal(self.low) + int(self.level(column)) * as_decimal(self.stride)
        whole = isinstance(self.low, int) and isinstance(self.stride, int)
        return int(exact) if whole else float(exact)

    def admits(self, value: Any) -> bool:
        """Whether `value` could be proposed."""
        if self.choices is not None:
            return self._level_of(value) is not None
        if not checks.is_number(value) or not self.low <= value <= self.high:
            return False
        if self.stride is None:
            return True
        steps = (value - self.low) / self.stride
        return abs(steps - round(steps)) <= 1e-6

    def spelled(self, value: Any) -> Value:
        """A choice, or the nearest number that could be proposed, just as a proposal has it."""
        if self.levels is None and self.admits(value):
            return float(value)
        return self.decode(self.encode([value])[0])

    def hint(self, value: Any) -> str:
        """What to write in place of a value that the parameter does not admit."""
        if self.choices is None:
            return f"It is {self.describe()}."
        return suggest(as_scalar(value), map(as_scalar, self.choices))

    def checked(self, value: Any, path: KeyPath) -> Value:
        """`value` as a plain Python value: a choice, or any number that can be encoded."""
        if value is MISSING or (value is None and not self.admits(None)):
            raise InputError(f"'{self.name}' has no value. Give it one.", path)
        if self.numeric:
            number = checks.parse(Number, value, path)
            if self.log and number <= 0:
                raise InputError(f"{number} has no place on a log scale. Use more than 0.", path)
            return number
        if not self.admits(value):
            raise InputError(f"{checks.shown(value)} is no choice. {self.hint(value)}", path)
        return self.spelled(value)

    def is_active(self, point: Mapping[str, Value]) -> bool:
        return all(point.get(parent, MISSING) in values for parent, values in self.when.items())

    def describe(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        if self.choices is not None:
            parts = [f"one of {_listed(self.choices, ', ')}{unit}"]
        else:
            whole = "whole numbers " if self.kind == "int" else ""
            steps = f" in steps of {self.step}" if self.step else ""
            parts = [f"{whole}from {self.low} to {self.high}{unit}{steps}"]
            if self.log:
                parts.append("on a log scale")
        if self.when:
            conditions = (f"{k} is {_listed(v, ' or ')}" for k, v in self.when.items())
            parts.append(f"only when {' and '.join(conditions)}")
        if self.tolerance:
            parts.append(f"set to ± {self.tolerance}")
        if self.shared:
            parts.append(f"one value per {'batch' if self.shared is True else self.shared}")
        if self.likeness:
            parts.append(self.likeness.describe())
        if self.measured:
            parts.append("measured and never chosen")
        if self.fidelity:
            full = self.choices[-1] if self.choices else self.high
            parts.append(f"with the answer at {as_scalar(full)}")
        if self.default is not MISSING:
            parts.append(f"by default {as_scalar(self.default)}")
        return ", ".join(parts)


def plain(value: Any) -> Any:
    """A Python value for one of NumPy's, and a list for a tuple."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def _hashable(value: Any) -> Any:
    if isinstance(value, str):
        return value
    value = plain(value)
    if isinstance(value, list):
        return tuple(map(_hashable, value))
    # A DataFrame turns None into NaN.
    return None if isinstance(value, float) and math.isnan(value) else value


def _listed(values: Sequence[Value], joint: str) -> str:
    return joint.join(str(as_scalar(value)) for value in values)


def as_decimal(value: float) -> Decimal:
    return Decimal(str(value))


def parents_first(parameters: Mapping[str, Parameter]) -> list[str]:
    try:
        return list(TopologicalSorter({n: p.when for n, p in parameters.items()}).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise InputError(
            f"These conditions form a circle: {' → '.join(cycle)}. Remove one.",
            ("parameters", cycle[0], "when"),
        ) from None
