"""The hyper-parameters θ of one GP: the kernel's, the errors' and the mean, with their prior."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bo_core.model.binding import Hyperparameter
from bo_core.model.errors import SharedErrors
from bo_core.model.kernel import Kernel
from bo_core.problem.priors import Prior, default_priors

# Beyond these a factorisation fails or the model means nothing.
_BOUNDS = {
    "lengthscale": (-5.0, 5.0),
    "category": (-5.0, 5.0),
    "variance": (-7.0, 7.0),
    "noise": (-18.0, 2.0),
    "mean": (-10.0, 10.0),
}
_OTHER_REACH = 20.0
_LENGTHSCALE_CORRELATION = 0.5
"""Few results cannot tell D length-scales apart, but they can tell how long all of them are."""


class Theta(NamedTuple):
    """The parts of S rows of θ, in the order in which emcee and the ledger hold them."""

    kernel: Tensor  # (S, k)
    shared: Tensor  # (S, e): see `errors`
    log_noise: Tensor  # (S, 1), with the roughness
    mean: Tensor  # (S, 1)

    @classmethod
    def of(cls, rows: Tensor, errors: SharedErrors | None = None) -> Theta:
        shared = len(errors.hyperparameters) if errors else 0
        return cls(*rows.split([rows.shape[1] - shared - 2, shared, 1, 1], dim=1))


class ThetaPrior:
    """ln p(θ) = −gapᵀ·precision·gap/2 + shape·θ − rate·exp(θ) + the kernel's own priors.

    gap = θ − centre, and the density ends at the bounds. It is that of θ itself, so the Jacobian of
    the logarithm is included. `overrides` replace the default priors by kind.
    """

    def __init__(
        self, kernel: Kernel, overrides: Mapping[str, Prior], errors: SharedErrors | None = None
    ) -> None:
        priors = default_priors(len(kernel.features.parameters)) | dict(overrides)
        self.kernel, self._errors = kernel, errors
        self.entries = [
            *kernel.hyperparameters,
            *(errors.hyperparameters if errors else ()),
            *(Hyperparameter(kind, kind) for kind in ("noise", "mean")),
        ]
        self.size = len(self.entries)
        self._own = np.array([entry.own_prior for entry in self.entries])
        self.low, self.high, self._centre, precision, self._shape, self._rate = np.zeros(
            (6, self.size)
        )
        self.deviation = np.ones(self.size)
        usual = self.of_kind("lengthscale") & ~self._own & ("lengthscale" not in overrides)
        for index, entry in enumerate(self.entries):
            prior = Prior("normal", entry.start, entry.deviation)
            bounds = (entry.start - _OTHER_REACH, entry.start + _OTHER_REACH)
            if entry.kind and not entry.own_prior:
                prior, bounds = priors[entry.kind], _BOUNDS[entry.kind]
            self.low[index], self.high[index] = bounds
            if entry.own_prior:
                self._centre[index] = entry.start
            elif prior.family == "gamma":
                self._shape[index], self._rate[index] = prior.first, prior.second
                self._centre[index] = math.log(prior.first / prior.second)
                self.deviation[index] = max(1.0, 1 / prior.first)
            elif prior.family == "uniform":
                self.low[index], self.high[index] = prior.first, prior.second
                self._centre[index] = (prior.first + prior.second) / 2
            else:
                self._centre[index], precision[index] = prior.first, prior.second**-2
                self.deviation[index] = prior.second
            if entry.levels and usual[index]:
                # Under a length-scale of less than a step, no value says anything of the next.
                self._centre[index] = max(self._centre[index], math.log(3 / entry.levels))
        correlation = np.where(np.outer(usual, usual), _LENGTHSCALE_CORRELATION, 0.0)
        np.fill_diagonal(correlation, 1)
        self._precision = np.linalg.inv(correlation) * np.sqrt(np.outer(precision, precision))
        self.mode = self.clip(self._centre)

    def of_kind(self, *kinds: str) -> np.ndarray:
        """Which entries (size,) are of these kinds."""
        return np.array([entry.kind in kinds for entry in self.entries])

    def named(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Rows of θ (S, size) → each hyper-parameter's own values (S,), by name."""
        theta = Theta.of(self._tensor(rows), self._errors)
        noise, shared = theta.log_noise.exp(), theta.shared
        if self._errors is not None:
            variances = self._errors.shares(shared) * noise
            shared = variances[:, variances.shape[1] - shared.shape[1] :]
            noise = noise - variances[:, :1] if self._errors.roughness == "learnt" else noise
        values = torch.cat([self.kernel.natural(theta.kernel), shared, noise, theta.mean], 1)
        return {e.name: v for e, v in zip(self.entries, values.T.cpu().numpy(), strict=True)}

    def clip(self, theta: np.ndarray) -> np.ndarray:
        return np.clip(theta, self.low, self.high)

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        """(…, size) → (…,), up to a constant."""
        inside = ((theta >= self.low) & (theta <= self.high)).all(-1)
        theta = self.clip(theta)
        gap = theta - self._centre
        density = -0.5 * (gap @ self._precision * gap).sum(-1)
        density = density + theta @ self._shape - np.exp(theta) @ self._rate
        if self._own.any():
            own = self._own_density(self._tensor(theta)).detach()
            density = density + own.cpu().numpy().reshape(inside.shape)
        return np.where(inside & ~np.isnan(density), density, -np.inf)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """Of `log_density`, at one θ (size,)."""
        slope = self._precision @ (self._centre - theta) + self._shape - self._rate * np.exp(theta)
        if self._own.any():
            own = torch.autograd.functional.jacobian(self._own_density, self._tensor(theta))
            slope += own.flatten().cpu().numpy()
        return slope

    def _own_density(self, rows: Tensor) -> Tensor:
        return self.kernel.log_prior(Theta.of(rows.reshape(-1, self.size), self._errors).kernel)

    def _tensor(self, theta: np.ndarray) -> Tensor:
        return torch.as_tensor(theta, device=self.kernel.features.owners.device)
