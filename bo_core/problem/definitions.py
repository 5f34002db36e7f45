"""The `parameters` section of a campaign: its keys, and the `Parameter`s that they define."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from bo_core import checks
from bo_core.checks import Definition, Integer, Number, Unit
from bo_core.errors import InputError, KeyPath
from bo_core.messages import FileRemedy, Message
from bo_core.problem.combinations import Combination, parse_combination
from bo_core.problem.exact import parse_properties
from bo_core.problem.likeness import Likeness
from bo_core.problem.or_zero import OrZeroParameter
from bo_core.problem.parameters import MAX_CHOICES, Parameter, as_decimal, parents_first, plain
from bo_core.problem.tables import rows_by_choice
from bo_core.records import Value, as_scalar

MAX_PARAMETERS = 200
MAX_LIST_DEPTH = 4

Scope = Annotated[StrictBool | Literal["row", "column"], checks.expecting("true, row or column")]


def _label(given: object, depth: int = 0) -> Value:
    value = plain(given)
    if value is None or isinstance(value, str | bool):
        return value
    if checks.is_number(value):
        return checks.parse(Number, value)
    if not isinstance(value, list):
        raise InputError(
            "Give text (in quotes), a number, true, false, null or a list of these as a choice, "
            f"not {checks.shown(given)}."
        )
    if depth == MAX_LIST_DEPTH:
        raise InputError(f"Nest the lists in a choice at most {MAX_LIST_DEPTH} deep.")
    return [_label(entry, depth + 1) for entry in value]


Label = Annotated[
    Any,
    PlainValidator(
        lambda given: _label(given), json_schema_input_type=bool | float | str | list[Any]
    ),
]


def _choice_list(given: object) -> list[Any]:
    if isinstance(given, str):
        raise InputError("List the choices in square brackets: [a, b].")
    return checks.listed(given)


Labels = Annotated[
    list[Label], Field(min_length=1, max_length=MAX_CHOICES), BeforeValidator(_choice_list)
]


def _table_or_mapping(entry: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"type": ["string", "object"], "additionalProperties": entry})


_NUMBER = {"type": ["number", "null"]}
Descriptors = Annotated[
    Any, _table_or_mapping({"type": ["array", "object", "number", "null"], "items": _NUMBER})
]
PropertyTable = Annotated[
    Any, _table_or_mapping({"type": "object", "additionalProperties": _NUMBER})
]
Smiles = Annotated[Any, _table_or_mapping({"type": ["string", "null"]})]


class ParameterDefinition(Definition):
    """A range from `low` to `high`, or a list of `choices`."""

    example = "{low: 0, high: 1} or {choices: [a, b]}"
    range_keys: ClassVar = ("low", "high", "type", "log", "step", "or_zero", "tolerance")
    choice_keys: ClassVar = ("choices", "ordered", "descriptors", "smiles", "properties")
    table_keys: ClassVar = ("descriptors", "smiles")

    low: Number | None = Field(None, description="The least value.")
    high: Number | None = Field(None, description="The greatest value.")
    type: Literal["float", "int"] = Field("float", description="With int, only whole numbers.")
    log: StrictBool = Field(False, description="Search on a log scale; low must be above 0.")
    step: Number | None = Field(None, description="Only low, low + step, …")
    or_zero: StrictBool = Field(False, description="0 is allowed too: absent, or at least low.")
    tolerance: Number = Field(0, ge=0, description="The deviation with which it can be set.")
    choices: Labels = Field([], description="The values. A single one fixes the parameter.")
    ordered: StrictBool | None = Field(None, description="By default numbers are, and text is not.")
    unit: Unit | None = Field(None, description="Shown in sheets and reports.")
    shared: Scope = Field(False, description="One value for a batch, or a plate's row or column.")
    measured: StrictBool = Field(False, description="Learnt from, but never chosen: a humidity.")
    fidelity: StrictBool = Field(
        False, description="Lower values are cheap stand-ins for `high`, or for the last choice."
    )
    when: Combination | None = Field(None, description="Absent unless, say, {optimizer: sgd}.")
    default: Label = Field(
        None, description="Tried first, and taken by the trials from before the parameter came."
    )
    descriptors: Descriptors = Field(
        None, description="Numbers that describe each choice: a table, or a list by choice."
    )
    smiles: Smiles = Field(
        None, description="Each choice's molecule: a table, or SMILES by choice."
    )
    properties: PropertyTable = Field(
        None, description="Numbers for the goal's formulas: a table, or {price: {XPhos: 3.1}}."
    )

    @classmethod
    def _is_left_out(cls, key: str, data: Mapping[str, Any]) -> bool:
        choices = checks.listed(data.get("choices"))
        is_null = key == "default" and any(choice is None for choice in choices)
        return not is_null and super()._is_left_out(key, data)

    @model_validator(mode="after")
    def _keys_agree(self) -> ParameterDefinition:
        listing = {*self.table_keys, "properties"}
        is_described = self.low is None and not self.model_fields_set.isdisjoint(listing)
        kind, foreign = (
            ("choices", self.range_keys)
            if self.choices or is_described
            else ("a range", self.choice_keys)
        )
        for key in foreign:
            if key in self.model_fields_set:
                raise InputError(f"'{key}' does not go with {kind}. Remove it.", (key,))
        if self.measured and (self.when or isinstance(self.shared, str)):
            key = "when" if self.when else "shared"
            raise InputError(f"'{key}' does not go with a measured parameter. Remove it.", (key,))
        for key in ("when", "measured", "or_zero", "tolerance"):
            if self.fidelity and getattr(self, key):
                raise InputError(f"'{key}' does not go with `fidelity`. Remove it.", (key,))
        return self

    def parameter(self, name: str) -> Parameter:
        """The parameter, as yet without its condition."""
        path = ("parameters", name)
        tables = {
            key: rows_by_choice(getattr(self, key), name, (*path, key))
            for key in self.table_keys
            if key in self.model_fields_set
        }
        properties = {} if self.properties is None else parse_properties(self.properties, name)
        if tables:
            fields = self._as_described(tables, path)
        elif properties and not self.choices:
            listed = list(dict.fromkeys(choice for row in properties.values() for choice in row))
            choices = checks.parse(Labels, listed, (*path, "choices"))
            fields = self.model_copy(update={"choices": choices})._as_choices(path)
        else:
            fields = self._as_choices(path) if self.choices else self._as_range(path)
        kind = OrZeroParameter if self.or_zero else Parameter
        parameter = kind(name, unit=self.unit, shared=self.shared, measured=self.measured, **fields)
        if self.fidelity:
            parameter = self._with_levels(parameter, (*path, "fidelity"))
        if "default" not in self.model_fields_set:
            return parameter
        if not parameter.admits(self.default):
            raise InputError(
                f"'{name}' is never {checks.shown(self.default)}. {parameter.hint(self.default)}",
                (*path, "default"),
            )
        return replace(parameter, default=parameter.spelled(self.default))

    def _with_levels(self, parameter: Parameter, path: KeyPath) -> Parameter:
        if len(self.choices) < 2 and self.low is None:
            raise InputError("List a cheap choice first, and the real thing last.", path)
        if not self.choices and not parameter.admits(self.high):
            raise InputError("The answer is at `high`, which the steps miss. Change one.", path)
        if isinstance(self.shared, str):
            raise InputError("A plate is run at one level. Remove `shared`.", path)
        return replace(parameter, fidelity=True)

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
            mend = "Swap them." if low > high else FileRemedy.FIX_VALUE(value=low)
            fault = FileRemedy.ORDER_ENDS(low=low, high=high)
            raise InputError(Message(fault, " ", mend), (*path, "low"))
        if self.log and low <= 0:
            raise InputError(
                "A log scale needs low above 0. Raise it or remove log.", (*path, "low")
            )
        if self.or_zero and low <= 0:
            raise InputError(FileRemedy.RAISE_LOW(), (*path, "or_zero"))
        if step is not None and not 0 < as_decimal(step) <= as_decimal(high) - as_decimal(low):
            raise InputError("Use a step above 0 and at most high − low.", (*path, "step"))
        if (step or self.type == "int") and (high - low) / (step or 1) > 1e12:
            raise InputError(
                "There are over 1e12 values. Use a larger step, or a plain range.", path
            )
        if self.tolerance > high - low:
            raise InputError("This is wider than the whole range. Lower it.", (*path, "tolerance"))
        fields = {"kind": self.type, "low": low, "high": high, "log": self.log, "step": step}
        return fields | {"tolerance": self.tolerance}

    def _as_described(self, tables: Mapping[str, Mapping], path: KeyPath) -> dict[str, Any]:
        """Unordered choices with their likeness. Unless they are listed, they are the tables'."""
        if self.ordered:
            raise InputError(
                "Choices are in an order, or compared by descriptors. Remove one of the two.",
                (*path, "ordered"),
            )
        listed = list(dict.fromkeys(choice for rows in tables.values() for choice in rows))
        choices = self.choices or checks.parse(Labels, listed, (*path, "choices"))
        fields = self.model_copy(update={"choices": choices, "ordered": False})._as_choices(path)
        return fields | {"likeness": Likeness.of(choices, tables, path)}

    def _as_choices(self, path: KeyPath) -> dict[str, Any]:
        choices: list[Any] = self.choices
        _require_distinct(choices, (*path, "choices"))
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
        scopes = {parameters[parent].shared or parameters[parent].measured for parent in when}
        if parameter.shared and not scopes <= {True, parameter.shared}:
            raise InputError(
                "A shared parameter can depend only on shared ones, which all of its wells share.",
                place,
            )
    parents_first(parameters)
    return parameters


