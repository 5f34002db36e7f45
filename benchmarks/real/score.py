"""A run's score: its regret as a share of random search's. 1 is chance, and 0 is perfect."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import hypergeom

FIRST_SCORED = 10
CAP = 3.0


def chance_regret(truths: np.ndarray, tried: int) -> float:
    """The exact expected regret of `tried` rows drawn without replacement. Lower truths win."""
    # The gap above the k-th best row is part of the regret if none of the best k is drawn.
    gaps = np.diff(np.sort(truths))
    missed = np.exp(hypergeom.logpmf(0, len(truths), np.arange(1, len(truths)), tried))
    return float(gaps @ missed)


def score(truths: np.ndarray, evaluations: Sequence[int], regrets: Sequence[float]) -> float:
    """Regret summed over the batches from the tenth row on, over the same sum for chance."""
    scored = [(n, r) for n, r in zip(evaluations, regrets, strict=True) if n >= FIRST_SCORED]
    chance = sum(chance_regret(truths, tried) for tried, _ in scored)
    return min(sum(regret for _, regret in scored) / chance, CAP)
