"""Constraints that are any formula, as a `ConstraintKind`: rows.py explains the arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bo_core.problem.formulas import Comparison
from bo_core.problem.parameters import Parameter
from bo_core.problem.rows import STRICT_MARGIN, excess_of, random_values

_UNDEFINED = 2.0
"""The residual where a side has no value, as after a division by 0. Any other is at most 1."""


class NonlinearConstraints:
    """Each residual is relative to the size of its two sides, there or at typical values."""

    @staticmethod
    def accepts(comparison: Comparison) -> bool:
        return True

    def __init__(self, comparisons: Sequence[Comparison], parameters: Sequence[Parameter]) -> None:
        self._comparisons, self._parameters = comparisons, parameters
        self.equality = np.array([c.relation == "==" for c in comparisons], dtype=bool)
        self._names = [p.name for p in parameters]
        self._columns = [[self._names.index(n) for n in c.slack.names] for c in comparisons]
        typical = random_values(parameters, 64, np.random.default_rng(0))
        self._sizes = []
        for row in range(len(comparisons)):
            sizes = self._sides(row, typical)[1]
            sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
            self._sizes.append(float(np.median(sizes)) if len(sizes) else 1.0)

    def residual(self, values: np.ndarray) -> np.ndarray:
        return np.stack([self._residual(row, values) for row in range(len(self.equality))], -1)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """By finite differences. A remainder has none that could guide a stepped parameter."""
        slopes = np.zeros((len(values), len(self.equality), len(self._names)))
        for row, columns in enumerate(self._columns):
            here, size = self._sides(row, values)
            jumps = self._comparisons[row].slack.uses("%")
            for column in columns:
                p = self._parameters[column]
                if jumps and p.levels is not None:
                    continue
                step = 1e-7 * (np.abs(values[:, column]) + (p.low if p.log else p.high - p.low))
                there = self._sides(row, _with(values, column, values[:, column] + step))[0]
                with np.errstate(all="ignore"):
                    slope = (there - here) / step / np.maximum(size, self._sizes[row])
                slopes[:, row, column] = np.where(np.isfinite(slope), slope, 0.0)
        return slopes

    def excess_change(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        change = np.zeros(values.shape)
        for row, columns in enumerate(self._columns):
            before = excess_of(self._residual(row, values), self.equality[row])
            for column in columns:
                after = self._residual(row, _with(values, column, targets[:, column]))
                change[:, column] += excess_of(after, self.equality[row]) - before
        return change

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        is_settled = np.array([known[columns].all() for columns in self._columns])
        return (excess_of(self.residual(values), self.equality) > 0) & is_settled

    def _residual(self, row: int, values: np.ndarray) -> np.ndarray:
        gap, size = self._sides(row, values)
        with np.errstate(all="ignore"):
            residual = gap / np.maximum(size, self._sizes[row])
        margin = STRICT_MARGIN if self._comparisons[row].relation == ">" else 0.0
        return np.where(np.isfinite(residual), residual + margin, _UNDEFINED)

    def _sides(self, row: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The side that should be smaller less the other, and their sizes' sum: (m,) each."""
        named = {self._names[column]: values[:, column] for column in self._columns[row]}
        with np.errstate(all="ignore"):
            larger, smaller = (s.evaluate(named) for s in self._comparisons[row].slack.operands)
            return smaller - larger, np.abs(smaller) + np.abs(larger)


def _with(values: np.ndarray, column: int, new: np.ndarray) -> np.ndarray:
    values = values.copy()
    values[:, column] = new
    return values
