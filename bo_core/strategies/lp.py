"""`lp`: local penalisation (González et al.).

If the slope never exceeds L, the optimum cannot lie within (best − f(xᵢ)) / L of a point xᵢ. The
acquisition is multiplied by the probability that x is outside each such ball.
"""

from __future__ import annotations

from collections.abc import Iterator

import torch
from torch import Tensor

from bo_core.acquisition.outlook import Outlook, Score
from bo_core.acquisition.pointwise import REASONS, acquisition
from bo_core.search.lbfgs import value_and_gradient
from bo_core.strategies.context import Choice, Context, greedy

_SLOPE_IF_FLAT = 10.0
_SLOPE_POINTS = 256


def propose(context: Context, count: int) -> Iterator[Choice]:
    name, j = context.options["acquisition"], context.options["j"]
    slope = None

    def next_score(_: Tensor) -> tuple[Score, str]:
        nonlocal slope
        outlook = context.outlook()
        score = acquisition(outlook, name, j)
        if not len(context.awaited):
            return score, REASONS[name]
        if slope is None or outlook.utility.weights is not None:
            slope = steepest_slope(outlook, context.maximiser.uniform(_SLOPE_POINTS))
        score = penalised(score, outlook, context.awaited, slope)
        return score, f"{REASONS[name]}, away from the other trials"

    return greedy(context, count, next_score)


def steepest_slope(outlook: Outlook, x: Tensor) -> float:
    """L: the largest ‖∇μ‖ among the points `x` (m, D)."""
    _, gradients = value_and_gradient(lambda at: outlook.at(at).mean.mean((0, 1)), x)
    slope = float(gradients.norm(dim=-1).max())
    return slope if slope > 1e-7 else _SLOPE_IF_FLAT


def penalised(score: Score, outlook: Outlook, centres: Tensor, slope: float) -> Score:
    """ln h(α) + Σ ln Φ(…) over the `centres` (p, D)."""
    at = outlook.at(centres)
    shortfall, deviation = outlook.best.mean() - at.mean.mean((0, 1)), at.deviation.mean((0, 1))

    def evaluate(x: Tensor) -> Tensor:
        values = score.evaluate(x)
        if not score.log_positive:
            values = torch.nn.functional.softplus(values.clamp_min(-500)).log()
        gaps = outlook.posterior.squared_gaps(x[..., None, :], centres)
        distances = (gaps.sum(-1) + 1e-24).sqrt()
        return values + torch.special.log_ndtr((slope * distances - shortfall) / deviation).sum(-1)

    return Score(evaluate, log_positive=True)
