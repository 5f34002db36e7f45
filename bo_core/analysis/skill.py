"""How well the model predicts results that it has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bo_core.records import Estimate

_BROAD_TREND, _GOOD = 0.4, 0.75


@dataclass(frozen=True)
class Skill:
    """The score of `count` left-out predictions of one outcome.

    `inside` of the results fell in their 95% intervals, and `miss` is the median error.
    `agreement` is the rank correlation of results and predictions, or None if nothing varies.
    Luck and offsets can give agreement too, so it counts only if the outcome `shows_effect`.
    """

    count: int
    inside: int
    miss: float
    agreement: float | None
    shows_effect: bool = True

    @classmethod
    def of(
        cls, measured: Sequence[float], predictions: Sequence[Estimate], shows_effect: bool = True
    ) -> Skill:
        predicted = [estimate.value for estimate in predictions]
        varies = len(set(measured)) > 1 and len(set(predicted)) > 1
        return cls(
            count=len(measured),
            inside=sum(e.low <= y <= e.high for y, e in zip(measured, predictions, strict=True)),
            miss=float(np.median(np.abs(np.subtract(measured, predicted)))),
            # By rank, so that one wild result neither makes nor breaks the verdict.
            agreement=float(stats.spearmanr(measured, predicted).statistic) if varies else None,
            shows_effect=shows_effect,
        )

    @property
    def has_trend(self) -> bool:
        return self.shows_effect and (self.agreement or 0) >= _BROAD_TREND

    @property
    def has_detail(self) -> bool:
        return self.shows_effect and (self.agreement or 0) >= _GOOD

    @property
    def overconfident(self) -> bool:
        """Whether more results missed their intervals than chance explains."""
        is_few = self.inside < 0.9 * self.count
        return is_few and bool(stats.binom.cdf(self.inside, self.count, 0.95) < 0.05)
