"""The most probable θ, by gradients through GPyTorch's kernels."""

from __future__ import annotations

import math

import numpy as np
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import MaternKernel, RBFKernel
from scipy.optimize import minimize
from torch import Tensor

from bo_core.model.data import TrainingData
from bo_core.numerics import cholesky
from bo_core.problem.priors import ThetaPrior


def fit_map(
    data: TrainingData, prior: ThetaPrior, start: np.ndarray, evaluations: int
) -> tuple[np.ndarray, float]:
    """θ and its log posterior (up to a constant), after at most about that many evaluations."""
    features, owners = one_hot_features(data.x, data.categorical)
    kind = MaternKernel if data.kernel_name == "matern52" else RBFKernel
    with torch.device(features.device):
        kernel = kind(
            ard_num_dims=len(owners),
            lengthscale_constraint=Positive(transform=torch.exp, inv_transform=torch.log),
        ).to(features)
    expected, doubt = data.trend_prior()
    y = data.y - expected
    learnt = data.known_noise.isnan()
    # L-BFGS-B takes a first step of length 1, which suits θ in units of its prior's deviation.
    scale = prior.deviation

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        values = prior.clip(scaled * scale)
        theta = features.new_tensor(values)
        kernel.raw_lengthscale.data = theta[owners][None]
        with torch.enable_grad():
            signal = kernel.forward(features, features) * theta[-3].exp()
        noise = data.noise(theta[None])[0]
        factor, _ = cholesky(signal.detach() + doubt + torch.diag(noise))
        precision = torch.cholesky_inverse(factor)
        weights = precision @ (y - theta[-1])
        likelihood = -0.5 * weights @ (y - theta[-1]) - factor.diagonal().log().sum()
        # The likelihood's derivative by the covariance is known, which spares autograd the solve.
        by_covariance = 0.5 * (torch.outer(weights, weights) - precision)
        with torch.enable_grad():
            by_variance = (by_covariance * signal).sum()
        (by_feature,) = torch.autograd.grad(by_variance, kernel.raw_lengthscale)
        gradient = torch.zeros_like(theta).index_add_(0, owners, by_feature[0])
        gradient[-3] = by_variance.detach()
        gradient[-2] = (by_covariance.diagonal() * noise * learnt).sum()
        gradient[-1] = weights.sum()
        value = float(likelihood) + float(prior.log_density(values))
        if not math.isfinite(value):
            raise ArithmeticError("the marginal likelihood is not finite")
        return -value, -(gradient.cpu().numpy() + prior.gradient(values)) * scale

    found = minimize(
        loss,
        prior.clip(start) / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(prior.low / scale, prior.high / scale, strict=True)),
        options={"maxfun": evaluations, "gtol": 1e-2, "ftol": 1e-6},
    )
    return prior.clip(found.x * scale), -float(found.fun)


def one_hot_features(x: Tensor, categorical: Tensor) -> tuple[Tensor, Tensor]:
    """Features (n, E) whose Euclidean distances are the kernel's, and each one's column (E,)."""
    blocks = [
        (column[:, None] == column.unique()).to(x.dtype) * 0.5**0.5 if flag else column[:, None]
        for column, flag in zip(x.T, categorical.tolist(), strict=True)
    ]
    owners = [index for index, block in enumerate(blocks) for _ in range(block.shape[1])]
    return torch.cat(blocks, dim=1), torch.tensor(owners, device=x.device)
