"""Where trials fail: a probit GP classifier, fitted by expectation propagation.

    P(a trial at x gives a result) = (1 − ε)·Φ(f(x))

ε is the share of trials that fail at random, whatever their setting. Regression on ±1 would need
short length-scales for a sharp border, and so forget a failing region a step away from the last
failure. Expectation propagation replaces each label by a value with a known noise, so the ordinary
GP and its MAP fit serve here too.

A GP can draw a border around any failures, and a search that keeps off them never finds out that it
was bad luck. So three accounts compete by their evidence: all failures are due to the settings
(ε = 0), some are, or none is (Φ = 1).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from scipy.special import betaln, ndtri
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
_USUAL_AT_RANDOM = 0.25
"""Where ε is not 0, it starts here, and this counts as much as `_PRIOR_TRIALS` trials."""
_PRIOR_TRIALS = 4
_CONVINCING = 2.0
"""In nats of evidence. Trials soon refute a wrong belief in bad luck, but never a wrong barrier."""
_CERTAIN = 10.0
_FIRST_RISK, _LEAST_RISK = 0.15, 0.05
"""The barrier begins at this chance of failing, which falls as awaited trials use it up."""
_STEEPNESS = 150.0
"""At first, and with ε = 0, it costs 6 nats at a chance of 80%, and 39 at 70%."""


@dataclass(frozen=True)
class Classifier:
    """The latent `gp` of f, unless no setting is to blame, and ε. Methods map (…, D) → (…,).

    It `is_sure` once bad luck alone explains the failures far worse. `risk` is the number of
    awaited trials that are expected to fail by their settings.
    """

    gp: GP | None
    at_random: float
    is_sure: bool = False
    risk: float = 0.0

    def log_success(self, x: Tensor) -> Tensor:
        """ln P(a trial at x gives a result)."""
        return torch.special.log_ndtr(self._probit(x)) + math.log1p(-self.at_random)

    def log_weight(self, x: Tensor) -> Tensor:
        """ln of how much a gain at x counts: the chance that its setting works, and a barrier.

        The outcomes' GPs have no results from a failing region, so a gain that they extrapolate
        into it is never refuted, and in the end outweighs any small chance. No setting avoids the
        failures at random, so those do not count.
        """
        probit = self._probit(x)
        # The more bad luck there is, the less sure is a border.
        safe = (1 - max(_FIRST_RISK - self.risk, _LEAST_RISK)) * (1 - self.at_random)
        shortfall = (float(ndtri(safe)) - probit).clamp_min(0)
        barrier = _STEEPNESS * shortfall.square() if self.is_sure else 0.0
        return torch.special.log_ndtr(probit) - barrier

    def awaiting(self, x: Tensor) -> Classifier:
        """With trials under way at those of `x` (p, D) that are not tried yet.

        Points side by side on an edge fail together, so later ones should keep further back.
        """
        if self.gp is None or not self.is_sure:
            return self
        is_new = (x[:, None] != self.gp.x).any(-1).all(-1)
        risk = torch.special.ndtr(-self._probit(x))[is_new].sum()
        return replace(self, risk=self.risk + float(risk))

    def cached_at(self, x: Tensor) -> Classifier:
        return replace(self, gp=self.gp and self.gp.cached_at(x))

    def _probit(self, x: Tensor) -> Tensor:
        if self.gp is None:
            return torch.full_like(x[..., 0], _CERTAIN)
        mean, variance = self.gp.marginals(x if x.dim() == 2 else x.flatten(0, -2))
        return (mean[0, 0] / (1 + variance[0]).sqrt()).reshape(x.shape[:-1])


def fit_classifier(labels: TrainingData) -> Classifier:
    """For labels of +1 (success) and −1 (failure)."""
    accounts = [_fit(labels, 0.0), _fit(labels, _USUAL_AT_RANDOM), luck := _all_at_random(labels)]
    classifier, evidence = max(accounts, key=lambda account: account[1])
    return replace(classifier, is_sure=evidence - luck[1] > _CONVINCING)


def _all_at_random(labels: TrainingData) -> tuple[Classifier, float]:
    """With the log evidence, under a beta prior on ε."""
    failures = int((labels.y < 0).sum())
    first, second = _PRIOR_TRIALS * _USUAL_AT_RANDOM, _PRIOR_TRIALS * (1 - _USUAL_AT_RANDOM)
    evidence = betaln(first + failures, second + len(labels) - failures) - betaln(first, second)
    return Classifier(None, _share(failures, len(labels) - failures)), float(evidence)


def _share(unlucky: float, successes: int) -> float:
    """The posterior mean of ε."""
    return (unlucky + _PRIOR_TRIALS * _USUAL_AT_RANDOM) / (unlucky + successes + _PRIOR_TRIALS)


def _fit(labels: TrainingData, at_random: float) -> tuple[Classifier, float]:
    """With the log evidence at the MAP θ. ε is learnt from `at_random` on, unless that is 0."""
    reach = Prior("lognormal", math.log(0.6 * math.sqrt(labels.x.shape[1])), 1.0)
    sharpness = Prior("lognormal", math.log(100), 1.5)
    prior = ThetaPrior(labels.kernel, {"lengthscale": reach, "variance": sharpness})
    theta, zeros = prior.mode, torch.zeros_like(labels.y)
    sites = _Sites(zeros, zeros + 1e-6, zeros, 0.0)
    for round_ in range(_ROUNDS + 1):
        sites = _propagate(labels, Theta.of(labels.x.new_tensor(theta)[None]), sites, at_random)
        data = replace(labels, y=sites.shift / sites.precision, known_noise=1 / sites.precision)
        density = LogPosterior(data, prior)
        if round_ < _ROUNDS:
            theta, _ = fit_map(density, theta, evaluations=6)
            if at_random:
                at_random = _share(float((1 - sites.blame).sum()), int((labels.y > 0).sum()))
    classifier = Classifier(GP.exact(data, data.x.new_tensor(theta)[None]), at_random)
    return classifier, float(density(theta[None])[0]) + sites.log_scale


class _Sites(NamedTuple):
    """Each label's natural parameters and, for a failure, the chance that its setting is to blame.

    `log_scale` turns the marginal likelihood of the sites' values into that of the labels.
    """

    shift: Tensor
    precision: Tensor
    blame: Tensor
    log_scale: float


def _propagate(labels: TrainingData, theta: Theta, sites: _Sites, at_random: float) -> _Sites:
    """Damped parallel updates of the sites, whose tensors are (n,)."""
    covariance, failed = labels.kernel.at(theta.kernel).among(labels.x)[0], labels.y < 0
    shift, precision = sites.shift, sites.precision
    for sweep in range(_SWEEPS + 1):
        inverse = torch.cholesky_inverse(cholesky(covariance + torch.diag(1 / precision))[0])
        values = shift / precision
        # A cavity is the leave-one-out prediction, less the site's own noise.
        variance = (1 / inverse.diagonal() - 1 / precision).clamp_min(1e-6)
        mean = values - inverse @ (values - theta.mean[0]) / inverse.diagonal()
        width = (1 + variance).sqrt()
        z = labels.y * mean / width
        foreseen = torch.special.log_ndtr(z).exp().clamp_min(1e-300)
        chance = (1 - at_random) * foreseen + at_random * failed.to(z.dtype)
        blame = torch.where(failed, foreseen / chance, 1.0)
        if sweep == _SWEEPS:
            break
        # The moments of cavity × Φ(label·f): Rasmussen and Williams, equation 3.58. A failure
        # moves f only by its share of the blame.
        hazard = torch.exp(-0.5 * z * z - torch.special.log_ndtr(z)) / math.sqrt(2 * math.pi)
        tilted_mean = mean + blame * labels.y * variance * hazard / width
        tilted_variance = variance * (1 - blame * variance * hazard * (z + hazard) / width**2)
        new_precision = (1 / tilted_variance - 1 / variance).clamp_min(1e-6)
        new_shift = tilted_mean * (new_precision + 1 / variance) - mean / variance
        shift, precision = (
            torch.lerp(shift, new_shift, 0.6),
            torch.lerp(precision, new_precision, 0.6),
        )
    # Their equation 3.65, without the terms in 2π, which the marginal likelihood omits too.
    spread = variance + 1 / precision
    log_scale = chance.log() + 0.5 * (spread.log() + (values - mean).square() / spread)
    return _Sites(shift, precision, blame, float(log_scale.sum()))
