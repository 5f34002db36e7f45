"""What a strategy is given, and the greedy loop that most strategies share.

A strategy is a generator `propose(context, count)` of up to `count` Choices. Each is mended to a
valid, untried point and taken before the generator goes on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.incumbents import Incumbents
from bo_core.acquisition.outlook import Outlook, Score
from bo_core.model.fitting import SampledModel
from bo_core.model.inference import Inference
from bo_core.model.posterior import Posterior
from bo_core.search.available import AvailablePoints
from bo_core.search.maximiser import Maximiser

_MAX_FACTOR_ENTRIES = 2**22


@dataclass(frozen=True)
class Choice:
    """An encoded point (D,), and a few words on why it is worth trying."""

    x: Tensor | np.ndarray
    reason: str


class Context:
    """One batch in the making: the model, the points still to be had, and the search among them.

    Points that were chosen before it was made, in earlier `rounds`, count as pending.
    """

    def __init__(self, sampled: SampledModel, available: AvailablePoints) -> None:
        self.sampled, self.available, self.rng = sampled, available, available.rng
        self.problem = sampled.fit.problem
        self.space = self.problem.space
        self.options: dict[str, Any] = self.problem.strategy.options
        self._earlier = len(available.chosen)
        pending = sampled.fit.encode(sampled.fit.history.pending)
        self.pending = torch.cat([pending, self.tensor(available.chosen)])

    def tensor(self, values: Any) -> Tensor:
        """In the model's precision and on its device."""
        return self.sampled.fit.x.new_tensor(values)

    @property
    def chosen(self) -> Tensor:
        """This batch's points so far, (k, D)."""
        return self.tensor(self.available.chosen[self._earlier :])

    @property
    def awaited(self) -> Tensor:
        """The points (p, D) whose results are still to come: pending, then chosen."""
        return torch.cat([self.pending, self.chosen])

    @property
    def affordable_samples(self) -> int:
        """How many samples of θ to hold at once: each has a factor of n² entries."""
        return max(1, _MAX_FACTOR_ENTRIES // self.incumbents.posterior.size**2)

    def groups(self, count: int, limit: int) -> Iterator[int]:
        """Split `count` into numbers of points, up to `limit`, that may share one outlook."""
        while count > 0:
            # Each point has its own weights of the objectives.
            alone = len(self.problem.goal.objectives) > 1
            size = 1 if alone else min(count, max(limit, 1), self.available.alike)
            yield size
            count -= size

    @cached_property
    def incumbents(self) -> Incumbents:
        if self.sampled.posterior is None:
            raise LookupError("this strategy is catalogued as one that uses no model")
        incumbents = Incumbents(self.sampled.fit, self.sampled.posterior)
        if self.available.at:
            moved = self.available.conform(incumbents.tried.cpu().numpy())
            incumbents.keep_within_reach_of(self.tensor(moved))
        return incumbents

    @cached_property
    def maximiser(self) -> Maximiser:
        guide = self._plain_outlook.score(lambda at: at.upper_bound(2.0), log_positive=False)
        return Maximiser(self.available, self.incumbents, guide)

    @cached_property
    def _plain_outlook(self) -> Outlook:
        return self.incumbents.outlook()

    @cached_property
    def posterior(self) -> Posterior:
        """Given the real results alone. Quick at the maximiser's candidates."""
        return self.incumbents.posterior.cached_at(self.maximiser.candidates)

    def outlook(self, posterior: Posterior | None = None) -> Outlook:
        """The utility under a posterior. Several objectives get new random weights each time."""
        count = len(self.problem.goal.objectives)
        if count == 1 and posterior is None:
            return replace(self._plain_outlook, posterior=self.posterior)
        weights = self.rng.dirichlet(np.ones(count)) if count > 1 else None
        return self.incumbents.outlook(weights, posterior or self.posterior)

    def fresh_posterior(
        self, samples: int, made_up: tuple[Tensor, Tensor] | None = None
    ) -> Posterior:
        """The real results under new samples of θ; fewer than `samples` if results are many.

        `made_up` results, (p, D) and latent (K, p), join only the data that θ is sampled from.
        """
        samples = min(samples, self.affordable_samples)
        for k, inference in enumerate(self._inferences):
            if made_up is not None:
                data = self.sampled.fit.inferences[k].data.extended(made_up[0], made_up[1][k])
                self._inferences[k] = replace(inference, data=data)
        chains = [inference.more_samples(samples, self.rng) for inference in self._inferences]
        for k, chain in enumerate(chains):
            self._inferences[k] = replace(self._inferences[k], walkers=chain.walkers)
        posterior = self.sampled.fit.posterior([chain.samples for chain in chains])
        return replace(posterior, price=self.incumbents.posterior.price)

    def thinned(self, samples: int) -> Posterior:
        """The real results under at most this many of the batch's samples of θ."""
        posterior = self.incumbents.posterior
        return posterior.pick(np.arange(min(samples, posterior.samples)))

    @cached_property
    def _inferences(self) -> list[Inference]:
        return self.sampled.continued()


Propose = Callable[[Context, int], Iterator[Choice]]


def greedy(
    context: Context, count: int, next_score: Callable[[Tensor], tuple[Score, str]], **effort: Any
) -> Iterator[Choice]:
    """Maximise one score after another. `effort` goes to `Maximiser.best`.

    `next_score` is told the points (p, D) that it has not heard of yet: first those pending, which
    may be none, then each pick. It returns the next score, and the reason for its maximiser.
    """
    news = context.pending
    for _ in range(count):
        score, reason = next_score(news)
        point = context.maximiser.best(score, **effort)
        if point is None:
            return
        yield Choice(point, reason)
        news = context.chosen[-1:]
