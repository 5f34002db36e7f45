"""A learning curve of any length, in a few dozen numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from bo_core.problem.stopping import Take
from bo_core.records import MAX_STEP, Curve

RUNGS = tuple(sorted(k * 2**power for k in (1, 3) for power in range(MAX_STEP.bit_length() + 1)))
_LARGER_SURGE = 3.0
_SURGE = 0.03
"""Of a curve's whole gain."""


def _higher(before: float, level: float) -> float:
    return before if before > level else level


def halfway(rung: int) -> int:
    """The index of the rung at half the steps of that one, from which a pace is measured."""
    return max(rung - 2, 0)


class CurveSummary:
    """One outcome of one trial: its `level` at the last `step`, and its `levels` at the rungs.

    `sign` is +1 if more of the outcome is better, else −1. A rung between two steps is
    interpolated, and one before the first step is NaN. A diverged trial's level is −∞.

        summary = CurveSummary(-1, "last", [(1, 0.9), (2, 0.7)])
        summary.add(3, 0.6)
    """

    def __init__(self, sign: int, take: Take, curve: Curve = ()) -> None:
        self.sign, self.take = sign, take
        self.step, self.level = 0, math.nan
        self.levels: list[float] = []
        self._was_finite = False
        for step, value in curve:
            self.add(step, value)

    def add(self, step: int, value: float) -> None:
        """A step that is not beyond the last one is ignored, so none counts twice."""
        if step <= self.step:
            return
        if math.isfinite(value):
            level = self.sign * value
        elif math.isnan(value) and self._was_finite:
            level = self.level  # Training in half precision often recovers from one NaN.
        else:
            level = -math.inf
        if self.take == "best" and self.step:
            level = max(level, self.level)
        while (rung := RUNGS[len(self.levels)]) <= step:
            self.levels.append(self._between(rung, step, level))
        self.step, self.level, self._was_finite = step, level, math.isfinite(value)

    def _between(self, rung: int, step: int, level: float) -> float:
        if rung == step or level == self.level:
            return level
        if not math.isfinite(level + self.level):
            return self.level
        share = (rung - self.step) / (step - self.step)
        return (1 - share) * self.level + share * level

    @property
    def first(self) -> float:
        """The earliest level that is known."""
        return next((at for at in self.levels if not math.isnan(at)), self.level)

    def surge_after(self, rung: int) -> float:
        """What it gained once it doubled its pace late on, as when a rate is cut; or 0."""
        levels = [min(best, self.level) for best in accumulate(self.levels, _higher)]
        gains = [after - before for before, after in pairwise(levels)]
        paces = [gain / (RUNGS[k + 1] - RUNGS[k]) for k, gain in enumerate(gains)]
        least = _SURGE * (self.level - self.first)
        for k in range(max(rung, 1), len(gains)):
            if RUNGS[k] >= self.step / 4 and paces[k] > 2 * paces[k - 1] and gains[k] > least > 0:
                return self.level - levels[k]
        return 0.0

    def at(self, rung: int) -> float:
        """The level at the rung of that index. A trial that ended before it keeps its last."""
        return self.levels[rung] if rung < len(self.levels) else self.level

    def curve(self) -> Curve:
        """The shortest curve with this summary, in natural units: all that a `Result` needs."""
        levels = dict(zip(RUNGS, self.levels, strict=False)) | {self.step: self.level}
        return tuple((step, self.sign * at) for step, at in levels.items() if not math.isnan(at))


def leeway(leaders: Sequence[CurveSummary], rung: int) -> float:
    """By how much a trial may trail the first of these whole curves there, and yet end ahead.

    That one has overtaken the others. And if it surged later, a trial's surge may be far larger.
    """
    lag = max(leader.at(rung) for leader in leaders) - leaders[0].at(rung)
    total = lag + _LARGER_SURGE * leaders[0].surge_after(rung)
    return total if math.isfinite(total) else 0.0
