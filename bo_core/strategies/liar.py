"""`liar`: give each awaited point a made-up result, and maximise the acquisition again."""

from __future__ import annotations

from collections.abc import Iterator

from torch import Tensor

from bo_core.acquisition.outlook import Score
from bo_core.acquisition.pointwise import REASONS, acquisition, believing
from bo_core.strategies.context import Choice, Context, greedy


def propose(context: Context, count: int) -> Iterator[Choice]:
    options = context.options
    return lying(context, count, options["acquisition"], options["j"], options["lie"])


def lying(
    context: Context, count: int, name: str, j: float | str, lie: str = "mean"
) -> Iterator[Choice]:
    posterior, told = context.posterior, None
    if lie != "mean":
        incumbents = context.incumbents
        index = incumbents.ranked()[0 if lie == "best" else -1]
        told = posterior.marginals(incumbents.tried[index][None])[0]
    posterior = posterior.condition(context.chosen)

    def next_score(news: Tensor) -> tuple[Score, str]:
        nonlocal posterior
        values = None if told is None else told.expand(-1, -1, -1, len(news))
        posterior = posterior.condition(news, values)
        outlook = believing(context.outlook(posterior), context.awaited)
        return acquisition(outlook, name, j), REASONS[name]

    return greedy(context, count, next_score)
