"""`bop` and `fubar` (Rubin): local maxima of function draws, where the model is still unsure."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.outlook import Outlook
from bo_core.acquisition.pointwise import function_draws
from bo_core.strategies.context import Choice, Context
from bo_core.strategies.design import at_random

_LEAST_DEVIATION = 1e-3
_BOUNDARY = 0.02
_POLL_STEP = 0.2
_STEPS = 15


def propose(context: Context, count: int) -> Iterator[Choice]:
    return _one_by_one(context, count, exponent=None)


def with_barrier(context: Context, count: int) -> Iterator[Choice]:
    return _one_by_one(context, count, context.options["z"])


@dataclass(frozen=True)
class VarianceControl:
    """Keeps the search from known places: by a test, or with an `exponent` by a barrier.

    `outlook` has one θ. A place is known when every outcome is.
    """

    outlook: Outlook
    rho: float
    exponent: float | None

    def admits(self, x: Tensor) -> Tensor:
        """(m, D) → (m,)."""
        return self._certainty(x, _LEAST_DEVIATION) < 1

    def passes(self, x: Tensor) -> Tensor:
        """What `admits` says, or everything where the barrier takes its place."""
        return self.admits(x) | (self.exponent is not None)

    def barrier(self, x: Tensor) -> Tensor | float:
        """(…, D) → (…,)."""
        if self.exponent is None:
            return 0.0
        certainty = self._certainty(x.flatten(0, -2), 0.0).reshape(x.shape[:-1])
        return certainty.clamp_max(1e3) ** self.exponent

    def _certainty(self, x: Tensor, least: float) -> Tensor:
        """The threshold over σ(x), (m,)."""
        posterior = self.outlook.posterior
        deviation = posterior.marginals(x)[1][: posterior.outcomes, 0, 0]
        return ((self.rho * posterior.noise.sqrt()).clamp_min(least) / deviation).amin(0)


def _one_by_one(context: Context, count: int, exponent: float | None) -> Iterator[Choice]:
    for _ in range(count):
        control = VarianceControl(_imagined(context), context.options["rho"], exponent)
        incumbent, level = _incumbent(context, control)
        if (point := _improving(context, control, incumbent, level)) is not None:
            yield Choice(point, "largest improvement in a random draw of the model")
        elif (point := _poll(context, control, incumbent)) is not None:
            yield Choice(point, "poll: least known near the best point")
        else:
            for choice in at_random(context, 1):
                yield replace(choice, reason="random: nothing to improve or to poll")


def _imagined(context: Context) -> Outlook:
    """One θ, given a noisy joint draw of the awaited results."""
    posterior, awaited, rng = context.incumbents.posterior, context.awaited, context.rng
    outlook = context.outlook(posterior.pick(rng.integers(posterior.samples, size=1)))
    if not len(awaited):
        return outlook
    normals = context.tensor(rng.standard_normal((posterior.outcomes, 1, 1, len(awaited))))
    return outlook.fantasise(awaited, normals, noisy=True)[0]


def _incumbent(context: Context, control: VarianceControl) -> tuple[Tensor, float]:
    known = torch.cat([context.incumbents.tried, context.awaited])
    mean = control.outlook.score(lambda at: at.mean, log_positive=False)
    levels = mean.evaluate(known)[0] - control.barrier(known)
    if (passes := control.passes(known)).any():
        levels = levels.masked_fill(~passes, -torch.inf)
    return known[levels.argmax()], float(levels.max())


def _improving(
    context: Context, control: VarianceControl, incumbent: Tensor, level: float
) -> Tensor | None:
    random_starts = min(5 * context.space.dimension, max(context.affordable_samples, 3))
    starts = torch.cat([incumbent[None], context.maximiser.uniform(random_starts)])
    draws = function_draws(
        control.outlook.pick([0] * len(starts)), context.rng, context.maximiser.candidates
    )
    score = replace(draws, evaluate=lambda x: draws.evaluate(x) - control.barrier(x))
    peaks, heights = (
        part[:, 0] for part in context.maximiser.summits(score, starts[:, None], _STEPS)
    )
    worthwhile = control.passes(peaks) & (heights - level > context.options["epsilon"])
    return _highest(context, peaks[worthwhile], heights[worthwhile])


def _poll(context: Context, control: VarianceControl, incumbent: Tensor) -> Tensor | None:
    space, available = context.space, context.available
    centres = available.conform(np.tile(incumbent.cpu().numpy(), (space.dimension + 1, 1)))
    steps = _POLL_STEP * control.outlook.posterior.lengthscales.cpu().numpy()
    moved = space.perturb(centres, np.tile(steps, (len(centres), 1)), context.rng, available.held)
    rows = [row for row in map(available.nearest, moved) if row is not None]
    if not rows:
        return None
    points = context.tensor(np.array(rows))
    spread = control.outlook.score(lambda at: at.deviation.log(), log_positive=True)
    admitted = control.admits(points)
    return _highest(context, points[admitted], spread.evaluate(points)[0, admitted])


def _highest(context: Context, points: Tensor, values: Tensor) -> Tensor | None:
    """The best of the points (m, D) that may be proposed."""
    space = context.space
    for point in points[values.argsort(descending=True, stable=True)]:
        row = point.cpu().numpy()
        continuous = space.active(row[None])[0] & ~space.discrete & ~context.available.held
        at_boundary = (np.abs(row - 0.5) > 0.5 - _BOUNDARY)[continuous].any()
        if context.available.allows(row) and not (
            at_boundary and context.options["avoid_boundary"]
        ):
            return point
    return None
