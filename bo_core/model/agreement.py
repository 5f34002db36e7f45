"""How well a cheap level has ranked the settings that were run in full."""

from __future__ import annotations

import numpy as np
from scipy.stats import spearmanr
from torch import Tensor

from bo_core.model.transfer import TransferKernel

PRIOR = 0.4
USELESS = 0.35
"""Below this agreement, a cheap level neither gets trials nor guides the search."""
_PRIOR_WEIGHT = 2


def agreement(kernel: TransferKernel | None, x: Tensor, merits: np.ndarray) -> float:
    """The rank correlation of results (n, D), (n,) with what the best cheap level expects there.

    Few results say little, so it is pulled toward `PRIOR`.
    """
    if kernel is None or len(merits) < 3 or np.ptp(merits) == 0:
        return PRIOR
    columns = zip(kernel.means.sources, kernel.means(x).T.cpu().numpy(), strict=True)
    seen = [spearmanr(z, merits)[0] for source, z in columns if source.is_level and np.ptp(z)]
    weight = len(merits) - 2
    return (weight * max(seen, default=PRIOR) + _PRIOR_WEIGHT * PRIOR) / (weight + _PRIOR_WEIGHT)
