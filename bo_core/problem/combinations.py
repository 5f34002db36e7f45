"""Combinations of values, as a parameter's `when` and the entries of `forbidden` name them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bo_core import checks
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.problem.parameters import Parameter
from bo_core.records import Value

Combination = dict[str, Any]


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
            "Give it a step or choices.",
            place,
        )
    values = [given] if parameter.admits(given) else checks.listed(given) or [given]
    for value in values:
        if not parameter.admits(value):
            raise InputError(
                f"'{parameter.name}' is never {checks.shown(value)}. {parameter.hint(value)}", place
            )
    return tuple(map(parameter.spelled, values))
