"""Priors on the hyper-parameters θ, by kind. `model.theta` makes one density of them."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Prior:
    """lognormal(μ, σ), gamma(shape, rate), normal(μ, σ) or uniform(low, high)."""

    family: str
    first: float
    second: float


def _ats_priors(rate: float) -> dict[str, Prior]:
    kernel = Prior("gamma", 1.0, rate)
    return {"lengthscale": kernel, "variance": kernel, "mean": Prior("uniform", -3.0, 3.0)}


PRESETS = {"default": {}, "ats-rate": _ats_priors(6.0), "ats-scale": _ats_priors(1 / 6)}


def default_priors(dimension: int) -> dict[str, Prior]:
    # Distances in the unit cube grow as √D, and the length-scales with them.
    return {
        "lengthscale": Prior("lognormal", math.log(0.3 * math.sqrt(dimension)), 0.95),
        "category": Prior("lognormal", math.log(2.5), 0.75),
        "variance": Prior("lognormal", 0.0, 1.2),
        # Real results have noise, but the long lower tail lets an exact function show that it is.
        "noise": Prior("gamma", 0.5, 2.0),
        "mean": Prior("normal", 0.0, 1.0),
    }
