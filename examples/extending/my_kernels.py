"""A kernel of your own. docs/extending.md explains it."""

from gpytorch.kernels import LinearKernel, MaternKernel, ScaleKernel
from gpytorch.priors import GammaPrior


def make(dimension, batch_shape):
    rough = MaternKernel(
        nu=1.5, ard_num_dims=dimension, batch_shape=batch_shape, lengthscale_prior=GammaPrior(3, 6)
    )
    return ScaleKernel(rough, batch_shape=batch_shape) + LinearKernel(batch_shape=batch_shape)
