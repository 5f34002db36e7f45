"""The posterior over all outcomes: an independent GP for each, and where trials fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core.model.feasibility import log_success
from bo_core.model.features import squared_gaps
from bo_core.model.gp import GP


@dataclass(frozen=True)
class Posterior:
    """Values are latent (warped), with the K outcomes first. It never changes."""

    gps: tuple[GP, ...]
    classifier: GP | None = None

    @property
    def samples(self) -> int:
        return self.gps[0].samples

    @property
    def outcomes(self) -> int:
        return len(self.gps)

    @property
    def size(self) -> int:
        """The side of the largest matrix that each sample of θ holds."""
        return max(len(gp.x) for gp in self.gps)

    @property
    def noise(self) -> Tensor:
        """The noise variance of a result still to come, (K, S)."""
        return torch.stack([gp.noise for gp in self.gps])

    @property
    def lengthscales(self) -> Tensor:
        """(D,): the geometric mean over θ, of the outcome that varies fastest."""
        return torch.stack([gp.kernel.lengthscales.log().mean(0) for gp in self.gps]).amin(0).exp()

    def marginals(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(m, D) or (R, m, D) → mean (K, F, S, m) and deviation (K, 1, S, m)."""
        means, variances = zip(*(gp.marginals(x) for gp in self.gps), strict=True)
        return torch.stack(means), torch.stack(variances).sqrt()[:, None]

    def joint(self, sets: Tensor) -> tuple[Tensor, Tensor]:
        """(B, q, D) → mean (K, F, S, B, q) and covariance (K, S, B, q, q)."""
        means, covariances = zip(*(gp.joint(sets) for gp in self.gps), strict=True)
        return torch.stack(means), torch.stack(covariances)

    def squared_gaps(self, first: Tensor, second: Tensor) -> Tensor:
        """The squared distance along each parameter, (…, D), as the model's features have it."""
        return squared_gaps(first, second, self.gps[0].kernel.family.features.categorical)

    def log_success(self, x: Tensor) -> Tensor | None:
        """(…, D) → (…,), or None while no trial has failed."""
        return None if self.classifier is None else log_success(self.classifier, x)

    def pick(self, indices: Sequence[int] | np.ndarray) -> Posterior:
        chosen = torch.as_tensor(np.asarray(indices), device=self.gps[0].x.device)
        return replace(self, gps=tuple(gp.pick(chosen) for gp in self.gps))

    def cached_at(self, x: Tensor) -> Posterior:
        """The same, but quick at this very `x` (m, D), also after conditioning."""
        classifier = self.classifier and self.classifier.cached_at(x)
        return Posterior(tuple(gp.cached_at(x) for gp in self.gps), classifier)

    def condition(self, x: Tensor, values: Tensor | None = None, noisy: bool = True) -> Posterior:
        """Given `values` (K, F, S, p) at `x` (p, D). Without them, only the variance shrinks."""
        gps = (
            gp.condition(x, None if values is None else values[k], noisy)
            for k, gp in enumerate(self.gps)
        )
        return replace(self, gps=tuple(gps)) if len(x) else self

    def fantasise(self, x: Tensor, normals: Tensor, noisy: bool) -> tuple[Posterior, Tensor]:
        """Given a joint draw (K, F, S, p) at `x` (p, D), made from `normals` and returned too."""
        pairs = [gp.fantasise(x, z, noisy) for gp, z in zip(self.gps, normals, strict=True)]
        return replace(self, gps=tuple(gp for gp, _ in pairs)), torch.stack([y for _, y in pairs])

    def draw(self, rng: np.random.Generator, anchors: Tensor) -> Callable[[Tensor], Tensor]:
        """One function per sample of θ: (m, D) or (R, m, D) → (K, S, m). See `GP.draw`."""
        functions = [gp.draw(rng, anchors) for gp in self.gps]
        return lambda x: torch.stack([function(x) for function in functions])
