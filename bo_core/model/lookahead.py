"""How noisy results at a set of points would move the posterior elsewhere.

With results μ + L·z, the mean at a reference point moves by A·z and its variance falls by ‖A‖²,
where A = cov(reference, set)·L⁻ᵀ is the set's *effect*.
"""

from __future__ import annotations

import torch
from torch import Tensor

from bo_core.model.gp import GP
from bo_core.model.posterior import Posterior
from bo_core.numerics import cholesky, inverse_of_lower


class Lookahead:
    """The effects of B sets (B, q, D) on a posterior, at `reference` points (r, D)."""

    def __init__(self, posterior: Posterior, reference: Tensor) -> None:
        self._gps, self._reference = posterior.gps, reference
        self._projections = [gp.project(reference) for gp in posterior.gps]

    def effect(self, sets: Tensor) -> Tensor:
        """Aᵀ at the reference points, (K, S, B, q, r)."""
        effects = []
        for gp, at_reference in zip(self._gps, self._projections, strict=True):
            projection, inverse = _experiment(gp, sets)
            cross = gp.kernel(sets.flatten(0, 1), self._reference)
            cross = torch.baddbmm(cross, projection.flatten(1, 2), at_reference.mT, alpha=-1)
            effects.append(inverse @ cross.unflatten(1, sets.shape[:2]))
        return torch.stack(effects)

    def effect_on_own(self, sets: Tensor, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """At one point for each sample of θ, set and fantasy, (S, B, F, D).

        That fantasy's mean and variance there beforehand, (K, S, B, F), and Aᵀ (K, S, B, q, F).
        """
        flat, shape = points.flatten(1, 2), points.shape[:3]
        means, variances, effects = [], [], []
        for gp in self._gps:
            projection, inverse = _experiment(gp, sets)
            own = gp.project(flat).view(*shape, -1)
            shift = (own * gp.residuals.transpose(0, 1)[:, None]).sum(-1)
            means.append(shift + gp.prior_mean(flat).expand(flat.shape[:2]).view(shape))
            variances.append(gp.variance_from(flat, own.flatten(1, 2)).view(shape))
            effects.append(inverse @ (gp.kernel.between(sets[None], points) - projection @ own.mT))
        return torch.stack(means), torch.stack(variances), torch.stack(effects)


def _experiment(gp: GP, sets: Tensor) -> tuple[Tensor, Tensor]:
    """V (S, B, q, n), and L⁻¹ (S, B, q, q) of the results' covariance."""
    projection, covariance = gp.project_sets(sets)
    noise = torch.diag_embed(gp.noise[:, None, None].expand(covariance.shape[:-1]))
    return projection, inverse_of_lower(cholesky(covariance + noise)[0])
