"""The covariance function, for S samples of θ at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor


def _matern52(squared: Tensor) -> tuple[Tensor, Tensor]:
    """The value, in the memory of `squared`, and −6/5 of its derivative by r²."""
    scaled = squared.clamp_min_(0).mul_(5 / 3)
    falling = scaled.sqrt().mul_(-(3**0.5))
    decay = falling.exp()
    linear = torch.addcmul(decay, falling, decay, value=-1, out=falling)
    return torch.addcmul(linear, scaled, decay, out=scaled), linear


class _Matern52(torch.autograd.Function):
    """As a function of r², in which it is smooth at 0; autograd through √r² is not."""

    @staticmethod
    def forward(context: Any, squared: Tensor) -> Tensor:
        value, linear = _matern52(squared.clone())
        context.save_for_backward(linear)
        return value

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return gradient * context.saved_tensors[0] * (-5 / 6)


def covariance(name: str, squared: Tensor, variance: Tensor) -> Tensor:
    """The kernel at squared scaled distances, which it may overwrite: allocating costs most."""
    if name != "matern52":
        return torch.exp(-0.5 * squared) * variance
    if squared.requires_grad:
        return _Matern52.apply(squared) * variance
    return _matern52(squared)[0].mul_(variance)


def squared_gaps(first: Tensor, second: Tensor, categorical: Tensor) -> Tensor:
    """Per column, (…, D): the squared difference, or 1 where two choices differ."""
    gaps = (first - second).square()
    return torch.where(categorical, gaps.clamp_max(1), gaps)


@dataclass(frozen=True)
class Kernel:
    """`lengthscales` is (S, D), `variance` (S,) and `categorical` (D,)."""

    name: str
    lengthscales: Tensor
    variance: Tensor
    categorical: Tensor

    @cached_property
    def _numeric_weights(self) -> Tensor:
        return torch.where(self.categorical, 0.0, 1 / self.lengthscales)[:, None, :]

    @cached_property
    def _choice_columns(self) -> list[int]:
        return self.categorical.nonzero()[:, 0].tolist()

    def pick(self, indices: Tensor) -> Kernel:
        return replace(
            self, lengthscales=self.lengthscales[indices], variance=self.variance[indices]
        )

    def __call__(self, first: Tensor, second: Tensor) -> Tensor:
        """(m, D) or (S, m, D), and (n, D) → (S, m, n), by matrix products."""
        left, right = (first - 0.5) * self._numeric_weights, (second - 0.5) * self._numeric_weights
        norms = left.square().sum(-1)[..., None] + right.square().sum(-1)[:, None, :]
        squared = norms.baddbmm_(left, right.mT, alpha=-2)
        if columns := self._choice_columns:
            differs = (first[..., None, columns] != second[:, columns]).to(first.dtype)
            weights = self.lengthscales[:, columns] ** -2
            pattern = "mnc,sc->smn" if first.dim() == 2 else "smnc,sc->smn"
            squared = squared + torch.einsum(pattern, differs, weights)
        return covariance(self.name, squared, self.variance[:, None, None])

    def among(self, x: Tensor) -> Tensor:
        """(…, q, D) → (S, …, q, q), by differences, which keep close points apart."""
        weights = self.lengthscales.T**-2
        rows = max(1, 2**22 // max(x.numel(), 1))
        blocks = [
            squared_gaps(block[..., :, None, :], x[..., None, :, :], self.categorical) @ weights
            for block in x.split(rows, dim=-2)
        ]
        return covariance(self.name, torch.cat(blocks, dim=-3), self.variance).movedim(-1, 0)
