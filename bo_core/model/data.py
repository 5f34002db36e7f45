"""What one GP is trained on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core.model.kernel import Kernel
from bo_core.model.theta import Theta
from bo_core.model.trend import Trend

MIN_NOISE = 1e-8


@dataclass(frozen=True)
class TrainingData:
    """One outcome's results, with the kernel and the trend that model them.

    `x` is (n, D). `y` (n,) is warped. `known_noise` (n,) is a variance, or NaN to learn it.
    `noise_floor` (n,) is added to that: a stated error seldom covers all that varies.
    """

    x: Tensor
    y: Tensor
    known_noise: Tensor
    kernel: Kernel
    trend: Trend | None = None
    noise_floor: Tensor | None = None

    def __len__(self) -> int:
        return len(self.y)

    def noise(self, theta: Theta) -> Tensor:
        """The noise variance of each result, (S, n)."""
        known = self.known_noise.clamp_min(MIN_NOISE)
        return torch.where(known.isnan(), theta.log_noise.exp(), known) + self.floor

    @property
    def floor(self) -> Tensor:
        """`noise_floor`, or zeros."""
        return torch.zeros_like(self.y) if self.noise_floor is None else self.noise_floor

    def trend_prior(self) -> tuple[Tensor, Tensor]:
        """The mean (n,) and covariance (n, n) that the trend adds, its slope integrated out."""
        if self.trend is None:
            return torch.zeros_like(self.y), self.y.new_zeros(len(self), len(self))
        outwardness = self.trend.outwardness(self.x)
        doubt = self.trend.deviation * outwardness
        return self.trend.centre * outwardness, torch.outer(doubt, doubt)

    def prior_mean(self) -> Tensor:
        """The kernel's, (n,)."""
        mean = self.kernel.prior_mean(self.x)
        return torch.zeros_like(self.y) if mean is None else mean

    def future_noise(self, theta: Theta) -> Tensor:
        """The noise variance of a result still to come, (S,)."""
        if self.known_noise.isnan().any():
            return theta.log_noise[:, 0].exp() + self.floor.median()
        return self.known_noise.median().clamp_min(MIN_NOISE).expand(len(theta.mean))

    def extended(self, x: Tensor, y: Tensor) -> TrainingData:
        """With further results (p, D), (p,), as noisy as the last one."""
        padded = self.rows(np.arange(len(self) + len(y)).clip(max=len(self) - 1))
        return replace(padded, x=torch.cat([self.x, x]), y=torch.cat([self.y, y]))

    def subset(self, size: int, rng: np.random.Generator) -> TrainingData:
        """At most `size` results: a fifth are the highest, the others random."""
        if len(self) <= size:
            return self
        ranked = self.y.argsort(descending=True, stable=True).cpu().numpy()
        top = size // 5
        rest = rng.choice(ranked[top:], size - top, replace=False)
        return self.rows(np.concatenate([ranked[:top], rest]))

    def rows(self, indices: np.ndarray) -> TrainingData:
        rows = torch.as_tensor(indices, device=self.x.device)
        noise, floor = self.known_noise[rows], self.floor[rows]
        return replace(self, x=self.x[rows], y=self.y[rows], known_noise=noise, noise_floor=floor)
