"""Which settings are valid, and how they are encoded. NumPy only.

A *point* is a dict in natural units. Encoded points are rows of an array `x` of shape (m, D), with
one column per parameter.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bo_core import checks
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.problem.combinations import Combination, Interval, parse_forbidden
from bo_core.problem.constraints import Constraints
from bo_core.problem.definitions import parse_parameters
from bo_core.problem.parameters import MISSING, parents_first, plain
from bo_core.records import Point, Value

MAX_FORBIDDEN = 10_000

Forbidden = Annotated[checks.OneOrMore[Combination], Field(max_length=MAX_FORBIDDEN)]


class Validity:
    """The parameters with their conditions, constraints and forbidden combinations.

    It judges the points that it is given. `Space` adds the ways to find them.
    """

    def __init__(self, parameters: object, constraints: object, forbidden: object) -> None:
        self.parameters = parse_parameters(parameters)
        self.constraints = Constraints(constraints, self.parameters)
        self.forbidden = [
            parse_forbidden(entry, self.parameters, ("forbidden", index))
            for index, entry in enumerate(checks.parse(Forbidden, forbidden, ("forbidden",)))
        ]
        self._columns = list(self.parameters.values())
        self._index = {name: column for column, name in enumerate(self.parameters)}
        self._order = [self._index[name] for name in parents_first(self.parameters)]
        self.dimension = len(self._columns)
        self.categorical = np.array([not p.ordered for p in self._columns])
        self.discrete = np.array([p.levels is not None for p in self._columns])
        self.shared = np.array([bool(p.shared) for p in self._columns])
        self.measured = np.array([p.measured for p in self._columns])
        self.fidelity = np.array([p.fidelity for p in self._columns])
        self.constrained = np.isin(np.arange(self.dimension), self.constraints.columns)
        self.has_walls = bool(self.constraints) or any(
            isinstance(entry, Interval) for entries in self.forbidden for entry in entries.values()
        )
        """Whether a limit cuts through a range, so that a gradient step may leave the space."""
        self._optional = np.array([p.or_zero for p in self._columns])
        self._optional[self.constraints.columns] |= self.constraints.optional
        self._zeros = self.encode([{p.name: 0 for p in self._columns if p.numeric}])[0]

    def checked_point(
        self, given: Mapping[Any, Any], path: KeyPath = (), known: Point | None = None
    ) -> Point:
        """`given` as a point of plain Python values, or an InputError at `path` and the name.

        Every parameter that applies needs a value, and the others are dropped, whatever they hold.
        A key that is no parameter is a mistake. A number may lie outside its range or break a
        constraint, as a measured setting can: `violation` says whether it could be proposed.
        A value of the `known` point stands, even if its choice has been retired since.
        """
        checks.known_keys(given, self.parameters, path)
        point: Point = {}
        for parameter in (self._columns[column] for column in self._order):
            if parameter.is_active(point):
                name, value = parameter.name, given.get(parameter.name, MISSING)
                if known and name in known and plain(value) == known[name]:
                    point[name] = known[name]
                else:
                    point[name] = parameter.checked(value, (*path, name))
        return {name: point[name] for name in self.parameters if name in point}

    def admitted(self, given: Mapping[str, Any], path: KeyPath) -> Point:
        """Some parameters' values as a proposal would spell them, or an InputError."""
        for name, value in given.items():
            if (parameter := self.parameters.get(name)) is None:
                mend = suggest(name, self.parameters)
                raise InputError(f"There is no parameter '{name}'. {mend}", (*path, name))
            if not parameter.admits(value):
                message = f"'{name}' is {parameter.describe()}, not {value!r}."
                raise InputError(message, (*path, name))
        return {name: self.parameters[name].spelled(value) for name, value in given.items()}

    def column(self, name: str) -> int:
        return self._index[name]

    def partial(self, values: Mapping[str, Value]) -> np.ndarray:
        """A row `like` (D,) with these values, and NaN elsewhere."""
        given = [name in values for name in self.parameters]
        return np.where(given, self.encode([values])[0], np.nan)

    def encode(self, points: Sequence[Mapping[str, Value]]) -> np.ndarray:
        columns = [
            p.encode([point.get(p.name, MISSING) for point in points]) for p in self._columns
        ]
        return np.stack(columns, axis=-1)

    @staticmethod
    def keys(x: np.ndarray) -> list[bytes]:
        """Equal for rows that are the same setting."""
        return [row.tobytes() for row in np.round(x, 10) + 0.0]

    def distinct(self, x: np.ndarray) -> np.ndarray:
        first: dict[bytes, int] = {}
        for index, key in enumerate(self.keys(x)):
            first.setdefault(key, index)
        return x[np.array(list(first.values()), dtype=int)]

    def violation(self, point: Mapping[str, Value]) -> str | None:
        """Why `point` could not be proposed, if so."""
        for name in point:
            if name not in self.parameters:
                return f"'{name}' is no parameter"
        for name, parameter in self.parameters.items():
            if not parameter.is_active(point):
                if name in point:
                    return f"'{name}' does not apply: it is {parameter.describe()}"
            elif name not in point:
                return f"'{name}' is missing"
            elif not parameter.admits(point[name]):
                return f"'{name}' is {point[name]!r}, but must be {parameter.describe()}"
        x = self.encode([point])
        for row in np.flatnonzero(self.constraints.excess(self.natural(x))[0]):
            return f"it breaks the constraint {self.constraints.texts[row]}"
        if self.is_forbidden(x, self.active(x))[0]:
            return "it is a forbidden combination"
        return None

    def contains(self, point: Mapping[str, Value]) -> bool:
        return self.violation(point) is None

    def active(self, x: np.ndarray) -> np.ndarray:
        """Where each parameter's condition holds, (m, D)."""
        active = np.ones(x.shape, dtype=bool)
        for column in self._order:
            if when := self._columns[column].when:
                active[:, column] = self._matches(x, active, when)
        return active

    def valid(self, x: np.ndarray) -> np.ndarray:
        """Which snapped rows meet the constraints and are not forbidden, (m,)."""
        if not (self.constraints or self.forbidden):
            return np.ones(len(x), dtype=bool)
        broken = self.constraints.excess(self.natural(x)).any(-1)
        return ~broken & ~self.is_forbidden(x, self.active(x))

    def agrees(self, x: np.ndarray, like: np.ndarray) -> np.ndarray:
        """Which rows have the values of `like` (D,) that are not NaN, (m,)."""
        return (np.abs(x - like)[:, ~np.isnan(like)] < 1e-10).all(-1)

    def natural(self, x: np.ndarray) -> np.ndarray:
        """The values (m, c) that the constraints work on."""
        columns = self.constraints.columns
        values = np.empty((len(x), len(columns)))
        for index, column in enumerate(columns):
            values[:, index] = self._columns[column].to_natural(x[:, column])
        # A count must not take the rounding of 0, in a range that spans it, for an amount.
        is_zero = (self.constraints.low < 0) & (np.abs(x - self._zeros)[:, columns] < 1e-14)
        return values * (self.active(x)[:, columns] & ~is_zero)

    def is_forbidden(self, x: np.ndarray, active: np.ndarray) -> np.ndarray:
        forbidden = np.zeros(len(x), dtype=bool)
        for combination in self.forbidden:
            forbidden |= self._matches(x, active, combination)
        return forbidden

    def _matches(
        self, x: np.ndarray, active: np.ndarray, combination: Mapping[str, Any]
    ) -> np.ndarray:
        matches = np.ones(len(x), dtype=bool)
        for name, values in combination.items():
            column = self._index[name]
            matches &= active[:, column]
            if isinstance(values, Interval):
                matches &= values.holds(self.parameters[name], x[:, column])
            else:
                gaps = x[:, column, None] - self.parameters[name].encode(values)
                matches &= (np.abs(gaps) < 1e-13).any(-1)
        return matches
