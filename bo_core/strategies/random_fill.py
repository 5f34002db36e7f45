"""`random-fill`: the first point by the acquisition, the rest at random."""

from __future__ import annotations

from collections.abc import Iterator

from bo_core.strategies.context import Choice, Context
from bo_core.strategies.design import at_random
from bo_core.strategies.liar import lying


def propose(context: Context, count: int) -> Iterator[Choice]:
    yield from lying(context, 1, context.options["acquisition"], context.options["j"])
    yield from at_random(context, count - 1)
