"""Local searches besides L-BFGS-B, each with the signature of `lbfgs.ascend` plus its `rng`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from bo_core.search.lbfgs import ascend, value_and_gradient
from bo_core.search.maximiser import Climber

Function = Callable[[Tensor], Tensor]

_POPULATION = 16
_MAX_FULL_COVARIANCE = 40


def climber(name: str, rng: np.random.Generator) -> Climber:
    climbers: dict[str, Climber] = {
        "lbfgs": ascend,
        "adam": adam,
        "cmaes": partial(cma_es, rng=rng),
        "random": partial(random_search, rng=rng),
    }
    return climbers[name]


def adam(function: Function, starts: Tensor, free: Tensor, scale: Tensor, steps: int) -> Tensor:
    """Returns the last point, not the best: the function may be a new estimate at every call."""
    x = starts
    move = torch.zeros_like(starts)  # Adam's step, in units of `scale`
    optimizer = torch.optim.Adam([move], betas=(0.7, 0.99), eps=1e-12, maximize=True)
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 1 - step / steps
        _, move.grad = value_and_gradient(function, x)
        optimizer.step()
        x = torch.where(free, (x + scale * move).clamp(0, 1), x)
        move.zero_()
    return x


def cma_es(
    function: Function,
    starts: Tensor,
    free: Tensor,
    scale: Tensor,
    steps: int,
    rng: np.random.Generator,
) -> Tensor:
    """One evolution strategy per start, in steps of `scale`. A step is a generation."""
    from cmaes import CMA, SepCMA

    width = starts.shape[-1]
    kind = CMA if width <= _MAX_FULL_COVARIANCE else SepCMA
    runs = [
        kind(np.zeros(width), 1.0, seed=int(rng.integers(2**32)), population_size=_POPULATION)
        for _ in starts
    ]
    best, best_values = starts, function(starts)
    for _ in range(steps):
        asked = np.array([[run.ask() for _ in range(_POPULATION)] for run in runs])
        wanted = starts[:, None] + starts.new_tensor(asked) * scale
        points = torch.where(free[:, None], wanted.clamp(0, 1), starts[:, None])
        best, best_values, values = _keep_best(function, points, best, best_values)
        # Beyond a bound the function is flat, so a small cost leads the population back.
        losses = 1e-3 * (wanted - points).square().sum(-1) - values
        for run, population, loss in zip(runs, asked, losses.tolist(), strict=True):
            run.tell(list(zip(population, loss, strict=True)))
    return best


def random_search(
    function: Function,
    starts: Tensor,
    free: Tensor,
    scale: Tensor,
    steps: int,
    rng: np.random.Generator,
) -> Tensor:
    """The best of each start and of uniform points, a population of them at each step."""
    best, best_values = starts, function(starts)
    for _ in range(steps):
        uniform = starts.new_tensor(rng.random((len(starts), _POPULATION, starts.shape[-1])))
        points = torch.where(free[:, None], uniform, starts[:, None])
        best, best_values, _ = _keep_best(function, points, best, best_values)
    return best


def _keep_best(
    function: Function, points: Tensor, best: Tensor, best_values: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The best (B, d) so far and its value (B,) after points (B, k, d), and their values (B, k)."""
    values = function(points.flatten(0, 1)).nan_to_num(-1e100).view(points.shape[:2])
    top, which = values.max(-1)
    leaders = points.take_along_dim(which[:, None, None], 1)[:, 0]
    better = top > best_values
    return torch.where(better[:, None], leaders, best), top.maximum(best_values), values
