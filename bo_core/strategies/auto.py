"""`auto`: incremental noisy expected improvement, averaged over θ."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bo_core.acquisition.incremental import Fantasies
from bo_core.context import Choice, Context

_STATES = 48


def propose(context: Context, count: int) -> Iterator[Choice]:
    evidence, maximiser, rng = context.evidence, context.maximiser, context.rng
    objectives = evidence.objectives.shape[1]
    outlook = evidence.outlook()
    front = objectives in (2, 3)
    states = _STATES
    if not outlook.utility.scalar.normal:
        states = 12 if objectives < 3 else 6
        outlook = outlook.pick(np.arange(min(states, outlook.samples)))
    fantasies = Fantasies.start(evidence, outlook, -(-states // outlook.samples), rng, front)
    fantasies = fantasies.including(context.pending, rng)
    watched = None
    for _ in range(count):
        if objectives > 3:
            weights = rng.dirichlet(np.ones(objectives))
            fantasies = fantasies.judged_as(evidence.outlook(weights))
        if watched is not maximiser.candidates:
            watched = maximiser.zoom(fantasies.score(), keep=400, starts=6, steps=12)
            fantasies = fantasies.watch(watched)
        point = maximiser.best(fantasies.score(), steps=0)
        if point is None:
            return
        yield Choice(point, "highest expected improvement")
        fantasies = fantasies.including(context.chosen[-1:], rng)
