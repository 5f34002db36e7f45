"""A trend in the GP's mean: results may worsen toward an end of a range.

A GP with a constant mean spends many trials in corners, where it is always least sure. That is a
waste where the ends are cliffs, and right where more is simply better. So there is a trend only
once the results fall toward the ends. Each end of each range then has a slope of its own, and none
is expected to fall where the results rise toward it.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

MIN_LEVELS = 10
"""With fewer values than this, a parameter's first and last are as plausible as any."""
_FALL = 0.4
"""In deviations of the results: how much worse an end is expected to be than the middle."""
_TOGETHER, _APART = 0.3, 0.3
"""The deviations of what all ends have in common, and of what each has alone."""
_RISING = 1.0
"""In standard errors: so clear a rise toward an end leaves it no expected fall."""
_EARNED = (1.5, 3.0)
"""In standard errors of the fall toward the ends: the trend fades in between these."""
_MEAN = 1 / 8
"""Of max(2x − 1, 0)³ for a uniform x. The cube leaves the middle of a range nearly flat."""


@dataclass(frozen=True)
class Trend:
    """`outwardness` times slopes with a normal prior: `centre` (2k,) and `covariance` (2k, 2k).

    `columns` (k,) are those of its parameters. The upper ends come first, then the lower ones.
    """

    columns: Tensor
    centre: Tensor
    covariance: Tensor

    @classmethod
    def along(cls, flagged: Tensor, x: Tensor, y: Tensor) -> Trend | None:
        """The default for the `flagged` columns (D,), given results (n, D), (n,).

        It fades in from 3 columns to 6. With fewer, the corners are soon tried, and a trend only
        keeps a search of a rugged landscape from its outskirts.
        """
        columns = flagged.nonzero()[:, 0]
        count = len(columns)
        if count < 3:
            return None
        x = x[:, columns].clamp(0, 1)
        reach = (2 * x - 1).abs().pow(3).sum(-1, keepdim=True)
        *rises, fall = _slopes(torch.cat([x, -reach], dim=1), y)
        earned = float((fall - _EARNED[0]) / (_EARNED[1] - _EARNED[0]))
        if not earned > 0:
            return None
        strength = min(earned, 1) * min((count - 2) / 4, 1) * min(6 / count, 1) ** 0.5
        rise = torch.stack(rises)
        falls = strength * (1 - torch.cat([rise, -rise]) / _RISING).clamp(0, 1)
        own = torch.full_like(falls, (_APART * strength) ** 2)
        return cls(columns, -_FALL * falls, _TOGETHER**2 * falls.outer(falls) + own.diag())

    def outwardness(self, x: Tensor) -> Tensor:
        """(…, D) → (…, 2k), each with mean 0 over the unit cube."""
        # Results from before a range was narrowed may lie far outside it.
        reach = 2 * x[..., self.columns] - 1
        return torch.cat([reach, -reach], dim=-1).clamp(0, 1) ** 3 - _MEAN

    def slopes(self, outwardness: Tensor, residuals: Tensor) -> Tensor:
        """The posterior mean (S, 2k), from (S, n, 2k) and (S, n) as each θ whitens them."""
        gram = self.covariance @ outwardness.mT @ outwardness
        gram.diagonal(dim1=1, dim2=2).add_(1)
        evidence = outwardness.mT @ (residuals - outwardness @ self.centre)[..., None]
        return self.centre + torch.linalg.solve(gram, self.covariance @ evidence)[..., 0]


def _slopes(x: Tensor, y: Tensor) -> Tensor:
    """Each column's slope in a linear ridge regression, in standard errors."""
    centred, y = x - x.mean(0), y - y.mean()
    inverse = torch.linalg.inv(centred.T @ centred + 0.1 * torch.eye(x.shape[1]).to(x))
    slopes = inverse @ centred.T @ y
    variance = ((y - centred @ slopes).square().sum() + 0.5) / (max(len(y) - x.shape[1], 0) + 1)
    return slopes / (variance * inverse.diagonal()).sqrt()
