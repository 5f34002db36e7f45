"""Priors on the hyper-parameters θ = (ln ℓ₁ … ln ℓ_D, ln variance, ln noise, mean).

Densities are those of θ itself, so the Jacobian of the logarithm is included.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

# Beyond these a factorisation fails or the model means nothing.
_BOUNDS = {
    "lengthscale": (-5.0, 5.0),
    "variance": (-7.0, 7.0),
    "noise": (-18.0, 2.0),
    "mean": (-10.0, 10.0),
}
_LENGTHSCALE_CORRELATION = 0.5
"""Few results cannot tell D length-scales apart, but they can tell how long all of them are."""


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
        "lengthscale": Prior("lognormal", math.log(0.2 * math.sqrt(dimension)), 0.95),
        "category": Prior("lognormal", math.log(2.5), 0.75),
        "variance": Prior("lognormal", 0.0, 1.2),
        "noise": Prior("lognormal", -7.0, 4.0),
        "mean": Prior("normal", 0.0, 1.0),
    }


class ThetaPrior:
    """The joint prior, as −gapᵀ·precision·gap/2 + shape·θ − rate·exp(θ), with gap = θ − centre.

    It ends at the bounds. `levels` counts each ordered parameter's values, with None for a
    continuous one.
    """

    def __init__(
        self,
        categorical: np.ndarray,
        overrides: Mapping[str, Prior],
        levels: Sequence[int | None] = (),
    ) -> None:
        priors = default_priors(len(categorical)) | dict(overrides)
        kinds = ["category" if flag else "lengthscale" for flag in categorical]
        kinds += ["variance", "noise", "mean"]
        bounds = np.array([_BOUNDS.get(kind, _BOUNDS["lengthscale"]) for kind in kinds])
        self.low, self.high = bounds[:, 0].copy(), bounds[:, 1].copy()
        self.size = len(kinds)
        self._centre, precision, self._shape, self._rate = np.zeros((4, self.size))
        self.deviation = np.ones(self.size)
        for index, prior in enumerate(priors[kind] for kind in kinds):
            if prior.family == "gamma":
                self._shape[index], self._rate[index] = prior.first, prior.second
                self._centre[index] = math.log(prior.first / prior.second)
            elif prior.family == "uniform":
                self.low[index], self.high[index] = prior.first, prior.second
                self._centre[index] = (prior.first + prior.second) / 2
            else:
                self._centre[index], precision[index] = prior.first, prior.second**-2
                self.deviation[index] = prior.second
        usual = np.array([kind == "lengthscale" and kind not in overrides for kind in kinds])
        correlation = np.where(np.outer(usual, usual), _LENGTHSCALE_CORRELATION, 0.0)
        np.fill_diagonal(correlation, 1)
        self._precision = np.linalg.inv(correlation) * np.sqrt(np.outer(precision, precision))
        for index, count in enumerate(levels):
            if count and usual[index]:
                # Under a length-scale of less than a step, no value says anything of the next.
                self._centre[index] = max(self._centre[index], math.log(3 / count))
        self.mode = self.clip(self._centre)

    def clip(self, theta: np.ndarray) -> np.ndarray:
        return np.clip(theta, self.low, self.high)

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        """(…, size) → (…,), up to a constant."""
        inside = ((theta >= self.low) & (theta <= self.high)).all(-1)
        theta = self.clip(theta)
        gap = theta - self._centre
        density = -0.5 * (gap @ self._precision * gap).sum(-1)
        return np.where(inside, density + theta @ self._shape - np.exp(theta) @ self._rate, -np.inf)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        return self._precision @ (self._centre - theta) + self._shape - self._rate * np.exp(theta)
