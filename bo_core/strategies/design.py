"""Points that need no model of the outcomes: `sobol`, `random`, and every initial design."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bo_core.model.feasibility import log_success
from bo_core.numerics import sobol
from bo_core.strategies.context import Choice, Context

_RIVALS = 16


def space_filling(context: Context, count: int) -> Iterator[Choice]:
    """One Sobol sequence per campaign, continued; in a space that is no box, far-apart points."""
    space, available, fit = context.space, context.available, context.sampled.fit
    reason = fit.without_model or "space-filling"
    is_box = not (space.constraints or space.forbidden or space.size)
    is_described = any(parameter.likeness for parameter in space.parameters.values())
    if not is_box or is_described or fit.classifier is not None:
        for row in _far_apart(context, count):
            yield Choice(row, reason)
        return
    start = len(available.used)
    uniform = sobol(start + 2 * count + 64, space.dimension, context.problem.stream(0, "design"))
    # After a lost or excluded trial the count falls back onto points that are already taken.
    fresh = (row for row in space.from_uniform(uniform[start:]) if not available.is_used(row))
    for _, row in zip(range(count), fresh, strict=False):
        yield Choice(row, reason)


def at_random(context: Context, count: int) -> Iterator[Choice]:
    for _ in range(count):
        for row in context.available.sample(8)[:1]:
            yield Choice(row, "random")


def _far_apart(context: Context, count: int) -> Iterator[np.ndarray]:
    """Of a few random points, the farthest from all taken. Of many, it would be a corner."""
    available, classifier = context.available, context.sampled.fit.classifier
    pool = np.empty((0, context.space.dimension))
    for _ in range(count):
        pool = pool[available.is_open(pool)]
        if len(pool) < _RIVALS:
            pool = available.sample(_RIVALS * min(count, 64))
        if not len(pool):
            return
        rivals, pool = pool[:_RIVALS], pool[_RIVALS:]
        distances = available.distances(rivals, available.used) + 1e-9
        # Every near point repels, not just the nearest, which balances choices that tie on it.
        merit = -np.log((distances**-6.0).sum(-1) + 1e-300) / 6
        if classifier is not None:
            merit += log_success(classifier, context.tensor(rivals)).cpu().numpy()
        yield rivals[merit.argmax()]
