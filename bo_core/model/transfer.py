"""A kernel that leans on the sources, as far as the results bear them out.

With z̄ the standardised average of the K sources' means, and u_k = z_k − z̄ how each departs from it:

    prior mean(x) = ½·z̄(x)
    k(x, x′)      = k_own(x, x′) + a·z̄(x)·z̄(x′) + b·mean_k u_k(x)·u_k(x′)

That is a regression on the sources with its slopes integrated out, and a slope may turn negative.
ln a and ln b are sampled with θ. Salinas et al. (2020) use normal scores for transfer likewise.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from bo_core.model.binding import Hyperparameter
from bo_core.model.kernel import Covariance, Kernel
from bo_core.model.sources import SourceMeans

_SLOPE = 0.5
_TOGETHER = Hyperparameter("sources together", start=0.0, deviation=1.0)
_APART = Hyperparameter("sources apart", start=-1.5, deviation=1.2)
_LEAST_SPREAD = 0.2
"""Sources that expect much the same everywhere are not blown up to a full deviation."""


class TransferKernel(Kernel):
    """The kernel `own`, guided by `means`, which are standardised over the `reference` (r, D)."""

    def __init__(self, own: Kernel, means: SourceMeans, reference: Tensor) -> None:
        self.own, self.means, self.reference, self.features = own, means, reference, own.features
        count = len(means.sources)
        added = [_TOGETHER, _APART] if count > 1 else [_TOGETHER]
        self.hyperparameters = [*own.hyperparameters, *added]
        values = means(reference)
        self._centre = values.mean(0)
        together = values.mean(1).std(correction=0).clamp_min(_LEAST_SPREAD)
        each = values.var(0, correction=0).mean().sqrt().clamp_min(_LEAST_SPREAD)
        average = values.new_full((count, 1), 1 / count)
        apart = (values.new_ones(count).diag() - average) / (each * count**0.5)
        self._mixing = torch.cat([average / together, apart], dim=1)  # (K, 1 + K)
        self._entry = [0, *[len(added) - 1] * count]

    def regressors(self, x: Tensor) -> Tensor:
        """(…, D) → (…, 1 + K): z̄, and each u_k / √K."""
        return (self.means(x) - self._centre) @ self._mixing

    def split(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """θ (S, k) → that of `own`, and the prior variances (S, 1 + K) of the slopes."""
        size = len(self.own.hyperparameters)
        return theta[:, :size], theta[:, size:].exp()[:, self._entry]

    def prior_mean(self, x: Tensor) -> Tensor:
        return _SLOPE * self.regressors(x)[..., 0]

    def at(self, theta: Tensor) -> Covariance:
        return TransferCovariance(self, theta)

    def gram(self, x: Tensor) -> Callable[[Tensor], Tensor]:
        own_gram, regressors = self.own.gram(x), self.regressors(x)

        def evaluate(theta: Tensor) -> Tensor:
            own, variances = self.split(theta)
            return own_gram(own) + (regressors * variances[:, None]) @ regressors.T

        return evaluate

    def log_prior(self, theta: Tensor) -> Tensor:
        return self.own.log_prior(self.split(theta)[0])

    def natural(self, theta: Tensor) -> Tensor:
        own = self.split(theta)[0]
        return torch.cat([self.own.natural(own), theta[:, own.shape[1] :].exp()], dim=1)


class TransferCovariance(Covariance):
    """The campaign's own covariance, plus that of the regression on the sources."""

    def __init__(self, family: TransferKernel, theta: Tensor) -> None:
        super().__init__(family, theta)
        own, self._variances = family.split(theta)
        self._own, self._regressors = family.own.at(own), family.regressors
        self.lengthscales = self._own.lengthscales

    def _weighted(self, x: Tensor) -> Tensor:
        """(m, D) or (S or 1, …, m, D) → the regressors times their variances, (S, …, m, 1 + K)."""
        variances = self._variances.view(len(self.theta), *[1] * max(x.dim() - 2, 1), -1)
        return self._regressors(x) * variances

    def between(self, first: Tensor, second: Tensor) -> Tensor:
        shared = self._weighted(first) @ self._regressors(second).mT
        return self._own.between(first, second) + shared

    def __call__(self, first: Tensor, second: Tensor) -> Tensor:
        return self._own(first, second) + self._regressors(first) @ self._weighted(second).mT

    def diagonal(self, x: Tensor) -> Tensor:
        shared = self._regressors(x).square() @ self._variances[..., None]
        return self._own.diagonal(x) + shared[..., 0]

    def draw(self, rng: np.random.Generator, anchors: Tensor) -> Callable[[Tensor], Tensor]:
        own = self._own.draw(rng, anchors)
        normals = anchors.new_tensor(rng.standard_normal(self._variances.shape))
        slopes = (normals * self._variances.sqrt())[..., None]
        return lambda x: own(x) + (self._regressors(x) @ slopes)[..., 0]
