"""Where trials fail: a probit GP classifier, fitted by expectation propagation.

Regression on ±1 would need short length-scales for a sharp border, and so forget a failing region
a step away from the last failure. Expectation propagation replaces each label by a value with a
known noise, so the ordinary GP and its MAP fit serve here too.
"""

from __future__ import annotations

import math
from dataclasses import replace

import torch
from torch import Tensor

from bo_core.model.data import TrainingData
from bo_core.model.gp import GP
from bo_core.model.likelihood import LogPosterior
from bo_core.model.map_fit import fit_map
from bo_core.model.theta import Theta, ThetaPrior
from bo_core.numerics import cholesky
from bo_core.problem.priors import Prior

MAX_LABELS = 300
_ROUNDS = 4
_SWEEPS = 12


def fit_classifier(labels: TrainingData) -> GP:
    """The latent GP for labels of +1 (success) and −1 (failure)."""
    reach = Prior("lognormal", math.log(0.6 * math.sqrt(labels.x.shape[1])), 1.0)
    sharpness = Prior("lognormal", math.log(100), 1.5)
    prior = ThetaPrior(labels.kernel, {"lengthscale": reach, "variance": sharpness})
    theta = prior.mode
    sites = torch.zeros_like(labels.y), torch.full_like(labels.y, 1e-6)
    for round_ in range(_ROUNDS + 1):
        sites = _propagate(labels, Theta.of(labels.x.new_tensor(theta)[None]), *sites)
        data = replace(labels, y=sites[0] / sites[1], known_noise=1 / sites[1])
        if round_ < _ROUNDS:
            theta, _ = fit_map(LogPosterior(data, prior), theta, evaluations=6)
    return GP.exact(data, data.x.new_tensor(theta)[None])


def log_success(classifier: GP, x: Tensor) -> Tensor:
    """ln P(a trial at x gives a result): (…, D) → (…,)."""
    mean, variance = classifier.marginals(x if x.dim() == 2 else x.flatten(0, -2))
    return torch.special.log_ndtr(mean[0, 0] / (1 + variance[0]).sqrt()).reshape(x.shape[:-1])


def _propagate(
    labels: TrainingData, theta: Theta, shift: Tensor, precision: Tensor
) -> tuple[Tensor, Tensor]:
    """Damped parallel updates of the sites' natural parameters, both (n,)."""
    covariance = labels.kernel.at(theta.kernel).among(labels.x)[0]
    for _ in range(_SWEEPS):
        inverse = torch.cholesky_inverse(cholesky(covariance + torch.diag(1 / precision))[0])
        values = shift / precision
        # A cavity is the leave-one-out prediction, less the site's own noise.
        variance = (1 / inverse.diagonal() - 1 / precision).clamp_min(1e-6)
        mean = values - inverse @ (values - theta.mean[0]) / inverse.diagonal()
        # The moments of cavity × Φ(label·f): Rasmussen and Williams, equation 3.58.
        width = (1 + variance).sqrt()
        z = labels.y * mean / width
        hazard = torch.exp(-0.5 * z * z - torch.special.log_ndtr(z)) / math.sqrt(2 * math.pi)
        tilted_mean = mean + labels.y * variance * hazard / width
        tilted_variance = variance * (1 - variance * hazard * (z + hazard) / width**2)
        new_precision = (1 / tilted_variance - 1 / variance).clamp_min(1e-6)
        new_shift = tilted_mean * (new_precision + 1 / variance) - mean / variance
        shift, precision = (
            torch.lerp(shift, new_shift, 0.6),
            torch.lerp(precision, new_precision, 0.6),
        )
    return shift, precision
