"""Whether the settings make any difference: a Bayes factor against errors alone.

Each side's marginal likelihood is averaged over draws of θ. Both allow for noise and for offsets,
so neither luck nor drift passes for an effect.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import expit, logsumexp, softmax

from bo_core.model.inference import Inference
from bo_core.model.theta import Theta
from bo_core.numerics import cholesky, sobol_normal

_DRAWS = 256
_MAX_RESULTS = 120
_CONVINCING = math.log(6)
_PRIOR_ODDS = 2.0
"""That the settings matter, before any result."""


@dataclass(frozen=True)
class Evidence:
    """`samples` of θ are a posterior's, of which a fair share is under "nothing matters"."""

    log_factor: float
    samples: np.ndarray

    @property
    def shows_effect(self) -> bool:
        return self.log_factor > _CONVINCING


def weigh(inference: Inference, samples: np.ndarray, rng: np.random.Generator) -> Evidence:
    """`samples` of θ's posterior join the draws, which would miss a narrow peak."""
    data, prior = inference.data, inference.prior
    if data.errors is not None and data.errors.roughness == "all":
        return Evidence(math.inf if data.y.min() < data.y.max() else -math.inf, samples)
    data = data.rows(np.linspace(0, len(data) - 1, min(len(data), _MAX_RESULTS)).astype(int))

    # The results' variance of about 1 is split between the function and the errors.
    normals = sobol_normal(_DRAWS, prior.size + 2, rng)
    total, odds = 0.7 * normals[:, -1:], 0.5 + 2 * normals[:, -2:-1]
    draws = prior.mode + prior.deviation * normals[:, :-2]
    draws += 0.5 * prior.of_kind("lengthscale")
    is_noise, is_variance = prior.of_kind("noise"), prior.of_kind("variance")
    effect = np.where(is_noise, total - np.logaddexp(0, odds), draws)
    effect = np.where(is_variance, total - np.logaddexp(0, -odds), effect)
    is_roughness = np.array([entry.name == "roughness" for entry in prior.entries])
    none = np.where(is_noise, total, np.where(is_roughness, -30.0, draws))

    def log_likelihoods(rows: np.ndarray, with_function: bool) -> np.ndarray:
        theta = Theta.of(data.x.new_tensor(rows), data.errors)
        covariance = data.y.new_ones(len(rows), len(data), len(data))  # The mean's.
        errors = data.y
        if with_function:
            covariance += data.kernel.gram(data.x)(theta.kernel)
            errors = errors - data.prior_mean()
        factor = cholesky(data.with_errors(covariance, theta))[0]
        whitened = torch.linalg.solve_triangular(factor, errors[:, None], upper=False)
        logs = -0.5 * whitened.square().sum((1, 2)) - factor.diagonal(0, 1, 2).log().sum(-1)
        return logs.cpu().numpy()

    effect = np.vstack([prior.clip(effect), samples[:8]])
    of_none = log_likelihoods(none, False)
    log_factor = logsumexp(log_likelihoods(effect, True), b=1 / len(effect))
    log_factor -= logsumexp(of_none, b=1 / len(none))

    count = round(len(samples) * expit(-log_factor - math.log(_PRIOR_ODDS))) * is_variance.any()
    flat = np.where(is_variance, prior.low, none[rng.choice(_DRAWS, count, p=softmax(of_none))])
    # The mean is not integrated out of a GP, so it is drawn as the results allow.
    flat[:, -1] = rng.normal(float(data.y.mean()), len(data) ** -0.5, count)
    return Evidence(float(log_factor), np.vstack([samples[: len(samples) - count], flat]))
