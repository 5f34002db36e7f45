"""Results that are only known to lie beyond a limit, such as <5 (a Tobit likelihood).

Expectation propagation replaces each by a value with some more noise, which moves the GP as the
limit would: not at all where the other results already put it well beyond.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import torch

from bo_core.model.inference import MAX_FOR_EXACT, Inference

_SWEEPS = 10
_START = 0.1
"""The noise variance with which a limit first counts as a value."""
_LEAST_PRECISION = 1e-2


def fitted_with_limits(
    inference: Inference, sides: np.ndarray, rng: np.random.Generator
) -> Inference:
    """`inference.fitted`, given `sides` (n,): ±1 where the value lies above or below y, else 0.

    Among more results than an exact GP takes, a limit counts as a value.
    """
    fitted = inference.fitted(rng)
    if not sides.any() or len(inference.data) > MAX_FOR_EXACT:
        return fitted
    # θ and the sites depend on each other.
    fitted = _with_sites(fitted, sides).fitted(rng)
    return _with_sites(replace(fitted, data=inference.data), sides)


def _with_sites(inference: Inference, sides: np.ndarray) -> Inference:
    data = inference.data
    side = data.y.new_tensor(sides)
    censored, limit = side != 0, data.y

    def under_sites() -> Inference:
        y = torch.where(censored, shift / precision, limit)
        floor = data.floor + censored / precision
        return replace(inference, data=replace(data, y=y, noise_floor=floor))

    shift, precision = limit / _START, torch.full_like(limit, 1 / _START)
    for _ in range(_SWEEPS):
        _, (mean,), (variance,) = under_sites().leave_one_out(inference.mode[None])
        # The moments of the leave-one-out prediction, cut off at the limit.
        variance = (variance - censored / precision).clamp_min(1e-8)
        z = (side * (mean - limit) / variance.sqrt()).clamp_min(-30)
        hazard = torch.exp(-0.5 * z * z - torch.special.log_ndtr(z)) / math.sqrt(2 * math.pi)
        cut_mean = torch.where(z > -30, mean + side * variance.sqrt() * hazard, limit)
        cut_variance = variance * (1 - hazard * (z + hazard))
        new_precision = (1 / cut_variance - 1 / variance).clamp_min(_LEAST_PRECISION)
        new_shift = cut_mean * (new_precision + 1 / variance) - mean / variance
        shift, precision = shift.lerp(new_shift, 0.5), precision.lerp(new_precision, 0.5)
    return under_sites()
