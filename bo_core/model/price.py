"""How much a gain counts at a setting, given what a trial there costs."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from bo_core.problem.expected_cost import ExpectedCost
from bo_core.problem.space import Space

_POWER = 0.5
"""A gain is divided by this power of the cost."""
_STEP = 1e-4


class Price:
    """(…, D) → (…,): ln of the factor on a gain. It is 0 at the median cost of `usual` (m, D)."""

    def __init__(self, space: Space, cost: ExpectedCost, usual: np.ndarray) -> None:
        self._cost, self._ordered = cost, np.flatnonzero(~space.categorical)
        self._middle = float(np.median(np.log(cost(usual))))
        self._last: tuple[Tensor, Tensor] | None = None

    def __call__(self, x: Tensor) -> Tensor:
        if self._last and self._last[0] is x:  # Each pick of a batch scores the same candidates.
            return self._last[1]
        rows = x.detach().reshape(-1, x.shape[-1]).cpu().numpy()
        values = x.new_tensor(self._log_factor(rows)).reshape(x.shape[:-1])
        if not x.requires_grad:
            self._last = x, values
            return values
        # The cost computes in NumPy, so its slopes are attached by hand.
        steps = _STEP * np.eye(x.shape[-1])[self._ordered, None]
        around = np.stack([rows + steps, rows - steps])
        above, below = self._log_factor(around.reshape(-1, x.shape[-1])).reshape(around.shape[:-1])
        slopes = np.zeros_like(rows)
        slopes[:, self._ordered] = (above - below).T / (2 * _STEP)
        return values + (x.new_tensor(slopes).reshape(x.shape) * (x - x.detach())).sum(-1)

    def _log_factor(self, rows: np.ndarray) -> np.ndarray:
        return _POWER * (self._middle - np.log(self._cost(rows)))

    def of_sets(self, sets: Tensor) -> Tensor:
        """(B, q, D) → (B,): the factor at the mean cost of each set."""
        return -_POWER * (-self(sets) / _POWER).exp().mean(-1).log()


def priced(values: Tensor, base: Tensor | float, log_factor: Tensor) -> Tensor:
    """Signed values, with their gain over `base` scaled. A dear shortfall counts more, not less."""
    gain = values - base
    return base + gain * torch.where(gain > 0, log_factor, -log_factor).exp()
