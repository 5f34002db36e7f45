"""Predictions in natural units, with 95% intervals that include the doubt about θ."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from torch import Tensor

from bo_core.acquisition.utility import evaluate
from bo_core.model.fitting import FittedModel
from bo_core.model.posterior import Posterior
from bo_core.numerics import pooled, sobol_normal
from bo_core.records import Estimate, Scalar


def predict(
    fit: FittedModel, posterior: Posterior, x: Tensor, noise: bool
) -> list[dict[str, Estimate]]:
    """Each outcome and formula objective at `x` (m, D); with `noise`, as it would be measured.

    That of a pass or fail is the share of runs that pass.
    """
    goal = fit.problem.goal
    means, deviations = posterior.viewed("measured" if noise else "true").marginals(x)
    mean, deviation = pooled(means[:, 0], deviations[:, 0].square(), dim=1)
    exact = slice(posterior.outcomes, None)
    mean[exact], deviation[exact] = means[exact, 0, 0], 0  # Pooling would leave rounding noise.
    columns = {
        name: fit.scales.estimates(k, mean[k], deviation[k]) for k, name in enumerate(goal.outcomes)
    }
    for k, name in enumerate(goal.outcomes):
        if name in goal.declared and goal.declared[name].type == "pass_fail":
            centres, spreads = posterior.only(k).viewed("true").marginals(x)
            moments = pooled(centres[0, 0], spreads[0, 0].square(), dim=0)
            columns[name] = fit.scales.pass_rates(k, *moments, posterior.scatter[k].mean())
    formulas = {o.label: o.formula for o in goal.objectives} | goal.computed_in_goal
    for label, formula in formulas.items():
        if label not in goal.outcomes:
            normals = x.new_tensor(sobol_normal(512, len(mean), np.random.default_rng(0)).T)
            columns[label] = [
                Estimate(*row)
                for centre, spread in zip(
                    mean.split(1024, 1), deviation.split(1024, 1), strict=True
                )
                for row in evaluate(
                    formula,
                    goal,
                    fit.scales,
                    centre[..., None] + spread[..., None] * normals[:, None],
                )
                .nanquantile(x.new_tensor([0.5, 0.025, 0.975]), dim=-1)
                .T.tolist()
            ]
    return [
        {name: e[row] for name, e in columns.items() if np.isfinite(e[row].high - e[row].low)}
        for row in range(len(x))
    ]


@dataclass(frozen=True)
class Offset:
    """By how much the `results` at one `level` of a `block` read high, in natural units."""

    outcome: str
    block: str
    level: Scalar
    results: int
    estimate: Estimate


def offsets(fit: FittedModel, posterior: Posterior) -> list[Offset]:
    """Under a warp an offset depends on the value, so it is given at the level's median."""
    goal, results, found = fit.problem.goal, fit.history.results, []
    for (k, name), block in product(enumerate(goal.outcomes), fit.problem.blocks):
        if (moments := posterior.offsets(k, block)) is None:
            continue
        rows = fit.rows(name).tolist()
        levels = [results[row].blocks.get(block) for row in rows]
        expected = posterior.only(k).marginals(fit.x[rows])[0][0, 0].mean(0)
        for first, mean, deviation in zip(moments[0], *pooled(*moments[1:], dim=0), strict=True):
            if (level := levels[first]) is not None:
                members = [place for place, other in enumerate(levels) if other == level]
                shift = fit.scales.shift(k, expected[members].median(), mean, deviation)
                found.append(Offset(name, block, level, len(members), shift))
    return found
