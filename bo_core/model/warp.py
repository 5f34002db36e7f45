"""The monotone map between an outcome's natural units and the scale on which the GP works."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bo_core.model.data import TrainingData
from bo_core.model.likelihood import MarginalLikelihood
from bo_core.model.theta import ThetaPrior

STEEP_BENDS = (0.06, 0.25, 1.0, 3.0)
"""For a loss that soars away from its optimum, as a multiple of 1 / the median gap."""
PLATEAU_OFFSETS = (1.0, 0.3, 0.1, 0.03)
"""For peaks on a plateau: the logarithm's offset below the worst result, in ranges."""
_PLATEAU_HANDICAP = 2.0
_HANDICAP = 0.25
"""In nats per result. A search crowds its results near the best, which flatters any bend."""
_MAX_JUDGED = 120


@dataclass(frozen=True)
class Warp:
    """latent = (−h(gap) − centre) / spread, where gap = sign·(origin − y) / unit.

    `sign` turns an objective so that higher is better. Between the best result and the `worst`,
    h = ln(1 + bend·gap) / bend; outside them it is straight, so that it caps no prediction.
    A positive bend keeps very bad results from drowning the differences among good ones.
    Gaps beyond ±`limit` are absurd, such as a diverged loss, and count as the limit.
    `possible` are the least and the greatest natural value, which `to_natural` never passes.
    The outcome is `whole` if it takes only whole numbers, and `never_negative` if it seems to be.
    """

    sign: int
    origin: float
    unit: float
    limit: float
    worst: float
    bend: float = 0.0
    centre: float = 0.0
    spread: float = 1.0
    possible: tuple[float, float] = (-math.inf, math.inf)
    whole: bool = False
    never_negative: bool = False

    @classmethod
    def graded(cls, y: np.ndarray, direction: int, limits: tuple[float, float]) -> Warp:
        """For whole numbers within `limits`, which spread by at least half a step."""
        unit = max(float(y.std()), 0.5)
        origin = float(np.clip(y.mean(), limits[0] + 0.5, limits[1] - 0.5))
        return cls(direction or 1, origin, unit, math.inf, 0.0, possible=limits, whole=True)

    @classmethod
    def straight(cls, y: np.ndarray, direction: int) -> Warp:
        """`direction` is +1 or −1 for an outcome that is maximised or minimised, else 0."""
        sign = direction or 1
        origin = sign * np.max(sign * y) if direction else np.sort(y)[len(y) // 2]
        gaps = np.sort(np.abs(origin - y))
        limit = _absurd_beyond(gaps)
        positive = np.minimum(gaps[gaps > 0], limit)
        unit = float(np.median(positive)) if len(positive) else abs(origin) or 1.0
        return cls(sign, float(origin), unit, limit / unit, min(gaps[-1], limit) / unit).bent(0, y)

    def bent(self, bend: float, y: np.ndarray) -> Warp:
        """With that bend, and scaled so that `y` has mean 0 and deviation 1."""
        latent = replace(self, bend=bend, centre=0.0, spread=1.0).to_latent(y)
        spread = float(latent.std()) or 1.0
        return replace(self, bend=bend, centre=float(latent.mean()), spread=spread)

    def _gap(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.clip(self.sign * (self.origin - y) / self.unit, -self.limit, self.limit)

    def to_latent(self, y: np.ndarray) -> np.ndarray:
        gap = self._gap(y)
        if self.bend:
            inner = gap.clip(0, self.worst)
            gap = np.log1p(self.bend * inner) / self.bend + (gap - inner) / (1 + self.bend * inner)
        return (-gap - self.centre) / self.spread

    def slope(self, y: np.ndarray) -> np.ndarray:
        """|d latent / d y|, which carries standard errors over."""
        return 1 / (self.unit * self.spread * (1 + self.bend * self._gap(y).clip(0, self.worst)))

    def to_natural(self, latent: Tensor) -> Tensor:
        gap = -(latent * self.spread + self.centre)
        if self.bend:
            inner = gap.clamp(0, math.log1p(self.bend * self.worst) / self.bend)
            stretch = (self.bend * inner).exp()
            gap = (stretch - 1) / self.bend + (gap - inner) * stretch
        return (self.origin - self.sign * self.unit * gap).clamp(*self.possible)


def likeliest_warp(
    straight: Warp,
    y: np.ndarray,
    data: TrainingData,
    prior: ThetaPrior,
    mode: np.ndarray,
    mild: bool,
    searched: float = 1.0,
) -> Warp:
    """The bend under which a GP explains `y` best. A `mild` one keeps trade-offs in proportion.

    Each bend is scored by its marginal likelihood with the Jacobian. So that the last batch's
    bend gains nothing from θ having been fitted to it, θ is averaged over a coarse grid.
    `searched` is the share of the results that a search may have crowded.
    """
    if not straight.worst:
        return straight
    plateau = [-1 / (straight.worst * (1 + offset)) for offset in PLATEAU_OFFSETS]
    # Results that tie for worst, such as yields of 0, would reward stretching that end for ever.
    floored = (straight.sign * y == np.min(straight.sign * y)).sum() > 1
    bends = [0.0, *(b for b in STEEP_BENDS if b <= 1 or not mild)]
    bends += [] if mild or floored else plateau
    warps = [straight.bent(bend, y) for bend in bends]
    sound = np.arange(len(y)) if data.gross is None else np.flatnonzero(~data.gross.cpu().numpy())
    rows = sound[np.linspace(0, len(sound) - 1, min(len(sound), _MAX_JUDGED)).round().astype(int)]
    evidence = _log_evidence(data.rows(rows), [w.to_latent(y[rows]) for w in warps], prior, mode)
    evidence += [np.log(w.slope(y[rows])).sum() - _PLATEAU_HANDICAP * (w.bend < 0) for w in warps]
    evidence[1:] -= _HANDICAP * searched * len(rows)
    return warps[int(np.nanargmax(evidence))]


def _log_evidence(
    data: TrainingData, targets: Sequence[np.ndarray], prior: ThetaPrior, mode: np.ndarray
) -> np.ndarray:
    """For each of the `targets` (n,), with the mean integrated out and the variance fitted.

    Under a covariance s·C the likeliest s is misfit / n, which leaves −½·(n·ln s + ln|C|).
    """
    lengths, noise = prior.of_kind("lengthscale", "category"), prior.of_kind("noise")
    unit = np.where(prior.of_kind("variance", "noise", "mean"), 0.0, mode)
    stretches, noises = np.log([0.45, 0.8, 1.3, 2.3]), (-14, -6, -3, -0.7)
    grid = np.array([unit + by * lengths + level * noise for by in stretches for level in noises])
    learning = replace(
        data, known_noise=torch.full_like(data.y, math.nan), noise_floor=None, gross=None
    )
    misfit, log_determinant = MarginalLikelihood(learning, offset_variance=1.0).terms(
        data.x.new_tensor(grid), data.x.new_tensor(np.array(targets)).T
    )
    log_scale = (misfit / len(data)).log()
    deviation = max(prior.deviation[prior.of_kind("variance")], default=1.0)
    fit = -0.5 * (len(data) * log_scale + log_determinant + (log_scale / deviation).square())
    weight = data.x.new_tensor(prior.log_density(prior.clip(grid)))
    return (fit + weight[:, None]).logsumexp(0).detach().cpu().numpy()


def _absurd_beyond(gaps: np.ndarray) -> float:
    """A little over the last of the sorted gaps before a leap by orders of magnitude.

    The fewer results lie below a leap, the likelier it is that they are merely a near tie.
    """
    below = np.arange(1, len(gaps))
    several = (below >= 4) & (below >= len(gaps) / 4)
    leap = np.where(below >= 0.6 * len(gaps), 1e4, np.where(several, 1e7, 1e16))
    with np.errstate(over="ignore"):
        leaps = np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] > leap * gaps[:-1]))
    return 3 * float(gaps[leaps[0]]) if len(leaps) else np.inf
