"""Acquisitions of the form E[maxᵢ u(yᵢ)], averaged over fixed Sobol draws y = μ + Lz.

The points that are already settled are drawn once, as fantasies. New points are drawn given them,
which equals one joint draw. The score is the logarithm of what they add to the settled points'
maximum: it has the same maximiser as the whole, and keeps a gradient where they add nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.outlook import Outlook
from bo_core.model.posterior import Posterior
from bo_core.numerics import cholesky, log_mean_exp, log_soft_positive, sobol_normal

_SOFTNESS = 1e-5
_MAX_WIDTH = 1e-2
_SLACK_WIDTH = 1e-2
_MAX_SOBOL_DIMENSION = 512


@dataclass(frozen=True)
class Draws:
    """What a utility is computed from. The tensors broadcast against each other.

    `value` is a draw of the goal at each point, `mean` its expectation there, and `best` the
    highest mean among the tried, feasible points. Higher is better, and results spread by about 1.
    """

    value: Tensor
    best: Tensor
    options: Mapping[str, Any]
    _find_mean: Callable[[], Tensor]

    @cached_property
    def mean(self) -> Tensor:
        return self._find_mean()


def base_normals(outlook: Outlook, samples: int, points: int, rng: np.random.Generator) -> Tensor:
    """Scrambled Sobol normals (K, F, S, points), with F·S at least `samples`."""
    outcomes, fantasies = outlook.posterior.outcomes, -(-samples // outlook.samples)
    count, width = fantasies * outlook.samples, points * outcomes
    even = sobol_normal(count, min(width, _MAX_SOBOL_DIMENSION), rng)
    normals = np.hstack([even, rng.standard_normal((count, width - even.shape[1]))])
    # Consecutive Sobol points are evenly spread, so each θ gets a run of them.
    shaped = normals.reshape(outlook.samples, fantasies, points, outcomes).transpose(3, 1, 0, 2)
    return outlook.best.new_tensor(shaped.copy())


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


def log_meets(outlook: Outlook, latent: Tensor) -> Tensor | float:
    """ln of a smoothed step that is 1 where draws (K, …) meet the outcome constraints."""
    if not outlook.utility.slacks:
        return 0.0
    return torch.nn.functional.logsigmoid(outlook.utility.slack(latent) / _SLACK_WIDTH)


class Gain:
    """What up to `size` new points add to the `settled` ones (p, D).

    `incumbent` (F, S) is the utility that each draw has reached without them. It is at least
    `least`, which is by default the utility of a result below all others.
    """

    def __init__(
        self,
        outlook: Outlook,
        utility: Callable[[Draws], Tensor],
        options: Mapping[str, Any],
        settled: Tensor,
        size: int,
        rng: np.random.Generator,
        least: float | None = None,
    ) -> None:
        self.outlook, self.utility, self.options = outlook, utility, options
        normals = base_normals(outlook, options["samples"], size + len(settled), rng)
        self.normals, self.posterior = normals[..., :size], outlook.posterior
        best = outlook.best.expand(normals.shape[1:3])
        # An infeasible trial is worth the floor. If all are feasible, no draw should be cut off.
        risky = outlook.utility.slacks or outlook.posterior.classifier is not None
        low = torch.full_like(best, outlook.floor - (0 if risky else 5))
        self.incumbent = utility(Draws(low, best, options, lambda: low))
        if least is not None:
            self.incumbent = torch.full_like(best, least)
        if len(settled):
            self.posterior, latent = self.posterior.fantasise(settled, normals[..., size:], False)
            feasible = outlook.utility.slack(latent) >= 0
            reached = self._utilities(settled, latent).masked_fill(~feasible, -torch.inf)
            self.incumbent = torch.maximum(self.incumbent, reached.amax(-1))

    def of_points(self, x: Tensor) -> Tensor:
        """ln E[gain] of each point alone: (m, D) or (1, m, D) → (1, m)."""
        mean, deviation = self.posterior.marginals(x)
        gains = self._log_gains(x, mean + deviation * self.posterior.padded(self.normals[..., :1]))
        return log_mean_exp(gains, (0, 1))[None]

    def of_sets(self, sets: Tensor) -> Tensor:
        """ln E[gain] of each set: (B, q, D) → (B,)."""
        mean, covariance = self.posterior.joint(sets)
        factor, _ = cholesky(covariance, 1e-10)
        noise = torch.einsum("ksbpq,kfsq->kfsbp", factor, self.normals[..., : sets.shape[1]])
        x = sets.flatten(0, 1)
        gains = self._log_gains(x, self.posterior.with_exact((mean + noise).flatten(3), x))
        return log_mean_exp(_smooth_max(gains.unflatten(-1, sets.shape[:2])), (0, 1))

    def _utilities(self, x: Tensor, latent: Tensor) -> Tensor:
        """From draws (K, F, S, m) at `x` → (F, S, m)."""
        value, best = self.outlook.utility(latent), self.outlook.best[..., None]
        return self.utility(Draws(value, best, self.options, lambda: self.outlook.at(x).mean))

    def _log_gains(self, x: Tensor, latent: Tensor) -> Tensor:
        gains = self._utilities(x, latent) - self.incumbent[..., None]
        logs = log_soft_positive(gains, _SOFTNESS) + log_meets(self.outlook, latent)
        if self.posterior.price is not None:
            logs = logs + self.posterior.price(x)
        success = self.posterior.log_weight(x)
        return logs if success is None else logs + success


def _smooth_max(values: Tensor) -> Tensor:
    """Over the last axis, with heavy tails so that every entry keeps a gradient (Ament et al.)."""
    top = values.amax(-1, keepdim=True)
    shares = (1 + (top - values) / (2 * _MAX_WIDTH)) ** -2
    return top[..., 0] + _MAX_WIDTH * shares.sum(-1).log()
