"""One parameter: its definition, and the map between its values and its column of the unit cube."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictStr, model_validator

from bo_core import checks
from bo_core.checks import Definition, Integer, Number, OneOrMore
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.records import Value

MAX_PARAMETERS = 200
MAX_CHOICES = 1_000

Label = Annotated[
    StrictBool | Number | StrictStr,
    checks.expecting("text (in quotes), a number, true or false as a choice"),
]
Combination = dict[str, OneOrMore[Any]]
Unit = Annotated[str, BeforeValidator(str, json_schema_input_type=str | float)]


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
    shared: bool = False
    when: dict[str, tuple[Value, ...]] = field(default_factory=dict)

    @cached_property
    def numeric(self) -> bool:
        """Whether the values are quantities, which a constraint can add up."""
        return self.choices is None or (self.ordered and all(map(checks.is_number, self.choices)))

    @cached_property
    def levels(self) -> int | None:
        """How many values there are, or None for a continuous range."""
        if self.choices is not None:
            return len(self.choices)
        if self._stride is None:
            return None
        return int((_decimal(self.high) - _decimal(self.low)) / _decimal(self._stride)) + 1

    @property
    def absent(self) -> float:
        """What the column holds while the parameter's condition is not met."""
        return 0.5 if self.ordered else -1.0

    @property
    def _stride(self) -> float | None:
        return self.step or (1 if self.kind == "int" else None)

    @cached_property
    def _labels(self) -> tuple[Any, ...]:
        choices: tuple[Any, ...] = self.choices or ()
        return tuple(sorted(choices)) if self.numeric else choices

    @cached_property
    def _level_by_label(self) -> dict[Value, int]:
        return {label: level for level, label in enumerate(self._labels)}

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
        if self._stride is not None:
            steps = np.rint((self.to_natural(np.clip(column, 0, 1)) - self.low) / self._stride)
            return np.clip(steps, 0, (self.levels or 1) - 1)
        borders = (self._choice_columns[1:] + self._choice_columns[:-1]) / 2
        return np.searchsorted(borders, column).astype(float)

    def at_level(self, level: np.ndarray) -> np.ndarray:
        level = np.clip(level, 0, (self.levels or 1) - 1)
        if self._stride is not None:
            return self.from_natural(self.low + level * self._stride)
        return self._choice_columns[level.astype(int)]

    def snap(self, column: np.ndarray) -> np.ndarray:
        return np.clip(column, 0, 1) if self.levels is None else self.at_level(self.level(column))

    def from_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Spread uniform numbers evenly: the first and last level get a full share too."""
        if self.levels is None or (self.log and self.choices is None):
            return self.snap(uniform)
        return self.at_level(np.floor(uniform * self.levels))

    def encode(self, values: Sequence[Any]) -> np.ndarray:
        """The column for `values`, in which None stands for an absent value."""
        if self.numeric:
            natural = np.array([v if checks.is_number(v) else math.nan for v in values], float)
            return np.where(np.isfinite(natural), self.from_natural(natural), self.absent)
        return np.array([self._encode_label(value) for value in values], dtype=float)

    def _encode_label(self, value: Value | None) -> float:
        if value in self._level_by_label:
            return float(self._choice_columns[self._level_by_label[value]])
        if value is None or self.ordered:
            return self.absent
        # A retired choice keeps a code of its own, so that its results still teach the model.
        return float(MAX_CHOICES + zlib.crc32(str(value).encode()))

    def decode(self, position: float) -> Value:
        column = np.array(position)
        if self.choices is not None:
            return self._labels[int(self.level(column))]
        if self._stride is None:
            # Digits beyond these are rounding noise; a narrow range far from 0 needs more.
            spare = math.log10(max(abs(self.low), abs(self.high)) / (self.high - self.low))
            value = float(f"{self.to_natural(column):.{13 + max(0, int(spare))}g}")
            return float(min(max(value, self.low), self.high))
        exact = _decimal(self.low) + int(self.level(column)) * _decimal(self._stride)
        whole = isinstance(self.low, int) and isinstance(self._stride, int)
        return int(exact) if whole else float(exact)

    def admits(self, value: Any) -> bool:
        """Whether `value` could be proposed."""
        if self.choices is not None:
            return (
                isinstance(value, str | int | float | np.generic) and value in self._level_by_label
            )
        if not checks.is_number(value) or not self.low <= value <= self.high:
            return False
        if self._stride is None:
            return True
        steps = (value - self.low) / self._stride
        return abs(steps - round(steps)) <= 1e-6

    def checked(self, value: Any, path: KeyPath) -> Value:
        """`value` as a plain Python value: a choice, or any number that can be encoded."""
        if value is None:
            raise InputError(f"'{self.name}' has no value. Give it one.", path)
        if self.numeric:
            number = checks.parse(Number, value, path)
            if self.log and number <= 0:
                raise InputError(f"{number} has no place on a log scale. Use more than 0.", path)
            return number
        if not self.admits(value):
            mend = suggest(value, self.choices or ())
            raise InputError(f"{checks.shown(value)} is no choice. {mend}", path)
        return self._labels[self._level_by_label[value]]

    def is_active(self, point: Mapping[str, Value]) -> bool:
        return all(point.get(parent) in values for parent, values in self.when.items())

    def describe(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        if self.choices is not None:
            parts = [f"one of {', '.join(map(str, self.choices))}{unit}"]
        else:
            whole = "whole numbers " if self.kind == "int" else ""
            steps = f" in steps of {self.step}" if self.step else ""
            parts = [f"{whole}from {self.low} to {self.high}{unit}{steps}"]
            if self.log:
                parts.append("on a log scale")
        if self.when:
            conditions = (f"{k} is {' or '.join(map(str, v))}" for k, v in self.when.items())
            parts.append(f"only when {' and '.join(conditions)}")
        if self.shared:
            parts.append("one value per batch")
        return ", ".join(parts)


def _decimal(value: float) -> Decimal:
    return Decimal(str(value))


def _choice_list(given: object) -> list[Any]:
    if isinstance(given, str):
        raise InputError("List the choices in square brackets: [a, b].")
    return checks.listed(given)


Labels = Annotated[
    list[Label], Field(min_length=1, max_length=MAX_CHOICES), BeforeValidator(_choice_list)
]


class ParameterDefinition(Definition):
    """A range from `low` to `high`, or a list of `choices`."""

    example = "{low: 0, high: 1} or {choices: [a, b]}"
    range_keys: ClassVar = ("low", "high", "type", "log", "step")
    choice_keys: ClassVar = ("choices", "ordered")

    low: Number | None = Field(None, description="The least value.")
    high: Number | None = Field(None, description="The greatest value.")
    type: Literal["float", "int"] = Field("float", description="With int, only whole numbers.")
    log: StrictBool = Field(False, description="Search on a log scale; low must be above 0.")
    step: Number | None = Field(None, description="Only low, low + step, …")
    choices: Labels = Field([], description="The values. A single one fixes the parameter.")
    ordered: StrictBool | None = Field(None, description="By default numbers are, and text is not.")
    unit: Unit | None = Field(None, description="Shown in sheets and reports.")
    shared: StrictBool = Field(False, description="One value for a whole batch.")
    when: Combination | None = Field(None, description="Absent unless, say, {optimizer: sgd}.")

    @model_validator(mode="after")
    def _keys_agree(self) -> ParameterDefinition:
        kind, foreign = (
            ("choices", self.range_keys) if self.choices else ("a range", self.choice_keys)
        )
        for key in foreign:
            if key in self.model_fields_set:
                raise InputError(f"'{key}' does not go with {kind}. Remove it.", (key,))
        return self

    def parameter(self, name: str) -> Parameter:
        """The parameter, as yet without its condition."""
        read = self._as_choices if self.choices else self._as_range
        return Parameter(name, unit=self.unit, shared=self.shared, **read(("parameters", name)))

    def _as_range(self, path: KeyPath) -> dict[str, Any]:
        low, high, step = self.low, self.high, self.step
        if low is None or high is None:
            key = "low" if low is None else "high"
            raise InputError(f"'{key}' is missing. Give low and high, or choices.", path)
        if self.type == "int":
            low = checks.parse(Integer, low, (*path, "low"))
            high = checks.parse(Integer, high, (*path, "high"))
            step = checks.parse(Integer | None, step, (*path, "step"))
        elif step and "type" in self.model_fields_set:
            step = float(step)
        if low >= high:
            mend = "Swap them." if low > high else f"To fix the value, write {{choices: [{low}]}}."
            raise InputError(f"low ({low}) must be below high ({high}). {mend}", (*path, "low"))
        if self.log and low <= 0:
            raise InputError(
                "A log scale needs low above 0. Raise it or remove log.", (*path, "low")
            )
        if step is not None and not 0 < _decimal(step) <= _decimal(high) - _decimal(low):
            raise InputError("Use a step above 0 and at most high − low.", (*path, "step"))
        if (step or self.type == "int") and (high - low) / (step or 1) > 1e12:
            raise InputError(
                "There are over 1e12 values. Use a larger step, or a plain range.", path
            )
        return {"kind": self.type, "low": low, "high": high, "log": self.log, "step": step}

    def _as_choices(self, path: KeyPath) -> dict[str, Any]:
        choices: list[Any] = self.choices
        for index, choice in enumerate(choices):
            if choice in choices[:index]:
                place = (*path, "choices", index)
                raise InputError(f"{choice!r} is listed twice. Remove one.", place)
        numbers = all(map(checks.is_number, choices))
        ordered = numbers if self.ordered is None else self.ordered
        fields = {"kind": "choice", "choices": tuple(choices), "ordered": ordered}
        if numbers:
            fields |= {"low": min(choices), "high": max(choices), "log": _is_geometric(choices)}
        return fields


ParameterDefinitions = Annotated[dict[str, ParameterDefinition], Field(max_length=MAX_PARAMETERS)]


def parse_parameters(definitions: object) -> dict[str, Parameter]:
    """The parameters that a campaign's `parameters` section defines, in its order."""
    path: KeyPath = ("parameters",)
    given = checks.parse(ParameterDefinitions, definitions, path)
    if not given:
        raise InputError("There is no parameter. Add one, such as x: {low: 0, high: 1}.", path)
    if not all(map(str.strip, given)):
        raise InputError("A parameter's name is blank. Give it one.", path)
    parameters = {name: definition.parameter(name) for name, definition in given.items()}
    for name, parameter in parameters.items():
        if (when := given[name].when) is None:
            continue
        place = (*path, name, "when")
        parameters[name] = replace(parameter, when=parse_combination(when, parameters, place))
        if parameter.shared and not all(parameters[parent].shared for parent in when):
            raise InputError("A shared parameter can depend only on shared ones.", place)
    parents_first(parameters)
    return parameters


