"""What every strategy does while no result meets the outcome constraints: look for one."""

from __future__ import annotations

from collections.abc import Iterator

from torch import Tensor

from bo_core.acquisition.incremental import Fantasies
from bo_core.acquisition.outlook import Score
from bo_core.strategies.context import Choice, Context, greedy

_STATES = 48


def propose(context: Context, count: int) -> Iterator[Choice]:
    """Maximise the chance of being feasible, in the fantasies where no other point is."""
    outlook = context.outlook()
    fantasies = Fantasies.start(
        context.incumbents, outlook, -(-_STATES // outlook.samples), context.rng
    )

    def next_score(news: Tensor) -> tuple[Score, str]:
        nonlocal fantasies
        fantasies = fantasies.including(news, context.rng)
        found = (outlook.utility.slack(fantasies.latent) >= 0).sum(-1, keepdim=True)
        log_weight = -5.0 * found.to(news.dtype)
        score = fantasies.outlook.score(lambda _: log_weight, log_positive=True)
        return score, "likeliest to meet the constraints, which no result does yet"

    return greedy(context, count, next_score, steps=15)
