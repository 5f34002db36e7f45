"""Kernels as users would write them, good and bad."""

import torch
from gpytorch import kernels, priors
from gpytorch.constraints import GreaterThan


def matern(dimension, batch_shape):
    base = kernels.MaternKernel(
        ard_num_dims=dimension, batch_shape=batch_shape, lengthscale_prior=priors.GammaPrior(3, 6)
    )
    scale = priors.LogNormalPrior(0.25, 0.75)
    return kernels.ScaleKernel(base, batch_shape=batch_shape, outputscale_prior=scale)


def sloping(dimension, batch_shape):
    """A sum that is not stationary, with a parameter that has no prior."""
    return matern(dimension, batch_shape) + kernels.LinearKernel(batch_shape=batch_shape)


def periodic(dimension, batch_shape):
    return kernels.PeriodicKernel(
        batch_shape=batch_shape, period_length_prior=priors.UniformPrior(0.2, 0.3)
    )


def untransformed(dimension, batch_shape):
    """As BoTorch writes its default: the bound is left to the optimiser."""
    return kernels.RBFKernel(
        ard_num_dims=dimension,
        batch_shape=batch_shape,
        lengthscale_prior=priors.LogNormalPrior(0, 1),
        lengthscale_constraint=GreaterThan(0.025, transform=None, initial_value=0.5),
    )


def product(dimension, batch_shape):
    first = kernels.RQKernel(active_dims=[0], batch_shape=batch_shape)
    return first * kernels.MaternKernel(0.5, active_dims=[1], batch_shape=batch_shape)


def fixed(dimension, batch_shape):
    return kernels.RBFKernel(batch_shape=batch_shape).requires_grad_(False)


def spectral(dimension, batch_shape):
    return kernels.SpectralMixtureKernel(2, ard_num_dims=dimension, batch_shape=batch_shape)


def random_features(dimension, batch_shape):
    return kernels.RFFKernel(32, num_dims=dimension, batch_shape=batch_shape)


def unbatched(dimension, batch_shape):
    return kernels.ScaleKernel(kernels.RBFKernel(), batch_shape=batch_shape)


def too_wide(dimension, batch_shape):
    return kernels.RBFKernel(ard_num_dims=dimension + 1, batch_shape=batch_shape)


def huge(dimension, batch_shape):
    return kernels.SpectralMixtureKernel(200, ard_num_dims=dimension, batch_shape=batch_shape)


def no_kernel(dimension, batch_shape):
    return torch.nn.Linear(dimension, 1)


def no_arguments():
    return kernels.RBFKernel()


class Distance(kernels.Kernel):
    def forward(self, x1, x2, diag=False, **_):
        return self.covar_dist(x1, x2, diag=diag).round(decimals=4)


def indefinite(dimension, batch_shape):
    return Distance(batch_shape=batch_shape)