def parents_first(parameters: Mapping[str, Parameter]) -> list[str]:
    try:
        return list(TopologicalSorter({n: p.when for n, p in parameters.items()}).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise InputError(
            f"These conditions form a circle: {' → '.join(cycle)}. Remove one.",
            ("parameters", cycle[0], "when"),
        ) from None


def parse_combination(
    given: Combination, parameters: Mapping[str, Parameter], path: KeyPath
) -> dict[str, tuple[Value, ...]]:
    """A `when` or `forbidden` entry: for each named parameter, the values that match."""
    combination = {}
    for name, values in given.items():
        place = (*path, name)
        if name not in parameters:
            raise InputError(f"There is no parameter '{name}'. {suggest(name, parameters)}", place)
        parameter = parameters[name]
        if parameter.levels is None:
            raise InputError(
                f"'{name}' is continuous, so it never equals a value. Give it a step or choices.",
                place,
            )
        for value in values or [None]:
            if not parameter.admits(value):
                choices = parameter.choices
                mend = suggest(value, choices) if choices else f"It is {parameter.describe()}."
                raise InputError(f"'{name}' is never {checks.shown(value)}. {mend}", place)
        combination[name] = tuple(values)
    if not combination:
        raise InputError("This names no parameter. Fill it in or remove it.", path)
    return combination


def _is_geometric(choices: Sequence[float]) -> bool:
    """Whether numbers such as 16, 32, 64, 128 lie more evenly on a log scale."""
    values = np.sort(np.array(choices, dtype=float))
    if len(values) < 3 or values[0] <= 0 or values[-1] < 4 * values[0]:
        return False
    gaps, log_gaps = np.diff(values), np.diff(np.log(values))
    return bool(log_gaps.std() / log_gaps.mean() < gaps.std() / gaps.mean())
