"""The built-in kernels: Matérn-5/2 or RBF, with a length-scale for each parameter (ARD).

    r² = Σ_d ‖φ_d(x) − φ_d(x′)‖² / ℓ_d², where φ_d are the features of parameter d
    matern52: k = variance · (1 + √5·r + 5r²/3) · exp(−√5·r)
    rbf:      k = variance · exp(−r²/2)

Between two choices with descriptors, ‖φ − φ′‖² = Σ w·d + (1 − Σ w): see `problem.likeness`.

`ARD` is the definition, and the MAP fit differentiates it. The rest is a fast path for given θ,
which works on the codes and in place. A test holds the two equal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import Interval, Positive
from torch import Tensor

from bo_core.model.binding import Hyperparameter
from bo_core.model.features import FeatureMap
from bo_core.model.kernel import Covariance, Kernel

PROFILES = {"matern52": gpytorch.kernels.MaternKernel, "rbf": gpytorch.kernels.RBFKernel}
FOURIER_FEATURES = 512


class ARD(gpytorch.kernels.Kernel):
    """GPyTorch's kernel of that `profile`, scaled. A parameter's features share a length-scale."""

    def __init__(
        self, profile: str, features: FeatureMap, dimension: int, batch_shape: torch.Size
    ) -> None:
        super().__init__(ard_num_dims=dimension, batch_shape=batch_shape)
        self.features = features
        self.unit = PROFILES[profile]().double().initialize(lengthscale=1.0).requires_grad_(False)
        self.theta_entries = {
            "raw_scales": [
                Hyperparameter(
                    f"lengthscale {p.name}",
                    "lengthscale" if p.ordered else "category",
                    levels=p.levels,
                )
                for p in features.parameters
            ],
            "raw_variance": [Hyperparameter("variance", "variance")],
        }
        for name, entries in self.theta_entries.items():
            raw = torch.nn.Parameter(torch.zeros(*batch_shape, 1, len(entries)))
            self.register_parameter(name, raw)
            self.register_constraint(name, Positive(transform=torch.exp, inv_transform=torch.log))
        if features.likenesses:
            self.theta_entries["raw_weights"] = [
                Hyperparameter(f"{it.name} {features.parameters[c].name}", start=it.prior_logit)
                for c, it in features.aspects
            ]
            raw = torch.nn.Parameter(torch.zeros(*batch_shape, 1, len(features.aspects)))
            self.register_parameter("raw_weights", raw)
            self.register_constraint("raw_weights", Interval(0.0, 1.0))

    def _scales(self) -> Tensor:
        """(…, 1, E). They also turn the features' prior weight of the descriptors into θ's."""
        features = self.features
        scales = self.raw_scales.exp()[..., features.owners]
        if not features.aspects:
            return scales
        logits = self.raw_weights.new_tensor([aspect.prior_logit for _, aspect in features.aspects])
        (weights, rests), (usual, usual_rests) = map(features.weights, (self.raw_weights, logits))
        columns = [column for column, _ in features.aspects]
        for column in features.likenesses:
            first = columns.index(column)
            rest = (rests / usual_rests)[..., first, None]
            ratio = torch.where(features.placed >= 0, (weights / usual)[..., features.placed], rest)
            scales = torch.where(features.owners == column, scales / ratio.sqrt(), scales)
        return scales

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        scales, variance = self._scales(), self.raw_variance.exp()
        correlation = self.unit.forward(x1 / scales, x2 / scales, diag=diag)
        return correlation * (variance[..., 0] if diag else variance)


class ARDKernel(Kernel):
    """`ARD` alone, on the fast path."""

    def __init__(self, profile: str, features: FeatureMap) -> None:
        super().__init__(partial(ARD, profile, features), features)
        self.profile = profile

    def at(self, theta: Tensor) -> Covariance:
        return ARDCovariance(self, theta)

    def gram(self, x: Tensor) -> Callable[[Tensor], Tensor]:
        """The gaps of the P pairs in the lower triangle are found once, and each θ weighs them."""
        definition, count = super().gram(x), len(x)

        @cache
        def pairs() -> tuple[Tensor, Tensor]:
            rows, columns = torch.tril_indices(count, count, device=x.device)
            gaps = self.features.gaps(x[rows], x[columns])
            return gaps.T.contiguous(), rows * count + columns  # (D + J, P), (P,)

        def evaluate(theta: Tensor) -> Tensor:
            if theta.requires_grad:
                return definition(theta)
            (gaps, places), given = pairs(), ARDCovariance(self, theta)
            values = given.of_squared(given.gap_weights @ gaps)
            flat = theta.new_zeros(len(theta), count**2)
            return flat.scatter_(1, places.expand_as(values), values).view(-1, count, count)

        return evaluate


class ARDCovariance(Covariance):
    """`lengthscales` is (S, D), `variance` (S, 1), and the aspects' `weights` w (S, J).

    r² is the feature map's `gaps` times the `gap_weights` (S, D + J): 1/ℓ², and then w/ℓ².
    """

    def __init__(self, family: ARDKernel, theta: Tensor) -> None:
        super().__init__(family, theta)
        self.profile, self.categorical = family.profile, family.features.categorical
        self.features, self.choice_columns = family.features, list(family.features.codes)
        dimension, described = len(self.categorical), [c for c, _ in self.features.aspects]
        scales, variance, logits = theta.split([dimension, 1, len(described)], dim=1)
        self.lengthscales, self.variance = scales.exp(), variance.exp()
        self.gap_weights = self.lengthscales**-2
        if described:
            self.weights, self._rests = self.features.weights(logits)
            further = self.weights * self.gap_weights[:, described]
            self.gap_weights = torch.cat([self.gap_weights, further], dim=1)

    @cached_property
    def _numeric_weights(self) -> Tensor:
        return torch.where(self.categorical, 0.0, 1 / self.lengthscales)[:, None, :]

    def of_squared(self, squared: Tensor) -> Tensor:
        """k from r² (S, …), which it may overwrite: allocating costs most."""
        variance = self.variance.view(-1, *[1] * (squared.dim() - 1))
        if self.profile == "rbf":
            return torch.exp(-0.5 * squared) * variance
        if squared.requires_grad:
            return _Matern52.apply(squared) * variance
        return _matern52(squared)[0].mul_(variance)

    def __call__(self, first: Tensor, second: Tensor) -> Tensor:
        """By matrix products: ‖a − b‖² = ‖a‖² + ‖b‖² − 2·a·b. `second` may be (S, n, D) too."""
        left, right = (first - 0.5) * self._numeric_weights, (second - 0.5) * self._numeric_weights
        norms = left.square().sum(-1)[..., None] + right.square().sum(-1)[:, None, :]
        squared = norms.baddbmm_(left, right.mT, alpha=-2)
        if second.dim() == 3 and not self.features.likenesses:
            # With no gaps for the samples to share, a column at a time is quicker.
            for column in self.choice_columns:
                differs = first[..., column, None] != second[:, None, :, column]
                squared = squared.addcmul_(differs, self.gap_weights[:, column, None, None])
        elif self.choice_columns:
            gaps = self.features.gaps(first[..., None, :], second[..., None, :, :], numeric=False)
            further = range(len(self.categorical), self.gap_weights.shape[1])
            weights = self.gap_weights[:, [*self.choice_columns, *further]]
            pattern = "mnc,sc->smn" if gaps.dim() == 3 else "smnc,sc->smn"
            squared = squared + torch.einsum(pattern, gaps, weights)
        return self.of_squared(squared)

    def between(self, first: Tensor, second: Tensor) -> Tensor:
        """By differences, which keep close points apart."""
        weights, blocks = self.gap_weights, []
        for block in first.split(max(1, 2**22 // max(second.numel(), 1)), dim=-2):
            gaps = self.features.gaps(block[..., :, None, :], second[..., None, :, :])
            blocks.append(torch.einsum("s...d,sd->s...", gaps, weights))
        return self.of_squared(torch.cat(blocks, dim=-2))

    def diagonal(self, x: Tensor) -> Tensor:
        return self.variance

    def draw(self, rng: np.random.Generator, anchors: Tensor) -> Callable[[Tensor], Tensor]:
        """By M random Fourier features, which need no anchors.

        f(x) = √(2·variance/M) · Σ aᵢ·cos(ωᵢ·φ(x) + bᵢ), with a normal, b uniform and ω from the
        kernel's spectrum: normal for RBF, and Student's t with 5 degrees of freedom for Matérn.
        """
        (samples, dimension), count = self.lengthscales.shape, FOURIER_FEATURES
        tensor = anchors.new_tensor
        radii = np.ones((samples, 1, count))
        if self.profile == "matern52":
            radii = np.sqrt(5 / rng.chisquare(5, radii.shape))
        scales = tensor(radii) / self.lengthscales[..., None]
        frequencies = tensor(rng.standard_normal((samples, dimension, count))) * scales
        frequencies = frequencies * ~self.categorical[:, None]
        phases = tensor(rng.uniform(0, 2 * math.pi, (samples, 1, count)))
        amplitudes = tensor(rng.standard_normal((samples, count, 1)))
        amplitudes = amplitudes * (2 * self.variance / count).sqrt()[..., None]
        seed = int(rng.integers(2**63))
        # The samples share these normals: their phases and amplitudes keep them independent.
        along_places = [
            (column, tensor(it.places @ rng.standard_normal((it.places.shape[1], count))))
            for column, it in self.features.aspects
        ]

        @cache
        def direction(column: int, code: int) -> Tensor:
            """ω·φ of one choice, (S, M), drawn when it is first met."""
            normals = np.random.default_rng([seed, column, code + 1]).normal(size=(samples, count))
            own = tensor(normals) * 0.5**0.5
            described = [
                (index, along[code])
                for index, (owner, along) in enumerate(along_places)
                if owner == column and 0 <= code < len(along)
            ]
            if described:
                own = own * self._rests[:, described[0][0], None].sqrt()
                own = own + sum(along * self.weights[:, i, None].sqrt() for i, along in described)
            return own * scales[:, column]

        def function(x: Tensor) -> Tensor:
            angles = x @ frequencies + phases
            each = torch.arange(samples, device=x.device)[:, None]
            for column in self.choice_columns:
                codes, which = x[..., column].detach().unique(return_inverse=True)
                table = torch.stack([direction(column, round(c)) for c in codes.tolist()], dim=1)
                angles = angles + table[each, which]
            return (angles.cos() @ amplitudes)[..., 0]

        return function


def _matern52(squared: Tensor) -> tuple[Tensor, Tensor]:
    """The correlation, in the memory of r², and its part (1 + √5·r)·exp(−√5·r)."""
    scaled = squared.clamp_min_(0).mul_(5 / 3)  # 5r²/3
    falling = scaled.sqrt().mul_(-(3**0.5))  # −√5·r
    decay = falling.exp()
    linear = torch.addcmul(decay, falling, decay, value=-1, out=falling)
    return torch.addcmul(linear, scaled, decay, out=scaled), linear


class _Matern52(torch.autograd.Function):
    """∂k/∂r² = −5/6·(1 + √5·r)·exp(−√5·r) is finite at 0, where autograd through √r² is not."""

    @staticmethod
    def forward(context: Any, squared: Tensor) -> Tensor:
        value, linear = _matern52(squared.clone())
        context.save_for_backward(linear)
        return value

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return gradient * context.saved_tensors[0] * (-5 / 6)
