"""Results that are only known to lie between two bounds: a limit such as <5, a grade, or a pass.

A grade is the whole number nearest to a latent value, and a pass or fail is a grade of 1 or 0. So
one likelihood serves all three: Tobit's, the ordered probit, and the probit classifier.

Expectation propagation replaces each result by a value with some more noise, which moves the GP as
the bounds would: not at all where the other results already put it well inside them.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from bo_core.model.inference import MAX_FOR_EXACT, Inference

_SWEEPS = 10
_START = 0.1
"""The noise variance with which a limit first counts as a value."""
_LEAST_PRECISION = 1e-2
_TAIL = 30.0


def fitted_within(inference: Inference, bounds: np.ndarray, rng: np.random.Generator) -> Inference:
    """`inference.fitted`, given latent `bounds` (2, n), which are equal for a plain value.

    Among more results than an exact GP takes, each counts as a value.
    """
    fitted = inference.fitted(rng)
    if (bounds[0] == bounds[1]).all() or len(inference.data) > MAX_FOR_EXACT:
        return fitted
    # θ and the sites depend on each other.
    fitted = _with_sites(fitted, bounds).fitted(rng)
    return _with_sites(replace(fitted, data=inference.data), bounds)


def _with_sites(inference: Inference, bounds: np.ndarray) -> Inference:
    data = inference.data
    low, high = data.y.new_tensor(bounds)
    censored = low < high

    def under_sites() -> Inference:
        y = torch.where(censored, shift / precision, data.y)
        return replace(inference, data=replace(data, y=y, vagueness=censored / precision))

    shift, precision = data.y / _START, torch.full_like(data.y, 1 / _START)
    for _ in range(_SWEEPS):
        _, (mean,), (variance,) = under_sites().leave_one_out(inference.mode[None])
        # The moments of the leave-one-out prediction, cut off at the bounds.
        variance = (variance - censored / precision).clamp_min(1e-8)
        cut_mean, cut_variance = _truncated(
            mean, variance, low, torch.where(censored, high, low + 1)
        )
        new_precision = (1 / cut_variance - 1 / variance).clamp_min(_LEAST_PRECISION)
        new_shift = cut_mean * (new_precision + 1 / variance) - mean / variance
        shift, precision = shift.lerp(new_shift, 0.5), precision.lerp(new_precision, 0.5)
    return under_sites()


def _truncated(mean: Tensor, variance: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of a normal between two bounds, of which one may be infinite."""
    # Mirrored so that the interval lies to the left, where the logarithm of Φ stays exact.
    side = torch.where(low + high > 2 * mean, -1.0, 1.0)
    deviation = variance.sqrt()
    ends = (torch.stack([low, high]) - mean) * side / deviation
    near = ends.amax(0)
    a, b = ends.amin(0).clamp_min(-10 * _TAIL), near.clamp_min(-_TAIL)
    a = torch.minimum(a, b - 1e-4)
    log_b = torch.special.log_ndtr(b)
    log_mass = log_b + torch.log(-torch.expm1(torch.special.log_ndtr(a) - log_b))
    at_a, at_b = (torch.exp(-0.5 * z * z - log_mass) / math.sqrt(2 * math.pi) for z in (a, b))
    centre = at_a - at_b
    share = (1 + a * at_a - b * at_b - centre.square()).clamp(1e-8, 1)
    return mean + side * deviation * torch.where(near > -_TAIL, centre, near), variance * share
