"""The model's answer: the tried setting and the valid setting of highest posterior mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.incumbents import Incumbents
from bo_core.acquisition.outlook import Outlook, Score
from bo_core.analysis.coverage import never_varied
from bo_core.analysis.estimates import predict
from bo_core.model.fitting import FittedModel
from bo_core.records import Point, Recommendation
from bo_core.runs import runs_by_setting
from bo_core.search.available import AvailablePoints
from bo_core.search.maximiser import Maximiser

_SAFE = math.log(0.9)


def recommend(
    fit: FittedModel,
    incumbents: Incumbents,
    at: Point,
    weights: Sequence[float] | None = None,
    answer: Point | None = None,
) -> list[Recommendation]:
    """The best tried setting, then the best anywhere, with the values `at`.

    Tried settings are compared under the measured conditions of `at`, not those of their day. If
    none has its other values, all compete. Where the `answer` is among them, it is the best.
    """
    shares = None if weights is None else np.array(weights) / sum(weights)
    space, outlook, at = fit.problem.space, incumbents.outlook(shares), _with_unvaried(fit, at)
    true = incumbents.outlook(shares, incumbents.posterior.viewed("true"))
    score = _merit(outlook, incumbents, fit.problem.goal.confidence)
    merit = _merit(true, incumbents, fit.problem.goal.confidence)
    stopped = [result.params for result in fit.history.results if result.stopped]
    not_stopped = AvailablePoints(space, space.encode(stopped), fit.stream("insight"), at)
    maximiser = Maximiser(not_stopped, incumbents, score)
    conditions = {name: at[name] for name in at if space.parameters[name].measured}
    completed = [result.params | conditions for result in fit.history.results if result.completed]
    completed = [point for point in completed if at.items() <= point.items()] or completed
    order = maximiser.values(merit, fit.encode(completed))[0].argsort(descending=True, stable=True)
    leaders = [completed[index] for index in order[:20].tolist()]
    if answer in completed and not conditions:
        leaders.insert(0, answer)
    rivals = [point for point in leaders if space.contains(point) and at.items() <= point.items()][
        :1
    ]
    if (peak := maximiser.best(score, starts=8, steps=60)) is not None:
        rivals.append(space.clear_of_walls(space.decode(peak.cpu().numpy()) | at, fixed=at))
    rivals = rivals or leaders[:1]
    # Until repeats show it, what looks like roughness at a tried setting may well be luck.
    is_repeated = any(len(runs) > 1 for runs in runs_by_setting(fit.history.results))
    last_word = merit if is_repeated else score
    points = [
        dict(leaders[0]),
        dict(rivals[int(last_word.evaluate(fit.encode(rivals)).argmax())]),
    ]
    estimates = predict(fit, incumbents.posterior, fit.encode(points), noise=False)
    logs = true.at(fit.encode(points)).log_feasibility
    chances = [1.0, 1.0] if logs is None else logs.exp().mean((0, 1)).clamp_max(1).tolist()
    if fit.problem.goal.confidence:  # The outlook's limits have margins, which users never see.
        chances = incumbents.future.chance(fit.encode(points)).tolist()
    return list(map(Recommendation, points, estimates, chances))


def _merit(outlook: Outlook, incumbents: Incumbents, confidence: float | None) -> Score:
    chance = outlook.score(lambda forecast: torch.zeros_like(forecast.mean), log_positive=True)

    def merit(x: Tensor) -> Tensor:
        # An answer that may well be infeasible is no answer, however good it would be.
        doubt = (_SAFE - chance.evaluate(x)).clamp_min(0)
        if confidence:
            # In deviations, so that the last per cent counts as much as the first ten.
            passes = torch.special.ndtri(
                incumbents.future.cautious_chance(x.reshape(-1, x.shape[-1]), confidence).clamp(
                    1e-9, 1 - 1e-9
                )
            )
            doubt = doubt + (NormalDist().inv_cdf(confidence) - passes).clamp_min(0)
        return outlook.at(x).mean.mean((0, 1)) - 10 * doubt

    return Score(merit, log_positive=False)


def _with_unvaried(fit: FittedModel, at: Point) -> Point:
    """`at` with each parameter that was never varied: only the prior would move it elsewhere."""
    space = fit.problem.space
    held = {
        name: value
        for name, value in never_varied(space, fit.history.results).items()
        if not space.parameters[name].when and space.parameters[name].admits(value)
    }
    if not held or fit.problem.sources:
        return at
    nothing = np.empty((0, space.dimension))
    is_possible = len(AvailablePoints(space, nothing, fit.stream("unvaried"), held | at).sample(1))
    return held | at if is_possible else at
