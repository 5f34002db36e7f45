"""The points that a batch may still propose."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence

import numpy as np

from bo_core.errors import InputError
from bo_core.problem.space import Space
from bo_core.records import Point, Result, Value

_SAME = 1e-8


class AvailablePoints:
    """The valid points that are not tried, pending or chosen, and have the batch's held values.

    `used` are the `earlier` and the `chosen` points. `like` (D,) has the held values, and NaN
    elsewhere: those of `at`, and from the first chosen point on its shared settings too.
    """

    def __init__(
        self, space: Space, earlier: np.ndarray, rng: np.random.Generator, at: Point | None = None
    ) -> None:
        self.space, self.rng, self.at = space, rng, at or {}
        self.used = space.distinct(earlier)
        self.chosen = np.empty((0, space.dimension))
        self._keys = set(space.keys(earlier))
        self._given = np.array([name in self.at for name in space.parameters])
        self.like = space.partial(self.at)

    @property
    def held(self) -> np.ndarray:
        """Which columns (D,) must keep their values."""
        return ~np.isnan(self.like)

    @property
    def exhausted(self) -> bool:
        listing = self.space.listing
        if listing is None or len(self._keys) < len(listing):
            return False
        return self._keys.issuperset(self.space.keys(listing))

    @property
    def alike(self) -> int:
        """How many of the next points are sure to have the same held values."""
        return 1 if (self.space.shared & ~self.held).any() else sys.maxsize

    def reserve(self, row: np.ndarray) -> None:
        """Count a row as used, without choosing it."""
        self.used = np.vstack([self.used, row])
        self._keys.update(self.space.keys(row[None]))

    def take(self, row: np.ndarray) -> None:
        self.reserve(row)
        self.chosen = np.vstack([self.chosen, row])
        self.like = np.where(self.space.shared, self.chosen[0], self.like)

    def is_open(self, x: np.ndarray) -> np.ndarray:
        """Which of the snapped rows (m, D) are still to be had, (m,). Quick; `allows` is exact."""
        fresh = np.array([key not in self._keys for key in self.space.keys(x)], dtype=bool)
        if self.at:
            # A conditional parameter has its held value only where it applies.
            fresh &= self.space.active(x)[:, self._given].all(-1)
        return fresh & self.space.agrees(x, self.like) & self.space.valid(x)

    def is_used(self, row: np.ndarray) -> bool:
        # Keys can part two rows that differ only by the rounding of their stored values.
        return bool((np.abs(self.used - row) < _SAME).all(-1).any())

    def allows(self, row: np.ndarray) -> bool:
        return bool(self.is_open(row[None])[0]) and not self.is_used(row) and self.space.lists(row)

    def conform(self, x: np.ndarray) -> np.ndarray:
        """The rows with the batch's held values, snapped."""
        return self.space.snap(np.where(self.held, self.like, x), self.held)

    def sample(self, count: int) -> np.ndarray:
        """Up to `count` open rows at random; none only if there seem to be none."""
        listed = self.space.size
        sizes = [count + len(self.used), listed] if listed else [count, 4 * count + 4_096]
        for size in sizes:
            x = self.space.sample(size, self.rng, self.like)
            if len(x := self.space.distinct(x[self.is_open(x)])):
                break
        return x[:count]

    def distances(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Between rows (m, D) and (n, D) → (m, n). Two different choices are 1 apart.

        With descriptors they are so on average.
        """
        squared = np.zeros((len(x), len(others)))
        for column, parameter in enumerate(self.space.parameters.values()):
            first, second = x[:, column, None], others[:, column]
            if parameter.likeness:
                squared += parameter.likeness.squared_gaps(first, second)
            else:
                squared += (first - second) ** 2 if parameter.ordered else first != second
        return np.sqrt(squared)

    def nearest(self, row: np.ndarray) -> np.ndarray | None:
        """The row itself if it can be proposed, else a close one that can."""
        row = np.nan_to_num(row, nan=0.5)
        if self.space.listing is None:
            if self.allows(snapped := self.conform(row[None])[0]):
                return snapped
            scale = np.geomspace(0.003, 0.5, 256)[:, None] * np.ones(len(row))
            around = self.space.perturb(np.tile(snapped, (256, 1)), scale, self.rng, self.held)
            options = np.vstack([around[self.is_open(around)], self.sample(16)])
        elif self.allows(row):
            return row
        else:
            options = self.space.listing[self.is_open(self.space.listing)]
        order = self.distances(options, row[None])[:, 0].argsort(kind="stable")
        return next((options[index] for index in order if self.allows(options[index])), None)


def held_values(
    space: Space, at: Mapping[str, Value] | None, results: Sequence[Result] = ()
) -> Point:
    """`at` as a proposal would spell it, once it is known that some valid point has its values.

    A measured parameter that it does not name is held at its latest value among the `results`.
    """
    if not isinstance(at, Mapping | None):
        raise InputError("Give names and values, such as {'temperature': 80}.", ("at",))
    held = latest_conditions(space, results) | space.admitted(at or {}, ("at",))
    untried = AvailablePoints(space, np.empty((0, space.dimension)), np.random.default_rng(0), held)
    if held and not len(untried.sample(1)):
        raise InputError(
            "No valid setting has these values: a constraint, a condition, a forbidden "
            "combination or the candidate table rules them out. Change one, or hold fewer.",
            ("at",),
        )
    return held


def latest_conditions(space: Space, results: Sequence[Result]) -> Point:
    """Each measured parameter's latest value, brought into its range; at first, its usual one."""
    latest = {}
    for name, parameter in space.parameters.items():
        if parameter.measured:
            values = (result.params[name] for result in reversed(results) if name in result.params)
            known = (value for value in values if parameter.numeric or parameter.admits(value))
            latest[name] = parameter.spelled(next(known, parameter.usual))
    return latest
