"""Small training sets, and the same model written in GPyTorch's own terms."""

import gpytorch
import numpy as np
import torch

from bo_core.model.ard import ARDKernel
from bo_core.model.data import TrainingData
from bo_core.model.features import FeatureMap
from bo_core.problem.space import Space


def feature_map(dimension=3, choices=0):
    """Of the unit cube. With `choices`, the last parameter is an unordered choice."""
    parameters = {f"x{i}": {"low": 0, "high": 1} for i in range(dimension)}
    if choices:
        parameters[f"x{dimension - 1}"] = {"choices": [f"c{i}" for i in range(choices)]}
    return FeatureMap(Space(parameters), torch.empty(0, dimension, dtype=torch.float64))


def training_data(count=25, dimension=3, kernel="matern52", choices=0, noise=np.nan, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random((count, dimension))
    if choices:
        x[:, -1] = np.arange(count) % choices
    y = np.sin(4 * x[:, 0]) + x[:, -1] ** 2 / 4 + 0.1 * rng.standard_normal(count)
    family = ARDKernel(kernel, feature_map(dimension, choices))
    known = torch.full((count,), noise, dtype=torch.float64)
    return TrainingData(torch.tensor(x), torch.tensor(y - y.mean()), known, family)


def thetas(count, dimension, seed=1):
    rng = np.random.default_rng(seed)
    return torch.tensor(rng.normal([-0.7] * dimension + [0, -5, 0], 0.4, (count, dimension + 3)))


def one_hot(x, choices):
    if not choices:
        return x
    codes = torch.nn.functional.one_hot(x[:, -1].long(), choices).to(x) / 2**0.5
    return torch.cat([x[:, :-1], codes], dim=1)


class Reference(gpytorch.models.ExactGP):
    def __init__(self, data, theta, choices=0, inducing=None):
        likelihood = gpytorch.likelihoods.GaussianLikelihood(
            noise_constraint=gpytorch.constraints.Positive()
        )
        x = one_hot(data.x, choices)
        super().__init__(x, data.y, likelihood)
        kind = (
            gpytorch.kernels.RBFKernel
            if data.kernel.profile == "rbf"
            else gpytorch.kernels.MaternKernel
        )
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(kind(ard_num_dims=x.shape[1]))
        self.double()
        scales = theta[:-3].exp()
        self.kernel.base_kernel.lengthscale = torch.cat(
            [scales, scales[-1].repeat(max(choices - 1, 0))]
        )
        self.kernel.outputscale, likelihood.noise = theta[-3].exp(), theta[-2].exp()
        self.mean.constant = theta[-1]
        if inducing is not None:
            self.kernel = gpytorch.kernels.InducingPointKernel(self.kernel, inducing, likelihood)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))

    def log_likelihood(self):
        self.train()
        return self.likelihood(self(*self.train_inputs)).log_prob(self.train_targets).item()
