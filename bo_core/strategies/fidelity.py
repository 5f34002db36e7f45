"""Whether a batch is run at the cheap level or the full one. The cheap level must earn its share.

It gets the first few settings. Some of those are then run in full, which shows how well the levels
agree. From there on, its share of the cost follows that agreement.
"""

from __future__ import annotations

import numpy as np

from bo_core.model.agreement import USELESS
from bo_core.model.fitting import FittedModel
from bo_core.problem.expected_cost import ExpectedCost
from bo_core.records import Point
from bo_core.runs import setting_key

REASON = "a cheap trial's setting, at the full level"
_FIRST_CHEAP = 6
_PAIRS = (0.0, 0.4, 0.8)
"""Where in the cheap level's ranking the first full trials lie, from its best."""
_GOOD = 0.7
"""The agreement from which a cheap level is trusted in full."""
_SHARE = 0.4
"""Of the cost: the most that goes to the cheap level."""
_MOST_CHEAP, _MOST_COUNTED = 10.0, 2.0
"""Cheap trials for each full one. The second is for a budget that counts them all alike."""
_RESERVE = 2
"""The budget's last trials are full ones, so that there is an answer."""


def is_cheap_due(fit: FittedModel, cost: ExpectedCost | None, count: int) -> bool:
    """For a batch of `count` settings."""
    problem, history = fit.whole
    points = [*(result.params for result in history.results), *history.pending]
    full = sum(map(problem.goal.is_full, points)) / problem.replicates
    cheap = len(points) / problem.replicates - full
    ratio, left = _cost_ratio(fit, cost), history.left
    if min(left.count - count, left.full - count * (ratio or 0)) < _RESERVE:
        return False
    if cheap < _FIRST_CHEAP or full < len(_PAIRS):
        return cheap < _FIRST_CHEAP
    trust = np.clip((fit.agreement - USELESS) / (_GOOD - USELESS), 0, 1)
    if ratio is None or left.count < left.full * _MOST_CHEAP:
        each = _MOST_COUNTED * trust
    else:
        share = _SHARE * trust * max(1 - 2 * ratio, 0) ** 0.5
        each = min(share / (1 - share) / ratio, _MOST_CHEAP)
    return bool(each * full - cheap >= count / 2)


def worth_promoting(fit: FittedModel) -> list[Point]:
    """The cheap trials' settings that are to be the first full ones."""
    problem, history = fit.whole
    goal = problem.goal
    full = [*(result.params for result in fit.history.results), *fit.history.pending]
    if (wanted := len(_PAIRS) - len(full) // problem.replicates) <= 0:
        return []
    cheap = [result for result in history.results if not goal.is_full(result.params)]
    merits = goal.at_any_level().utilities(cheap)[:, 0]
    points = (cheap[i].params | goal.full_level for i in (-merits).argsort() if merits[i] > -np.inf)
    ranked = list({setting_key(p): p for p in points if problem.space.contains(p)}.values())
    ranked = [ranked[i] for i in sorted({int(at * len(ranked)) for at in _PAIRS}) if ranked]
    tried = set(map(setting_key, full))
    return [point for point in ranked if setting_key(point) not in tried][:wanted]


def _cost_ratio(fit: FittedModel, cost: ExpectedCost | None) -> float | None:
    """A cheap trial's cost over a full one's. It takes a result at each level to learn that."""
    problem, history = fit.whole
    goal, space = problem.goal, problem.space
    seen = {goal.is_full(result.params) for result in history.results if result.completed}
    if cost is None or problem.cost is None or not (problem.cost.is_exact or len(seen) == 2):
        return None
    x = space.sample(64, problem.stream(0, "levels"))
    cheap, full = (
        cost(np.where(np.isnan(like), x, like))
        for like in map(space.partial, (goal.cheap_level, goal.full_level))
    )
    return float(np.median(cheap / full))
