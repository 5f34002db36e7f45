"""How noisy results at a set of points would move the posterior elsewhere.

With results μ + Lz, the mean at a reference point moves by A·z and its variance falls by ‖A‖²,
where A = cov(reference, set)·L⁻ᵀ.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.monte_carlo import base_normals
from bo_core.acquisition.outlook import Outlook
from bo_core.model.gp import GP
from bo_core.model.kernel import covariance, squared_gaps
from bo_core.model.posterior import Posterior
from bo_core.numerics import cholesky, inverse_of_lower


class Experiment:
    """Noisy results at each of B sets (B, q, D), for one outcome."""

    def __init__(self, gp: GP, sets: Tensor) -> None:
        self.gp, self.sets = gp, sets
        self.projection = gp.project(sets.flatten(0, 1)).unflatten(1, sets.shape[:2])
        latent = gp.kernel.among(sets) - self.projection @ self.projection.mT
        noise = torch.diag_embed(gp.noise[:, None, None].expand(latent.shape[:-1]))
        self.whitener = inverse_of_lower(cholesky(latent + noise)[0])

    def effect(self, reference: Tensor, projection: Tensor) -> Tensor:
        """Aᵀ (S, B, q, r) at points (r, D) that all sets share, given their V (S, r, n)."""
        cross = self.gp.kernel(self.sets.flatten(0, 1), reference)
        cross = torch.baddbmm(cross, self.projection.flatten(1, 2), projection.mT, alpha=-1)
        return self.whitener @ cross.unflatten(1, self.sets.shape[:2])

    def effect_on_own(self, points: Tensor, projection: Tensor) -> Tensor:
        """Aᵀ (S, B, q, r) at each set's own points (S, B, r, D), given their V (S, B, r, n)."""
        kernel = self.gp.kernel
        gaps = squared_gaps(self.sets[:, :, None], points[:, :, None], kernel.categorical)
        squared = (gaps * kernel.lengthscales[:, None, None, None] ** -2).sum(-1)
        cross = covariance(kernel.name, squared, kernel.variance[:, None, None, None])
        return self.whitener @ (cross - self.projection @ projection.mT)


def imagine_awaited(
    outlook: Outlook, awaited: Tensor, samples: int, size: int, rng: np.random.Generator
) -> tuple[Posterior, Tensor]:
    """The posterior under F noisy fantasies of `awaited`, and z (K, F, S, size) for new points."""
    half = base_normals(outlook, -(-samples // 2), size + len(awaited), rng)
    # Among few fantasies, a mean z that is not 0 would pass for knowledge, so each has a mirror.
    normals = torch.cat([half, half], dim=1)
    normals[:, half.shape[1] :, :, :size] *= -1
    posterior = outlook.posterior
    if len(awaited):
        posterior, _ = posterior.fantasise(awaited, normals[..., size:], noisy=True)
    return posterior, normals[..., :size]
