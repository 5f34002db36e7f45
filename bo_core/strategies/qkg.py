"""`qkg`: the knowledge gradient, in one shot (Balandat et al., 2020).

A batch is worth the best posterior mean that its results are expected to leave. Each fantasy has
its own maximiser x′, and those are optimised together with the batch.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.monte_carlo import imagine_awaited
from bo_core.acquisition.outlook import Outlook
from bo_core.model.lookahead import Lookahead
from bo_core.model.price import priced
from bo_core.search.sets import SetScore
from bo_core.strategies.batches import LOOKAHEAD_THETAS, by_sets, contenders, promising
from bo_core.strategies.context import Choice, Context

_POOL = 96
_CONTENDERS = 4
_VALUES_AT_ONCE = 2**18


def propose(context: Context, count: int) -> Iterator[Choice]:
    posterior = context.thinned(LOOKAHEAD_THETAS).cached_at(context.maximiser.candidates)

    def score_for(size: int) -> SetScore:
        outlook, awaited = context.outlook(posterior), context.awaited
        pool = promising(context, outlook, _POOL)
        reference = torch.cat([contenders(context, outlook, _CONTENDERS), awaited, pool])
        samples = context.options["samples"]
        knowledge = KnowledgeGradient(outlook, reference, awaited, size, samples, context.rng)
        score = SetScore.of(knowledge.at_reference, pool, log_positive=False)
        return replace(score, inner=knowledge.maximisers, climbed=knowledge.one_shot)

    return by_sets(context, count, score_for, "expected to improve the recommendation most")


class KnowledgeGradient:
    """The best expected utility after up to `size` more noisy results, in each of F·S states."""

    def __init__(
        self,
        outlook: Outlook,
        reference: Tensor,
        awaited: Tensor,
        size: int,
        samples: int,
        rng: np.random.Generator,
    ) -> None:
        self.outlook, self.reference = outlook, reference
        self.posterior, self.normals = imagine_awaited(outlook, awaited, samples, size, rng)
        self.states = self.normals.shape[1:3]
        self.lookahead = Lookahead(self.posterior, reference)
        self.before = self.posterior.marginals(reference)
        self.log_weight = self.posterior.log_weight(reference)

    def at_reference(self, sets: Tensor) -> Tensor:
        """With each x′ the best of the `reference` points (r, D): (B, q, D) → (B,)."""
        chunks = sets.split(max(1, _VALUES_AT_ONCE // (self.states.numel() * len(self.reference))))
        values = torch.cat([self._worth_at_reference(c).amax(-1).mean((0, 1)) for c in chunks])
        return self._priced(values, sets)

    def maximisers(self, sets: Tensor) -> Tensor:
        """Those best reference points: (B, q, D) → (B, F·S, D)."""
        return self.reference[self._worth_at_reference(sets).argmax(-1).flatten(0, 1).T]

    def one_shot(self, x: Tensor) -> Tensor:
        """Sets followed by their x′, (B, q + F·S, D) → (B,)."""
        sets, inner = x[:, : -self.states.numel()], x[:, -self.states.numel() :]
        points = inner.unflatten(1, tuple(self.states)).permute(2, 0, 1, 3)
        mean, variance, effects = self.lookahead.effect_on_own(sets, points)
        effects = self._weighed(effects, sets)
        shifts = torch.einsum("ksbqf,kfsq->ksbf", effects, self.normals[..., : sets.shape[1]])
        variance = variance - effects.square().sum(-2)
        mean, variance = (
            self.posterior.beside(mean + shifts, points),
            self.posterior.padded(variance),
        )
        values = self._worth(mean, variance, self.posterior.log_weight(points)).mean((0, 2))
        return self._priced(values, sets)

    def _priced(self, values: Tensor, sets: Tensor) -> Tensor:
        if (price := self.posterior.price) is None:
            return values
        mean, deviation = self.before
        today = self._worth(mean, deviation.square(), self.log_weight).amax(-1).mean()
        return priced(values, today, price.of_sets(sets))

    def _worth_at_reference(self, sets: Tensor) -> Tensor:
        """(F, S, B, r)."""
        effects = self._weighed(self.lookahead.effect(sets), sets)
        shifts = torch.einsum("ksbqr,kfsq->kfsbr", effects, self.normals[..., : sets.shape[1]])
        effects, shifts = map(self.posterior.padded, (effects, shifts))
        mean, deviation = (part[:, :, :, None] for part in self.before)
        variance = deviation.square() - effects.square().sum(-2)[:, None]
        return self._worth(mean + shifts, variance, self.log_weight)

    def _weighed(self, effects: Tensor, sets: Tensor) -> Tensor:
        """A trial moves the model only if it gives a result. `effects` is (…, B, q, r)."""
        success = self.posterior.log_weight(sets)
        return effects if success is None else effects * success.exp()[..., None]

    def _worth(self, mean: Tensor, variance: Tensor, log_weight: Tensor | None) -> Tensor:
        """The expected utility of recommending a point, from its latent moments (K, …)."""
        utility, floor = self.outlook.utility, self.outlook.floor
        deviation = self.posterior.padded(
            variance[: self.posterior.outcomes].clamp_min(1e-14).sqrt()
        )
        worth, _ = utility.scalar.moments(mean, deviation)
        for log_chance in (utility.log_feasibility(mean, deviation), log_weight):
            if log_chance is not None:
                worth = floor + log_chance.exp() * (worth - floor).clamp_min(0)
        return worth
