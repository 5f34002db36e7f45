"""What a batch may no longer propose: tried, pending and chosen points, and other shared values."""

from __future__ import annotations

import numpy as np

from bo_core.problem.space import Space

_SAME = 1e-8


class Taken:
    def __init__(self, space: Space, earlier: np.ndarray, rng: np.random.Generator) -> None:
        self.space, self.rng = space, rng
        self.rows = space.distinct(earlier)
        self.chosen = np.empty((0, space.dimension))
        self._keys = set(space.keys(earlier))

    @property
    def like(self) -> np.ndarray | None:
        """The point whose shared settings the rest of the batch must have, once there is one."""
        return self.chosen[0] if len(self.chosen) and self.space.shared.any() else None

    @property
    def held(self) -> np.ndarray:
        return self.space.shared & bool(len(self.chosen))

    @property
    def exhausted(self) -> bool:
        listing = self.space.listing
        if listing is None or len(self._keys) < len(listing):
            return False
        return self._keys.issuperset(self.space.keys(listing))

    def add(self, row: np.ndarray) -> None:
        self.rows, self.chosen = np.vstack([self.rows, row]), np.vstack([self.chosen, row])
        self._keys.update(self.space.keys(row[None]))

    def open(self, x: np.ndarray) -> np.ndarray:
        """Which of the snapped rows (m, D) are still to be had, (m,). Quick; `allows` is exact."""
        fresh = np.array([key not in self._keys for key in self.space.keys(x)], dtype=bool)
        if self.like is not None:
            fresh &= self.space.agrees(x, self.like)
        return fresh & self.space.valid(x)

    def has(self, row: np.ndarray) -> bool:
        # Keys can part two rows that differ only by the rounding of their stored values.
        return bool((np.abs(self.rows - row) < _SAME).all(-1).any())

    def allows(self, row: np.ndarray) -> bool:
        return bool(self.open(row[None])[0]) and not self.has(row) and self.space.lists(row)

    def conform(self, x: np.ndarray) -> np.ndarray:
        """The rows with the batch's shared settings, snapped."""
        shared = x if self.like is None else np.where(self.space.shared, self.like, x)
        return self.space.snap(shared, self.held)

    def sample(self, count: int) -> np.ndarray:
        """Up to `count` open rows at random; none only if there seem to be none."""
        sizes = [count + len(self.rows)] if self.space.size else [count, 4 * count + 4_096]
        for size in sizes:
            x = self.space.sample(size, self.rng, self.like)
            if len(x := self.space.distinct(x[self.open(x)])):
                break
        return x[:count]

    def distances(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Between rows (m, D) and (n, D) → (m, n). Two different choices are 1 apart."""
        squared = np.zeros((len(x), len(others)))
        for column, categorical in enumerate(self.space.categorical):
            gaps = x[:, column, None] - others[:, column]
            squared += gaps != 0 if categorical else gaps**2
        return np.sqrt(squared)

    def nearest(self, row: np.ndarray) -> np.ndarray | None:
        """The row itself if it can be proposed, else a close one that can."""
        row = np.nan_to_num(row, nan=0.5)
        if self.space.listing is None:
            if self.allows(snapped := self.conform(row[None])[0]):
                return snapped
            scale = np.geomspace(0.003, 0.5, 256)[:, None] * np.ones(len(row))
            around = self.space.perturb(np.tile(snapped, (256, 1)), scale, self.rng, self.held)
            options = np.vstack([around[self.open(around)], self.sample(16)])
        elif self.allows(row):
            return row
        else:
            options = self.space.listing[self.open(self.space.listing)]
        order = self.distances(options, row[None])[:, 0].argsort(kind="stable")
        return next((options[index] for index in order if self.allows(options[index])), None)
