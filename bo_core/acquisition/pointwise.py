"""Scores of one point: EI, PI and LCB, and random functions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.outlook import Forecast, Outlook, Score
from bo_core.catalogue.entry import AUTO

_ANCHORS = 512
REASONS = {
    "ei": "highest expected improvement",
    "pi": "likeliest to improve",
    "lcb": "best confidence bound",
}
_VALUES = {
    "ei": Forecast.log_improvement,
    "pi": Forecast.log_probability,
    "lcb": Forecast.upper_bound,
}


def jitter(name: str, given: float | str = AUTO, width: float = 1.0) -> float:
    """The `given` j, or else no margin for EI and PI and `width` for LCB."""
    if given == AUTO:
        return width if name == "lcb" else 0.0
    return float(given)


def acquisition(outlook: Outlook, name: str, j: float | str | Tensor, rows: int = 1) -> Score:
    """Averaged over θ. A tensor `j` (S, 1) gives each sample of θ its own."""
    amount = j if isinstance(j, Tensor) else jitter(name, j)
    return outlook.score(lambda at: _VALUES[name](at, amount), name != "lcb", rows)


def believing(outlook: Outlook, x: Tensor) -> Outlook:
    """With `best` raised to the mean at any of the points `x` (p, D) that looks feasible."""
    if not len(x):
        return outlook
    at = outlook.at(x)
    means = at.mean.masked_fill(outlook.utility.slack(at.latent[0]) < 0, outlook.floor)
    return replace(outlook, best=torch.maximum(outlook.best, means.amax(-1)))


def function_draws(outlook: Outlook, rng: np.random.Generator, candidates: Tensor) -> Score:
    """One row for each sample of θ: the utility of one random function.

    Under a user's kernel it is exact at an even share of the `candidates` (m, D).
    """
    draw = outlook.posterior.draw(rng, candidates[:: len(candidates) // _ANCHORS + 1])
    return outlook.score(lambda at: outlook.utility(draw(at.x))[None], False, outlook.samples)
