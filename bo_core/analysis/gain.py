"""What more trials can be expected to bring, found by choosing them in fantasies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch

from bo_core.acquisition.incremental import Fantasies
from bo_core.acquisition.incumbents import Incumbents
from bo_core.acquisition.outlook import Forecast
from bo_core.acquisition.utility import evaluate
from bo_core.model.fitting import FittedModel
from bo_core.problem.goal import hypervolume, reference_point
from bo_core.search.available import AvailablePoints, latest_conditions
from bo_core.search.maximiser import Maximiser

_STATES = 192
_SHORTLIST = 400


@dataclass(frozen=True)
class Gain:
    """`each` objective's gain in natural units. The `total` of several is in hypervolume."""

    total: float
    each: list[float]


def expected_gain(fit: FittedModel, incumbents: Incumbents, count: int) -> Gain | None:
    """None if no fantasy has a feasible point to beat."""
    goal, rng = fit.problem.goal, fit.stream("gain")
    outlook, several = incumbents.outlook(), len(goal.objectives) > 1
    states = _STATES if outlook.utility.scalar.normal else _STATES // 4
    fantasies = Fantasies.start(incumbents, outlook, -(-states // outlook.samples), rng)
    known = fantasies.latent.shape[-1]
    at = latest_conditions(fit.problem.space, fit.history.results)
    at |= fit.problem.space.admitted(goal.full_level, ())
    untried = AvailablePoints(fit.problem.space, fit.x.cpu().numpy(), fit.stream("insight"), at)
    maximiser = Maximiser(untried, incumbents, outlook.score(Forecast.log_improvement, True))
    candidates = maximiser.zoom(fantasies.score(), 300, 6, 15)
    is_long_list = fit.problem.space.size is not None and len(candidates) > _SHORTLIST
    if is_long_list:
        candidates = _shortlist(maximiser, incumbents, candidates)
    fantasies = fantasies.cached_at(candidates)
    for _ in range(min(count, 32)):
        if several:
            weights = rng.dirichlet(np.ones(len(goal.objectives)))
            fantasies = fantasies.judged_as(incumbents.outlook(weights))
        if is_long_list:
            order = maximiser.values(fantasies.score(), candidates)[0].argsort(descending=True)
            point = next((x for x in candidates[order] if untried.allows(x.cpu().numpy())), None)
        else:
            point = maximiser.best(fantasies.score(), steps=0)
        if point is None:
            break
        untried.take(point.cpu().numpy())
        fantasies = fantasies.including(point[None], rng)
    latent = fantasies.latent.flatten(1, 2)
    formulas = [objective.utility_formula for objective in goal.objectives]
    values = torch.stack([evaluate(f, goal, fit.scales, latent) for f in formulas], -1)
    counts = (outlook.utility.slack(latent) >= 0) & values.isfinite().all(-1)
    return _mean_gain(values.cpu().numpy(), counts.cpu().numpy(), known)


def _shortlist(maximiser: Maximiser, incumbents: Incumbents, rows: torch.Tensor) -> torch.Tensor:
    """The listed rows (m, D) that promise most, in balance or in one objective.

    Scoring thousands of rows in every fantasy, once for each trial, would take most of a minute.
    """
    count = incumbents.objectives.shape[1]
    leanings = [None, *(0.9 * np.eye(count) + 0.1 / count)] if count > 1 else [None]
    picks = []
    for weights in leanings:
        score = incumbents.outlook(weights).score(Forecast.log_improvement, True)
        picks.append(maximiser.values(score, rows)[0].topk(_SHORTLIST // len(leanings)).indices)
    return rows[torch.cat(picks).unique()]


def _mean_gain(values: np.ndarray, counts: np.ndarray, known: int) -> Gain | None:
    """Over the states of utilities (states, p, M): what the points after the first `known` add."""
    usable = counts[:, :known].any(-1)
    if not usable.any():
        return None
    gains, each = [], []
    for rows, mask in zip(values[usable], counts[usable], strict=True):
        before, after = rows[:known][mask[:known]], rows[mask]
        each.append(after.max(0) - before.max(0))
        if values.shape[-1] == 1:
            gains.append(after.max() - before.max())
        else:
            reference = reference_point(before)
            gains.append(hypervolume(after, reference) - hypervolume(before, reference))
    return Gain(float(np.mean(gains)), np.mean(each, axis=0).tolist())
