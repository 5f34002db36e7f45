"""From one outcome's results to samples of θ and a GP. The method follows the amount of data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bo_core.model import gross_errors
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
        prior = ThetaPrior(data.kernel, settings.priors, data.errors)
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

    def with_gross_errors(self) -> Inference:
        """A fitted one with its gross errors flagged, and θ fitted again.

        A θ that was fitted to a gross error half explains it. So a result that is merely unusual
        is left out on trial, and judged under the θ of the others.
        """
        if self.data.gross is None:
            return self
        (flags,) = self._flags(self.mode[None])
        if not flags.flag_unusual().any():
            return self
        trial = self._flagged(flags.flags)
        mode, log_posterior = fit_map(LogPosterior(trial.data, self.prior), self.mode, 8)
        (flags,) = trial._flags(mode[None])
        if not flags.clear_unlikely().any():
            return self
        return replace(self._flagged(flags.flags), mode=mode, log_posterior=log_posterior)

    def _flagged(self, flags: np.ndarray) -> Inference:
        gross = torch.as_tensor(flags, device=self.data.x.device)
        return replace(self, data=replace(self.data, gross=gross))

    def _flags(self, samples: np.ndarray) -> list[gross_errors.Flags]:
        assert self.data.gross is not None
        gp = GP.exact(self.data, self.data.x.new_tensor(samples))
        precisions = (gp.inverse_factor.mT @ gp.inverse_factor).cpu().numpy()
        return [
            gross_errors.Flags(precision, weights, self.data.gross.cpu().numpy())
            for precision, weights in zip(precisions, gp.weights().cpu().numpy(), strict=True)
        ]

    def simplified(self) -> Inference:
        """The prior's mode with ample noise: a θ that needs no fit and factorises safely."""
        mode = np.where(self.prior.of_kind("noise"), np.log(1e-2), self.prior.mode)
        noisier = replace(self.data, known_noise=self.data.known_noise.clamp_min(1e-2))
        if noisier.errors is not None:
            noisier = replace(noisier, noise_floor=noisier.floor + 1e-3)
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
        """Under MCMC, each sample of θ has its own sample of the gross errors."""
        theta = self.data.x.new_tensor(samples)
        if self.uses_mcmc and self.data.gross is not None:
            rng = np.random.default_rng(len(self.data))
            flags = np.array([each.sample(rng) for each in self._flags(samples)])
            return GP.exact(self._flagged(flags).data, theta)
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
        # A prediction is for a sound result.
        gross = 0.0 if data.gross is None else gross_errors.VARIANCE * data.gross
        return rows, data.y - gp.weights() / precision, (1 / precision - gross).clamp_min(1e-14)