def _require_distinct(choices: Sequence[Value], path: KeyPath) -> None:
    """Also in a sheet or on a command line, where 1 and "1" look the same."""
    others = {as_scalar(choice) for choice in choices if not isinstance(choice, str)}
    spellings = {str(other).lower().replace(" ", "") for other in others}
    numbers = set(filter(checks.is_number, others))
    for index, choice in enumerate(choices):
        if choice in choices[:index]:
            raise InputError(f"{as_scalar(choice)!r} is listed twice. Remove one.", (*path, index))
        if not isinstance(choice, str):
            continue
        is_twin = choice.lower().replace(" ", "") in spellings
        with suppress(ValueError):
            is_twin |= float(choice) in numbers
        if is_twin:
            raise InputError(
                f"{choice!r} is listed with and without quotes, and a sheet or a script could not "
                "tell the two apart. Remove or rename one.",
                (*path, index),
            )


def _is_geometric(choices: Sequence[float]) -> bool:
    """Whether numbers such as 16, 32, 64, 128 lie more evenly on a log scale."""
    values = np.sort(np.array(choices, dtype=float))
    if len(values) < 3 or values[0] <= 0 or values[-1] < 4 * values[0]:
        return False
    gaps, log_gaps = np.diff(values), np.diff(np.log(values))
    return bool(log_gaps.std() / log_gaps.mean() < gaps.std() / gaps.mean())
