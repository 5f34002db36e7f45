"""A trend in the GP's mean: results are expected to worsen toward the ends of the ranges.

People set ranges around what they think is good. A constant mean ignores that, and spends many
trials in corners, where a GP is always least sure. The slope is learnt, and may change its sign.
"""

from __future__ import annotations

from dataclasses import dataclass

from torch import Tensor

MIN_LEVELS = 10
"""With fewer values than this, a parameter's first and last are as plausible as any."""
_SLOPE = 0.25
# Of |2x − 1|³ for a uniform x. The cube leaves the middle of a range nearly flat.
_MEAN, _VARIANCE = 1 / 4, 1 / 7 - 1 / 16


@dataclass(frozen=True)
class Trend:
    """slope × `outwardness`, over the `columns` (D,) that are flagged, with a normal prior."""

    columns: Tensor
    centre: float
    deviation: float

    @classmethod
    def along(cls, columns: Tensor) -> Trend | None:
        """The default, which fades in from 3 columns to 6.

        With fewer, the corners are soon tried, and a trend only keeps a search of a rugged
        landscape from its outskirts.
        """
        strength = _SLOPE * min((int(columns.sum()) - 2) / 4, 1)
        return cls(columns, -strength, strength) if strength > 0 else None

    def outwardness(self, x: Tensor) -> Tensor:
        """(…, D) → (…,), with mean 0 and variance 1 over the unit cube."""
        weights = self.columns.to(x.dtype)
        # Results from before a range was narrowed may lie far outside it.
        reach = (2 * x - 1).abs().clamp_max(1)
        return (reach**3 - _MEAN) @ (weights / (_VARIANCE * weights.sum()).sqrt())

    def slope(self, outwardness: Tensor, residuals: Tensor) -> Tensor:
        """The posterior mean (S,), from both (S, n) as each sample of θ whitens them."""
        precision = self.deviation**-2
        evidence = (outwardness * residuals).sum(-1)
        return (precision * self.centre + evidence) / (precision + outwardness.square().sum(-1))
