"""Incremental noisy expected improvement: what one more point adds to those already taken.

Each state holds one joint draw of the true values at the best tried points and at every pending
and chosen one, and never redraws it. The next point's improvement is then in closed form.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.hypervolume import OpenRegion
from bo_core.acquisition.incumbents import Incumbents
from bo_core.acquisition.outlook import Outlook, Score

_CONTENDERS = 12
_FRONT = 80


@dataclass(frozen=True)
class Fantasies:
    """An outlook under joint draws at some points.

    With a `region`, improvement is in hypervolume. `latent` (K, F, S, p) holds the draws.
    """

    outlook: Outlook
    latent: Tensor
    region: OpenRegion | None = None

    @classmethod
    def start(
        cls,
        incumbents: Incumbents,
        outlook: Outlook,
        count: int,
        rng: np.random.Generator,
        front: bool = False,
    ) -> Fantasies:
        """`count` fantasies per θ, drawn at the tried points that could be the best."""
        shape = (count, outlook.samples)
        unbeaten = replace(outlook, best=outlook.best.new_full(shape, outlook.floor))
        latent = outlook.best.new_empty(outlook.posterior.rows, *shape, 0)
        region = OpenRegion.above(incumbents.reference, count * outlook.samples) if front else None
        limit = _FRONT if incumbents.objectives.shape[1] > 1 else _CONTENDERS
        contenders = incumbents.best(limit).unique(dim=0)
        return cls(unbeaten, latent, region).including(contenders, rng)

    def including(self, x: Tensor, rng: np.random.Generator) -> Fantasies:
        """With a draw at the points `x` (p, D) too."""
        if not len(x):
            return self
        normals = self.outlook.normals(len(self.outlook.best), len(x), rng)
        outlook, latent = self.outlook.fantasise(x, normals)
        utility, region = outlook.utility, self.region
        if region is not None:
            region = region.without(utility.vector(latent), utility.slack(latent) >= 0)
        return Fantasies(outlook, torch.cat([self.latent, latent], dim=-1), region)

    def cached_at(self, x: Tensor) -> Fantasies:
        return replace(self, outlook=self.outlook.cached_at(x))

    def judged_as(self, other: Outlook) -> Fantasies:
        """The same draws under the utility of `other`, such as new weights of the objectives."""
        best = other.highest(self.latent)
        return replace(self, outlook=replace(other, posterior=self.outlook.posterior, best=best))

    def score(self, margin: float = 0.0) -> Score:
        """Without a `region`, only the gain beyond `margin` counts."""
        if self.region is not None:
            return self.outlook.score(self.region.log_improvement, log_positive=True)
        return self.outlook.score(lambda at: at.log_improvement(margin), log_positive=True)
