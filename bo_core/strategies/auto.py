"""`auto`: incremental noisy expected improvement, averaged over θ.

That alone settles on the first hill that it finds, so later points must promise more than a
sliver, and may go to rival hills.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from bo_core.acquisition.incremental import Fantasies
from bo_core.strategies.basins import Rivals
from bo_core.strategies.context import Choice, Context

_STATES = 32
_RIVAL_SHARE = 0.8
_REFINING = 2
_MARGIN = 0.015
"""In deviations of the warped results: after `_REFINING` points, a smaller gain counts as none."""
_SCREENING_SAMPLES = 3


def propose(context: Context, count: int) -> Iterator[Choice]:
    incumbents, maximiser, rng = context.incumbents, context.maximiser, context.rng
    objectives, outlook = incumbents.objectives.shape[1], incumbents.outlook()
    plain, front = outlook.utility.scalar.normal is not None, objectives in (2, 3)
    reason = f"most expected {'gain on the Pareto front' if front else 'improvement'}"

    # Draw the true values at the best tried and the pending points. Without a closed form, each
    # such state costs many times as much.
    states = _STATES if plain else 4 if objectives == 3 else 8
    outlook = outlook.pick(np.arange(min(states, outlook.samples)))
    fantasies = Fantasies.start(incumbents, outlook, -(-states // outlook.samples), rng, front)
    fantasies = fantasies.including(context.pending, rng)

    # In a listed space there are no hills, and following them only costs exploration.
    has_hills = plain and context.space.size is None
    spare = int(_RIVAL_SHARE * count + rng.random()) if has_hills else 0
    # Where trials fail, the gains left beyond a known summit lie mostly in the failing region.
    margin = _MARGIN if has_hills and outlook.posterior.classifier is None else 0.0
    rivals, cached = None, None
    for index in range(count):
        # The point that adds most to those drawn so far.
        if objectives > 3:
            fantasies = fantasies.judged_as(incumbents.outlook(rng.dirichlet(np.ones(objectives))))
        if cached is not maximiser.candidates:
            cached = _zoom(context, fantasies)
            fantasies = fantasies.cached_at(cached)
        score = fantasies.score(margin if index >= _REFINING else 0.0)
        if (point := maximiser.best(score, steps=0)) is None:
            return
        choice = Choice(point, reason)

        # Or one on a rival hill, if that promises more. On a plate it may be for another row.
        if index == count - spare:
            rivals = Rivals.find(incumbents, outlook.condition(context.pending), maximiser)
        if rivals is not None:
            value, best = rivals.log_values().max(0)
            is_open = context.available.allows(rivals.x[best].cpu().numpy())
            if is_open and value > float(score.evaluate(point[None])):
                choice = Choice(rivals.x[best], "following up another promising region")
                rivals = rivals.after(int(best))

        yield choice
        if index + 1 < count:
            fantasies = fantasies.including(context.chosen[-1:], rng)


def _zoom(context: Context, fantasies: Fantasies) -> Tensor:
    """Narrow the candidates to the promising ones, which a few samples of θ can tell apart."""
    screen = fantasies
    if fantasies.region is None:
        few = np.arange(min(_SCREENING_SAMPLES, fantasies.outlook.samples))
        screen = replace(fantasies, outlook=fantasies.outlook.pick(few))
    return context.maximiser.zoom(fantasies.score(), 400, starts=6, steps=10, screen=screen.score())
