"""From one outcome's results to samples of θ and a GP. The method follows the amount of data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from bo_core.model.data import TrainingData
from bo_core.model.gp import GP
from bo_core.model.likelihood import LogPosterior
from bo_core.model.map_fit import fit_map
from bo_core.model.mcmc import THINNING, Chain, sample_theta, scatter
from bo_core.model.theta import ThetaPrior
from bo_core.problem.settings import ModelSettings

MAX_FOR_MCMC = 200
MAX_FOR_MAP = 500
MAX_FOR_EXACT = 2_000
INDUCING_POINTS = 1_000


@dataclass(frozen=True)
class Inference:
    """What is known of one outcome's θ: its MAP `mode`, and the last batch's `walkers`, if any."""

    data: TrainingData
    prior: ThetaPrior
    settings: ModelSettings
    mode: np.ndarray
    walkers: np.ndarray | None = None
    log_posterior: float | None = None

    @classmethod
    def resume(
        cls, data: TrainingData, settings: ModelSettings, stored: Mapping[str, Any]
    ) -> Inference:
        """Before any fit: from the stored state if there is one, else from the prior."""
        prior = ThetaPrior(data.kernel, settings.priors)
        # θ has other entries once sources have come or gone.
        mode = np.array(stored.get("map", []))
        inference = cls(
            data, prior, settings, prior.clip(mode) if len(mode) == prior.size else prior.mode
        )
        walkers = np.array(stored.get("walkers", []), dtype=float)
        fits = walkers.shape == (inference._walker_count, prior.size)
        return replace(inference, walkers=walkers) if fits else inference

    @property
    def uses_mcmc(self) -> bool:
        return self.settings.inference == "mcmc" and len(self.data) <= MAX_FOR_MCMC

    @property
    def description(self) -> str:
        kind = "exact GP"
        if len(self.data) > MAX_FOR_EXACT:
            kind = f"sparse GP on {INDUCING_POINTS:,} inducing points"
        if self.uses_mcmc:
            return f"{kind}, θ by MCMC"
        if len(self.data) > MAX_FOR_MAP:
            return f"{kind}, θ by MAP on {MAX_FOR_MAP} results"
        return f"{kind}, θ by MAP"

    @property
    def _walker_count(self) -> int:
        return max(self.settings.walkers or 24, 2 * self.prior.size + 4)

    def fitted(self, rng: np.random.Generator) -> Inference:
        """With the MAP θ. A rough one will do where carried-over walkers do the real work."""
        density = LogPosterior(self.data.subset(MAX_FOR_MAP, rng), self.prior)
        start, evaluations = self.mode, 60
        if self.uses_mcmc:
            evaluations = 25 if self.walkers is None else 6
        if self.walkers is not None:
            starts = np.vstack([self.mode, self.walkers.mean(0)])
            start = starts[density(starts).argmax()]
        mode, log_posterior = fit_map(density, start, evaluations)
        return replace(self, mode=mode, log_posterior=log_posterior)

    def simplified(self) -> Inference:
        """The prior's mode with ample noise: a θ that needs no fit and factorises safely."""
        mode = np.where(self.prior.of_kind("noise"), np.log(1e-2), self.prior.mode)
        noisier = replace(self.data, known_noise=self.data.known_noise.clamp_min(1e-2))
        settings = self.settings.model_copy(update={"inference": "map"})
        return Inference(noisier, self.prior, settings, mode)

    def sample(self, rng: np.random.Generator) -> Chain:
        """The samples that a batch is chosen with: the MAP θ alone, unless MCMC is in use."""
        if not self.uses_mcmc:
            return Chain(self.mode[None], np.empty((0, self.prior.size)), {})
        # A step costs more with more results, and θ's posterior then moves less between batches.
        usual = int(np.clip(700 // len(self.data), 8, 16))
        steps = self.settings.steps or usual
        if self.walkers is None:
            steps = self.settings.warmup or 3 * usual
        return self._run(steps, self.settings.samples, rng)

    def more_samples(self, count: int, rng: np.random.Generator) -> Chain:
        """Fresh samples for a strategy that spends them. Around a MAP fit, Laplace draws."""
        if self.uses_mcmc:
            return self._run(self.settings.steps or THINNING, count, rng)
        density = LogPosterior(self.data.subset(MAX_FOR_MCMC, rng), self.prior)
        return Chain(scatter(density, self.mode, count, rng), np.empty((0, self.prior.size)), {})

    def _run(self, steps: int, count: int, rng: np.random.Generator) -> Chain:
        density = LogPosterior(self.data, self.prior)
        walkers = self.walkers
        if walkers is None:
            walkers = scatter(density, self.mode, self._walker_count, rng)
        return sample_theta(density, self.mode, walkers, steps, count, rng)

    def gp(self, samples: np.ndarray) -> GP:
        theta = self.data.x.new_tensor(samples)
        if len(self.data) <= MAX_FOR_EXACT:
            return GP.exact(self.data, theta)
        inducing = self.data.subset(INDUCING_POINTS, np.random.default_rng(len(self.data))).x
        return GP.sparse(self.data, theta, inducing.unique(dim=0))

    def leave_one_out(self, samples: np.ndarray) -> tuple[np.ndarray, Tensor, Tensor]:
        """The rows (r,) that take part, and the mean and variance (S, r) of each given the others.

        mean = y − (C⁻¹·e)ᵢ / C⁻¹ᵢᵢ and variance = 1 / C⁻¹ᵢᵢ (Rasmussen and Williams, 5.4.2).
        """
        rows = np.arange(0, len(self.data), -(-len(self.data) // MAX_FOR_EXACT))
        data = self.data.rows(rows)
        gp = GP.exact(data, data.x.new_tensor(samples))
        precision = gp.inverse_factor.square().sum(1)
        weights = (gp.inverse_factor.mT @ gp.residuals[0, ..., None])[..., 0]
        return rows, data.y - weights / precision, 1 / precision
