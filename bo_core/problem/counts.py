"""Which amounts are present: `count(a, b, c) <= 2`, and the choice between 0 and a range.

rows.py explains the arrays.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from bo_core.problem.formulas import Comparison, Formula
from bo_core.problem.linear import LinearConstraints
from bo_core.problem.parameters import Parameter
from bo_core.problem.rows import TOLERANCE


class CountConstraints:
    """The `ConstraintKind` that is linear in counts, and so in `switches`: 1 if present."""

    @staticmethod
    def accepts(comparison: Comparison) -> bool:
        return _in_switches(comparison.slack).linear() is not None

    def __init__(self, comparisons: Sequence[Comparison], parameters: Sequence[Parameter]) -> None:
        self.switches = LinearConstraints(
            [replace(c, slack=_in_switches(c.slack)) for c in comparisons],
            [
                Parameter(p.name, "int", low=0 if p.admits(0) or p.when else 1, high=1)
                for p in parameters
            ],
        )
        self.equality = self.switches.equality

    def residual(self, values: np.ndarray) -> np.ndarray:
        return self.switches.residual(values != 0)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return np.zeros((1, *self.switches.matrix.shape))

    def excess_change(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self.switches.excess_change(1.0 * (values != 0), 1.0 * (targets != 0))

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        return self.switches.hopeless(values != 0, known)


def _in_switches(formula: Formula) -> Formula:
    """Each count as a sum of its names. A name outside a count makes the result non-linear."""
    if formula.kind == "count":
        return reduce(lambda total, name: Formula("+", operands=(total, name)), formula.operands)
    if formula.kind == "name":
        return Formula("abs", operands=(formula,))
    return replace(formula, operands=tuple(map(_in_switches, formula.operands)))


class Presence:
    """Decides which of the `optional` (c,) amounts are 0, which leaves a box for the others.

    The choice meets the counts, and leaves each linear row within reach of that box.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        counted: set[str],
        linear: LinearConstraints,
        counts: CountConstraints,
    ) -> None:
        optional = [p.or_zero or (p.name in counted and p.admits(0)) for p in parameters]
        self.optional = np.array(optional, dtype=bool)
        self._least = np.array(list(map(_least_amount, parameters)))
        self._linear, self._switches = linear, counts.switches
        self._equality = np.concatenate([linear.equality, counts.equality])
        # What an amount adds to the least and the greatest residuals by being present, (c, rows).
        high = np.array([p.high for p in parameters], dtype=float)
        self._adds = [
            np.hstack([reach + linear.bound, self._switches.matrix.T])
            for reach in linear.reach(np.diag(self._least), np.diag(high))
        ]

    def bounds(
        self, present: np.ndarray, priority: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bounds for few changes to `present` (m, c). A higher `priority`, in 0–1, keeps one in."""
        free = self.optional & (high > low)
        present = np.where(free, present, (low != 0) | (high != 0))

        def box() -> tuple[np.ndarray, np.ndarray]:
            return (
                np.where(free, self._least * present, low),
                np.where(free, high * present, high),
            )

        counts = self._switches.residual(present)
        least, most = (np.hstack([reach, counts]) for reach in self._linear.reach(*box()))
        unchanged = free.copy()  # Each amount is switched at most once, so this ends.
        todo = np.arange(len(low))
        while len(todo := todo[self._shortfall(least[todo], most[todo]).any(-1)]):
            sign = np.where(present[todo], -1.0, 1.0)
            new_least = least[todo, None] + sign[..., None] * self._adds[0]
            new_most = most[todo, None] + sign[..., None] * self._adds[1]
            gains = self._shortfall(least[todo], most[todo])[:, None] - self._shortfall(
                new_least, new_most
            )
            # If no switch gains in all, one that mends some row is the first half of a swap.
            merit = np.where(gains.sum(-1) > TOLERANCE, 1e6 + sign * priority[todo], gains.sum(-1))
            merit = np.where(unchanged[todo] & (gains > TOLERANCE).any(-1), merit, -np.inf)
            able = np.flatnonzero(np.isfinite(merit).any(-1))
            todo, column = todo[able], merit[able].argmax(-1)
            least[todo], most[todo] = new_least[able, column], new_most[able, column]
            present[todo, column] ^= True
            unchanged[todo, column] = False
        return box()

    def _shortfall(self, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """How far each row is from being within reach."""
        shortfall = np.maximum(least, np.where(self._equality, -most, 0.0))
        return np.where(shortfall > TOLERANCE, shortfall, 0.0)


def _least_amount(parameter: Parameter) -> float:
    """The lowest value of an amount that is present."""
    if parameter.low != 0:
        return float(parameter.low)
    if parameter.levels is None:
        return parameter.high / 1_000
    return float(parameter.to_natural(parameter.at_level(np.array(1.0))))
