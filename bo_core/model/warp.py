"""The monotone map between an outcome's natural units and the scale on which the GP works."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

_HEAVY_TAIL = 0.5


@dataclass(frozen=True)
class Warp:
    """latent = (h(gap) − centre) / spread, where gap = sign·(origin − y) / unit.

    h is −gap, or −ln(1 + gap) with `logarithmic`, which keeps very bad results from drowning the
    differences among good ones. `sign` turns an objective so that higher is better. Gaps beyond
    ±`limit` are absurd values, such as a diverged loss, and are trained on as if at the limit.
    """

    sign: int
    origin: float
    unit: float
    limit: float = np.inf
    logarithmic: bool = False
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def fit(cls, y: np.ndarray, direction: int, allow_log: bool = True) -> Warp:
        """`direction` is +1 or −1 for an outcome that is maximised or minimised, else 0."""
        sign = direction or 1
        origin = sign * np.max(sign * y) if direction else np.sort(y)[len(y) // 2]
        gaps = np.sort(np.abs(origin / 2 - y / 2)) * 2
        limit = _absurd_beyond(gaps)
        positive = np.minimum(gaps[gaps > 0], limit)
        unit = float(np.median(positive)) if len(positive) else abs(origin) or 1.0
        warp = cls(sign, float(origin), unit, limit / unit)
        if direction and allow_log and len(positive) > 1:
            scaled = np.minimum(gaps, limit) / min(gaps[-1], limit)
            skewness = np.mean((scaled - scaled.mean()) ** 3) / scaled.std() ** 3
            warp = replace(warp, logarithmic=bool(skewness > _HEAVY_TAIL))
        latent = warp.to_latent(y)
        return replace(warp, centre=float(latent.mean()), spread=float(latent.std()) or 1.0)

    def _gap(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.clip(self.sign * (self.origin - y) / self.unit, -self.limit, self.limit)

    def to_latent(self, y: np.ndarray) -> np.ndarray:
        gap = self._gap(y)
        if self.logarithmic:
            # Linear beyond the best result, so that the warp sets no ceiling on predictions.
            gap = np.log1p(gap.clip(0)) + gap.clip(None, 0)
        return (-gap - self.centre) / self.spread

    def slope(self, y: np.ndarray) -> np.ndarray:
        """|d latent / d y|, which carries standard errors over."""
        squeeze = 1 + self.logarithmic * self._gap(y).clip(0)
        return 1 / (self.unit * self.spread * squeeze)

    def to_natural(self, latent: Tensor) -> Tensor:
        gap = -(latent * self.spread + self.centre)
        if self.logarithmic:
            gap = torch.where(gap > 0, gap.clamp_max(100).expm1(), gap)
        return self.origin - self.sign * self.unit * gap


def _absurd_beyond(gaps: np.ndarray) -> float:
    """A little over the last of the sorted gaps before a leap by orders of magnitude.

    The fewer results lie below a leap, the likelier it is that they are merely a near tie.
    """
    below = np.arange(1, len(gaps))
    several = (below >= 4) & (below >= len(gaps) / 4)
    leap = np.where(below >= 0.6 * len(gaps), 1e4, np.where(several, 1e7, 1e16))
    with np.errstate(over="ignore"):
        leaps = np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] > leap * gaps[:-1]))
    return 3 * float(gaps[leaps[0]]) if len(leaps) else np.inf
