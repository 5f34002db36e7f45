"""How the parameters of a GPyTorch kernel become named entries of θ.

An entry is free of bounds: the logarithm of a positive value, the logit of one in an interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import gpytorch
import torch
from gpytorch.constraints import Interval
from torch import Tensor
from torch.distributions import Transform, biject_to, constraints

_KINDS = {"raw_lengthscale": "lengthscale", "raw_outputscale": "variance"}
_FARTHEST_START = 8.0


@dataclass(frozen=True)
class Hyperparameter:
    """One entry of θ. Its `kind` picks a prior in `problem.priors`, unless it has its `own_prior`.

    One of no kind is expected within about a `deviation` of its `start`. `levels` counts the
    values of a length-scale's parameter, if that is discrete.
    """

    name: str
    kind: str | None = None
    start: float = 0.0
    own_prior: bool = False
    levels: int | None = None
    deviation: float = 1.5


@dataclass(frozen=True)
class ParameterSlot:
    """A parameter tensor of `shape` per sample, under each of its `paths` in the module."""

    paths: tuple[str, ...]
    shape: torch.Size
    entries: tuple[Hyperparameter, ...]
    to_natural: Transform
    constraint: Interval | None

    def natural(self, theta: Tensor) -> Tensor:
        """Its entries of θ (S, entries) → its values (S, *shape)."""
        return self.to_natural(theta.reshape(len(theta), *self.shape))

    def log_jacobian(self, theta: Tensor) -> Tensor:
        """ln |∂ values / ∂ θ|, (S,), which turns a density of the values into one of θ."""
        free = theta.reshape(len(theta), *self.shape)
        each = self.to_natural.log_abs_det_jacobian(free, self.to_natural(free))
        return each.reshape(theta.shape).sum(-1)

    def fill(self, module: gpytorch.kernels.Kernel, theta: Tensor) -> None:
        """A plain tensor takes the parameter's place, so that gradients reach θ."""
        value = self.natural(theta)
        raw = value if self.constraint is None else self.constraint.inverse_transform(value)
        for path in self.paths:
            owner, _, leaf = path.rpartition(".")
            delattr(module.get_submodule(owner), leaf)
            setattr(module.get_submodule(owner), leaf, raw)


def slots_of(module: gpytorch.kernels.Kernel, feature_names: list[str]) -> list[ParameterSlot]:
    """Of a kernel with the batch shape (1,). Parameters that require no gradient stay fixed.

    A part of it may name its entries itself, in a dict `theta_entries` by parameter name.
    """
    paths: dict[Tensor, list[str]] = {}
    for path, raw in module.named_parameters(remove_duplicate=False):
        if raw.requires_grad:
            paths.setdefault(raw, []).append(path)
    with torch.enable_grad():
        priors = [(prior, closure(part)) for _, part, prior, closure, _ in module.named_priors()]
        return [_slot(module, raw, names, priors, feature_names) for raw, names in paths.items()]


def _slot(
    module: gpytorch.kernels.Kernel,
    raw: Tensor,
    paths: list[str],
    priors: list[tuple[gpytorch.priors.Prior, Tensor]],
    feature_names: list[str],
) -> ParameterSlot:
    owner_path, _, leaf = paths[0].rpartition(".")
    owner = module.get_submodule(owner_path)
    constraint = getattr(owner, f"{leaf}_constraint", None)
    value, low, high = raw.detach(), raw.new_tensor(-math.inf), raw.new_tensor(math.inf)
    if constraint is not None:
        value = constraint.transform(value)
        low, high = constraint.lower_bound, constraint.upper_bound
    own = [(prior, of) for prior, of in priors if _depends(of, raw)]
    for prior, of in own:
        if torch.equal(of, value):
            low = low.clamp_min(getattr(prior.support, "lower_bound", -math.inf))
            high = high.clamp_max(getattr(prior.support, "upper_bound", math.inf))
    to_natural = _onto(low, high)
    entries = getattr(owner, "theta_entries", {}).get(leaf)
    if entries is None:
        start = to_natural.inv(value).flatten()
        if low.isfinite().all() or high.isfinite().all():
            start = torch.where(start.abs() < _FARTHEST_START, start, 0.0)
        kind = _KINDS.get(leaf) if high.isinf().all() else None
        stem = paths[0].removesuffix(leaf) + leaf.removeprefix("raw_")
        by_feature = leaf == "raw_lengthscale" and len(start) == len(feature_names)
        labels = feature_names if by_feature else range(len(start))
        entries = [
            Hyperparameter(f"{stem} {label}" if len(start) > 1 else stem, kind, first, bool(own))
            for label, first in zip(labels, start.tolist(), strict=True)
        ]
    return ParameterSlot(tuple(paths), raw.shape[1:], tuple(entries), to_natural, constraint)


def _depends(value: Tensor, raw: Tensor) -> bool:
    if not value.requires_grad:
        return False
    (gradient,) = torch.autograd.grad(value.sum(), raw, retain_graph=True, allow_unused=True)
    return gradient is not None


def _onto(low: Tensor, high: Tensor) -> Transform:
    """From all real numbers onto those between the bounds."""
    if low.isfinite().all():
        bounded = high.isfinite().all()
        return biject_to(
            constraints.interval(low, high) if bounded else constraints.greater_than(low)
        )
    return biject_to(constraints.less_than(high) if high.isfinite().all() else constraints.real)
