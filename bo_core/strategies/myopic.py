"""`qei`, `qnei`, `qucb`, `qpi` and `qsr` (Wilson et al., 2018; Balandat et al., 2020).

Each is the expected maximum, over the batch, of a utility of one point's draw.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from bo_core.acquisition.monte_carlo import Draws, Gain
from bo_core.acquisition.outlook import Outlook, Score
from bo_core.acquisition.pointwise import acquisition
from bo_core.catalogue.entry import Option
from bo_core.catalogue.options import MONTE_CARLO
from bo_core.search.sets import SetScore
from bo_core.strategies.batches import by_sets, contenders
from bo_core.strategies.context import Choice, Context

_MAX_CONTENDERS = 64
_MAX_STATES = 128


@dataclass(frozen=True)
class MonteCarlo:
    """The strategy that maximises E[max over the batch of `utility`].

    A utility counts as no lower than `least`. With `against_tried`, the tried points that could be
    best are drawn along with the batch and join its maximum.
    """

    utility: Callable[[Draws], Tensor]
    reason: str = "highest expected utility"
    least: float | None = None
    against_tried: bool = False
    own_options: Mapping[str, Option] = field(default_factory=dict)

    @property
    def options(self) -> dict[str, Option]:
        return {**MONTE_CARLO, **self.own_options}

    def __call__(self, context: Context, count: int) -> Iterator[Choice]:
        return by_sets(context, count, lambda size: self.score(context, size), self.reason)

    def gain(self, context: Context, outlook: Outlook, size: int) -> Gain:
        settled = context.awaited
        if self.against_tried:
            settled = torch.cat([settled, contenders(context, outlook, _MAX_CONTENDERS)])
        return Gain(outlook, self.utility, context.options, settled, size, context.rng, self.least)

    def score(self, context: Context, size: int) -> SetScore:
        outlook = context.outlook()
        gain = self.gain(context, outlook, size)
        score = SetScore(gain.of_sets, Score(gain.of_points, True), context.maximiser.candidates)
        if context.options["maximizer"] != "adam":
            return score
        uncached = replace(outlook, posterior=context.incumbents.posterior)

        def from_fresh_draws(sets: Tensor) -> Tensor:
            return self.gain(context, uncached, size).of_sets(sets)

        return replace(score, climbed=from_fresh_draws)


def improvement(draws: Draws) -> Tensor:
    return draws.value - draws.best


def value(draws: Draws) -> Tensor:
    return draws.value


def upper_bound(draws: Draws) -> Tensor:
    width = math.sqrt(draws.options["beta"] * math.pi / 2)
    return draws.mean + width * (draws.value - draws.mean).abs()


def improves(draws: Draws) -> Tensor:
    return torch.sigmoid((draws.value - draws.best) / draws.options["tau"])


sampled_ei = MonteCarlo(improvement, "adds most expected improvement to the batch", least=0.0)
qnei = MonteCarlo(value, "adds most expected improvement to the batch", against_tried=True)
qucb = MonteCarlo(upper_bound, "adds most to the batch's confidence bound")
qpi = MonteCarlo(improves, "adds most to the batch's chance to improve", least=0.0)
qsr = MonteCarlo(value, "adds most to the batch's expected best")


def qei(context: Context, count: int) -> Iterator[Choice]:
    return (_incremental if context.options["incremental"] else sampled_ei)(context, count)


def _incremental(context: Context, count: int) -> Iterator[Choice]:
    """Each state gains one fantasy per point and keeps it, so the next EI is in closed form."""
    posterior = context.posterior
    fantasies = -(-min(context.options["samples"], _MAX_STATES) // posterior.samples)
    latent = context.pending.new_empty(posterior.rows, fantasies, posterior.samples, 0)

    def score_for(_: int) -> SetScore:
        nonlocal posterior, latent
        outlook = context.outlook()
        if len(news := context.awaited[latent.shape[-1] :]):
            normals = outlook.normals(fantasies, len(news), context.rng)
            posterior, drawn = posterior.fantasise(news, normals, noisy=False)
            latent = torch.cat([latent, drawn], dim=-1)
        if latent.numel():
            best = torch.maximum(outlook.best, outlook.highest(latent))
            outlook = replace(outlook, posterior=posterior, best=best)
        single = acquisition(outlook, "ei", 0.0)
        return SetScore(
            lambda sets: single.evaluate(sets[:, 0])[0], single, context.maximiser.candidates
        )

    return by_sets(context, count, score_for, sampled_ei.reason)
