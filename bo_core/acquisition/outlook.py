"""What the model expects of the utility, and how that becomes a score.

Feasibility and cost are dealt with here, once: `Outlook.score` adds them to what a strategy gives.
A *state* is one fantasy under one sample of θ; values per state are (F, S, …).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.utility import Utility, quadrature
from bo_core.model.posterior import Posterior
from bo_core.model.price import priced
from bo_core.numerics import log_mean_exp, log_soft_positive, log_unit_improvement

_SOFTNESS = 1e-4


@dataclass(frozen=True)
class Score:
    """R independent, differentiable scores: (m, D) or (R, m, D) → (R, m). Higher is better.

    A `log_positive` score is the logarithm of a positive quantity, such as EI; others are signed.
    """

    evaluate: Callable[[Tensor], Tensor]
    log_positive: bool
    rows: int = 1


class Forecast:
    """The utility at points `x`, per state. Each figure is (F or 1, S, m), computed on demand."""

    def __init__(self, outlook: Outlook, x: Tensor) -> None:
        self.outlook, self.x = outlook, x
        self._term = outlook.utility.scalar

    @cached_property
    def latent(self) -> tuple[Tensor, Tensor]:
        return self.outlook.posterior.marginals(self.x)

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        return self._term.moments(*self.latent)

    @property
    def mean(self) -> Tensor:
        return self._moments[0]

    @property
    def deviation(self) -> Tensor:
        return self._moments[1]

    def upper_bound(self, width: float | Tensor) -> Tensor:
        return self.mean + width * self.deviation

    def log_improvement(self, margin: float | Tensor = 0.0) -> Tensor:
        """ln E[max(utility − best − margin, 0)]."""
        bar = self.outlook.best[..., None] + margin
        if self._term.normal is None:
            gains = self._term.function(quadrature(*self.latent)) - bar
            return log_mean_exp(log_soft_positive(gains, _SOFTNESS), 0)
        return log_unit_improvement((self.mean - bar) / self.deviation) + self.deviation.log()

    def log_probability(self, margin: float | Tensor = 0.0) -> Tensor:
        """ln P(utility > best + margin), taking the utility as normal."""
        bar = self.outlook.best[..., None] + margin
        return torch.special.log_ndtr((self.mean - bar) / self.deviation)

    @cached_property
    def log_feasibility(self) -> Tensor | None:
        """ln P(the trial succeeds and meets the outcome constraints), or None if it must."""
        return self._with_constraints(self.outlook.posterior.log_success(self.x))

    @cached_property
    def log_weight(self) -> Tensor | None:
        """ln of how much a gain counts: as `log_feasibility`, but shunning likely failures."""
        return self._with_constraints(self.outlook.posterior.log_weight(self.x))

    def _with_constraints(self, succeeds: Tensor | None) -> Tensor | None:
        posterior, utility = self.outlook.posterior, self.outlook.utility
        meets = utility.log_feasibility(*self.latent) if utility.slacks else None
        if succeeds is None:
            return meets
        succeeds = succeeds.reshape(1, -1, self.x.shape[-2])
        succeeds = succeeds.repeat_interleave(posterior.samples // succeeds.shape[1], dim=1)
        return succeeds if meets is None else meets + succeeds


@dataclass(frozen=True)
class Outlook:
    """The goal under a posterior.

    `best` (F, S) is the utility to beat. `floor` is what an infeasible trial is worth.
    """

    posterior: Posterior
    utility: Utility
    best: Tensor
    floor: float

    @classmethod
    def build(
        cls, posterior: Posterior, utility: Utility, tried: Tensor, feasible: Tensor
    ) -> Outlook:
        """`best` is the largest mean among the `tried` points (n, D) that are `feasible` (n,)."""
        mean, _ = utility.scalar.moments(*posterior.marginals(tried))
        floor = float(mean.mean((0, 1)).min().clamp_min(-1e3)) - 1
        return cls(posterior, utility, mean.masked_fill(~feasible, floor).amax(-1), floor)

    @property
    def samples(self) -> int:
        return self.posterior.samples

    def at(self, x: Tensor) -> Forecast:
        return Forecast(self, x)

    def score(
        self, value: Callable[[Forecast], Tensor], log_positive: bool, rows: int = 1
    ) -> Score:
        """Weigh a value per state (F, S, m) by feasibility and cost, and average over the states.

        With several `rows`, each averages over its own consecutive share of the samples.
        """

        def evaluate(x: Tensor) -> Tensor:
            forecast = self.at(x)
            values, log_chance = value(forecast), forecast.log_weight
            if log_chance is not None and log_positive:
                values = values + log_chance
            elif log_chance is not None:
                # Multiplying a negative value by a probability would reward infeasibility.
                chance = log_chance.exp()
                values = chance * values.clamp_min(self.floor) + (1 - chance) * self.floor
            values = values.unflatten(1, (rows, -1))
            score = log_mean_exp(values, (0, 2)) if log_positive else values.mean((0, 2))
            if (price := self.posterior.price) is None:
                return score
            if log_positive:
                return score + price(x)
            best = self.best.unflatten(1, (rows, -1)).mean((0, 2))
            return priced(score, best[:, None], price(x))

        return Score(evaluate, log_positive, rows)

    def pick(self, indices: Sequence[int] | np.ndarray) -> Outlook:
        """Only these samples of θ, which may repeat."""
        best = self.best[:, np.asarray(indices).tolist()]
        return replace(self, posterior=self.posterior.pick(indices), best=best)

    def cached_at(self, x: Tensor) -> Outlook:
        """The same, but quick at this very `x`, also after conditioning."""
        return replace(self, posterior=self.posterior.cached_at(x))

    def condition(self, x: Tensor, values: Tensor | None = None, noisy: bool = True) -> Outlook:
        """See `Posterior.condition`. `best` stays as it is."""
        return replace(self, posterior=self.posterior.condition(x, values, noisy))

    def fantasise(self, x: Tensor, normals: Tensor, noisy: bool = False) -> tuple[Outlook, Tensor]:
        """See `Posterior.fantasise`. In each state, a better feasible draw becomes `best`."""
        posterior, latent = self.posterior.fantasise(x, normals, noisy)
        best = torch.maximum(self.best, self.highest(latent))
        return replace(self, posterior=posterior, best=best), latent

    def highest(self, latent: Tensor) -> Tensor:
        """The best utility (F, S) among draws (K, F, S, p); an infeasible one is worth `floor`."""
        return self.utility(latent).masked_fill(self.utility.slack(latent) < 0, self.floor).amax(-1)

    def normals(self, fantasies: int, points: int, rng: np.random.Generator) -> Tensor:
        """Standard normals (K, F, S, p) for `fantasise`, stratified over the states."""
        outcomes, states = self.posterior.outcomes, fantasies * self.samples
        strata = rng.random((outcomes, points, states)).argsort(-1)
        uniform = self.best.new_tensor((strata + rng.uniform(0.01, 0.99, strata.shape)) / states)
        return torch.special.ndtri(uniform).mT.unflatten(1, (fantasies, self.samples))
