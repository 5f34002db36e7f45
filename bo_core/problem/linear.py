"""Linear constraints on parameters, as a `ConstraintKind`: constraints.py explains the arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bo_core.problem.formulas import Comparison
from bo_core.problem.parameters import Parameter

_TOLERANCE = 1e-11
_STRICT_MARGIN = 1e-9


class LinearConstraints:
    """Rows of `matrix @ values <= bound`, or `==` where `equality`, scaled to the ranges."""

    @staticmethod
    def accepts(comparison: Comparison) -> bool:
        return comparison.slack.linear() is not None

    def __init__(self, comparisons: Sequence[Comparison], parameters: Sequence[Parameter]) -> None:
        forms = [form for c in comparisons if (form := c.slack.linear())]
        self.parameters = parameters
        self.equality = np.array([c.relation == "==" for c in comparisons])
        self.low = np.array([p.low for p in parameters], dtype=float)
        self.high = np.array([p.high for p in parameters], dtype=float)
        self.span = np.maximum(self.high - self.low, 1e-300)
        matrix = np.array([[-row.get(p.name, 0.0) for p in parameters] for row, _ in forms])
        size = np.abs(matrix) @ np.maximum(np.abs(self.low), np.abs(self.high))
        size = np.where(size > 0, size, 1.0)
        strict = np.array([c.relation == ">" for c in comparisons])
        self.matrix = matrix / size[:, None]
        self.bound = np.array([constant for _, constant in forms]) / size - _STRICT_MARGIN * strict

    def excess(self, values: np.ndarray) -> np.ndarray:
        residual = values @ self.matrix.T - self.bound
        excess = np.where(self.equality, np.abs(residual), residual)
        return np.where(excess > _TOLERANCE, excess, 0.0)

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        optional = np.array([bool(p.when) for p in self.parameters], dtype=bool)
        low = np.where(optional, np.minimum(self.low, 0), self.low) * self.matrix
        high = np.where(optional, np.maximum(self.high, 0), self.high) * self.matrix
        residual = (values * known) @ self.matrix.T - self.bound
        least = residual + np.minimum(low, high) @ ~known
        most = residual + np.maximum(low, high) @ ~known
        return (least > _TOLERANCE) | (self.equality & (most < -_TOLERANCE))

    def repair(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        ideal = self._project(values, low, high)
        discrete = np.array([p.levels is not None for p in self.parameters])
        if not discrete.any():
            return ideal
        values = np.clip(self._shifted(ideal, 0), low, high)
        for _ in range(2 * len(self.parameters) + 4):
            held = np.where(discrete, values, low), np.where(discrete, values, high)
            values = self._project(values, *held)
            broken = np.flatnonzero(self.excess(values).any(-1))
            stepped = self._step(values[broken], ideal[broken], low[broken], high[broken])
            if np.array_equal(stepped, values[broken]):
                break
            values[broken] = stepped
        return values

    def wander(
        self, values: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """By hit-and-run."""
        values = self._project(values, low, high)
        inside = ~self.excess(values).any(-1)
        if not inside.any():
            return values
        # Projection lands on faces and corners, where nearly every direction is blocked.
        values = self._project((values + values[inside].mean(0)) / 2, low, high)
        free = (high > low) * self.span
        equalities = self.matrix[self.equality] * free[:, None, :]
        blocked = np.linalg.pinv(equalities) @ equalities if self.equality.any() else None
        walls, bound = self.matrix[~self.equality], self.bound[~self.equality]
        for _ in range(min(10 + 4 * len(self.parameters), 80)):
            direction = rng.standard_normal(values.shape)
            if blocked is not None:
                direction -= (blocked @ direction[..., None])[..., 0]
            direction = np.where(np.abs(direction) > 1e-12, direction, 0.0) * free
            room = np.hstack([bound - values @ walls.T, high - values, values - low]).clip(0)
            speed = np.hstack([direction @ walls.T, direction, -direction])
            reach = room / np.where(speed == 0, 1.0, speed)
            ahead = np.where(speed > 0, reach, 1e9).min(-1)
            behind = np.where(speed < 0, reach, -1e9).max(-1)
            values = (
                values + (behind + (ahead - behind) * rng.random(len(values)))[:, None] * direction
            )
        return values

    def _project(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Least-squares moves onto the broken rows, holding each value that reaches a bound."""
        values = np.clip(values, low, high)
        ridge = 1e-14 * np.eye(len(self.bound))
        for _restart in range(3):
            free = high > low
            binding = np.tile(self.equality, (len(values), 1))
            for _ in range(min(len(self.parameters) + len(self.bound), 12) + 1):
                excess = self.excess(values) > 0
                todo = np.flatnonzero(excess.any(-1) & free.any(-1))
                if not len(todo):
                    break
                binding |= excess
                rows = self.matrix * binding[todo, :, None] * (free[todo] * self.span)[:, None, :]
                residual = (values[todo] @ self.matrix.T - self.bound) * rows.any(-1)
                weights = np.linalg.solve(rows @ rows.mT + ridge, residual[..., None])
                moved = values[todo] - (rows.mT @ weights)[..., 0] * self.span
                values[todo] = np.clip(moved, low[todo], high[todo])
                free[todo] &= values[todo] == moved
        return values

    def _shifted(self, values: np.ndarray, levels: int) -> np.ndarray:
        """Each discrete value rounded, and moved by that many levels."""
        shifted = values.copy()
        for index, p in enumerate(self.parameters):
            if p.levels is not None:
                level = p.level(p.from_natural(values[:, index]))
                shifted[:, index] = p.to_natural(p.at_level(level + levels))
        return shifted

    def _step(
        self, values: np.ndarray, ideal: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Move the one value by one level that mends most; among equals, the worst rounded."""
        count = len(self.parameters)
        targets = np.hstack([np.clip(self._shifted(values, by), low, high) for by in (-1, 1)])
        moves = np.tile(np.eye(count, dtype=bool), (2, 1))
        options = np.where(moves, targets[..., None], values[:, None, :])
        excess = self.excess(options).sum(-1)
        distance = np.abs((options - ideal[:, None, :]) / self.span).sum(-1)
        pick = np.arange(len(values)), (excess + 1e-9 * distance).argmin(-1)
        better = excess[pick] < self.excess(values).sum(-1) - _TOLERANCE
        return np.where(better[:, None], options[pick], values)
