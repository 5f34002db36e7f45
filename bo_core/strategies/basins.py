"""Rival basins: hills among the results that are not the best one, but may turn out higher.

Expected improvement gives up on a hill whose foot is far below the best result, so a search
settles on the first hill that it finds. Here a hill competes against its own best result instead.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.incumbents import Incumbents
from bo_core.acquisition.outlook import Outlook
from bo_core.search.maximiser import Maximiser

_SEPARATION = 1.0
"""In length-scales: a result that is nearer to a better one is on its hill."""
_DISCOUNT = 0.3
"""A gain on a rival hill counts this much, and e times less per deviation that it lags."""
_MAX_RESULTS = 200
_MAX_RIVALS = 6
_EACH = 48
"""Candidates drawn on each hill."""


@dataclass(frozen=True)
class Rivals:
    """Candidates `x` (m, D) on rival hills, each with its hill's number and log discount (m,).

    `bar` (1, S, m) is the best utility on the candidate's own hill.
    """

    outlook: Outlook
    x: Tensor
    hill: Tensor
    bar: Tensor
    log_discount: Tensor

    @classmethod
    def find(cls, incumbents: Incumbents, outlook: Outlook, maximiser: Maximiser) -> Rivals | None:
        order = incumbents.ranked()[: min(int(incumbents.feasible.sum()), _MAX_RESULTS)]
        tried, heights = incumbents.tried[order], incumbents.objectives[order, 0]
        categorical = torch.as_tensor(maximiser.space.categorical, device=tried.device)
        weights = outlook.posterior.lengthscales**-2

        def distances(x: Tensor) -> Tensor:
            return (outlook.posterior.squared_gaps(x[:, None], tried) @ weights).sqrt()

        between = distances(tried)
        gap, uphill = (between + torch.full_like(between, math.inf).triu()).min(-1)
        halfway = torch.where(categorical, tried, (tried + tried[uphill]) / 2)
        valley = outlook.at(halfway).mean.mean((0, 1)) < heights
        valley |= ((tried != tried[uphill]) & categorical).any(-1)
        is_top = ((gap > _SEPARATION) & valley).tolist()
        hills = list(range(len(tried)))
        for index, better in enumerate(uphill.tolist()):
            hills[index] = index if is_top[index] else hills[better]
        tops = sorted(set(hills))[1 : _MAX_RIVALS + 1]
        if not tops:
            return None
        centres = np.repeat(maximiser.available.conform(tried[tops].cpu().numpy()), _EACH, axis=0)
        shrink = min(1, (3 / len(weights)) ** 0.5)
        rows = maximiser.near(centres, 0.05 * shrink, 0.7 * shrink)
        reach, nearest = distances(maximiser.tensor(rows)).min(-1)
        owners = np.array(hills)[nearest.cpu().numpy()]
        keep = np.isin(owners, tops) & (reach < _SEPARATION).cpu().numpy()
        keep &= maximiser.available.is_open(rows)
        if not keep.any():
            return None
        x, hill = maximiser.tensor(rows[keep]), torch.as_tensor(owners[keep], device=tried.device)
        bar = outlook.at(tried).mean[..., hill]
        log_discount = math.log(_DISCOUNT) - (heights[0] - heights[hill])
        return cls(outlook.cached_at(x), x, hill, bar, log_discount)

    def log_values(self) -> Tensor:
        """(m,): each candidate's discounted expected improvement on its own hill."""
        margin = self.bar - self.outlook.best[..., None]
        score = self.outlook.score(lambda at: at.log_improvement(margin), log_positive=True)
        return score.evaluate(self.x)[0] + self.log_discount

    def after(self, index: int) -> Rivals:
        """Once that candidate is chosen, and taken to come out as expected."""
        expected = self.outlook.at(self.x).mean[..., index, None]
        bar = torch.where(self.hill == self.hill[index], self.bar.maximum(expected), self.bar)
        return replace(
            self, bar=bar, outlook=self.outlook.condition(self.x[index, None], noisy=False)
        )
