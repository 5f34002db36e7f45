"""The search space: which points are valid, and how to draw, mend and vary them. NumPy only.

A *point* is a dict in natural units. Encoded points are rows of an array `x` of shape (m, D), with
one column per parameter. `held` (D,) marks columns that must keep their values.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bo_core import checks
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.problem.combinations import Combination, parse_combination
from bo_core.problem.constraints import Constraints
from bo_core.problem.definitions import parse_parameters
from bo_core.problem.parameters import MISSING, parents_first, plain
from bo_core.records import Point, Value

__all__ = ["Space", "parse_parameters"]

MAX_CANDIDATES = 100_000
MAX_FORBIDDEN = 10_000
_MAX_LISTED = 5_000
_MAX_PARTIAL = 200_000

Forbidden = Annotated[checks.OneOrMore[Combination], Field(max_length=MAX_FORBIDDEN)]


class Space:
    """The settings that a campaign may propose: its parameters, less what the limits rule out.

    The arguments are the campaign's sections of the same names, with `candidates` as rows:
    `Space({"a": {"low": 0, "high": 1}, "b": {"low": 0, "high": 1}}, ["a + b <= 1"])`.
    Strategies draw, mend and vary points through it, and so need to know no kind of limit.
    """

    def __init__(
        self,
        parameters: object,
        constraints: object = (),
        forbidden: object = (),
        candidates: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        self.parameters = parse_parameters(parameters)
        self.constraints = Constraints(constraints, self.parameters)
        self.forbidden = [
            parse_combination(entry, self.parameters, ("forbidden", index))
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
        self.constrained = np.isin(np.arange(self.dimension), self.constraints.columns)
        self._rows: dict[bytes, Point] = {}
        self._table: np.ndarray | None = None
        self.left_out = ""
        """How many rows of the candidate table are no valid settings, and why; else empty."""
        if candidates is not None:
            self._table = self._read_table(candidates)
        elif self.constraints or self.forbidden:
            self._require_a_point()
        self.default = self._default_point()
        """The setting made of the parameters' defaults, if each that applies has one."""

    # Points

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

    def decode(self, row: np.ndarray) -> Point:
        if self._table is not None:
            return deepcopy(self._rows[self.keys(row[None])[0]])
        active = self.active(row[None])[0]
        return {p.name: p.decode(row[i]) for i, p in enumerate(self._columns) if active[i]}

    @staticmethod
    def keys(x: np.ndarray) -> list[bytes]:
        """Equal for rows that are the same setting."""
        return [row.tobytes() for row in np.round(x, 10) + 0.0]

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
        for row in np.flatnonzero(self.constraints.excess(self._natural(x))[0]):
            return f"it breaks the constraint {self.constraints.texts[row]}"
        if self._is_forbidden(x, self.active(x))[0]:
            return "it is a forbidden combination"
        if self._table is not None and not self.lists(x[0]):
            return "it is no row of the candidate table"
        return None

    def contains(self, point: Mapping[str, Value]) -> bool:
        return self.violation(point) is None

    def sample_points(self, count: int, seed: int = 0) -> list[Point]:
        """Up to `count` different valid points at random."""
        x = self.sample(2 * count + 64, np.random.default_rng(seed))
        return [self.decode(row) for row in self.distinct(x)[:count]]

    # Encoded rows

    @cached_property
    def listing(self) -> np.ndarray | None:
        """Every valid row, for a candidate table or a space with few valid points."""
        return self._enumerate() if self._table is None else self._table

    @property
    def size(self) -> int | None:
        return None if self.listing is None else len(self.listing)

    def lists(self, row: np.ndarray) -> bool:
        """False only if there is a listing, and it lacks the row."""
        return self.listing is None or self.keys(row[None])[0] in self._listed_keys

    @cached_property
    def _listed_keys(self) -> set[bytes]:
        return set() if self.listing is None else set(self.keys(self.listing))

    def distinct(self, x: np.ndarray) -> np.ndarray:
        first: dict[bytes, int] = {}
        for index, key in enumerate(self.keys(x)):
            first.setdefault(key, index)
        return x[np.array(list(first.values()), dtype=int)]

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
        broken = self.constraints.excess(self._natural(x)).any(-1)
        return ~broken & ~self._is_forbidden(x, self.active(x))

    def snap(self, x: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """Nearby rows on the steps and within the constraints. Check them with `valid`."""
        x = self._round(x)
        if self.constraints:
            repaired = self.constraints.repair(self._natural(x), *self._bounds(x, held))
            x = self._round(self._with_natural(x, repaired))
        return x

    def from_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Rows spread as `uniform` (m, D) is over the unit cube, constraints aside."""
        columns = [p.from_uniform(uniform[:, i]) for i, p in enumerate(self._columns)]
        return self._round(np.stack(columns, axis=-1))

    def sample(
        self, count: int, rng: np.random.Generator, like: np.ndarray | None = None
    ) -> np.ndarray:
        """Up to `count` valid rows at random, with the values of `like` (D,) that are not NaN."""
        if self.listing is not None:
            rows = self.listing if like is None else self.listing[self.agrees(self.listing, like)]
            return rows[rng.permutation(len(rows))[:count]]
        held = None if like is None else ~np.isnan(like)
        x = self.from_uniform(rng.random((count, self.dimension)))
        if like is not None:
            x = self._round(np.where(np.isnan(like), x, like))
        broken = ~self.valid(x)
        if self.constraints and broken.any():
            rows = x[broken]
            spread = self.constraints.wander(self._natural(rows), *self._bounds(rows, held), rng)
            x[broken] = self.snap(self._with_natural(rows, spread), held)
        return x[self.valid(x)]

    @cached_property
    def usual(self) -> np.ndarray:
        """Each parameter's usual value, (D,). Together they need not be valid."""
        return self.encode([{p.name: p.usual for p in self._columns}])[0]

    def nearest_valid(
        self, row: np.ndarray, like: np.ndarray, required: Iterable[str] = ()
    ) -> np.ndarray | None:
        """A valid row near `row` that agrees with `like`, and has the `required` parameters."""
        held, columns = ~np.isnan(like), [self._index[name] for name in required]

        def suitable(x: np.ndarray) -> np.ndarray:
            return x[self.valid(x) & self.agrees(x, like) & self.active(x)[:, columns].all(-1)]

        x = (
            self.snap(np.where(held, like, row)[None], held)
            if self.listing is None
            else self.listing
        )
        if not len(x := suitable(x)):
            x = suitable(self.sample(256, np.random.default_rng(0), like))
        gaps = np.where(self.categorical, x != row, x - row) * self.active(x)
        return x[np.square(gaps).sum(-1).argmin()] if len(x) else None

    def agrees(self, x: np.ndarray, like: np.ndarray) -> np.ndarray:
        """Which rows have the values of `like` (D,) that are not NaN, (m,)."""
        return (np.abs(x - like)[:, ~np.isnan(like)] < 1e-10).all(-1)

    def perturb(
        self, x: np.ndarray, scale: np.ndarray, rng: np.random.Generator, held: np.ndarray
    ) -> np.ndarray:
        """A random snapped row near each row; `scale` (m, D) is each column's deviation."""
        moved = np.where(self.categorical, x, x + scale * rng.standard_normal(x.shape))
        # A step smaller than a level would round back, so discrete columns also jump by chance.
        chance = 0.7 / max(self.discrete.sum(), 2)
        for column in np.flatnonzero(self.discrete):
            p = self._columns[column]
            jumps = np.flatnonzero(rng.random(len(x)) < chance * (scale[:, column] > 0))
            if p.ordered:
                level = p.level(moved[jumps, column]) + rng.choice([-1, 1], len(jumps))
                moved[jumps, column] = p.at_level(level)
            else:
                moved[jumps, column] = p.from_uniform(rng.random(len(jumps)))
        return self.snap(np.where(held, x, moved), held)

    def neighbours(self, x: np.ndarray, held: np.ndarray) -> np.ndarray:
        """For each row, itself and the snapped rows one discrete move away, (m, k, D)."""
        moves = [x]
        for column in np.flatnonzero(self.discrete & ~held):
            p = self._columns[column]
            level, count = p.level(x[:, column]), p.levels or 1
            targets = (
                [level - 1, level + 1]
                if p.ordered
                else [(level + shift) % count for shift in range(1, min(count, 64))]
            )
            for target in targets:
                moves.append(x.copy())
                moves[-1][:, column] = p.at_level(target)
        stacked = np.stack(moves, axis=1)
        return self.snap(stacked.reshape(-1, self.dimension), held).reshape(stacked.shape)

    def _round(self, x: np.ndarray) -> np.ndarray:
        rounded = np.clip(x, 0, 1)
        for column in np.flatnonzero(self.discrete):
            rounded[:, column] = self._columns[column].snap(x[:, column])
        return np.where(self.active(rounded), rounded, [p.absent for p in self._columns])

    def _matches(
        self, x: np.ndarray, active: np.ndarray, combination: Mapping[str, Sequence[Value]]
    ) -> np.ndarray:
        matches = np.ones(len(x), dtype=bool)
        for name, values in combination.items():
            column = self._index[name]
            gaps = x[:, column, None] - self.parameters[name].encode(values)
            matches &= active[:, column] & (np.abs(gaps) < 1e-13).any(-1)
        return matches

    def _is_forbidden(self, x: np.ndarray, active: np.ndarray) -> np.ndarray:
        forbidden = np.zeros(len(x), dtype=bool)
        for combination in self.forbidden:
            forbidden |= self._matches(x, active, combination)
        return forbidden

    def _natural(self, x: np.ndarray) -> np.ndarray:
        columns = self.constraints.columns
        values = np.empty((len(x), len(columns)))
        for index, column in enumerate(columns):
            values[:, index] = self._columns[column].to_natural(x[:, column])
        return values * self.active(x)[:, columns]

    def _with_natural(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        x = x.copy()
        for index, column in enumerate(self.constraints.columns):
            x[:, column] = self._columns[column].from_natural(values[:, index])
        return x

    def _bounds(self, x: np.ndarray, held: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        free = self.active(x) if held is None else self.active(x) & ~held
        free, values = free[:, self.constraints.columns], self._natural(x)
        return (
            np.where(free, self.constraints.low, values),
            np.where(free, self.constraints.high, values),
        )

    def _enumerate(self) -> np.ndarray | None:
        """Grow the valid rows column by column, and give up as soon as they are many."""
        if not self.discrete.all():
            return None
        x = np.array([[p.absent for p in self._columns]])
        known = np.zeros(self.dimension, dtype=bool)
        prunable = bool(self.constraints or self.forbidden)
        for column in self._order:
            p = self._columns[column]
            count = p.levels or 1
            applies = self.active(x)[:, column]
            if int(applies.sum()) * count > (_MAX_PARTIAL if prunable else _MAX_LISTED):
                return None
            grown = np.repeat(x[applies], count, axis=0)
            grown[:, column] = p.at_level(np.arange(len(grown)) % count)
            x = np.vstack([x[~applies], grown])
            known[column] = True
            hopeless = self.constraints.hopeless(self._natural(x), known[self.constraints.columns])
            x = x[~hopeless.any(-1) & ~self._is_forbidden(x, self.active(x) & known)]
        return x if len(x) <= _MAX_LISTED else None

    def _read_table(self, candidates: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """Keep the rows that are valid points, once each."""
        for p in self._columns:
            if p.measured and p.levels is None:
                raise InputError(
                    "A table of candidates cannot list every value of a measured range. "
                    "Give it a step or choices.",
                    ("parameters", p.name, "measured"),
                )
        checks.at_most(candidates, MAX_CANDIDATES, "candidate rows", ("candidates",))
        points, sources = [], []
        for index, row in enumerate(candidates):
            point: Point = {}
            for p in (self._columns[column] for column in self._order):
                if p.when and not p.is_active(point):
                    continue
                if p.name not in row or not p.admits(value := row[p.name]):
                    break
                if not p.numeric:
                    value = p.spelled(value)
                point[p.name] = round(value) if p.kind == "int" else value
            else:
                points.append(point)
                sources.append(index)
        x = self.encode(points)
        valid = np.flatnonzero(self.valid(x))
        if not len(valid):
            reason = self._why_not((candidates or [{}])[0])
            raise InputError(
                f"No row of the table is a valid setting. In the first, {reason}.", ("candidates",)
            )
        if invalid := set(range(len(candidates))) - {sources[i] for i in valid}:
            self.left_out = (
                f"{len(invalid):,} of the table's {len(candidates):,} settings cannot be proposed. "
                f"In the first of them, {self._why_not(candidates[min(invalid)])}."
            )
        self._rows = {key: points[i] for key, i in zip(self.keys(x[valid]), valid, strict=True)}
        return self.distinct(x[valid])

    def _why_not(self, row: Mapping[str, Any]) -> str | None:
        applying = (name for name, p in self.parameters.items() if name in row and p.is_active(row))
        return self.violation({name: row[name] for name in applying})

    def _default_point(self) -> Point | None:
        if all(parameter.default is MISSING for parameter in self._columns):
            return None
        point: Point = {}
        for p in (self._columns[column] for column in self._order):
            if not p.is_active(point):
                continue
            if p.default is MISSING and p.levels != 1 and not p.measured:
                return None
            point[p.name] = p.usual
        if why := self.violation(point):
            raise InputError(
                f"The defaults together are no valid setting: {why}. Change or remove one.",
                ("parameters",),
            )
        return {name: point[name] for name in self.parameters if name in point}

    def _require_a_point(self) -> None:
        rng = np.random.default_rng(0)
        if not any(len(self.sample(count, rng)) for count in (32, 8192)):
            raise InputError(
                "No setting meets all the constraints, steps and forbidden combinations together. "
                "Loosen one of them, or widen a range.",
                ("constraints" if self.constraints else "forbidden",),
            )
