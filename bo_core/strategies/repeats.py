"""Running a tried setting again, while that can change the answer.

A repeat tells luck from merit and noise from roughness, and links its batch to an earlier one.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from bo_core.numerics import pooled
from bo_core.records import Point
from bo_core.runs import repeatability, runs_by_setting, setting_key
from bo_core.strategies.context import Context

_SHARE = 1 / 6
"""The most of a batch that goes to repeats. A smaller batch has one with that chance per point."""
_MOST_IN_A_BATCH = 4
_FIRST_AFTER = 12
"""Settings tried. Until then a new one is worth more."""
_MOST_RUNS = 3
_DOUBT, _FIRST_DOUBT = 0.3, 0.08
"""In deviations of the results: a setting that is known better than this is not repeated.

The first repeat is worth more, since it shows whether there is any noise.
"""
_OPEN_LIMITS = (0.2, 0.9)
"""Between these chances of truly meeting the limits, it is open whether a setting does."""


def worth_repeating(context: Context, count: int) -> list[Point]:
    """The tried settings to run again in a batch of `count`, most useful first."""
    fit, problem, space = context.sampled.fit, context.problem, context.space
    results, available = fit.history.results, context.available
    settings = runs_by_setting(results)
    places = min(int(_SHARE * count + fit.stream("repeats").random()), _MOST_IN_A_BATCH)
    # A repeat would fix the shared settings for the new points too.
    if not places or len(settings) < _FIRST_AFTER or (space.shared & ~available.held).any():
        return []
    exact = [repeatability(results, name) for name in problem.goal.outcomes]
    if all(exact) or problem.model.noise == 0:
        return []

    # How good each setting may truly be.
    points = [results[runs[0]].params for runs in settings]
    x = fit.x[[runs[0] for runs in settings]]
    outlook = context.incumbents.outlook(posterior=context.incumbents.posterior.viewed("true"))
    forecast = outlook.at(x)
    mean, deviation = (
        each.cpu().numpy() for each in pooled(forecast.mean[0], forecast.deviation[0] ** 2, dim=0)
    )
    logs = outlook.utility.log_feasibility(*forecast.latent)
    feasible = np.ones(len(x)) if logs is None else logs.exp().mean((0, 1)).cpu().numpy()
    bar = mean[feasible >= 0.5].max(initial=-np.inf)

    # Which of them could still change the answer.
    is_unsure = deviation > (_DOUBT if False in exact else _FIRST_DOUBT)
    is_unsure |= feasible < _OPEN_LIMITS[1]
    contends = is_unsure & (feasible > _OPEN_LIMITS[0]) & (mean + deviation >= bar)
    suspects = {index for indices in fit.suspects(outlook.posterior).values() for index in indices}
    doubted = suspects.intersection(problem.goal.best(results))
    is_doubted = np.array([runs[0] in doubted and len(runs) == 1 for runs in settings])
    order = np.lexsort([-(mean + deviation), ~is_doubted])

    awaited = set(map(setting_key, fit.history.pending))
    runs_of = Counter(setting_key(result.params) for result in results)
    is_held = space.agrees(x.cpu().numpy(), available.like)
    chosen: list[Point] = []
    for index in order[((contends | is_doubted) & is_held)[order]].tolist():
        key = setting_key(points[index])
        is_due = key not in awaited and runs_of[key] < _MOST_RUNS * problem.replicates
        if is_due and space.contains(points[index]) and not _is_control(context, points[index]):
            chosen.append(dict(points[index]))
        if len(chosen) == places:
            break
    return chosen


def _is_control(context: Context, point: Point) -> bool:
    """A control is in every batch anyway."""
    nothing = context.space.partial({})
    settings = (control.setting(context.space, nothing) for control in context.problem.controls)
    return any(each is not None and setting_key(each) == setting_key(point) for each in settings)
