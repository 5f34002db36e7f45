"""The loop that the Monte-Carlo strategies share: greedy or joint, by any local search."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from bo_core.acquisition.outlook import Outlook
from bo_core.acquisition.pointwise import acquisition
from bo_core.search.climbers import climber
from bo_core.search.sets import SetScore, SetSearch, in_proportion
from bo_core.strategies.context import Choice, Context

MAX_JOINT = 16
LOOKAHEAD_THETAS = 4


def by_sets(
    context: Context, count: int, score_for: Callable[[int], SetScore], reason: str
) -> Iterator[Choice]:
    """`score_for(size)` scores up to that many more points, given those awaited at the time."""
    options = context.options
    local = climber(options["maximizer"], context.rng)
    search = SetSearch(context.maximiser, options["starts"], options["steps"], local)
    for size in context.groups(count, MAX_JOINT if options["joint"] else 1):
        for point in search.best(score_for(size), size):
            yield Choice(point, reason)


def promising(context: Context, outlook: Outlook, count: int) -> Tensor:
    """Up to `count` open candidates (m, D), drawn in proportion to their expected improvement."""
    x = context.maximiser.candidates
    if not len(x):
        return x
    values = context.maximiser.values(acquisition(outlook, "ei", 0.0), x)[0]
    is_open = torch.as_tensor(context.available.is_open(x.cpu().numpy()), device=x.device)
    return x[in_proportion(values.masked_fill(~is_open, -1e300), True, count, context.rng)]


def contenders(context: Context, outlook: Outlook, count: int) -> Tensor:
    """Up to `count` tried points (c, D) that could truly be the best, the likeliest first."""
    tried = context.incumbents.tried.unique(dim=0)
    at = outlook.at(tried)
    hope = at.upper_bound(3.0).mean((0, 1))
    assured = at.upper_bound(-3.0).mean((0, 1))
    if (log_chance := at.log_weight) is not None:
        chance = log_chance.exp().mean((0, 1))
        hope = hope.masked_fill(chance < min(1e-3, float(chance.max())), -torch.inf)
        assured = assured.masked_fill(chance < 0.99, -1e300)
    order = hope.argsort(descending=True, stable=True)[:count]
    return tried[order[hope[order] >= assured.max()]]
