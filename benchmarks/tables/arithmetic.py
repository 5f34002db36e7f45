"""Means with their errors, and regrets."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

REGRET_FLOOR = 1e-3


@dataclass(frozen=True)
class Mean:
    """A mean with its standard error, which is NaN for a single value."""

    value: float
    error: float

    @classmethod
    def of(cls, values: Sequence[float]) -> Mean:
        deviation = np.std(values, ddof=1) if len(values) > 1 else math.nan
        return cls(float(np.mean(values)), float(deviation / math.sqrt(len(values))))

    def lead(self, other: Mean, sign: int = 1) -> float:
        """By how many standard errors of the difference it is better. `sign` is 1 if lower is."""
        gap, error = sign * (other.value - self.value), math.hypot(self.error, other.error)
        if error == 0:
            return math.copysign(math.inf, gap) if gap else 0.0
        return gap / error

    def __str__(self) -> str:
        if not self.error > 0:
            return f"{self.value:.6g}" + ("" if math.isnan(self.error) else " ± 0")
        decimals = min(max(1 - math.floor(math.log10(self.error)), 0), 6)
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


@dataclass(frozen=True)
class Regret:
    """The distance to the optimum, floored at a thousandth of random search's median distance."""

    sign: int
    optimum: float
    floor: float

    @classmethod
    def build(
        cls, sign: int, optimum: float | None, random: Sequence[float], found: Iterable[float]
    ) -> Regret:
        """Where the optimum is unknown, the best value that any run `found` stands for it."""
        if optimum is None:
            optimum = sign * min(sign * value for value in found)
        typical = float(np.median(sign * (np.array(random) - optimum)))
        return cls(sign, optimum, max(REGRET_FLOOR * typical, 1e-12))

    def __call__(self, scores: Sequence[float] | Sequence[Sequence[float]]) -> np.ndarray:
        return np.maximum(self.sign * (np.array(scores) - self.optimum), self.floor)

    def median(self, scores: Sequence[float]) -> float:
        return float(np.median(self(scores)))
