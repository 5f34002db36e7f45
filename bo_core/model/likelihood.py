"""The marginal likelihood, and with the prior the posterior density of θ.

    ln p(y | θ) = −½·misfit − ½·ln|C| + constant,  misfit = eᵀ·C⁻¹·e,  e = y − prior mean

The MAP fit, the sampler and the choice of warp all use it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bo_core import cancelling
from bo_core.model.data import TrainingData
from bo_core.model.theta import Theta, ThetaPrior
from bo_core.numerics import cholesky


class MarginalLikelihood:
    """The trend's slopes are integrated out, and so is an offset of `offset_variance`."""

    def __init__(self, data: TrainingData, offset_variance: float = 0.0) -> None:
        self.data, self._gram = data, data.kernel.gram(data.x)
        trend_mean, trend_covariance = data.trend_prior()
        self._mean = data.prior_mean() + trend_mean
        self._integrated = trend_covariance + offset_variance

    def __call__(self, rows: Tensor) -> Tensor:
        """θ (S, size) → ln p(y | θ), (S,); −inf where C has no Cholesky factor."""
        misfit, log_determinant = self.terms(rows, self.data.y[:, None])
        return -0.5 * (misfit + log_determinant)[:, 0]

    def terms(self, rows: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """The misfit (S, T) of each of T `targets` (n, T) in place of y, and ln|C| (S, 1)."""
        cancelling.check()
        theta = Theta.of(rows, self.data.errors)
        covariance = self.data.with_errors(self._gram(theta.kernel) + self._integrated, theta)
        errors = targets - (self._mean + theta.mean)[..., None]
        return _GaussianTerms.apply(covariance, errors)


class _GaussianTerms(torch.autograd.Function):
    """With α = C⁻¹·e: ∂misfit/∂C = −α·αᵀ, ∂misfit/∂e = 2α and ∂ln|C|/∂C = C⁻¹.

    That is several times quicker than autograd through the factorisation.
    """

    @staticmethod
    def forward(context: Any, covariance: Tensor, errors: Tensor) -> tuple[Tensor, Tensor]:
        factor, failed = torch.linalg.cholesky_ex(covariance)
        if context.needs_input_grad[0] and failed.any():
            # A sampler steps over a hole in the density, but a line search cannot.
            factor, failed = cholesky(covariance)[0], torch.zeros_like(failed)
        whitened = torch.linalg.solve_triangular(factor, errors, upper=False)
        context.save_for_backward(factor, whitened)
        misfit = whitened.square().sum(1).nan_to_num(math.inf, math.inf)
        log_determinant = 2 * factor.diagonal(dim1=1, dim2=2).log().sum(-1, keepdim=True)
        return misfit, log_determinant.masked_fill(failed[:, None] > 0, math.inf)

    @staticmethod
    def backward(context: Any, by_misfit: Tensor, by_determinant: Tensor) -> tuple[Tensor, Tensor]:
        factor, whitened = context.saved_tensors
        alpha = torch.linalg.solve_triangular(factor.mT, whitened, upper=True)
        weighted = alpha * by_misfit[:, None]
        by_covariance = torch.cholesky_inverse(factor).mul_(by_determinant[..., None])
        return by_covariance.baddbmm_(weighted, alpha.mT, alpha=-1), 2 * weighted


class LogPosterior:
    """θ (W, size) → ln p(θ | data) (W,), up to a constant; −inf where it cannot be computed."""

    def __init__(self, data: TrainingData, prior: ThetaPrior) -> None:
        self.data, self.prior, self.likelihood = data, prior, MarginalLikelihood(data)

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        density = self.prior.log_density(theta)
        inside = np.flatnonzero(np.isfinite(density))
        rows = max(1, 2**21 // len(self.data) ** 2)
        for start in range(0, len(inside), rows):
            chunk = inside[start : start + rows]
            values = self.likelihood(torch.as_tensor(theta[chunk], device=self.data.x.device))
            density[chunk] += values.detach().cpu().numpy()
        return np.where(np.isnan(density), -np.inf, density)

    def with_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """At one θ (size,)."""
        with torch.enable_grad():
            row = self.data.x.new_tensor(theta).requires_grad_()
            likelihood = self.likelihood(row[None])[0]
        value = likelihood.item() + float(self.prior.log_density(theta))
        if not math.isfinite(value):
            raise ArithmeticError("the marginal likelihood is not finite")
        (gradient,) = torch.autograd.grad(likelihood, row)
        return value, gradient.cpu().numpy() + self.prior.gradient(theta)
