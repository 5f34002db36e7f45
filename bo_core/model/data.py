"""What one GP is trained on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from bo_core.model import gross_errors
from bo_core.model.errors import SharedErrors
from bo_core.model.kernel import Kernel
from bo_core.model.theta import Theta
from bo_core.model.trend import Trend

MIN_NOISE = 1e-8


@dataclass(frozen=True)
class TrainingData:
    """One outcome's results, with the kernel and the trend that model them.

    `x` is (n, D). `y` (n,) is warped. `known_noise` (n,) is a variance, or NaN to learn it.
    `noise_floor` (n,) is added to that: a stated error seldom covers all that varies. `gross` (n,)
    flags the gross errors, and is None where none are allowed for. `vagueness` (n,) is a
    variance that stands for a result being censored, and so is no noise of future ones.
    """

    x: Tensor
    y: Tensor
    known_noise: Tensor
    kernel: Kernel
    trend: Trend | None = None
    noise_floor: Tensor | None = None
    errors: SharedErrors | None = None
    gross: Tensor | None = None
    vagueness: Tensor | None = None

    def __len__(self) -> int:
        return len(self.y)

    def noise(self, theta: Theta) -> Tensor:
        """The noise variance of each result, (S, n)."""
        known, learnt = self.known_noise.clamp_min(MIN_NOISE), theta.log_noise.exp()
        if self.errors is not None:
            learnt = (learnt - self.shared_variances(theta)[:, :1]).clamp_min(MIN_NOISE)
        noise = torch.where(known.isnan(), learnt, known) + self.floor
        if self.vagueness is not None:
            noise = noise + self.vagueness
        return noise if self.gross is None else noise + gross_errors.VARIANCE * self.gross.to(noise)

    def shared_variances(self, theta: Theta) -> Tensor:
        """That of the roughness, and of each block's offsets: (S, 1 + J)."""
        if self.errors is None:
            return torch.zeros_like(theta.log_noise)
        return self.errors.shares(theta.shared) * theta.log_noise.exp()

    def with_errors(self, covariance: Tensor, theta: Theta) -> Tensor:
        """Add the errors' covariance to that of the function, (S, n, n), in place."""
        if self.errors is not None:
            covariance += (self.shared_variances(theta) @ self._same).view_as(covariance)
        covariance.diagonal(dim1=1, dim2=2).add_(self.noise(theta))
        return covariance

    @cached_property
    def _same(self) -> Tensor:
        assert self.errors is not None
        return self.errors.same().flatten(1)

    @property
    def floor(self) -> Tensor:
        """`noise_floor`, or zeros."""
        return torch.zeros_like(self.y) if self.noise_floor is None else self.noise_floor

    def trend_prior(self) -> tuple[Tensor, Tensor]:
        """The mean (n,) and covariance (n, n) that the trend adds, its slopes integrated out."""
        if self.trend is None:
            return torch.zeros_like(self.y), self.y.new_zeros(len(self), len(self))
        outwardness = self.trend.outwardness(self.x)
        return outwardness @ self.trend.centre, outwardness @ self.trend.covariance @ outwardness.T

    def prior_mean(self) -> Tensor:
        """The kernel's, (n,)."""
        mean = self.kernel.prior_mean(self.x)
        return torch.zeros_like(self.y) if mean is None else mean

    def future_noise(self, theta: Theta) -> Tensor:
        """The variance of a result still to come about the smooth function, offsets aside: (S,)."""
        if self.known_noise.isnan().any():
            return theta.log_noise[:, 0].exp() + self.floor.median()
        return self.known_noise.median().clamp_min(MIN_NOISE).expand(len(theta.mean))

    def extended(self, x: Tensor, y: Tensor) -> TrainingData:
        """With further results (p, D), (p,), as noisy as the last one."""
        padded = self.rows(np.arange(len(self) + len(y)).clip(max=len(self) - 1))
        errors = self.errors and self.errors.extended(len(y))
        return replace(padded, x=torch.cat([self.x, x]), y=torch.cat([self.y, y]), errors=errors)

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
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            known_noise=self.known_noise[rows],
            noise_floor=self.floor[rows],
            errors=self.errors and self.errors.rows(rows),
            vagueness=None if self.vagueness is None else self.vagueness[rows],
            gross=None if self.gross is None else self.gross[..., rows],
        )
