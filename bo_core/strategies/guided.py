"""The first points of a campaign that has sources: three in five go where those promise most.

They are picked by expected improvement under the prior, each as if those before it had turned out
as expected. The others owe the sources nothing, and so show up one that misleads.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from bo_core.model.data import TrainingData
from bo_core.model.gp import GP
from bo_core.model.theta import ThetaPrior
from bo_core.model.transfer import TransferKernel
from bo_core.numerics import log_unit_improvement
from bo_core.strategies.context import Choice, Context, Propose

SHARE = 0.6
REASON = "promising in the earlier campaigns"
_MAX_GUIDED = 100
_CANDIDATES = 4_096
_BEST_OF_SOURCES = 64
_NOISE = 0.01


def leading(others: Propose, guide: TransferKernel | None, limit: int | None = None) -> Propose:
    """The guided share of a batch, or of the campaign's first `limit` points, and then `others`."""
    if guide is None:
        return others

    def propose(context: Context, count: int) -> Iterator[Choice]:
        before, chosen = len(context.available.used), len(context.available.chosen)
        after = before + count if limit is None else min(before + count, limit)
        wanted = min(round(SHARE * after) - round(SHARE * before), _MAX_GUIDED)
        yield from _promising(context, guide, wanted)
        if left := count - (len(context.available.chosen) - chosen):
            yield from others(context, left)

    return propose


def _promising(context: Context, guide: TransferKernel, count: int) -> Iterator[Choice]:
    available, classifier = context.available, context.sampled.fit.classifier
    theta = context.tensor(ThetaPrior(guide, {}).mode)[None]
    is_level = all(source.is_level for source in guide.means.sources)
    reason = "promising at the cheap level" if is_level else REASON
    pool, like = np.empty((0, context.space.dimension)), None
    for _ in range(count):
        # A point may fix settings that the next ones share.
        if like is None or not np.array_equal(like, available.like, equal_nan=True):
            pool, like = _candidates(context, guide), available.like.copy()
        if not len(pool := pool[available.is_open(pool)]):
            return
        x = context.tensor(pool)
        merit = _log_improvement(guide, theta, context.tensor(available.used[-_MAX_GUIDED:]), x)
        if classifier is not None:
            merit = merit + classifier.log_success(x)
        yield Choice(x[merit.argmax()], reason)


def _log_improvement(guide: TransferKernel, theta: Tensor, taken: Tensor, x: Tensor) -> Tensor:
    """At `x` (m, D), over the best that is expected of the `taken` points; at first, the mean."""
    if not len(taken):
        return guide.prior_mean(x)
    expected = guide.prior_mean(taken)
    data = TrainingData(taken, expected, torch.full_like(expected, _NOISE), guide)
    mean, variance = GP.exact(data, theta).marginals(x)
    deviation = variance[0].sqrt()
    return log_unit_improvement((mean[0, 0] - expected.max()) / deviation) + deviation.log()


def _candidates(context: Context, guide: TransferKernel) -> np.ndarray:
    """Open points at random, and the sources' best settings, which chance would seldom hit."""
    available, space = context.available, context.space
    pool = available.sample(_CANDIDATES)
    if not len(pool) or (space.size is not None and space.size <= _CANDIDATES):
        return pool
    centres = guide.means.centres
    known = np.array([[n in s.parameters for n in space.parameters] for s in guide.means.sources])
    fillers = pool[context.rng.integers(len(pool), size=centres.shape[:2])]
    rows = np.where(known[:, None], centres.cpu().numpy(), fillers).reshape(-1, space.dimension)
    order = guide.prior_mean(context.tensor(rows)).argsort(descending=True, stable=True)
    best = available.conform(rows[order[:_BEST_OF_SOURCES].cpu().numpy()])
    return np.vstack([pool, best[[available.allows(row) for row in best]]])
