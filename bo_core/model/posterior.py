"""The posterior over all outcomes: an independent GP for each, and where trials fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from bo_core.model.exact import ExactValues
from bo_core.model.feasibility import Classifier
from bo_core.model.features import squared_gaps
from bo_core.model.gp import GP
from bo_core.model.kernel import Kernel
from bo_core.model.price import Price

View = Literal["smooth", "true", "measured"]


@dataclass(frozen=True)
class Posterior:
    """Values are latent (warped), with the K outcomes first. It never changes.

    `marginals`, `fantasise` and `draw` return further rows after those K, if the goal has `exact`
    values. These are in natural units, and have no deviation. A search's has the `price` of gains.
    """

    gps: tuple[GP, ...]
    classifier: Classifier | None = None
    exact: ExactValues | None = None
    view: View = "smooth"
    price: Price | None = None

    @property
    def samples(self) -> int:
        return self.gps[0].samples

    @property
    def outcomes(self) -> int:
        return len(self.gps)

    @property
    def rows(self) -> int:
        """The outcomes and the exact values."""
        return len(self.gps) + len(self.exact or ())

    @property
    def size(self) -> int:
        """The side of the largest matrix that each sample of θ holds."""
        return max(len(gp.x) for gp in self.gps)

    @property
    def noise(self) -> Tensor:
        """The noise variance of a result still to come, (K, S)."""
        return torch.stack([gp.noise for gp in self.gps])

    @property
    def scatter(self) -> Tensor:
        """The variance of a run in a future batch about its true value, (K, S)."""
        return torch.stack([gp.scatter for gp in self.gps])

    @property
    def lengthscales(self) -> Tensor:
        """(D,): the geometric mean over θ, of the outcome that varies fastest."""
        return torch.stack([gp.kernel.lengthscales.log().mean(0) for gp in self.gps]).amin(0).exp()

    def marginals(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(m, D) or (R, m, D) → mean (K, F, S, m) and deviation (K, 1, S, m)."""
        each = (gp.marginals(x) if self.view == "smooth" else gp.truth(x) for gp in self.gps)
        mean, variance = map(torch.stack, zip(*each, strict=True))
        if self.view == "measured":
            variance = variance + self.scatter[..., None]
        return self.with_exact(mean, x), self.padded(variance.sqrt()[:, None])

    def viewed(self, view: View) -> Posterior:
        """With `marginals`, at (m, D), of the "true" values or of those "measured" in future.

        Searches see the "smooth" function, to which a setting's roughness is noise.
        """
        return replace(self, view=view)

    def offsets(self, outcome: int, block: str) -> tuple[list[int], Tensor, Tensor] | None:
        """See `GP.offsets`. None if the outcome's model has no such block."""
        return self.gps[outcome].offsets(block)

    def kernel(self, outcome: int) -> Kernel:
        return self.gps[outcome].kernel.family

    def only(self, outcome: int) -> Posterior:
        return Posterior((self.gps[outcome],))

    def gross_chance(self, outcome: int) -> Tensor | None:
        """That each of an outcome's results (n,) is a gross error, if any may be."""
        data = self.gps[outcome].data
        if data is None or data.gross is None:
            return None
        return data.gross.reshape(-1, len(data)).to(data.y.dtype).mean(0)

    def with_exact(self, latent: Tensor, x: Tensor) -> Tensor:
        """Latent values (K, …, S, m) at `x`, as in `marginals`, followed by the exact ones."""
        if self.exact is None:
            return latent
        if x.dim() == 3:
            x = x.repeat_interleave(latent.shape[-2] // len(x), dim=0)
        return self.beside(latent, x)

    def beside(self, latent: Tensor, x: Tensor) -> Tensor:
        """As `with_exact`, for any points (…, D) that broadcast against each row of `latent`."""
        if self.exact is None:
            return latent
        return torch.cat([latent, torch.stack([row.expand_as(latent[0]) for row in self.exact(x)])])

    def padded(self, spread: Tensor) -> Tensor:
        """What only outcomes have, (K, …), with zeros for the exact values: (`rows`, …)."""
        if self.exact is None:
            return spread
        return torch.cat([spread, spread.new_zeros(len(self.exact), *spread.shape[1:])])

    def joint(self, sets: Tensor) -> tuple[Tensor, Tensor]:
        """(B, q, D) → mean (K, F, S, B, q) and covariance (K, S, B, q, q)."""
        means, covariances = zip(*(gp.joint(sets) for gp in self.gps), strict=True)
        return torch.stack(means), torch.stack(covariances)

    def squared_gaps(self, first: Tensor, second: Tensor) -> Tensor:
        """The squared distance along each parameter, (…, D), as the model's features have it."""
        return squared_gaps(first, second, self.gps[0].kernel.family.features.categorical)

    def log_success(self, x: Tensor) -> Tensor | None:
        """ln P(a trial gives a result): (…, D) → (…,), or None while no trial has failed."""
        return None if self.classifier is None else self.classifier.log_success(x)

    def log_weight(self, x: Tensor) -> Tensor | None:
        """In the same form, what a score makes of that: see `Classifier.log_weight`."""
        return None if self.classifier is None else self.classifier.log_weight(x)

    def pick(self, indices: Sequence[int] | np.ndarray) -> Posterior:
        chosen = torch.as_tensor(np.asarray(indices), device=self.gps[0].x.device)
        return replace(self, gps=tuple(gp.pick(chosen) for gp in self.gps))

    def cached_at(self, x: Tensor) -> Posterior:
        """The same, but quick at this very `x` (m, D), also after conditioning."""
        classifier = self.classifier and self.classifier.cached_at(x)
        return replace(self, gps=tuple(gp.cached_at(x) for gp in self.gps), classifier=classifier)

    def condition(self, x: Tensor, values: Tensor | None = None, noisy: bool = True) -> Posterior:
        """Given `values` (K, F, S, p) at `x` (p, D). Without them, only the variance shrinks."""
        gps = (
            gp.condition(x, None if values is None else values[k], noisy)
            for k, gp in enumerate(self.gps)
        )
        return self._awaiting(x, tuple(gps)) if len(x) else self

    def fantasise(self, x: Tensor, normals: Tensor, noisy: bool) -> tuple[Posterior, Tensor]:
        """Given a joint draw (K, F, S, p) at `x` (p, D), made from `normals` and returned too."""
        pairs = [gp.fantasise(x, z, noisy) for gp, z in zip(self.gps, normals, strict=True)]
        latent = self.with_exact(torch.stack([y for _, y in pairs]), x)
        return self._awaiting(x, tuple(gp for gp, _ in pairs)), latent

    def _awaiting(self, x: Tensor, gps: tuple[GP, ...]) -> Posterior:
        return replace(self, gps=gps, classifier=self.classifier and self.classifier.awaiting(x))

    def draw(self, rng: np.random.Generator, anchors: Tensor) -> Callable[[Tensor], Tensor]:
        """One function per sample of θ: (m, D) or (R, m, D) → (K, S, m). See `GP.draw`."""
        functions = [gp.draw(rng, anchors) for gp in self.gps]
        return lambda x: self.with_exact(torch.stack([function(x) for function in functions]), x)
