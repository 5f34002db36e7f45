"""What a goal's formulas know without measuring: parameters, and the `properties` of choices."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bo_core import checks
from bo_core.checks import Number
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.problem.tables import is_blank, rows_by_choice
from bo_core.records import Point, Value, as_scalar

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

Properties = dict[str, dict[Any, float]]
"""Property → choice → number."""


@dataclass(frozen=True)
class Exact:
    """A name in a formula: a `parameter`, or with a `table` by choice, one of its properties."""

    name: str
    parameter: str
    table: Mapping[str, float] | None = None

    @classmethod
    def find(cls, name: str, parameters: Mapping[str, Any]) -> Exact | None:
        """What `name` means under that `parameters` section, or None for an outcome."""
        if name in parameters:
            return cls(name, name)
        owners = [owner for owner in parameters if name.startswith(f"{owner}.")]
        for owner in sorted(owners, key=len, reverse=True):
            keys = parameters[owner]
            keys = keys.given() if isinstance(keys, checks.Definition) else keys
            if not isinstance(keys, Mapping) or keys.get("properties") is None:
                continue
            properties, wanted = parse_properties(keys["properties"], owner), name[len(owner) + 1 :]
            if wanted not in properties:
                mend = suggest(wanted, properties)
                raise InputError(f"'{owner}' has no property '{wanted}'. {mend}", ("goal",))
            return cls(name, owner, {_key(choice): x for choice, x in properties[wanted].items()})
        return None

    def at(self, point: Point) -> float | None:
        """An absent parameter counts as 0. None for a retired choice that the table lacks."""
        if self.parameter not in point:
            return 0.0
        value = point[self.parameter]
        if self.table is not None:
            return self.table.get(_key(value))
        return float(value) if checks.is_number(value) else None

    def require_values(self, parameter: Parameter) -> None:
        """Raise an InputError unless each of the parameter's choices has a number."""
        lacking = [c for c in parameter.choices or () if self.at({parameter.name: c}) is None]
        if lacking and self.table is None:
            raise InputError(
                f"'{self.name}' is no quantity. Give its choices `properties`, and name one of "
                f"those, such as {self.name}.price.",
                ("goal",),
            )
        if lacking:
            listed = ", ".join(str(as_scalar(choice)) for choice in lacking[:10])
            raise InputError(
                f"{self.name} has no value for {listed}. Add it.",
                ("parameters", parameter.name, "properties"),
            )


class ExactColumn:
    """An `Exact` for encoded points. `index` is its parameter's column."""

    def __init__(self, exact: Exact, parameters: Mapping[str, Parameter]) -> None:
        self._parameter = parameter = parameters[exact.parameter]
        self.index = list(parameters).index(exact.parameter)
        self.is_quantity = parameter.numeric and exact.table is None
        if not self.is_quantity:
            # A retired choice keeps its results, and a code that follows from its name.
            retired = [] if parameter.ordered else list(exact.table or ())
            choices = [*(parameter.choices or ()), *retired]
            self._codes, first = np.unique(parameter.encode(choices), return_index=True)
            self._numbers = np.array([exact.at({parameter.name: choices[i]}) for i in first], float)

    def __call__(self, x: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Rows (m, D), and where their parameters apply → (m,). NaN where none is known."""
        column = x[:, self.index]
        if self.is_quantity:
            values = self._parameter.to_natural(column)
        else:
            nearest = np.searchsorted((self._codes[1:] + self._codes[:-1]) / 2, column)
            is_known = self._parameter.ordered | (np.abs(self._codes[nearest] - column) < 0.5)
            values = np.where(is_known, self._numbers[nearest], np.nan)
        return np.where(active[:, self.index], values, 0.0)


def parse_properties(given: Any, name: str) -> Properties:
    """From a mapping by property, or from a table with a row per choice, less its other cells."""
    path: KeyPath = ("parameters", name, "properties")
    if isinstance(given, Mapping):
        for key, entries in given.items():
            if not hasattr(entries, "items"):
                raise InputError(
                    "Give a number for each choice, as in {price: {XPhos: 3.1, SPhos: 2.7}}. "
                    "A table with a column for it is named as `properties: FILE`.",
                    (*path, key),
                )
        found = {
            str(key): {
                choice: float(checks.parse(Number, cell, (*path, key, choice)))
                for choice, cell in entries.items()
                if not is_blank(cell)
            }
            for key, entries in given.items()
        }
    else:
        found = by_property(rows_by_choice(given, name, path))
    if not any(found.values()):
        raise InputError("This has no number for any choice. Fill it in or remove it.", path)
    return found


def by_property(rows: Mapping[Any, Mapping[Any, Any]]) -> Properties:
    """The numbers in a table's rows, which are given by choice."""
    found: Properties = {}
    for choice, row in rows.items():
        for column, cell in row.items():
            if checks.is_number(cell) and abs(cell) < 1e300:
                found.setdefault(str(column), {})[choice] = float(cell)
    return found


def _key(choice: Value) -> str:
    """One spelling of a choice, whether or not it has been a key in JSON."""
    text = str(as_scalar(list(choice) if isinstance(choice, tuple) else choice))
    return text.lower() if text in ("True", "False") else re.sub(r"^(-?\d+)\.0$", r"\1", text)
