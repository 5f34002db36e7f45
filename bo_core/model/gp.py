"""One outcome's Gaussian process, for S samples of θ and F fantasies. It never changes.

With V(x) = k(x, X)·Wᵀ, the mean is prior mean + trend + V(x)·r and the covariance
k(x, x′) − V(x)·V(x′)ᵀ. W is the inverse Cholesky factor of the training covariance, and r the
whitened residuals. Conditioning appends rows to both, and keeps the trend's slope. The sparse
model is the same with another W and r, and no trend.
Fantasies differ only in r, so they share one covariance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core.model.data import MIN_NOISE, TrainingData
from bo_core.model.kernel import Kernel
from bo_core.model.trend import Trend
from bo_core.numerics import cholesky, inverse_of_lower

_MIN_VARIANCE = 1e-14
_CACHE_SIZED = 2**16


@dataclass(frozen=True)
class _Watched:
    """The posterior at fixed points `x`. V comes in blocks, so that an update copies little."""

    x: Tensor
    blocks: tuple[Tensor, ...]
    mean: Tensor
    variance: Tensor


@dataclass(frozen=True)
class GP:
    """`prior_mean`, `noise` and the trend's `slope`: (S,).

    `x`: (n, D). `whitener`: (S, n, n). `residuals`: (F, S, n).
    """

    kernel: Kernel
    prior_mean: Tensor
    noise: Tensor
    x: Tensor
    whitener: Tensor
    residuals: Tensor
    jitter: float = 0.0
    watched: _Watched | None = None
    trend: Trend | None = None
    slope: Tensor | None = None

    @classmethod
    def exact(cls, data: TrainingData, theta: Tensor) -> GP:
        kernel, mean = data.kernel(theta), theta[:, -1]
        factor, jitter = cholesky(kernel.among(data.x) + torch.diag_embed(data.noise(theta)))
        whitener = inverse_of_lower(factor)
        residuals = (whitener @ (data.y - mean[:, None])[..., None])[None, ..., 0]
        gp = cls(kernel, mean, data.future_noise(theta), data.x, whitener, residuals, jitter)
        if data.trend is None:
            return gp
        outwardness = whitener @ data.trend.outwardness(data.x)
        slope = data.trend.slope(outwardness, residuals[0])
        residuals = residuals - slope[:, None] * outwardness
        return replace(gp, residuals=residuals, trend=data.trend, slope=slope)

    @classmethod
    def sparse(cls, data: TrainingData, theta: Tensor, inducing: Tensor) -> GP:
        """All results seen through `inducing` points (u, D). What those miss is noise (FITC)."""
        kernel, mean, noise = data.kernel(theta), theta[:, -1], data.noise(theta)
        root = inverse_of_lower(cholesky(kernel.among(inducing), 1e-8)[0])
        gram, moment = torch.zeros_like(root), root.new_zeros(*root.shape[:2], 1)
        for rows in torch.arange(len(data), device=root.device).split(1024):
            features = kernel(data.x[rows], inducing) @ root.mT
            missed = (kernel.variance[:, None] - features.square().sum(-1)).clamp_min(0)
            weighted = (features / (noise[:, rows] + missed)[..., None]).mT
            gram += weighted @ features
            moment += weighted @ (data.y[rows] - mean[:, None])[..., None]
        strengths, axes = torch.linalg.eigh(gram)
        strengths = strengths.clamp_min(1e-12)
        whitener = (strengths / (1 + strengths)).sqrt()[..., None] * (axes.mT @ root)
        residuals = (axes.mT @ moment)[..., 0] / (strengths * (1 + strengths)).sqrt()
        return cls(kernel, mean, data.future_noise(theta), inducing, whitener, residuals[None])

    @property
    def samples(self) -> int:
        return len(self.prior_mean)

    def project(self, x: Tensor) -> Tensor:
        """V: (m, D) or (S, m, D) → (S, m, n)."""
        rows = max(64, _CACHE_SIZED // (self.samples * len(self.x)))
        if x.shape[-2] <= rows:
            return self.kernel(x, self.x) @ self.whitener.mT
        return torch.cat([self.project(chunk) for chunk in x.split(rows, dim=-2)], dim=-2)

    def mean_from(self, projection: Tensor) -> Tensor:
        """V (S, m, n) → (F, S, m), the trend aside."""
        shifts = self.residuals.transpose(0, 1) @ projection.mT
        return shifts.transpose(0, 1) + self.prior_mean[:, None]

    def with_trend(self, mean: Tensor, x: Tensor) -> Tensor:
        """`mean` (…, S, m) plus the trend at `x`, which is (m, D) or (S, m, D)."""
        if self.trend is None or self.slope is None:
            return mean
        return mean + self.slope[:, None] * self.trend.outwardness(x)

    def _mean(self, x: Tensor, projection: Tensor) -> Tensor:
        return self.with_trend(self.mean_from(projection), x)

    def _variance_from(self, projection: Tensor) -> Tensor:
        return self.kernel.variance[:, None] - torch.linalg.vecdot(projection, projection)

    def marginals(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Latent mean (F, S, m) and variance (S, m).

        `x` is (m, D), or (R, m, D) to give each of R equal groups of samples its own points.
        """
        if self.watched is not None and x is self.watched.x:
            return self.watched.mean, self.watched.variance.clamp_min(_MIN_VARIANCE)
        rows = max(64, _CACHE_SIZED // (self.samples * len(self.x)))
        if x.shape[-2] > rows:
            means, variances = zip(*map(self.marginals, x.split(rows, dim=-2)), strict=True)
            return torch.cat(means, dim=-1), torch.cat(variances, dim=-1)
        x = self._per_sample(x)
        projection = self.project(x)
        return self._mean(x, projection), self._variance_from(projection).clamp_min(_MIN_VARIANCE)

    def joint(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """B sets of q points, (B, q, D) → mean (F, S, B, q) and covariance (S, B, q, q)."""
        projection = self.project(x.flatten(0, 1))
        mean = self._mean(x.flatten(0, 1), projection).unflatten(-1, x.shape[:2])
        projection = projection.unflatten(1, x.shape[:2])
        return mean, self.kernel.among(x) - projection @ projection.mT

    def watch(self, x: Tensor) -> GP:
        """The same GP, but it and those conditioned from it answer at once for this very `x`."""
        if self.samples * len(x) * len(self.x) > 2**24:
            return self
        projection = self.project(x)
        mean, variance = self._mean(x, projection), self._variance_from(projection)
        return replace(self, watched=_Watched(x, (projection,), mean, variance))

    def pick(self, indices: Tensor) -> GP:
        """Only these samples of θ."""
        watched = self.watched
        if watched is not None:
            blocks = tuple(block[indices] for block in watched.blocks)
            watched = _Watched(
                watched.x, blocks, watched.mean[:, indices], watched.variance[indices]
            )
        return replace(
            self,
            kernel=self.kernel.pick(indices),
            prior_mean=self.prior_mean[indices],
            noise=self.noise[indices],
            whitener=self.whitener[indices],
            residuals=self.residuals[:, indices],
            watched=watched,
            slope=None if self.slope is None else self.slope[indices],
        )

    def condition(self, x: Tensor, y: Tensor | None = None, noisy: bool = True) -> GP:
        """Given values `y` (F, S, p) at `x` (p, D). Without them, only the variance shrinks."""
        return self._append(x, noisy, y=y)[0]

    def fantasise(self, x: Tensor, normals: Tensor, noisy: bool) -> tuple[GP, Tensor]:
        """Given a joint draw (F, S, p) at `x` (p, D), made from `normals` and returned too."""
        return self._append(x, noisy, normals=normals)

    def _append(
        self, x: Tensor, noisy: bool, y: Tensor | None = None, normals: Tensor | None = None
    ) -> tuple[GP, Tensor]:
        projection = self.project(x)
        mean = self._mean(x, projection)
        covariance = self.kernel.among(x) - projection @ projection.mT
        covariance.diagonal(dim1=1, dim2=2).add_(self.noise[:, None] if noisy else MIN_NOISE)
        factor, _ = cholesky(covariance)
        inverse = inverse_of_lower(factor)
        if normals is None:
            gaps = torch.zeros_like(mean) if y is None else y - mean
            normals = torch.einsum("spq,fsq->fsp", inverse, gaps)
        new_rows = torch.cat([-inverse @ (projection @ self.whitener), inverse], dim=-1)
        whitener = torch.cat([torch.nn.functional.pad(self.whitener, (0, len(x))), new_rows], -2)
        residuals = torch.cat([self.residuals.expand(len(normals), -1, -1), normals], dim=-1)
        watched = self.watched
        if watched is not None:
            cross = self.kernel(x, watched.x)
            parts = projection.split([block.shape[-1] for block in watched.blocks], dim=-1)
            for block, part in zip(watched.blocks, parts, strict=True):
                cross = torch.baddbmm(cross, part, block.mT, alpha=-1)
            update = inverse @ cross
            added = torch.cat([*watched.blocks[1:], update.mT], dim=-1)
            watched = _Watched(
                watched.x,
                (watched.blocks[0], added),
                watched.mean + (normals.transpose(0, 1) @ update).transpose(0, 1),
                watched.variance - update.square().sum(1),
            )
        conditioned = replace(
            self, x=torch.cat([self.x, x]), whitener=whitener, residuals=residuals, watched=watched
        )
        return conditioned, mean + torch.einsum("spq,fsq->fsp", factor, normals)

    def draw(self, rng: np.random.Generator, features: int = 512) -> Callable[[Tensor], Tensor]:
        """One function per sample of θ: (m, D) or (R, m, D) → (S, m). Uses the first fantasy.

        Pathwise: Fourier features give a prior draw, and an exact update bends it to the data.
        """
        prior = _prior_draw(self.kernel, self.x, features, rng)
        # Whitened noise has the covariance that the whitened signal leaves to the identity.
        leftover = -self.whitener @ self.kernel.among(self.x) @ self.whitener.mT
        leftover.diagonal(dim1=1, dim2=2).add_(1)
        normals = self.x.new_tensor(rng.standard_normal((self.samples, len(self.x), 1)))
        noise = cholesky(leftover, 1e-9)[0] @ normals
        gaps = self.residuals[0, ..., None] - self.whitener @ prior(self.x)[..., None] - noise
        weights = self.whitener.mT @ gaps

        def function(x: Tensor) -> Tensor:
            rows = max(64, 2 * _CACHE_SIZED // (self.samples * max(features, len(self.x))))
            chunks = map(self._per_sample, x.split(rows, dim=-2))
            values = [
                self.with_trend(prior(c) + (self.kernel(c, self.x) @ weights)[..., 0], c)
                for c in chunks
            ]
            return torch.cat(values, dim=-1) + self.prior_mean[:, None]

        return function

    def _per_sample(self, x: Tensor) -> Tensor:
        if x.dim() == 2 or len(x) == 1:
            return x.reshape(x.shape[-2:])
        return x.repeat_interleave(self.samples // len(x), dim=0)


def _prior_draw(
    kernel: Kernel, x: Tensor, features: int, rng: np.random.Generator
) -> Callable[[Tensor], Tensor]:
    samples, dimension = kernel.lengthscales.shape
    # The Matérn-5/2 spectrum is a Student t with 5 degrees of freedom.
    radii = np.ones((samples, 1, features))
    if kernel.name == "matern52":
        radii = np.sqrt(5 / rng.chisquare(5, radii.shape))
    scales = x.new_tensor(radii) / kernel.lengthscales[..., None]
    frequencies = x.new_tensor(rng.standard_normal((samples, dimension, features))) * scales
    frequencies = frequencies * ~kernel.categorical[:, None]
    phases = x.new_tensor(rng.uniform(0, 2 * math.pi, (samples, 1, features)))
    amplitudes = x.new_tensor(rng.standard_normal((samples, features, 1)))
    amplitudes = amplitudes * (2 * kernel.variance / features).sqrt()[:, None, None]
    choice_columns, seed = kernel.categorical.nonzero()[:, 0].tolist(), int(rng.integers(2**63))
    directions: dict[tuple[int, int], Tensor] = {}

    def direction(column: int, code: int) -> Tensor:
        """Each choice is an axis of its own, drawn when it is first met. (S, features)."""
        if (column, code) not in directions:
            normals = np.random.default_rng([seed, column, code + 1]).normal(size=radii[:, 0].shape)
            directions[column, code] = x.new_tensor(normals) * scales[:, column] * 0.5**0.5
        return directions[column, code]

    def function(points: Tensor) -> Tensor:
        angles = points @ frequencies + phases
        each = torch.arange(samples, device=x.device)[:, None]
        for column in choice_columns:
            codes, which = points[..., column].detach().unique(return_inverse=True)
            table = torch.stack([direction(column, round(code)) for code in codes.tolist()], dim=1)
            angles = angles + table[each, which]
        return (angles.cos() @ amplitudes)[..., 0]

    return function
