"""The kernel: a GPyTorch kernel on a feature map, with the S samples of θ as its batch shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import gpytorch
import numpy as np
import torch
from torch import Tensor

from bo_core.model.binding import ParameterSlot, slots_of
from bo_core.model.features import FeatureMap
from bo_core.numerics import cholesky

Make = Callable[[int, torch.Size], gpytorch.kernels.Kernel]
"""`make(dimension, batch_shape)`. Kernels compose in there, with GPyTorch's + and *."""

_PROBE_STEP = 0.05


class Kernel:
    """A family of covariance functions. `hyperparameters` are its k entries of θ, in order."""

    def __init__(self, make: Make, features: FeatureMap) -> None:
        self.make, self.features = make, features
        self.slots = slots_of(self.build(1), features.names)
        self.hyperparameters = [entry for slot in self.slots for entry in slot.entries]

    def at(self, theta: Tensor) -> Covariance:
        """The covariance functions under θ (S, k)."""
        return Covariance(self, theta)

    def prior_mean(self, x: Tensor) -> Tensor | None:
        """(…, D) → (…,): what is expected before any result, if the kernel brings that along."""
        return None

    def gram(self, x: Tensor) -> Callable[[Tensor], Tensor]:
        """θ (S, k) → k(x, x), (S, n, n), for many θ in turn. Read only its lower triangle."""
        features, build = self.features(x), cache(self.build)

        def evaluate(theta: Tensor) -> Tensor:
            module = self.fill(build(len(theta)), theta)
            return module(features.expand(len(theta), -1, -1)).to_dense()

        return evaluate

    def log_prior(self, theta: Tensor) -> Tensor:
        """ln p(θ), (S,), under the priors that are registered in the GPyTorch kernel."""
        module = self.fill(self.build(len(theta)), theta)
        total = theta.new_zeros(len(theta))
        for _, owner, prior, closure, _ in module.named_priors():
            total = total + prior.log_prob(closure(owner)).reshape(len(theta), -1).sum(-1)
        for slot, part in self._parts(theta):
            if slot.entries[0].own_prior:
                total = total + slot.log_jacobian(part)
        return total

    def natural(self, theta: Tensor) -> Tensor:
        """θ (S, k) → the parameters' own values (S, k)."""
        values = [slot.natural(part).reshape(part.shape) for slot, part in self._parts(theta)]
        return torch.cat(values, dim=1) if values else theta

    def build(self, samples: int) -> gpytorch.kernels.Kernel:
        """A new module, with its parameters as `make` leaves them."""
        module = self.make(len(self.features.names), torch.Size([samples]))
        return module.to(self.features.owners.device, torch.float64)

    def fill(self, module: gpytorch.kernels.Kernel, theta: Tensor) -> gpytorch.kernels.Kernel:
        """The module with θ (S, k) in its parameters."""
        for slot, part in self._parts(theta):
            slot.fill(module, part)
        return module

    def _parts(self, theta: Tensor) -> Iterator[tuple[ParameterSlot, Tensor]]:
        parts = theta.split([len(slot.entries) for slot in self.slots], dim=1)
        return zip(self.slots, parts, strict=True)


class Covariance:
    """A kernel under S samples of θ (S, k). Its points are search codes. It never changes."""

    def __init__(self, family: Kernel, theta: Tensor) -> None:
        self.family, self.theta = family, theta

    @cached_property
    def _module(self) -> gpytorch.kernels.Kernel:
        return self.family.fill(self.family.build(len(self.theta)), self.theta)

    def _inputs(self, x: Tensor) -> Tensor:
        """(S or 1, …, m, D) → (…, S, m, E), where GPyTorch expects the batch."""
        features = self.family.features(x)
        return features.expand(len(self.theta), *features.shape[1:]).movedim(0, -3)

    def pick(self, indices: Tensor) -> Covariance:
        return type(self)(self.family, self.theta[indices])

    def between(self, first: Tensor, second: Tensor) -> Tensor:
        """(S or 1, …, m, D) and (S or 1, …, n, D) → (S, …, m, n)."""
        return self._module(self._inputs(first), self._inputs(second)).to_dense().movedim(-3, 0)

    def __call__(self, first: Tensor, second: Tensor) -> Tensor:
        """(m, D) or (S, m, D), and (n, D) → (S, m, n)."""
        return self.between(first if first.dim() == 3 else first[None], second[None])

    def among(self, x: Tensor) -> Tensor:
        """(…, q, D) → (S, …, q, q)."""
        return self.between(x[None], x[None])

    def diagonal(self, x: Tensor) -> Tensor:
        """k(x, x): (m, D) or (S, m, D) → (S, m), or (S, 1) if it is the same everywhere."""
        return self._module(self._inputs(x if x.dim() == 3 else x[None]), diag=True)

    @cached_property
    def lengthscales(self) -> Tensor:
        """(S, D): how far each parameter must move to matter, judged at the cube's centre.

        For a smooth stationary kernel, Var(f(x + h) − f(x)) ≈ k(x, x)·h²/ℓ².
        """
        categorical = self.family.features.categorical
        steps = torch.where(categorical, 1.0, _PROBE_STEP).to(self.theta)
        centre = torch.where(categorical, 0.0, 0.5).to(self.theta)
        pairs = self.among(torch.stack([centre.expand(len(steps), -1), centre + steps.diag()], 1))
        level = pairs.diagonal(dim1=-2, dim2=-1).mean(-1).clamp_min(1e-300)
        change = (2 - 2 * pairs[..., 0, 1] / level).clamp_min(1e-12)
        return (steps / change.sqrt()).clamp_max(math.exp(5))

    def draw(self, rng: np.random.Generator, anchors: Tensor) -> Callable[[Tensor], Tensor]:
        """A function from the prior for each sample of θ: (m, D) or (S, m, D) → (S, m).

        f(x) = k(x, A)·L⁻ᵀ·z, with L·Lᵀ = k(A, A). That is an exact joint draw at the `anchors`
        A (a, D), and its conditional mean elsewhere.
        """
        weights = anchors.new_tensor(rng.standard_normal((len(self.theta), len(anchors))))
        # Many draws often share one θ, and then one factor.
        _, firsts, which = np.unique(
            self.theta.cpu().numpy(), return_index=True, return_inverse=True, axis=0
        )
        for index, first in enumerate(firsts):
            gram = Covariance(self.family, self.theta[first, None]).among(anchors)[0]
            rows, upper = np.flatnonzero(which == index).tolist(), cholesky(gram, 1e-8)[0].T
            weights[rows] = torch.linalg.solve_triangular(upper, weights[rows].T, upper=True).T
        return lambda x: (self(x, anchors) @ weights[..., None])[..., 0]
