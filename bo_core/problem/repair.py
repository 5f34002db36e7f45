"""Moving values until they meet constraints and lie on their steps. rows.py explains the arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bo_core.problem.parameters import Parameter
from bo_core.problem.rows import CLEARANCE, TOLERANCE, ConstraintRows, excess_of

_MOVES = 13
_RESTARTS = 3


def project(
    rows: ConstraintRows, values: np.ndarray, low: np.ndarray, high: np.ndarray, span: np.ndarray
) -> np.ndarray:
    """Gauss–Newton moves onto the broken rows, holding each value that reaches a bound.

    A move is the shortest, in units of `span` (c,), that meets the linearised rows that bind.
    """
    values = np.clip(values, low, high)
    for _restart in range(_RESTARTS):
        free, todo = high > low, np.arange(len(values))
        binding = np.tile(rows.equality, (len(values), 1))
        for _ in range(_MOVES):
            residual = rows.residual(values[todo])
            # Well within the tolerance, so that the digits which decoding drops do not matter.
            broken = excess_of(1_000 * residual, rows.equality) > 0
            binding[todo] |= broken
            going = broken.any(-1) & free[todo].any(-1)
            todo, residual = todo[going], residual[going]
            if not len(todo):
                break
            slopes = rows.slopes(values[todo])
            # Only as many rows as bind at any one point are solved for: (m, r), then (m, r, c).
            picked = (~binding[todo]).argsort(-1, kind="stable")[:, : binding[todo].sum(-1).max()]
            point = np.arange(len(todo))[:, None]
            matrix = slopes[point % len(slopes), picked] * binding[todo[:, None], picked, None]
            matrix *= (free[todo] * span)[:, None, :]
            norms = np.linalg.norm(matrix, axis=-1)
            norms = np.where(norms > 1e-100, norms, np.inf)
            matrix /= norms[..., None]
            gram = matrix @ matrix.mT + 1e-12 * np.eye(picked.shape[1])
            weights = np.linalg.solve(gram, (residual[point, picked] / norms)[..., None])
            moved = values[todo] - (matrix.mT @ weights)[..., 0] * span
            free[todo] &= (low[todo] <= moved) & (moved <= high[todo])
            moved = np.clip(moved, low[todo], high[todo])
            has_moved = (moved != values[todo]).any(-1) | (weights != 0).any((1, 2))
            values[todo] = moved
            todo = todo[has_moved]
    return values


class Tightened:
    """The `rows` with each inequality moved inward by `CLEARANCE`, for `project`."""

    def __init__(self, rows: ConstraintRows) -> None:
        self._rows, self.equality = rows, rows.equality
        self.slopes, self.excess_change = rows.slopes, rows.excess_change
        self.hopeless = rows.hopeless

    def residual(self, values: np.ndarray) -> np.ndarray:
        residual = self._rows.residual(values)
        # A row that its values cannot move, such as a count, would only hold the others up.
        return residual + CLEARANCE * (~self.equality & self.slopes(values).any(-1))


class Repair:
    """Finds nearby values that lie on their steps and, as a rule, meet every row.

    The continuous problem is solved and rounded. Then stepped values move one at a time, by up to
    `jump` levels, and the continuous ones make up for it.
    """

    def __init__(self, rows: ConstraintRows, parameters: Sequence[Parameter], jump: int) -> None:
        self._rows, self._parameters = rows, parameters
        self._shifts = [sign * levels for levels in range(1, jump + 1) for sign in (-1, 1)]
        self._span = np.array([max(p.high - p.least, 1e-300) for p in parameters])
        self._discrete = np.array([p.levels is not None for p in parameters])
        self._stride = np.array([p.stride or 0.0 for p in parameters])
        self._origin = np.array([p.low for p in parameters], dtype=float)

    def __call__(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        ideal = project(self._rows, values, low, high, self._span)
        if not self._discrete.any():
            return ideal
        values, todo = self._shifted(ideal, 0, low, high), np.arange(len(values))
        for _ in range(2 * len(self._parameters) + 4):
            if not self._discrete.all():
                held = (np.where(self._discrete, values[todo], end[todo]) for end in (low, high))
                values[todo] = project(self._rows, values[todo], next(held), next(held), self._span)
            todo = todo[excess_of(self._rows.residual(values[todo]), self._rows.equality).any(-1)]
            if not len(todo):
                break
            stepped = self._step(values[todo], ideal[todo], low[todo], high[todo])
            has_moved = (stepped != values[todo]).any(-1)
            values[todo] = stepped
            todo = todo[has_moved]
        return values

    def _shifted(
        self, values: np.ndarray, levels: int, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Each discrete value rounded, and moved by that many levels if the bounds allow."""
        stride = np.where(self._stride > 0, self._stride, 1.0)
        top = np.floor((high - self._origin) / stride + 1e-6)
        steps = np.minimum(np.rint((values - self._origin) / stride) + levels, top)
        shifted = np.where(self._stride > 0, self._origin + steps * stride, values)
        for index, p in enumerate(self._parameters):
            if p.choices is not None:
                level = p.level(p.from_natural(values[:, index]))
                shifted[:, index] = p.to_natural(p.at_level(level + levels))
        return np.clip(shifted, low, high)

    def _step(
        self, values: np.ndarray, ideal: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Make the one move that mends most; among equals, the one that stays nearest `ideal`."""
        targets = np.stack([self._shifted(values, by, low, high) for by in self._shifts], axis=1)
        changes = [self._rows.excess_change(values, target) for target in targets.swapaxes(0, 1)]
        change = np.hstack(changes)
        detour = (np.abs(targets - ideal[:, None]) - np.abs(values - ideal)[:, None]) / self._span
        best = (change + 1e-9 * detour.reshape(change.shape)).argmin(-1)
        better = np.flatnonzero(change[np.arange(len(values)), best] < -TOLERANCE)
        shift, column = np.divmod(best[better], values.shape[1])
        stepped = values.copy()
        stepped[better, column] = targets[better, shift, column]
        return stepped
