"""Many independent L-BFGS-B runs that share one batched evaluation per step.

Summing the starts into one problem would tie them to one line search and one curvature estimate.
Instead each run of SciPy's optimiser is a greenlet that pauses whenever it needs a value.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from greenlet import getcurrent, greenlet
from scipy.optimize import Bounds, minimize
from torch import Tensor

from bo_core import cancelling


def value_and_gradient(function: Callable[[Tensor], Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    """For a function (B, d) → (B,) whose rows are independent. NaN counts as worst."""
    cancelling.check()
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        values = function(x)
        (gradient,) = torch.autograd.grad(values.sum(), x)
    return values.detach().nan_to_num(-1e100, 1e100, -1e100), gradient.nan_to_num(0, 0, 0)


def ascend(
    function: Callable[[Tensor], Tensor], starts: Tensor, free: Tensor, scale: Tensor, steps: int
) -> Tensor:
    """Climb `function`, (B, d) → (B,), from `starts` (B, d) within the unit cube.

    Only entries that are `free` (B, d) move. `scale` (d,) is the size of a first step.
    Returns the best point that each run met in at most `steps` evaluations.
    """
    points, movable, units = starts.cpu().numpy().copy(), free.cpu().numpy(), scale.cpu().numpy()
    best, best_values = points.copy(), np.full(len(points), -np.inf)
    driver = getcurrent()

    def run(row: int) -> None:
        columns = movable[row]
        unit = units[columns]

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            points[row, columns] = np.clip(scaled * unit, 0, 1)
            value, gradient = driver.switch()
            return -value, -gradient[columns] * unit

        start, options = points[row, columns] / unit, {"ftol": 1e-7, "gtol": 1e-6}
        minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=Bounds(0, 1 / unit), options=options
        )

    runs = {int(row): greenlet(run) for row in np.flatnonzero(movable.any(-1))}
    try:
        for row, paused in runs.items():
            paused.switch(row)
        for _ in range(steps):
            if not (runs := {row: paused for row, paused in runs.items() if not paused.dead}):
                break
            found = value_and_gradient(function, starts.new_tensor(points))
            values, gradients = (part.cpu().numpy() for part in found)
            better = values > best_values
            best[better], best_values[better] = points[better], values[better]
            for row, paused in runs.items():
                paused.switch((values[row], gradients[row]))
    finally:
        for paused in runs.values():
            paused.throw()
    return starts.new_tensor(best)
