"""Runs still to come: they scatter with noise, batch offsets and the settings' tolerances."""

from __future__ import annotations

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.utility import Term, Utility
from bo_core.model.posterior import Posterior
from bo_core.problem.space import Space

_CAUTION = NormalDist().inv_cdf(0.9)
_SLOPE_EVERY = 4
"""Slopes use every so many samples of θ: they need not be known well, and each costs a pass."""


class FutureRuns:
    """What one new run at a setting would measure, and whether that would meet the limits."""

    def __init__(self, space: Space, posterior: Posterior, utility: Utility) -> None:
        self.space, self.posterior, self.utility = space, posterior, utility

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """As `Posterior.marginals` at (m, D). The deviation includes the model's own doubt."""
        mean, deviation = self.posterior.viewed("measured").marginals(x)
        return mean, (deviation.square() + self.setting_variance(x)).sqrt()

    def deviations(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean, and its deviation in two parts: the model's doubt, and the scatter of runs."""
        mean, deviation = self.moments(x)
        doubt = self.posterior.marginals(x)[1]
        return mean, doubt, (deviation.square() - doubt.square()).clamp_min(1e-12).sqrt()

    def cautious_chance(self, x: Tensor, confidence: float) -> Tensor:
        """As `chance`, but it reaches `confidence` only where the true share probably does too.

        A search finds the places where the model is too hopeful, so the average would not do.
        """
        mean, doubt, scatter = self.deviations(x)
        width = max(NormalDist().inv_cdf(confidence), 1)
        return self.chance_given(x, mean, scatter + doubt * _CAUTION / width).mean((0, 1))

    def setting_variance(self, x: Tensor) -> Tensor:
        """What the tolerances add, to first order: Σ (slope · tolerance)², (rows, 1, 1, m)."""
        variance = x.new_zeros(self.posterior.outcomes, 1, 1, len(x))
        if any(parameter.tolerance for parameter in self.space.parameters.values()):
            tolerances = x.new_tensor(self._tolerances(x.detach().cpu().numpy()))
            few = self.posterior.pick(np.arange(0, self.posterior.samples, _SLOPE_EVERY))
            for k in range(self.posterior.outcomes):
                with torch.enable_grad():
                    at = x.detach().requires_grad_()
                    mean = few.only(k).marginals(at)[0].mean((0, 1, 2))
                    (slopes,) = torch.autograd.grad(mean.sum(), at)
                variance[k] = (slopes.nan_to_num() * tolerances).square().sum(-1)
        return self.posterior.padded(variance)

    def _tolerances(self, x: np.ndarray) -> np.ndarray:
        """In the units of the columns, (m, D). What is absent cannot be set wrongly."""
        widths = np.zeros_like(x)
        for column, parameter in enumerate(self.space.parameters.values()):
            if parameter.tolerance:
                values = parameter.to_natural(x[:, column])
                width = parameter.from_natural(values + parameter.tolerance) - x[:, column]
                widths[:, column] = np.where(
                    parameter.or_zero & (values < parameter.low / 2), 0, width
                )
        return widths * self.space.active(x)

    def chance(self, x: Tensor) -> Tensor:
        """That a run gives a result which meets every limit, (m,)."""
        return self.chance_given(x, *self.moments(x)).mean((0, 1))

    def chance_given(self, x: Tensor, mean: Tensor, deviation: Tensor) -> Tensor:
        """The same for latent outcomes with these moments (rows, F, S, m): (F, S, m)."""
        logs = self.utility.log_feasibility(mean, deviation)
        chance = torch.ones_like(mean[0]) if logs is None else logs.exp()
        succeeds = self.posterior.log_success(x)
        return (chance if succeeds is None else chance * succeeds.exp()).clamp_max(1)

    def with_margins(self, confidence: float, x: Tensor) -> Utility:
        """The utility in which a limit holds only where that share of runs would keep it.

        The scatter is taken as it is around the points `x`, which should be the best so far.
        """
        mean = self.posterior.marginals(x)[0]
        scatter = self.posterior.padded(self.posterior.scatter[:, None, :, None])
        deviation = (scatter + self.setting_variance(x)).sqrt().expand_as(mean)
        width = NormalDist().inv_cdf(confidence)
        slacks = [
            term
            if term.is_exact
            else _lowered(term, width * float(term.moments(mean, deviation)[1].mean()))
            for term in self.utility.slacks
        ]
        return replace(self.utility, slacks=tuple(slacks))


def _lowered(term: Term, margin: float) -> Term:
    line = term.normal and (term.normal[0], term.normal[1], term.normal[2] - margin)
    return Term(lambda latent: term.function(latent) - margin, line)
