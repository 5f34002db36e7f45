"""Small numerical tools that the whole core shares."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController
from torch import Tensor

NUMERICAL_ERRORS = (ArithmeticError, RuntimeError, np.linalg.LinAlgError)
_TAIL = -30.0


def cholesky(matrix: Tensor, jitter: float = 0.0) -> tuple[Tensor, float]:
    """Factors of (…, n, n), and the largest jitter that one of them needed on its diagonal."""
    added = matrix.new_full(matrix.shape[:-2], jitter)
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    for _ in range(9):
        factor, failed = torch.linalg.cholesky_ex(matrix + added[..., None, None] * identity)
        if not failed.any():
            return factor, float(added.max())
        added = torch.where(failed > 0, (10 * added).clamp_min(1e-9), added)
    raise ArithmeticError("a covariance matrix is not positive definite, even with jitter")


def inverse_of_lower(factor: Tensor) -> Tensor:
    identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
    return torch.linalg.solve_triangular(factor, identity.expand_as(factor), upper=False)


def sobol(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """The first `count` points of a scrambled Sobol sequence."""
    engine = qmc.Sobol(dimension, rng=int(rng.integers(2**63)))
    return engine.random_base2(max(count - 1, 0).bit_length())[:count]


def sobol_normal(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    return ndtri(sobol(count, dimension, rng).clip(1e-10, 1 - 1e-10))


def unit_improvement(z: Tensor) -> Tensor:
    """E[max(z + Z, 0)] for a standard normal Z. erfc keeps it exact far into the tail."""
    z = z.clamp_min(_TAIL)
    return torch.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) + 0.5 * z * torch.erfc(z * -(0.5**0.5))


def log_unit_improvement(z: Tensor) -> Tensor:
    """Its logarithm, which goes on as a parabola where the value itself would underflow."""
    return unit_improvement(z).log() - 0.5 * (z.clamp_max(_TAIL).square() - _TAIL**2)


def pooled(mean: Tensor, variance: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    """The mean and deviation of an equal mixture along `dim`."""
    return mean.mean(dim), (variance.mean(dim) + mean.var(dim, correction=0)).sqrt()


def log_mean_exp(values: Tensor, dim: int | tuple[int, ...]) -> Tensor:
    total = torch.logsumexp(values, dim)
    return total - math.log(values.numel() / max(total.numel(), 1) or 1)


def log_soft_positive(values: Tensor, width: float) -> Tensor:
    """ln max(values, 0), rounded off over `width`, with a heavy tail that keeps a gradient."""
    scaled = values / width
    soft = torch.nn.functional.softplus(scaled) + 0.1 / (1 + scaled.square())
    return soft.log() + math.log(width)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def threads_for(results: int) -> Iterator[None]:
    """Small matrices run faster on one thread. The caller's own setting comes back afterwards."""
    before = torch.get_num_threads()
    torch.set_num_threads(1 if results < 500 else before)
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
