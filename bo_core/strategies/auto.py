"""`auto`: incremental noisy expected improvement, averaged over θ, with two kinds of exception.

One point goes straight to the predicted optimum, which expected improvement circles but seldom
tries. Later points must promise more than a sliver, so they leave a summit that is already known,
and may go to rival hills.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from bo_core.acquisition.incremental import Fantasies
from bo_core.acquisition.outlook import Outlook, Score
from bo_core.strategies.basins import Rivals
from bo_core.strategies.context import Choice, Context

_STATES = 32
_EXPLOIT_SHARE = 0.25
"""The chance, per point asked for, that a batch holds the predicted optimum."""
_EXPLOIT_TOLERANCE = 5.0
"""In ln EI: the predicted optimum is left out if it promises this much less than the best point."""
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
    # Without a closed form a state costs many times as much.
    states = _STATES if plain else 4 if objectives == 3 else 8
    outlook = outlook.pick(np.arange(min(states, outlook.samples)))
    fantasies = Fantasies.start(incumbents, outlook, -(-states // outlook.samples), rng, front)
    fantasies = fantasies.including(context.pending, rng)
    # In a listed space there is no peak to home in on, and the exceptions only cost exploration.
    has_hills = plain and context.space.size is None
    exploit = has_hills and rng.random() < _EXPLOIT_SHARE * count
    spare = int(_RIVAL_SHARE * count + rng.random()) if has_hills else 0
    # Where trials fail, the gains left beyond a known summit lie mostly in the failing region.
    margin = _MARGIN if has_hills and outlook.posterior.classifier is None else 0.0
    rivals, cached = None, None
    for index in range(count):
        if objectives > 3:
            fantasies = fantasies.judged_as(incumbents.outlook(rng.dirichlet(np.ones(objectives))))
        if cached is not maximiser.candidates:
            cached = _zoom(context, fantasies)
            fantasies = fantasies.cached_at(cached)
        score = fantasies.score(margin if index >= _REFINING else 0.0)
        if (point := maximiser.best(score, steps=0)) is None:
            return
        choice = Choice(point, reason)
        if index == count - spare:
            rivals = Rivals.find(incumbents, outlook.condition(context.pending), maximiser)
        if exploit and index == 0:
            peak, bar = _predicted_optimum(context, outlook), _value(score, point)
            if peak is not None and _value(score, peak) > bar - _EXPLOIT_TOLERANCE:
                choice = Choice(peak, "the predicted optimum")
        elif rivals is not None:
            value, best = rivals.log_values().max(0)
            # On a plate, the rival may have been found for another row.
            if value > _value(score, point) and context.available.allows(
                rivals.x[best].cpu().numpy()
            ):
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


def _predicted_optimum(context: Context, outlook: Outlook) -> Tensor | None:
    mean = outlook.score(lambda at: at.mean, log_positive=False)
    peaks, values = context.maximiser.climb(mean, context.maximiser.anchors[None, :3], steps=8)
    peak = peaks[0, values.argmax()]
    return peak if context.available.allows(peak.cpu().numpy()) else None


def _value(score: Score, point: Tensor) -> float:
    return float(score.evaluate(point[None]))
