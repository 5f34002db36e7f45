"""Between the model's latent values and natural units: all that other layers see of the warps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bo_core.model.warp import Warp
from bo_core.records import Estimate

_Z95 = 1.959963984540054


class Scales:
    """Each method takes an outcome's index in the goal."""

    def __init__(self, warps: Sequence[Warp]) -> None:
        self._warps = warps

    def natural(self, outcome: int, latent: Tensor) -> Tensor:
        return self._warps[outcome].to_natural(latent)

    def limit(self, outcome: int, value: float, side: int, strict: bool) -> tuple[float, float]:
        """The slope and offset of a line in the latent value that is positive on `side` of `value`.

        Between whole numbers the limit lies halfway: a 4 meets `>= 4` with room to spare.
        """
        warp = self._warps[outcome]
        if warp.whole:
            first = math.floor(side * value) + 1 if strict else math.ceil(side * value)
            value = side * (first - 0.5)
        slope = float(side * warp.sign)
        return slope, -slope * float(warp.to_latent(np.array(value)))

    def estimates(self, outcome: int, mean: Tensor, deviation: Tensor) -> list[Estimate]:
        """From latent moments (m,). A warp is monotone, so it carries quantiles over."""
        warp = self._warps[outcome]
        quantiles = warp.to_natural(self._quantiles(outcome, mean, deviation))
        if warp.never_negative:
            quantiles = quantiles.clamp_min(0)
        return [Estimate(*row) for row in quantiles.tolist()]

    def shift(self, outcome: int, start: Tensor, mean: Tensor, deviation: Tensor) -> Estimate:
        """What a latent step of that mean and deviation from `start` adds, in natural units."""
        ends = self.natural(
            outcome, self._quantiles(outcome, (start + mean)[None], deviation[None])
        )
        return Estimate(*(ends[0] - self.natural(outcome, start)).tolist())

    def pass_rates(
        self, outcome: int, mean: Tensor, deviation: Tensor, scatter: Tensor
    ) -> list[Estimate]:
        """The share of runs that pass, from the moments (m,) and the runs' variance about them."""
        slope, offset = self.limit(outcome, 1, 1, strict=False)
        margins = slope * self._quantiles(outcome, mean, deviation) + offset
        rates = torch.special.ndtr(margins / scatter.clamp_min(1e-12).sqrt())
        rates[:, 0] = torch.special.ndtr(margins[:, 0] / (scatter + deviation.square()).sqrt())
        rates[:, 1], rates[:, 2] = rates[:, :2].amin(1), rates[:, ::2].amax(1)
        return [Estimate(*row) for row in rates.tolist()]

    def _quantiles(self, outcome: int, mean: Tensor, deviation: Tensor) -> Tensor:
        """(m, 3): those that become the median, the low end and the high end."""
        offsets = mean.new_tensor([0, -_Z95, _Z95]) * self._warps[outcome].sign
        return mean[:, None] + deviation[:, None] * offsets
