"""`ats`, `j-ats` and `h-ats`: acquisition Thompson sampling (De Palma et al., 2019).

An acquisition averaged over a few samples of θ is itself a random function. Each point of the
batch maximises its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.outlook import Score
from bo_core.acquisition.pointwise import REASONS, acquisition, jitter
from bo_core.strategies.context import Choice, Context, greedy

_TOGETHER = 24
_STARTS = 2


def propose(context: Context, count: int) -> Iterator[Choice]:
    options = context.options
    return _independently(context, count, lambda: jitter(options["acquisition"], options["j"]))


def jittered(context: Context, count: int) -> Iterator[Choice]:
    name = context.options["acquisition"]
    return _independently(context, count, lambda: random_jitter(name, context.rng))


def random_jitter(name: str, rng: np.random.Generator) -> float:
    if rng.random() < 0.5:
        return jitter(name)
    return rng.beta(1, 12) if name == "lcb" else 10 ** rng.uniform(-3, 0)


def hallucinated(context: Context, count: int) -> Iterator[Choice]:
    options, posterior = context.options, context.incumbents.posterior
    made_up = context.pending.new_empty(posterior.rows, 0)

    def next_score(news: Tensor) -> tuple[Score, str]:
        nonlocal posterior, made_up
        if len(news):
            made_up = torch.cat([made_up, posterior.marginals(news)[0].mean((1, 2))], dim=-1)
        results = (context.awaited, made_up) if made_up.numel() else None
        posterior = context.fresh_posterior(options["s"], results)
        score = acquisition(context.outlook(posterior), options["acquisition"], options["j"])
        return score, _reason(options["acquisition"])

    return greedy(context, count, next_score, starts=_STARTS)


def _independently(context: Context, count: int, next_j: Callable[[], float]) -> Iterator[Choice]:
    name, each = context.options["acquisition"], context.options["s"]
    for rows in context.groups(count, min(_TOGETHER, context.affordable_samples // each)):
        outlook = context.outlook(context.fresh_posterior(rows * each))
        jitters = [next_j() for _ in range(rows)]
        j = context.tensor(jitters).repeat_interleave(outlook.samples // rows)[:, None]
        points = context.maximiser.best_each(acquisition(outlook, name, j, rows), _STARTS)
        for point, amount in zip(points, jitters, strict=False):
            note = "" if amount == jitter(name) else f", j = {amount:.2g}"
            yield Choice(point, _reason(name) + note)


def _reason(name: str) -> str:
    return f"{REASONS[name]} under its own samples of the model"
