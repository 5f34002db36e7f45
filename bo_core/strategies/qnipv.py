"""`qnipv`: the points that most lower the posterior variance, averaged over the space."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from torch import Tensor

from bo_core.model.lookahead import Lookahead
from bo_core.model.posterior import Posterior
from bo_core.search.sets import SetScore
from bo_core.strategies.batches import LOOKAHEAD_THETAS, by_sets
from bo_core.strategies.context import Choice, Context

_POOL = 128


def propose(context: Context, count: int) -> Iterator[Choice]:
    reference = context.maximiser.evenly(context.options["samples"])

    def score_for(_: int) -> SetScore:
        posterior = context.thinned(LOOKAHEAD_THETAS).condition(context.awaited)
        pool = context.tensor(context.available.sample(_POOL))
        return SetScore.of(log_variance_removed(posterior, reference), pool, log_positive=True)

    return by_sets(context, count, score_for, "teaches the model most about the whole space")


def log_variance_removed(posterior: Posterior, reference: Tensor) -> Callable[[Tensor], Tensor]:
    """Sets (B, q, D) → (B,): ln of the fall in mean variance at `reference`, summed by outcome."""
    lookahead = Lookahead(posterior, reference)

    def evaluate(sets: Tensor) -> Tensor:
        by_point = lookahead.effect(sets).square().mean((1, 4)).sum(0)
        if (success := posterior.log_weight(sets)) is not None:
            by_point = by_point * success.exp()
        if posterior.price is not None:
            by_point = by_point * posterior.price(sets).exp()
        return (by_point.sum(-1) + 1e-300).log()

    return evaluate
