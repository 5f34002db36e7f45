"""Combinations of values, as a parameter's `when` and the entries of `forbidden` name them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from bo_core import checks
from bo_core.checks import Definition, Number
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.problem.parameters import Parameter
from bo_core.records import Value, as_scalar

Combination = dict[str, Any]

_NOISE = 1e-12


class Interval(Definition):
    """Part of a parameter's range, in a forbidden combination."""

    example = "{above: 66} or {low: 70, high: 80}"
    low: Number | None = Field(None, description="This value and more.")
    above: Number | None = Field(None, description="More than this value.")
    high: Number | None = Field(None, description="This value and less.")
    below: Number | None = Field(None, description="Less than this value.")

    def holds(self, parameter: Parameter, column: np.ndarray) -> np.ndarray:
        """Which positions (m,) in the parameter's column lie in the interval."""
        values, inside = parameter.to_natural(column), np.ones(len(column), dtype=bool)
        for key, end in self.model_dump(exclude_none=True).items():
            beyond = values - end if key in ("low", "above") else end - values
            noise = _NOISE * (
                abs(end) if parameter.log else abs(parameter.low) + abs(parameter.high)
            )
            inside &= beyond >= -noise if key in ("low", "high") else beyond > noise
        return inside

    def describe(self) -> str:
        signs = {"low": "≥", "above": ">", "high": "≤", "below": "<"}
        ends = self.model_dump(exclude_none=True).items()
        return " and ".join(f"{signs[key]} {end}" for key, end in ends)


ForbiddenCombination = dict[str, tuple[Value, ...] | Interval]


def parse_combination(
    given: Combination, parameters: Mapping[str, Parameter], path: KeyPath
) -> dict[str, tuple[Value, ...]]:
    """For each named parameter, the values that match."""
    if not given:
        raise InputError("This names no parameter. Fill it in or remove it.", path)
    return {
        name: _values(_named(name, parameters, path), values, (*path, name))
        for name, values in given.items()
    }


def parse_forbidden(
    given: Combination, parameters: Mapping[str, Parameter], path: KeyPath
) -> ForbiddenCombination:
    """Like `parse_combination`, but a quantity may have an `Interval` in place of values."""
    if not given:
        raise InputError("This names no parameter. Fill it in or remove it.", path)
    return {
        name: (_interval if isinstance(entry, Mapping) else _values)(
            _named(name, parameters, path), entry, (*path, name)
        )
        for name, entry in given.items()
    }


def describe_combination(combination: ForbiddenCombination) -> str:
    return " with ".join(
        f"{name} {entry.describe()}"
        if isinstance(entry, Interval)
        else f"{name} = {' or '.join(_word(value) for value in entry)}"
        for name, entry in combination.items()
    )


def _word(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(as_scalar(value))


def _interval(parameter: Parameter, given: object, place: KeyPath) -> Interval:
    interval: Interval = checks.parse(Interval, given, place)
    if not parameter.numeric:
        raise InputError(f"'{parameter.name}' is no quantity. List its choices instead.", place)
    keys = interval.model_fields_set
    if not keys or {"low", "above"} <= keys or {"high", "below"} <= keys:
        raise InputError(f"Give one end or two, such as {Interval.example}.", place)
    ends = np.array(list(interval.model_dump(exclude_none=True).values()), dtype=float)
    # If any value is inside, so is one at or beside an end of the interval or of the range.
    near = np.concatenate([parameter.from_natural(np.append(ends, ends.mean())), [0.0, 1.0]])
    if parameter.levels is None:
        probes = parameter.snap(near)
    else:
        probes = parameter.at_level((parameter.level(near)[:, None] + [-1, 0, 1]).ravel())
    if not interval.holds(parameter, probes).any():
        raise InputError(
            f"'{parameter.name}' is never {interval.describe()}. It is {parameter.describe()}.",
            place,
        )
    return interval


def _named(name: str, parameters: Mapping[str, Parameter], path: KeyPath) -> Parameter:
    if name not in parameters:
        mend = suggest(name, parameters)
        raise InputError(f"There is no parameter '{name}'. {mend}", (*path, name))
    return parameters[name]


def _values(parameter: Parameter, given: object, place: KeyPath) -> tuple[Value, ...]:
    """A list that is itself a choice means that choice. Any other lists several."""
    if parameter.levels is None:
        raise InputError(
            f"'{parameter.name}' is continuous, so it never equals a value. "
            "Give it a step or choices. `forbidden` also takes a range, such as {above: 66}.",
            place,
        )
    values = [given] if parameter.admits(given) else checks.listed(given) or [given]
    for value in values:
        if not parameter.admits(value):
            raise InputError(
                f"'{parameter.name}' is never {checks.shown(value)}. {parameter.hint(value)}", place
            )
    return tuple(map(parameter.spelled, values))
