"""Linear constraints on parameters, as a `ConstraintKind`: rows.py explains the arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from bo_core.problem.formulas import Comparison
from bo_core.problem.parameters import Parameter
from bo_core.problem.repair import project
from bo_core.problem.rows import STRICT_MARGIN, TOLERANCE, excess_of


class LinearConstraints:
    """Rows of `matrix @ values <= bound`, or `==` where `equality`, scaled to the ranges."""

    @staticmethod
    def accepts(comparison: Comparison) -> bool:
        return comparison.slack.linear() is not None

    def __init__(self, comparisons: Sequence[Comparison], parameters: Sequence[Parameter]) -> None:
        forms = [form for c in comparisons if (form := c.slack.linear())]
        self.equality = np.array([c.relation == "==" for c in comparisons], dtype=bool)
        low = np.array([p.least for p in parameters], dtype=float)
        high = np.array([p.high for p in parameters], dtype=float)
        self.span = np.maximum(high - low, 1e-300)
        matrix = np.array([[-row.get(p.name, 0.0) for p in parameters] for row, _ in forms])
        matrix = matrix.reshape(len(forms), len(parameters))
        # Dividing by a power of 2 is exact, and keeps a row's size from overflowing.
        _, exponent = np.frexp(np.abs(matrix).max(-1, initial=0.0))
        shift = -exponent.clip(min=0)
        matrix = np.ldexp(matrix, shift[:, None])
        constants = np.ldexp(np.array([constant for _, constant in forms], dtype=float), shift)
        size = np.abs(matrix) @ np.maximum(np.abs(low), np.abs(high))
        size = np.where(size > 0, size, 1.0)
        strict = np.array([c.relation == ">" for c in comparisons])
        self.matrix = matrix / size[:, None]
        self.bound = constants / size - STRICT_MARGIN * strict
        may_be_absent = np.array([bool(p.when) for p in parameters], dtype=bool)
        self._low = np.where(may_be_absent, np.minimum(low, 0), low)
        self._high = np.where(may_be_absent, np.maximum(high, 0), high)
        off_steps = [_is_off_the_steps(*form, parameters) for form in forms]
        self._off_steps = self.equality & np.array(off_steps, dtype=bool)

    def residual(self, values: np.ndarray) -> np.ndarray:
        return values @ self.matrix.T - self.bound

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return self.matrix[None]

    def excess_change(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        # Only the entries that are not 0 take part: most rows name few parameters.
        columns, rows = np.nonzero(self.matrix.T)
        change = np.zeros(values.shape)
        if len(rows):
            before = self.residual(values)
            after = before[:, rows] + (targets - values)[:, columns] * self.matrix[rows, columns]
            gains = (
                excess_of(after, self.equality[rows]) - excess_of(before, self.equality)[:, rows]
            )
            named, starts = np.unique(columns, return_index=True)
            change[:, named] = np.add.reduceat(gains, starts, axis=1)
        return change

    def reach(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest residual (m, rows) within the bounds."""
        rising, falling = self.matrix.clip(min=0).T, self.matrix.clip(max=0).T
        return (
            low @ rising + high @ falling - self.bound,
            high @ rising + low @ falling - self.bound,
        )

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        least, most = self.reach(self._low * ~known, self._high * ~known)
        settled = (values * known) @ self.matrix.T
        beyond = (settled + least > TOLERANCE) | (self.equality & (settled + most < -TOLERANCE))
        return beyond | self._off_steps

    def wander(
        self, values: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Roughly uniform points of the region in which the rows hold, by hit-and-run."""
        values = project(self, values, low, high, self.span)
        inside = ~excess_of(self.residual(values), self.equality).any(-1)
        if not inside.any():
            return values
        # Projection lands on faces and corners, where nearly every direction is blocked.
        values = project(self, (values + values[inside].mean(0)) / 2, low, high, self.span)
        free = (high > low) * self.span
        equalities = self.matrix[self.equality] * free[:, None, :]
        inverse = np.linalg.pinv(equalities) if self.equality.any() else None
        walls, bound = self.matrix[~self.equality], self.bound[~self.equality]
        for _ in range(min(10 + 4 * int((high > low).sum(-1).max()), 80)):
            direction = rng.standard_normal(values.shape)
            if inverse is not None:
                direction -= (inverse @ (equalities @ direction[..., None]))[..., 0]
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


def _is_off_the_steps(
    coefficients: dict[str, float], constant: float, parameters: Sequence[Parameter]
) -> bool:
    """Whether the steps keep a sum from being 0, as whole numbers never add up to 100.5."""
    start, moves = constant, []
    for p in parameters:
        if not (factor := coefficients.get(p.name)):
            continue
        if p.levels is None:
            return False
        start += factor * p.low
        others = [*(p.choices or [p.low + (p.stride or 0)]), *([0] if p.when or p.or_zero else [])]
        moves += [factor * (value - p.low) for value in others]
    fractions = [Fraction(move).limit_denominator(10**6) for move in moves]
    if not all(map(math.isclose, fractions, moves)) or not any(fractions):
        return False
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    unit = Fraction(math.gcd(*(int(f * denominator) for f in fractions)), denominator)
    multiple = Fraction(start) / unit
    return abs(multiple - round(multiple)) * unit > 1e-6 * max(abs(constant), *map(abs, moves))
