"""Scores in the unit that users pay in: how many experiments it takes to draw level."""

from __future__ import annotations

import numpy as np

from benchmarks.real.data import BATCH

_RESAMPLES = 400


def experiments_to_match(ours: np.ndarray, theirs: np.ndarray) -> float:
    """When our mean regret first falls to their last; infinite if it does not.

    Both are (runs, batches), in units that compare across runs. Between batches it is interpolated.
    """
    curve, goal = ours.mean(0), theirs[:, -1].mean()
    if curve[-1] > goal:
        return np.inf
    batch = int(np.argmax(curve <= goal))
    if batch == 0:
        return BATCH
    return BATCH * (batch + (curve[batch - 1] - goal) / (curve[batch - 1] - curve[batch]))


def with_interval(ours: np.ndarray, theirs: np.ndarray) -> str:
    """That figure, with the middle two thirds of its values when the runs are drawn again."""
    draws = np.random.default_rng(0).integers(len(ours), size=(_RESAMPLES, len(ours)))
    again = [experiments_to_match(ours[rows], theirs[rows]) for rows in draws]
    low, high = np.quantile(again, [1 / 6, 5 / 6], method="nearest")
    figures = (experiments_to_match(ours, theirs), low, high)
    return "{} ({} to {})".format(*(f"{n:.0f}" if n < np.inf else "more" for n in figures))
