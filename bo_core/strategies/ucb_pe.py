"""`ucb-pe`: one point by confidence bound, then pure exploration (Contal et al.)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from bo_core.acquisition.outlook import Forecast, Outlook, Score
from bo_core.acquisition.pointwise import REASONS, acquisition
from bo_core.strategies.context import Choice, Context, greedy

# Steep enough that no gain in ln σ pays for leaving the region.
_WALL = 1e3


def propose(context: Context, count: int) -> Iterator[Choice]:
    posterior, j = context.posterior, context.options["j"]

    def next_score(news: Tensor) -> tuple[Score, str]:
        nonlocal posterior
        posterior = posterior.condition(news)
        outlook = context.outlook(posterior)
        if not len(context.chosen):
            return acquisition(outlook, "lcb", j), REASONS["lcb"]
        before = Outlook(
            replace(context.posterior, price=None), outlook.utility, outlook.best, outlook.floor
        )
        lower = acquisition(before, "lcb", -j)
        places = (context.maximiser.candidates, context.incumbents.tried)
        assured = torch.cat([lower.evaluate(x)[0] for x in places if len(x)]).max()

        def spread_within_region(at: Forecast) -> Tensor:
            hope = before.at(at.x).upper_bound(2 * j).mean((0, 1))
            return at.deviation.log() - _WALL * (assured - hope).clamp_min(0)

        score = outlook.score(spread_within_region, log_positive=True)
        return score, "least known of the places that could be best"

    return greedy(context, count, next_score, steps=20)
