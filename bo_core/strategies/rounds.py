"""A large batch is chosen in rounds, each as if the earlier ones were pending.

One set of candidates cannot serve a thousand picks. And each awaited point adds a row to a factor
of n² entries for every sample of θ, so with many of them a round takes only some of the samples.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bo_core.catalogue import STRATEGIES
from bo_core.model.fitting import SampledModel
from bo_core.search.available import AvailablePoints
from bo_core.strategies.context import Choice, Context, Propose

ROUND = 128
_MAX_FACTOR_ENTRIES = 2**19
_PROGRESS = logging.getLogger("bo_core.progress")


def in_rounds(
    strategy: Callable[[Context], Propose],
    sampled: SampledModel,
    available: AvailablePoints,
    count: int,
) -> Iterator[Choice]:
    """Up to `count` choices. The caller takes each from `available` before it asks for the next."""
    entry = sampled.fit.problem.strategy.entry
    # A user's strategy is promised the whole batch in one call.
    is_divisible = entry.name in STRATEGIES and entry.uses_model and not entry.sizes_batch
    if not is_divisible or sampled.posterior is None:
        context = Context(sampled, available)
        yield from strategy(context)(context, count)
        return
    start = len(available.chosen)
    for done in range(0, count, ROUND):
        if len(available.chosen) - start < done:
            return
        if done:
            _PROGRESS.info("Chose %s of %s settings.", f"{done:,}", f"{count:,}")
        size = min(ROUND, count - done)
        awaited = len(sampled.fit.history.pending) + done + size
        context = Context(_affordable(sampled, awaited, done // ROUND), available)
        yield from strategy(context)(context, size)


def _affordable(sampled: SampledModel, awaited: int, turn: int) -> SampledModel:
    """With as many samples of θ as fit beside that many awaited points. They take turns."""
    posterior = sampled.posterior
    if posterior is None or awaited <= ROUND:
        return sampled
    count = max(1, _MAX_FACTOR_ENTRIES // (posterior.size + awaited) ** 2)
    if count >= posterior.samples:
        return sampled
    picked = (turn * count + np.arange(count)) % posterior.samples
    return replace(sampled, posterior=posterior.pick(picked))
