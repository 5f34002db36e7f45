"""A user's own GPyTorch kernel: `model: {kernel: "my_kernels:make"}`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

import gpytorch
import numpy as np
import torch

from bo_core.errors import InputError
from bo_core.model.features import FeatureMap
from bo_core.model.kernel import Kernel, Make

MAX_HYPERPARAMETERS = 500
_PLACE = ("model", "kernel")


def user_kernel(path: str, features: FeatureMap) -> Kernel:
    """The kernel of the function at `module:name`, once it has passed a trial run.

    Later on, its errors would pass for numerical trouble, and only cost the campaign its model.
    """
    try:
        make = resolve_name(path)
    except Exception as error:
        raise InputError(
            f"The kernel {path} cannot be imported ({type(error).__name__}: {error}). "
            "Install its package, or put its folder on PYTHONPATH.",
            _PLACE,
        ) from error
    try:
        kernel = Kernel(partial(_repeatably, make), features)
        fault = _fault(kernel)
    except Exception as error:
        raise InputError(
            f"The kernel {path} fails ({type(error).__name__}: {error}). It must be a function "
            "make(dimension, batch_shape) that returns a GPyTorch kernel of that batch shape, for "
            f"inputs of that dimension: here {len(features.names)}.",
            _PLACE,
        ) from error
    if fault:
        raise InputError(f"The kernel {path} {fault}", _PLACE)
    return kernel


def _repeatably(make: Make, dimension: int, batch_shape: torch.Size) -> gpytorch.kernels.Kernel:
    """Some kernels start from random numbers, and a proposal must not depend on those."""
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(0)
        module = make(dimension, batch_shape)
    if not isinstance(module, gpytorch.kernels.Kernel):
        raise TypeError(f"it returns {type(module).__name__}, not a gpytorch.kernels.Kernel")
    for part in module.modules():
        if isinstance(part, gpytorch.kernels.Kernel):
            part.forward = partial(_as_tensor, part.forward)
    return module


def _as_tensor(forward: Callable[..., Any], *arguments: Any, **options: Any) -> torch.Tensor:
    """To add a low-rank part, such as a linear kernel's, GPyTorch would factorise the others.

    That is wasted, and fails where two points coincide.
    """
    return forward(*arguments, **options).to_dense()


def _fault(kernel: Kernel) -> str | None:
    one, three = kernel.build(1), kernel.build(3)
    for path in (slot.paths[0] for slot in kernel.slots):
        if three.get_parameter(path).shape != (3, *one.get_parameter(path).shape[1:]):
            return f"has one {path} for all samples. Pass batch_shape to every part of it."
    if (size := len(kernel.hyperparameters)) > MAX_HYPERPARAMETERS:
        return (
            f"has {size:,} values to fit, and at most {MAX_HYPERPARAMETERS} are possible. "
            "Share some, or fix them with requires_grad_(False)."
        )
    categorical = kernel.features.categorical
    uniform = np.random.default_rng(0).random((24, len(categorical)))
    x = torch.as_tensor(uniform, device=categorical.device)
    x = torch.where(categorical, x.round(), x)
    theta = x.new_tensor([[entry.start for entry in kernel.hyperparameters]] * 3)
    given = kernel.at(theta)
    with torch.no_grad():
        matrix, diagonal = given.among(x.view(2, 12, -1)), given.diagonal(x)
        if not (matrix.isfinite().all() and kernel.log_prior(theta).isfinite().all()):
            return "or its prior is not finite at its initial values. Start from others."
    if not torch.allclose(diagonal, matrix.diagonal(dim1=-2, dim2=-1).flatten(1), rtol=1e-4):
        return "gives something other than its diagonal under diag=True. Mend its `forward`."
    lowest = torch.linalg.eigvalsh(matrix).min()
    if not torch.allclose(matrix, matrix.mT) or lowest < -1e-6 * matrix.abs().max():
        return "is no covariance: its matrices must be symmetric and positive semi-definite."
    return None
