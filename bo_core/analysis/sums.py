"""Changing one part of a mixture while its total stays: the other parts give way in proportion.

That is Cox's direction. Every linear equality counts as such a total.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bo_core.problem.parameters import MISSING, parents_first
from bo_core.problem.space import Space
from bo_core.records import Point

_TOLERANCE = 1e-12
_ROUNDS = 60


class Sums:
    """The equalities `weights @ values == totals` of a space, over its parameters `names`."""

    def __init__(self, space: Space) -> None:
        forms = [
            form
            for comparison in space.constraints.comparisons()
            if comparison.relation == "==" and (form := comparison.slack.linear())
        ]
        self.space = space
        self.names = [name for name in space.parameters if any(name in row for row, _ in forms)]
        self._columns = list(map(space.column, self.names))
        self._parts = [space.parameters[name] for name in self.names]
        self.weights = np.array([[row.get(name, 0.0) for name in self.names] for row, _ in forms])
        self.totals = np.array([-constant for _, constant in forms])

    def kept(self, x: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows (m, D) with their totals restored, steps aside, and for which (m,) that worked.

        The columns `held` (D,) stay as they are.
        """
        if not self.names:
            return x, np.ones(len(x), dtype=bool)
        active = self.space.active(x)[:, self._columns]
        parts = list(zip(self._columns, self._parts, strict=True))
        values = np.stack([p.to_natural(x[:, column]) for column, p in parts], -1) * active
        low, high = (np.array([getattr(p, end) for p in self._parts]) for end in ("low", "high"))
        free, before = active & ~held[self._columns], values
        tolerance = _TOLERANCE * (np.abs(self.weights) @ np.maximum(np.abs(low), np.abs(high)))
        for _ in range(_ROUNDS):
            for weights, total, slack in zip(self.weights, self.totals, tolerance, strict=True):
                lack = total - values @ weights
                direction = np.sign(np.where(np.abs(lack) > slack, lack, 0)[:, None] * weights)
                has_room = free & np.where(direction > 0, values < high, values > low)
                has_room &= direction != 0
                shares = np.abs(values) * has_room
                # Parts at 0 come in, equally, only when no other can make up the total.
                shares = np.where(shares.any(-1, keepdims=True), shares, has_room)
                reach = np.maximum(shares @ np.abs(weights), 1e-300)
                moved = values + direction * shares / reach[:, None] * np.abs(lack)[:, None]
                values = np.where(shares > 0, np.clip(moved, low, high), values)
            holds = (np.abs(self.totals - values @ self.weights.T) <= tolerance).all(-1)
            if holds.all():
                break
        x = x.copy()
        for index, (column, p) in enumerate(parts):
            changed = values[:, index] != before[:, index]
            x[changed, column] = p.from_natural(values[changed, index])
        return x, holds

    def varied(
        self, centre: Point, changes: Sequence[Point], fixed: Sequence[str] = ()
    ) -> list[Point | None]:
        """`centre` with each of `changes`, which all name the same parameters.

        Other parts of a total give way, but for those `fixed`. None stands where they cannot. A
        parameter that comes into play takes its usual value.
        """
        space, order = self.space, parents_first(self.space.parameters)
        points = []
        for change in changes:
            wanted = centre | change
            point: Point = {}
            for name in order:
                if (parameter := space.parameters[name]).is_active(point):
                    value = wanted.get(name, MISSING)
                    point[name] = parameter.usual if value is MISSING else value
            points.append(point)
        held = np.array([name in changes[0] or name in fixed for name in space.parameters])
        start = space.encode(points)
        x, holds = self.kept(start, held)
        for column, parameter in zip(self._columns, self._parts, strict=True):
            for row in np.flatnonzero(x[:, column] != start[:, column]):
                points[row][parameter.name] = float(parameter.to_natural(x[row, column]))
        return [point if ok else None for point, ok in zip(points, holds, strict=True)]
