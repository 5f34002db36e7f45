"""One outcome's Gaussian process, for S samples of θ and F fantasies. It never changes.

    mean(x)    = prior mean(x) + V(x)·z,   V(x) = k(x, X)·Wᵀ,   z = W·(y − prior mean(X))
    cov(x, x′) = k(x, x′) − V(x)·V(x′)ᵀ

W is the `inverse_factor` and z the `residuals`. Conditioning appends rows to both, and keeps the
trend's slopes. The sparse model is the same with another W and z, and no trend. Fantasies differ
only in z, so they share one covariance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core import cancelling
from bo_core.model.data import MIN_NOISE, TrainingData
from bo_core.model.kernel import Covariance
from bo_core.model.theta import Theta
from bo_core.model.trend import Trend
from bo_core.numerics import cholesky, inverse_of_lower

_MIN_VARIANCE = 1e-14
_CACHE_SIZED = 2**16
_SAME_SETTING = 1e-9
_HEAVY_TAILS = 1.4
"""On the variance at a tried setting. Real problems are no draws from a GP, and the errors there
have the tails of Student's t: a normal's 95% interval held 89% of them."""


@dataclass(frozen=True)
class _Cached:
    """The posterior at fixed points `x`. V comes in blocks, so that an update copies little."""

    x: Tensor
    blocks: tuple[Tensor, ...]
    mean: Tensor
    variance: Tensor


@dataclass(frozen=True)
class GP:
    """One outcome's posterior. Its prior mean is `constant` + `slopes` × the trend + the kernel's.

    It is that of the smooth function, to which roughness is part of the `noise` (S,): see `truth`.
    `constant`: (S, 1). `x`: (n, D). `inverse_factor`: (S, n, n). `residuals`: (F, S, n).
    An exact GP keeps its `data`, and the variances (S, 1 + J) that results have `shared`.
    """

    kernel: Covariance
    constant: Tensor
    noise: Tensor
    x: Tensor
    inverse_factor: Tensor
    residuals: Tensor
    jitter: float = 0.0
    cached: _Cached | None = None
    trend: Trend | None = None
    slopes: Tensor | None = None
    shared: Tensor | None = None
    data: TrainingData | None = None

    @classmethod
    def exact(cls, data: TrainingData, rows: Tensor) -> GP:
        """Under the samples `rows` (S, size) of θ."""
        theta = Theta.of(rows, data.errors)
        kernel = data.kernel.at(theta.kernel)
        factor, jitter = cholesky(data.with_errors(kernel.among(data.x).clone(), theta))
        inverse = inverse_of_lower(factor)
        errors = data.y - data.prior_mean() - theta.mean
        residuals = (inverse @ errors[..., None])[None, ..., 0]
        gp = cls(kernel, theta.mean, data.future_noise(theta), data.x, inverse, residuals, jitter)
        gp = replace(gp, shared=data.shared_variances(theta), data=data)
        if data.trend is None:
            return gp
        outwardness = inverse @ data.trend.outwardness(data.x)
        slopes = data.trend.slopes(outwardness, residuals[0])
        residuals = residuals - (outwardness @ slopes[..., None])[..., 0]
        return replace(gp, residuals=residuals, trend=data.trend, slopes=slopes)

    @classmethod
    def sparse(cls, data: TrainingData, rows: Tensor, inducing: Tensor) -> GP:
        """All results seen through `inducing` points U (u, D). What those miss is noise (FITC).

        With R = chol(k(U, U))⁻¹, Φ = k(X, U)·Rᵀ and the noise Λ, let Φᵀ·Λ⁻¹·Φ = Q·diag(s)·Qᵀ.
        Then W = √(s / (1 + s))·Qᵀ·R and z = Qᵀ·Φᵀ·Λ⁻¹·(y − mean) / √(s·(1 + s)).
        """
        theta = Theta.of(rows)
        kernel, noise = data.kernel.at(theta.kernel), data.noise(theta)
        root = inverse_of_lower(cholesky(kernel.among(inducing), 1e-8)[0])
        gram, moment = torch.zeros_like(root), root.new_zeros(*root.shape[:2], 1)
        errors = data.y - data.prior_mean() - theta.mean
        for chunk in torch.arange(len(data), device=root.device).split(1024):
            features = kernel(data.x[chunk], inducing) @ root.mT
            missed = (kernel.diagonal(data.x[chunk]) - features.square().sum(-1)).clamp_min(0)
            weighted = (features / (noise[:, chunk] + missed)[..., None]).mT
            gram += weighted @ features
            moment += weighted @ errors[:, chunk, None]
        strengths, axes = torch.linalg.eigh(gram)
        strengths = strengths.clamp_min(1e-12)
        inverse = (strengths / (1 + strengths)).sqrt()[..., None] * (axes.mT @ root)
        residuals = (axes.mT @ moment)[..., 0] / (strengths * (1 + strengths)).sqrt()
        return cls(kernel, theta.mean, data.future_noise(theta), inducing, inverse, residuals[None])

    @property
    def samples(self) -> int:
        return len(self.constant)

    def project(self, x: Tensor) -> Tensor:
        """V: (m, D) or (S, m, D) → (S, m, n)."""
        cancelling.check()
        rows = max(64, _CACHE_SIZED // (self.samples * len(self.x)))
        if x.shape[-2] <= rows:
            return self.kernel(x, self.x) @ self.inverse_factor.mT
        return torch.cat([self.project(chunk) for chunk in x.split(rows, dim=-2)], dim=-2)

    def project_sets(self, sets: Tensor) -> tuple[Tensor, Tensor]:
        """(B, q, D) → V (S, B, q, n), and the covariance within each set (S, B, q, q)."""
        projection = self.project(sets.flatten(0, 1)).unflatten(1, sets.shape[:2])
        return projection, self.kernel.among(sets) - projection @ projection.mT

    def prior_mean(self, x: Tensor) -> Tensor:
        """(m, D) or (S, m, D) → (S, m), or (S, 1) if it is the same everywhere."""
        guided = self.kernel.family.prior_mean(x)
        mean = self.constant if guided is None else self.constant + guided
        if self.trend is None or self.slopes is None:
            return mean
        return mean + (self.trend.outwardness(x) @ self.slopes[..., None])[..., 0]

    def mean_from(self, x: Tensor, projection: Tensor) -> Tensor:
        """At `x`, given its V (S, m, n) → (F, S, m)."""
        shifts = self.residuals.transpose(0, 1) @ projection.mT
        return shifts.transpose(0, 1) + self.prior_mean(x)

    def variance_from(self, x: Tensor, projection: Tensor) -> Tensor:
        """At `x`, given its V (S, m, n) → (S, m)."""
        return self.kernel.diagonal(x) - torch.linalg.vecdot(projection, projection)

    def marginals(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Latent mean (F, S, m) and variance (S, m).

        `x` is (m, D), or (R, m, D) to give each of R equal groups of samples its own points.
        """
        if self.cached is not None and x is self.cached.x:
            return self.cached.mean, self.cached.variance.clamp_min(_MIN_VARIANCE)
        rows = max(64, _CACHE_SIZED // (self.samples * len(self.x)))
        if x.shape[-2] > rows:
            means, variances = zip(*map(self.marginals, x.split(rows, dim=-2)), strict=True)
            return torch.cat(means, dim=-1), torch.cat(variances, dim=-1)
        x = self._per_sample(x)
        projection = self.project(x)
        return self.mean_from(x, projection), self.variance_from(x, projection).clamp_min(
            _MIN_VARIANCE
        )

    def truth(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """As `marginals` at (m, D), with the roughness, which is known only where it was tried."""
        mean, variance = self.marginals(x)
        if self.shared is None or self.data is None:
            return mean, variance
        roughness, tried = self.shared[:, :1], self.data.x
        same = torch.cdist(x, tried, p=torch.inf) < _SAME_SETTING
        rows = same.any(-1).nonzero()[:, 0]
        own = same[rows].to(x.dtype) @ self.inverse_factor[..., : len(tried)].mT
        projection = self.project(x[rows]) + roughness[..., None] * own
        mean, variance = mean.clone(), variance + roughness
        mean[..., rows] = self.mean_from(x[rows], projection)
        variance[:, rows] = _HEAVY_TAILS * (self.variance_from(x[rows], projection) + roughness)
        return mean, variance.clamp_min(_MIN_VARIANCE)

    @property
    def scatter(self) -> Tensor:
        """The variance (S,) of a run in a future batch about the `truth`: noise and offsets."""
        if self.shared is None:
            return self.noise
        return (self.noise - self.shared[:, 0]).clamp_min(0) + self.shared[:, 1:].sum(-1)

    def offsets(self, block: str) -> tuple[list[int], Tensor, Tensor] | None:
        """Of a block's L levels: each one's first result, and their mean and variance (S, L)."""
        errors = self.data.errors if self.data else None
        if errors is None or self.shared is None or block not in errors.blocks:
            return None
        row = 1 + errors.blocks.index(block)
        levels, prior = errors.levels[row], self.shared[:, row, None]
        members = (levels.unique()[:, None] == levels).to(prior)
        projection = prior[..., None] * members @ self.inverse_factor[..., : len(levels)].mT
        mean = (projection @ self.residuals[0, ..., None])[..., 0]
        return members.argmax(1).tolist(), mean, (prior - projection.square().sum(-1)).clamp_min(0)

    def weights(self) -> Tensor:
        """C⁻¹·(y − prior mean), (S, n)."""
        return (self.inverse_factor.mT @ self.residuals[0, ..., None])[..., 0]

    def joint(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """B sets of q points, (B, q, D) → mean (F, S, B, q) and covariance (S, B, q, q)."""
        projection, covariance = self.project_sets(x)
        mean = self.mean_from(x.flatten(0, 1), projection.flatten(1, 2))
        return mean.unflatten(-1, x.shape[:2]), covariance

    def cached_at(self, x: Tensor) -> GP:
        """The same GP, but it and those conditioned from it answer at once for this very `x`."""
        if self.samples * len(x) * len(self.x) > 2**24:
            return self
        projection = self.project(x)
        mean, variance = self.mean_from(x, projection), self.variance_from(x, projection)
        return replace(self, cached=_Cached(x, (projection,), mean, variance))

    def pick(self, indices: Tensor) -> GP:
        """Only these samples of θ."""
        cached = self.cached
        if cached is not None:
            blocks = tuple(block[indices] for block in cached.blocks)
            cached = _Cached(cached.x, blocks, cached.mean[:, indices], cached.variance[indices])
        return replace(
            self,
            kernel=self.kernel.pick(indices),
            constant=self.constant[indices],
            noise=self.noise[indices],
            inverse_factor=self.inverse_factor[indices],
            residuals=self.residuals[:, indices],
            cached=cached,
            slopes=None if self.slopes is None else self.slopes[indices],
            shared=None if self.shared is None else self.shared[indices],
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
        """With L·Lᵀ the covariance at `x`, W gains the rows L⁻¹·[−V·W, I], and z L⁻¹·(y − mean)."""
        projection = self.project(x)
        mean = self.mean_from(x, projection)
        covariance = self.kernel.among(x) - projection @ projection.mT
        covariance.diagonal(dim1=1, dim2=2).add_(self.noise[:, None] if noisy else MIN_NOISE)
        factor, _ = cholesky(covariance)
        inverse = inverse_of_lower(factor)
        if normals is None:
            gaps = torch.zeros_like(mean) if y is None else y - mean
            normals = torch.einsum("spq,fsq->fsp", inverse, gaps)
        new_rows = torch.cat([-inverse @ (projection @ self.inverse_factor), inverse], dim=-1)
        inverse_factor = torch.nn.functional.pad(self.inverse_factor, (0, len(x), 0, len(x)))
        inverse_factor[:, -len(x) :] = new_rows
        residuals = torch.cat([self.residuals.expand(len(normals), -1, -1), normals], dim=-1)
        cached = self.cached
        if cached is not None:
            cross = self.kernel(x, cached.x)
            parts = projection.split([block.shape[-1] for block in cached.blocks], dim=-1)
            for block, part in zip(cached.blocks, parts, strict=True):
                cross = torch.baddbmm(cross, part, block.mT, alpha=-1)
            update = inverse @ cross
            added = torch.cat([*cached.blocks[1:], update.mT], dim=-1)
            cached = _Cached(
                cached.x,
                (cached.blocks[0], added),
                cached.mean + (normals.transpose(0, 1) @ update).transpose(0, 1),
                cached.variance - update.square().sum(1),
            )
        conditioned = replace(
            self,
            x=torch.cat([self.x, x]),
            inverse_factor=inverse_factor,
            residuals=residuals,
            cached=cached,
        )
        return conditioned, mean + torch.einsum("spq,fsq->fsp", factor, normals)

    def draw(self, rng: np.random.Generator, anchors: Tensor) -> Callable[[Tensor], Tensor]:
        """One function per sample of θ: (m, D) or (R, m, D) → (S, m). Uses the first fantasy.

        Pathwise: a draw f from the prior, plus V(x)·(z − W·(f(X) + noise)), which bends it to the
        data. Under a kernel with no known spectrum it is exact only at X and the `anchors` (a, D).
        """
        prior = self.kernel.draw(rng, torch.cat([self.x, anchors]))
        # Whitened noise has the covariance that the whitened signal leaves to the identity.
        leftover = -self.inverse_factor @ self.kernel.among(self.x) @ self.inverse_factor.mT
        leftover.diagonal(dim1=1, dim2=2).add_(1)
        normals = self.x.new_tensor(rng.standard_normal((self.samples, len(self.x), 1)))
        noise = cholesky(leftover, 1e-9)[0] @ normals
        gaps = self.residuals[0, ..., None] - self.inverse_factor @ prior(self.x)[..., None] - noise
        weights = self.inverse_factor.mT @ gaps

        def function(x: Tensor) -> Tensor:
            rows = max(64, 2 * _CACHE_SIZED // (self.samples * max(512, len(self.x))))
            values = [
                self.prior_mean(c) + prior(c) + (self.kernel(c, self.x) @ weights)[..., 0]
                for c in map(self._per_sample, x.split(rows, dim=-2))
            ]
            return torch.cat(values, dim=-1)

        return function

    def _per_sample(self, x: Tensor) -> Tensor:
        if x.dim() == 2 or len(x) == 1:
            return x.reshape(x.shape[-2:])
        return x.repeat_interleave(self.samples // len(x), dim=0)
