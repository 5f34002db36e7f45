"""The goal as the model sees it: latent outcomes → a utility to maximise, and constraint slacks.

`latent` is (K, …), followed by the goal's exact values. Utilities and slacks are scaled so that
the results spread by about 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from bo_core.model.scales import Scales
from bo_core.numerics import sobol_normal
from bo_core.problem.formulas import Comparison, Formula
from bo_core.problem.goal import Goal

_NODES = 32
_WORST = -1e6
_WALL = 1e4


@dataclass(frozen=True)
class Term:
    """An objective or a slack. `normal` = (k, slope, offset) if it is linear in latent[k]."""

    function: Callable[[Tensor], Tensor]
    normal: tuple[int, float, float] | None = None
    is_exact: bool = False

    def log_chance(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """ln P(it is at least 0). Where that is known, a wall that leads a search back."""
        if self.is_exact:
            return _WALL * self.function(mean).clamp_max(0)
        centre, spread = self.moments(mean, deviation)
        return torch.special.log_ndtr(centre / spread)

    def moments(self, mean: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
        """Its mean and deviation, given those of the latent outcomes (K, …)."""
        if self.normal is not None:
            return self.function(mean), abs(self.normal[1]) * deviation[self.normal[0]]
        values = self.function(quadrature(mean, deviation))
        return values.mean(0), (values.var(0, correction=0) + 1e-18).sqrt()


@dataclass(frozen=True)
class Utility:
    """`weights` (M,) merge M objectives into one, within the box from `nadir` to `ideal`."""

    objectives: tuple[Term, ...]
    slacks: tuple[Term, ...]
    weights: Tensor | None = None
    nadir: Tensor | None = None
    ideal: Tensor | None = None

    @classmethod
    def build(cls, goal: Goal, scales: Scales, seen: Tensor) -> Utility:
        """`seen` (K, n) are latent outcomes at the tried points, which set the scales."""

        def term(formula: Formula, centred: bool) -> Term:
            def natural(latent: Tensor) -> Tensor:
                return evaluate(formula, goal, scales, latent)

            values = natural(seen)
            values = values[values.isfinite()]
            centre = float(values.mean()) if centred and len(values) else 0.0
            spread = (float(values.std(correction=0)) if len(values) else 0.0) or 1.0
            return Term(lambda y: ((natural(y) - centre) / spread).nan_to_num(_WORST, 1e6, _WORST))

        objectives = [
            _linear(goal.outcomes.index(o.label), 1.0, 0.0)
            if o.formula.kind == "name" and o.label in goal.outcomes and o.target is None
            else term(o.utility_formula, centred=True)
            for o in goal.objectives
        ]
        slacks = [
            _threshold(c, goal, scales) or term(goal.slack(c), centred=False)
            for c in goal.constraints
        ]
        for index, constraint in enumerate(goal.constraints):
            if goal.is_exact(constraint.slack):
                slacks[index] = replace(slacks[index], is_exact=True)
        return cls(tuple(objectives), tuple(slacks))

    def weighted(self, weights: Tensor, nadir: Tensor, ideal: Tensor) -> Utility:
        return replace(self, weights=weights, nadir=nadir, ideal=ideal)

    @property
    def scalar(self) -> Term:
        """The one number to maximise: the objective, or an augmented Chebyshev merge of them."""
        if self.weights is None or self.nadir is None or self.ideal is None:
            return self.objectives[0]
        ideal, scale = self.ideal, self.weights / (self.ideal - self.nadir)

        def chebyshev(latent: Tensor) -> Tensor:
            shortfall = (self.vector(latent) - ideal) * scale
            return len(scale) * (shortfall.amin(-1) + 0.05 * shortfall.sum(-1))

        return Term(chebyshev)

    def __call__(self, latent: Tensor) -> Tensor:
        return self.scalar.function(latent)

    def vector(self, latent: Tensor) -> Tensor:
        """Every objective: (K, …) → (…, M)."""
        return torch.stack([term.function(latent) for term in self.objectives], dim=-1)

    def slack(self, latent: Tensor) -> Tensor:
        """The least slack, (K, …) → (…,): at least 0 where all outcome constraints hold."""
        if not self.slacks:
            return torch.full_like(latent[0], torch.inf)
        return torch.stack([term.function(latent) for term in self.slacks]).amin(0)

    def log_feasibility(self, mean: Tensor, deviation: Tensor) -> Tensor | None:
        """ln P(all outcome constraints hold), or None if there are none."""
        logs = [term.log_chance(mean, deviation) for term in self.slacks]
        return torch.stack(logs).sum(0) if logs else None


def evaluate(formula: Formula, goal: Goal, scales: Scales, latent: Tensor) -> Tensor:
    """A formula of outcomes in natural units, from latent outcomes (K, …)."""
    rows = {name: [*goal.outcomes, *goal.exact].index(name) for name in formula.names}
    values = {
        name: latent[k] if name in goal.exact else scales.natural(k, latent[k])
        for name, k in rows.items()
    }
    return formula.evaluate(values, torch, latent.new_tensor)


def quadrature(mean: Tensor, deviation: Tensor) -> Tensor:
    """Fixed, equally weighted draws of independent normal outcomes: (K, …) → (K, nodes, …)."""
    nodes = mean.new_tensor(_nodes(len(mean)))
    nodes = nodes.reshape(*nodes.shape, *[1] * (mean.dim() - 1))
    return mean[:, None] + deviation[:, None] * nodes


@cache
def _nodes(outcomes: int) -> np.ndarray:
    """(K, nodes), with mean 0 and unit covariance exactly, so that linear formulas are exact."""
    half = sobol_normal(max(_NODES // 2, 2 * outcomes), outcomes, np.random.default_rng(0))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T)
    return np.hstack([half, -half])


def _linear(outcome: int, slope: float, offset: float) -> Term:
    return Term(lambda latent: slope * latent[outcome] + offset, (outcome, slope, offset))


def _threshold(constraint: Comparison, goal: Goal, scales: Scales) -> Term | None:
    """A limit on one outcome is a limit on its latent value, because warps are monotone."""
    form = constraint.slack.linear()
    if (
        not form
        or len(form[0]) != 1
        or not all(form[0].values())
        or goal.is_exact(constraint.slack)
    ):
        return None
    ((name, coefficient),) = form[0].items()
    outcome, side = goal.outcomes.index(name), 1 if coefficient > 0 else -1
    line = scales.limit(outcome, -form[1] / coefficient, side, strict=constraint.relation == ">")
    return _linear(outcome, *line)
