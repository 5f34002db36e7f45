"""`qes`: the results that leave least entropy in where the optimum lies (Wilson et al., 2018)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.monte_carlo import imagine_awaited, log_meets
from bo_core.acquisition.outlook import Outlook
from bo_core.model.lookahead import Lookahead
from bo_core.model.price import priced
from bo_core.numerics import cholesky, sobol_normal
from bo_core.search.sets import SetScore
from bo_core.strategies.batches import LOOKAHEAD_THETAS, by_sets, contenders, promising
from bo_core.strategies.context import Choice, Context

_POOL = 48
_DRAWS_AT_ONCE = 2**20


def propose(context: Context, count: int) -> Iterator[Choice]:
    posterior = context.thinned(LOOKAHEAD_THETAS).cached_at(context.maximiser.candidates)

    def score_for(size: int) -> SetScore:
        outlook, options = context.outlook(posterior), context.options
        pool = promising(context, outlook, max(_POOL, options["points"]))
        reference = torch.cat([contenders(context, outlook, 1), pool])[: options["points"]]
        entropy = Entropy(outlook, reference, context.awaited, size, options, context.rng)
        return SetScore.of(entropy.negated, pool, log_positive=False)

    return by_sets(context, count, score_for, "tells most about where the optimum is")


class Entropy:
    """Of which of the `reference` points (r, D) is best, after up to `size` more results."""

    def __init__(
        self,
        outlook: Outlook,
        reference: Tensor,
        awaited: Tensor,
        size: int,
        options: Mapping[str, Any],
        rng: np.random.Generator,
    ) -> None:
        self.outlook, self.reference, self.tau = outlook, reference, options["tau"]
        self.posterior, self.normals = imagine_awaited(
            outlook, awaited, options["samples"], size, rng
        )
        self.lookahead = Lookahead(self.posterior, reference)
        self.mean, self.covariance = self.posterior.joint(reference[None])
        outcomes = self.posterior.outcomes
        inner = sobol_normal(options["draws"], outcomes * len(reference), rng)
        self.inner = reference.new_tensor(inner).unflatten(1, (outcomes, -1)).transpose(0, 1)

    def negated(self, sets: Tensor) -> Tensor:
        """Minus the expected entropy: (B, q, D) → (B,)."""
        each = self.normals[..., 0].numel() * self.inner[0].numel()
        chunks = sets.split(max(1, _DRAWS_AT_ONCE // each))
        values = torch.cat([self._negated(self._effect(chunk)) for chunk in chunks])
        if (price := self.posterior.price) is None:
            return values
        today = self._negated(torch.zeros_like(self._effect(sets[:1])))
        return priced(values, today, price.of_sets(sets))

    def _effect(self, sets: Tensor) -> Tensor:
        effect = self.lookahead.effect(sets)
        if (success := self.posterior.log_weight(sets)) is not None:
            # A trial removes variance only if it gives a result.
            effect = effect * (success / 2).exp()[..., None]
        return effect

    def _negated(self, effect: Tensor) -> Tensor:
        outlook = self.outlook
        shift = torch.einsum("ksbqr,kfsq->kfsbr", effect, self.normals[..., : effect.shape[-2]])
        factor, _ = cholesky(self.covariance - effect.mT @ effect, 1e-8)
        spread = self.inner[:, None, None] @ factor.mT  # (K, S, B, draws, r)
        latent = (self.mean + shift)[..., None, :] + spread[:, None]
        latent = self.posterior.beside(latent, self.reference)
        values = outlook.utility(latent)
        if isinstance(meets := log_meets(outlook, latent), Tensor):
            values = outlook.floor + meets.exp() * (values - outlook.floor).clamp_min(0)
        # Far below the top the softmax would run through subnormal numbers, which are slow.
        logits = ((values - values.detach().amax(-1, keepdim=True)) / self.tau).clamp_min(-60)
        chances = logits.softmax(-1).mean(-2)
        return (chances * chances.log()).sum(-1).mean((0, 1))
