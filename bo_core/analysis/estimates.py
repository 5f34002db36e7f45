"""Predictions in natural units, with 95% intervals that include the doubt about θ."""

from __future__ import annotations

import numpy as np
from torch import Tensor

from bo_core.acquisition.utility import evaluate
from bo_core.model.fitting import FittedModel
from bo_core.model.posterior import Posterior
from bo_core.model.warp import Warp
from bo_core.numerics import sobol_normal
from bo_core.records import Estimate

_Z95 = 1.959963984540054


def pooled(mean: Tensor, variance: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    """The mean and deviation of an equal mixture along `dim`."""
    return mean.mean(dim), (variance.mean(dim) + mean.var(dim, correction=0)).sqrt()


def natural_estimates(warp: Warp, mean: Tensor, deviation: Tensor) -> list[Estimate]:
    """From latent moments (m,). A warp is monotone, so it carries quantiles over."""
    offsets = mean.new_tensor([0, -_Z95 * warp.sign, _Z95 * warp.sign])
    quantiles = warp.to_natural(mean[:, None] + deviation[:, None] * offsets)
    return [Estimate(*row) for row in quantiles.tolist()]


def predict(
    fit: FittedModel, posterior: Posterior, x: Tensor, noise: bool
) -> list[dict[str, Estimate]]:
    """Each outcome and formula objective at `x` (m, D); with `noise`, as it would be measured."""
    goal = fit.problem.goal
    means, deviations = posterior.marginals(x)
    variances = deviations[:, 0].square()
    if noise:
        variances = variances + posterior.padded(posterior.noise)[..., None]
    mean, deviation = pooled(means[:, 0], variances, dim=1)
    exact = slice(posterior.outcomes, None)
    mean[exact], deviation[exact] = means[exact, 0, 0], 0  # Pooling would leave rounding noise.
    columns = {
        name: natural_estimates(fit.warps[k], mean[k], deviation[k])
        for k, name in enumerate(goal.outcomes)
    }
    for objective in goal.objectives:
        if objective.formula.kind != "name" or objective.label in goal.exact:
            normals = x.new_tensor(sobol_normal(512, len(mean), np.random.default_rng(0)).T)
            columns[objective.label] = [
                Estimate(*row)
                for centre, spread in zip(
                    mean.split(1024, 1), deviation.split(1024, 1), strict=True
                )
                for row in evaluate(
                    objective.formula,
                    goal,
                    fit.warps,
                    centre[..., None] + spread[..., None] * normals[:, None],
                )
                .nanquantile(x.new_tensor([0.5, 0.025, 0.975]), dim=-1)
                .T.tolist()
            ]
    return [
        {name: e[row] for name, e in columns.items() if np.isfinite(e[row].high - e[row].low)}
        for row in range(len(x))
    ]
