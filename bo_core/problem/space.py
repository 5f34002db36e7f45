"""The search space: how to draw, mend and vary valid points. NumPy only.

validity.py explains points and encoded rows. `held` (D,) marks columns that must keep their values.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from functools import cached_property

import numpy as np

from bo_core.errors import InputError
from bo_core.problem.definitions import parse_parameters
from bo_core.problem.listing import Candidates, CandidateTable, read_candidates, valid_grid
from bo_core.problem.parameters import MISSING
from bo_core.problem.repair import Tightened, project
from bo_core.problem.validity import Validity
from bo_core.records import Point, Value

__all__ = ["Space", "parse_parameters"]

_EXCHANGE_SHARE = 0.3
"""Of the perturbed rows, the share in which an optional amount comes, goes or is replaced."""
_MAX_NEIGHBOURLY = 16


class Space(Validity):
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
        candidates: Candidates | None = None,
    ) -> None:
        super().__init__(parameters, constraints, forbidden)
        self._candidates = candidates
        if candidates is None and (self.constraints or self.forbidden):
            self._require_a_point()
        if not callable(candidates):
            self.check_candidates()

    def check_candidates(self) -> None:
        """Read them now, if that was put off, and see that the defaults are a valid setting."""
        _ = self._table, self.default

    @cached_property
    def _table(self) -> CandidateTable | None:
        rows = self._candidates() if callable(self._candidates) else self._candidates
        return None if rows is None else read_candidates(self, rows)

    @property
    def left_out(self) -> str:
        """How many rows of the candidate table are no valid settings, and why; else empty."""
        return self._table.left_out if self._table else ""

    @cached_property
    def default(self) -> Point | None:
        """The setting that has the parameters' defaults, if any has one."""
        return self._default_point()

    def decode(self, row: np.ndarray) -> Point:
        if self._table is not None:
            return deepcopy(self._table.points[self.keys(row[None])[0]])
        active = self.active(row[None])[0]
        return {p.name: p.decode(row[i]) for i, p in enumerate(self._columns) if active[i]}

    def clear_of_walls(self, point: Point, fixed: Collection[str] = ()) -> Point:
        """A valid point, moved by a hair if it lies on an inequality. Then that holds in floats.

        Values that are `fixed`, shared, stepped or at an end of their range stay.
        """
        if not self.constraints or self.listing is not None:
            return point
        own = [self._columns[column] for column in self.constraints.columns]
        values = np.array([[point.get(p.name, 0) for p in own]], dtype=float)
        free = (
            np.array([p.levels is None and not p.shared and p.name not in fixed for p in own])
            & (values != 0)
            & (values > [p.low for p in own])
            & (values < self.constraints.high)
        )
        low = np.where(free, self.constraints.low, values)
        high = np.where(free, self.constraints.high, values)
        span = np.maximum(self.constraints.high - self.constraints.low, 1e-300)
        moved = project(Tightened(self.constraints), values, low, high, span)[0]
        cleared = point | {
            p.name: p.decode(p.encode([new])[0])
            for p, old, new in zip(own, values[0], moved, strict=True)
            if new != old
        }
        return cleared if self.contains(cleared) else point

    def violation(self, point: Mapping[str, Value]) -> str | None:
        why = super().violation(point)
        if why is None and self._table is not None and not self.lists(self.encode([point])[0]):
            return "it is no row of the candidate table"
        return why

    def sample_points(self, count: int, seed: int = 0) -> list[Point]:
        """Up to `count` different valid points at random."""
        x = self.sample(2 * count + 64, np.random.default_rng(seed))
        return [self.decode(row) for row in self.distinct(x)[:count]]

    @cached_property
    def listing(self) -> np.ndarray | None:
        """Every valid row, for a candidate table or a space with few valid points."""
        return valid_grid(self) if self._table is None else self._table.x

    @property
    def size(self) -> int | None:
        return None if self.listing is None else len(self.listing)

    @property
    def is_limited(self) -> bool:
        """Whether some combinations of valid values are no valid setting."""
        return bool(self.constraints or self.forbidden)

    def lists(self, row: np.ndarray) -> bool:
        """False only if there is a listing, and it lacks the row."""
        return self.listing is None or self.keys(row[None])[0] in self._listed_keys

    @cached_property
    def _listed_keys(self) -> set[bytes]:
        return set() if self.listing is None else set(self.keys(self.listing))

    def snap(self, x: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """Nearby rows on the steps and within the constraints. Check them with `valid`."""
        x = self._round(x)
        if self.constraints and len(x):
            repaired = self.constraints.repair(self.natural(x), *self._bounds(x, held))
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
            spread = self.constraints.wander(self.natural(rows), *self._bounds(rows, held), rng)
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

    def perturb(
        self, x: np.ndarray, scale: np.ndarray, rng: np.random.Generator, held: np.ndarray
    ) -> np.ndarray:
        """A random snapped row near each row; `scale` (m, D) is each column's deviation."""
        moved = np.where(self.categorical, x, x + scale * rng.standard_normal(x.shape))
        if self._optional.any():
            moved = self._exchanged(x, moved, scale.max(-1) > 0, rng, held)
        # A step smaller than a level would round back, so discrete columns also jump by chance.
        chance = 0.7 / max(self.discrete.sum(), 2)
        for column in np.flatnonzero(self.discrete):
            p = self._columns[column]
            is_out = self._optional[column] & (
                np.abs(moved[:, column] - self._zeros[column]) < 1e-12
            )
            jumps = np.flatnonzero(rng.random(len(x)) < chance * (scale[:, column] > 0) * ~is_out)
            if p.ordered:
                level = p.level(moved[jumps, column]) + rng.choice([-1, 1], len(jumps))
                moved[jumps, column] = p.at_level(level)
            else:
                moved[jumps, column] = p.from_uniform(rng.random(len(jumps)))
        return self.snap(np.where(held, x, moved), held)

    def _exchanged(
        self,
        x: np.ndarray,
        moved: np.ndarray,
        may: np.ndarray,
        rng: np.random.Generator,
        held: np.ndarray,
    ) -> np.ndarray:
        """`moved`, with the amounts that are 0 in `x` still 0, but for an exchange in some rows."""
        is_zero = self._optional & (np.abs(x - self._zeros) < 1e-12)
        moved = np.where(is_zero, x, moved)
        rows = np.flatnonzero(may & (rng.random(len(x)) < _EXCHANGE_SHARE))
        lots = rng.random((len(rows), self.dimension)) * (self._optional & ~held)
        coming, going = lots * is_zero[rows], lots * ~is_zero[rows]
        new, old = coming.argmax(-1), going.argmax(-1)
        # A quarter only add an amount, a quarter only drop one, and in half one replaces another.
        kind = rng.random(len(rows))
        adds, drops = (kind < 0.75) & coming.any(-1), (kind > 0.25) & going.any(-1)
        amount = np.where(drops, x[rows, old], rng.random(len(rows)) ** 2)
        moved[rows[adds], new[adds]] = amount[adds]
        moved[rows[drops], old[drops]] = self._zeros[old[drops]]
        return moved

    def neighbours(self, x: np.ndarray, held: np.ndarray) -> np.ndarray:
        """For each row, itself and the snapped rows one discrete move away, (m, k, D)."""
        moves, movable = [x], self.discrete & ~held
        if (movable & self.constrained).sum() > _MAX_NEIGHBOURLY:
            movable &= (
                ~self.constrained
            )  # Each move needs a repair; `perturb` makes such moves too.
        for column in np.flatnonzero(movable):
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

    def _with_natural(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        x = x.copy()
        for index, column in enumerate(self.constraints.columns):
            x[:, column] = self._columns[column].from_natural(values[:, index])
        return x

    def _bounds(self, x: np.ndarray, held: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        free = self.active(x) if held is None else self.active(x) & ~held
        free, values = free[:, self.constraints.columns], self.natural(x)
        return (
            np.where(free, self.constraints.low, values),
            np.where(free, self.constraints.high, values),
        )

    def _default_point(self) -> Point | None:
        if all(parameter.default is MISSING for parameter in self._columns):
            return None
        point: Point = {}
        for p in (self._columns[column] for column in self._order):
            if not p.is_active(point):
                continue
            if p.default is MISSING and p.levels != 1 and not (p.measured or p.fidelity):
                return self._with_some_defaults()
            point[p.name] = p.usual
        if why := self.violation(point):
            raise InputError(
                f"The defaults together are no valid setting: {why}. Change or remove one.",
                ("parameters",),
            )
        return {name: point[name] for name in self.parameters if name in point}

    def _with_some_defaults(self) -> Point | None:
        """The other parameters are as near to their middle values as the limits allow."""
        given = {
            p.name: p.default for p in self._columns if p.default is not MISSING and not p.when
        }
        row = self.nearest_valid(self.usual, self.partial(given), required=given)
        return None if row is None else self.decode(row) | given

    def _require_a_point(self) -> None:
        rng = np.random.default_rng(0)
        if any(len(self.sample(count, rng)) for count in (32, min(8192, 2**17 // self.dimension))):
            return
        if self.constraints:
            self.constraints.require_each(rng)
        raise InputError(
            "No setting meets all the constraints, steps and forbidden combinations together. "
            "Loosen one of them, or widen a range.",
            ("constraints" if self.constraints else "forbidden",),
        )
