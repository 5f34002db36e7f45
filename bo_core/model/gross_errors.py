"""Gross errors: a slipped digit, a swapped vial. Each result may have much more noise than usual.

Whether one has follows from its leave-one-out residual, given the others' flags. Changing a flag
changes C by one entry, and so C⁻¹ and α = C⁻¹·e by rank one.
"""

from __future__ import annotations

import math

import numpy as np

CHANCE = 0.03
VARIANCE = 3.0
"""What a gross error adds to a result's noise, on the standardised scale."""
MAX_RESULTS = 500
LOG_PRIOR_ODDS = math.log(CHANCE / (1 - CHANCE))
_SWEEPS = 2
_UNUSUAL = 3.0
"""In deviations of the leave-one-out prediction."""


class Flags:
    """Which results are gross errors under one θ. `precision` is C⁻¹ under the `flags` (n,)."""

    def __init__(self, precision: np.ndarray, weights: np.ndarray, flags: np.ndarray) -> None:
        self._precision, self._weights, self.flags = precision, weights, flags.copy()

    def _residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """Each squared leave-one-out residual, and its variance if the result is sound."""
        total = 1 / self._precision.diagonal()
        return (self._weights * total) ** 2, np.maximum(total - VARIANCE * self.flags, 1e-10)

    def log_odds(self) -> np.ndarray:
        """Of each result being a gross error, given the others' flags."""
        squared, sound = self._residuals()
        gross = sound + VARIANCE
        return LOG_PRIOR_ODDS + 0.5 * (np.log(sound / gross) + squared * (1 / sound - 1 / gross))

    def flip(self, index: int) -> None:
        change = -VARIANCE if self.flags[index] else VARIANCE
        column = self._precision[index]
        gain = change / max(1 + change * column[index], 1e-12)
        self._weights = self._weights - gain * self._weights[index] * column
        self._precision = self._precision - gain * np.outer(column, column)
        self.flags[index] = not self.flags[index]

    def flag_unusual(self) -> np.ndarray:
        """Flag the results that lie far from their predictions, the farthest first."""
        for _ in range(1 + len(self.flags) // 10):
            squared, sound = self._residuals()
            surprise = np.where(self.flags, 0.0, squared / sound)
            if surprise.max() < _UNUSUAL**2:
                break
            self.flip(int(surprise.argmax()))
        return self.flags

    def clear_unlikely(self) -> np.ndarray:
        """Clear the flags that are more likely wrong than right, the least likely first."""
        while (odds := np.where(self.flags, self.log_odds(), np.inf)).min() < 0:
            self.flip(int(odds.argmin()))
        return self.flags

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Gibbs sweeps. Few flags change, so each step finds the next one that does."""
        count = len(self.flags)
        for _ in range(_SWEEPS):
            thresholds, start = rng.logistic(size=count), 0
            while len(
                due := np.flatnonzero(((self.log_odds() > thresholds) != self.flags)[start:])
            ):
                self.flip(start + int(due[0]))
                start += int(due[0]) + 1
        return self.flags
