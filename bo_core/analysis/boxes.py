"""Boxes of settings: a range or some choices for each parameter, and points spread through them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from bo_core.analysis.sums import Sums
from bo_core.problem.parameters import Parameter
from bo_core.problem.space import Space


@dataclass(frozen=True)
class Box:
    """From `low` to `high` (D,) in each column. One that is in `codes` takes those values."""

    space: Space
    low: np.ndarray
    high: np.ndarray
    codes: dict[int, tuple[float, ...]]

    @classmethod
    def at(cls, space: Space, row: np.ndarray) -> Box:
        """The box that holds one setting."""
        listed = [column for column, p in enumerate(space.parameters.values()) if p.choices]
        return cls(space, row.copy(), row.copy(), {column: (row[column],) for column in listed})

    def with_range(self, column: int, low: float, high: float) -> Box:
        box = replace(self, low=self.low.copy(), high=self.high.copy())
        box.low[column], box.high[column] = low, high
        return box

    def with_codes(self, column: int, codes: tuple[float, ...]) -> Box:
        return replace(self, codes=self.codes | {column: codes})

    def toward(self, row: np.ndarray, share: float) -> Box:
        """With that `share` of each end's distance from the setting `row`."""
        low, high = (row + share * (end - row) for end in (self.low, self.high))
        return replace(self, low=low, high=high)

    def points(self, uniform: np.ndarray, sums: Sums) -> np.ndarray:
        """Valid settings that are spread evenly through it, from some of the rows `uniform`."""
        space, x = self.space, self.low + uniform * (self.high - self.low)
        for column, codes in self.codes.items():
            x[:, column] = np.take(
                codes, (uniform[:, column] * len(codes)).astype(int), mode="clip"
            )
        for column, parameter in enumerate(space.parameters.values()):
            if parameter.kind == "int" or parameter.or_zero:
                x[:, column] = _snapped(parameter, x[:, column])
        absent = np.array([parameter.absent for parameter in space.parameters.values()])
        x = np.where(space.active(x), x, absent)
        x = self._with_totals(x, sums) if sums.names else x
        return x[space.valid(x)]

    def _with_totals(self, x: np.ndarray, sums: Sums) -> np.ndarray:
        """The widest parts make up the totals. Rows where they leave their ranges are dropped."""
        space = self.space
        parts = [(space.column(name), space.parameters[name]) for name in sums.names]
        low, high = (
            np.array([p.to_natural(end[column]) for column, p in parts])
            for end in (self.low, self.high)
        )
        active = space.active(x)[:, [column for column, _ in parts]]
        values = np.stack([p.to_natural(x[:, column]) for column, p in parts], -1) * active
        order = qr(sums.weights * (high - low + 1e-12), pivoting=True)[2]
        fill = order[: np.linalg.matrix_rank(sums.weights)]
        lack = sums.totals - values @ sums.weights.T
        values[:, fill] += lack @ np.linalg.pinv(sums.weights[:, fill]).T
        slack = 1e-9 * (1 + np.abs(high))
        is_inside = ((values >= low - slack) & (values <= high + slack))[:, fill].all(-1)
        x = x.copy()
        for index in fill:
            column, parameter = parts[index]
            x[:, column] = parameter.from_natural(values[:, index])
        return x[is_inside]


def _snapped(parameter: Parameter, column: np.ndarray) -> np.ndarray:
    """Onto whole numbers, or out of the gap above 0. Between other steps a process can well run."""
    if parameter.kind == "int":
        return parameter.snap(column)
    return np.where(parameter.to_natural(column) < parameter.low, parameter.snap(column), column)


def rounded_inward(
    parameter: Parameter, low: float, high: float, middle: float
) -> tuple[float, float]:
    """The natural ends of a column's range, with few digits and never wider, around `middle`."""
    bottom, centre, top = (float(parameter.to_natural(np.array(x))) for x in (low, middle, high))
    ends = []
    for value, way, bound in (
        (bottom, math.ceil, parameter.least),
        (top, math.floor, parameter.high),
    ):
        scale = abs(value) if parameter.log and value else parameter.high - parameter.low
        unit = 1 if parameter.kind == "int" else 10.0 ** (math.floor(math.log10(scale)) - 2)
        is_at_bound = abs(value - bound) <= 1e-9 * scale
        ends.append(bound if is_at_bound else float(f"{way(round(value / unit, 6)) * unit:.12g}"))
    centre = float(f"{centre:.12g}")
    bottom, top = min(ends[0], centre), max(ends[1], centre)
    return (round(bottom), round(top)) if parameter.kind == "int" else (bottom, top)
