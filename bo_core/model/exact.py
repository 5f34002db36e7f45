"""A goal's parameters and properties as differentiable functions of encoded points."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from bo_core.problem import Problem
from bo_core.problem.exact import ExactColumn

_STEP = 1e-6


class ExactValues:
    """(…, D) → (E, …), in natural units and without uncertainty. NaN where none is known."""

    def __init__(self, problem: Problem) -> None:
        self._space = problem.space
        self._columns = [
            ExactColumn(exact, problem.space.parameters) for exact in problem.goal.exact.values()
        ]

    def __len__(self) -> int:
        return len(self._columns)

    def __call__(self, x: Tensor) -> Tensor:
        rows = x.detach().reshape(-1, x.shape[-1]).cpu().numpy()
        active, found = self._space.active(rows), []
        for column in self._columns:
            values, slopes = column(rows, active), np.zeros(len(rows))
            if column.is_quantity:
                slopes = (column(rows + _STEP, active) - column(rows - _STEP, active)) / (2 * _STEP)
            value, slope = x.new_tensor(np.array([values, slopes])).reshape(2, *x.shape[:-1])
            # The space computes in NumPy, so its slope is attached by hand.
            position = x[..., column.index]
            found.append(value + slope * (position - position.detach()))
        return torch.stack(found)
