"""Sampling θ with emcee: one batched factorisation scores half of the ensemble."""

from __future__ import annotations

from dataclasses import dataclass

import emcee
import numpy as np
import torch

from bo_core.model.data import TrainingData
from bo_core.model.kernel import covariance, squared_gaps
from bo_core.problem.priors import ThetaPrior

THINNING = 10


class LogPosterior:
    """θ (W, size) → ln p(θ | data) (W,), up to a constant; −inf where it cannot be computed."""

    def __init__(self, data: TrainingData, prior: ThetaPrior) -> None:
        self.data, self.prior = data, prior
        count = len(data)
        rows, columns = torch.tril_indices(count, count, -1, device=data.x.device)
        self._gaps = squared_gaps(data.x[rows], data.x[columns], data.categorical).T.contiguous()
        self._below = rows * (count + 1) + columns
        expected, doubt = data.trend_prior()
        self._y = data.y - expected
        self._trend_pairs, self._trend_diagonal = doubt[rows, columns], doubt.diagonal()

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        density = self.prior.log_density(theta)
        inside = np.flatnonzero(np.isfinite(density))
        rows = max(1, 2**21 // len(self.data) ** 2)
        for start in range(0, len(inside), rows):
            chunk = inside[start : start + rows]
            density[chunk] += self._log_likelihood(theta[chunk])
        return density

    def _log_likelihood(self, values: np.ndarray) -> np.ndarray:
        data, count = self.data, len(self.data)
        theta = torch.as_tensor(values, device=data.x.device)
        variance = theta[:, -3, None].exp()
        pairs = covariance(data.kernel_name, torch.exp(-2 * theta[:, :-3]) @ self._gaps, variance)
        pairs += self._trend_pairs
        # Only the lower triangle is read. With the residuals as a last row, the factorisation
        # whitens them too.
        matrix = theta.new_zeros(len(theta), count + 1, count + 1)
        matrix.view(len(theta), -1).scatter_(1, self._below.expand_as(pairs), pairs)
        diagonal = variance + self._trend_diagonal + data.noise(theta)
        matrix.diagonal(dim1=1, dim2=2)[:, :count] = diagonal
        matrix[:, count, :count] = self._y - theta[:, -1, None]
        matrix[:, count, count] = 1e30
        factor, failed = torch.linalg.cholesky_ex(matrix)
        value = -0.5 * factor[:, count, :count].square().sum(-1)
        value -= factor.diagonal(dim1=1, dim2=2)[:, :count].log().sum(-1)
        return value.masked_fill((failed > 0) | value.isnan(), -np.inf).cpu().numpy()

    def scatter(self, mode: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws around a mode, as wide along each axis as the curvature there suggests."""
        prior = self.prior
        step = 0.1 * np.minimum(prior.deviation, prior.high - prior.low)
        centre = np.clip(mode, prior.low + 1.01 * step, prior.high - 1.01 * step)
        density = self(np.vstack([centre, centre + np.diag(step), centre - np.diag(step)]))
        with np.errstate(invalid="ignore"):
            curvature = (2 * density[0] - density[1:].reshape(2, -1).sum(0)) / step**2
        curvature = np.where(np.isfinite(curvature), curvature, step**-2)
        width = np.maximum(curvature, prior.deviation**-2) ** -0.5
        draws = centre + width * rng.standard_normal((count, prior.size))
        # Reflecting, unlike clipping, leaves no two walkers with the same value.
        return prior.clip(2 * prior.clip(draws) - draws)


@dataclass(frozen=True)
class Chain:
    """`samples` is (S, size) and `walkers` (W, size)."""

    samples: np.ndarray
    walkers: np.ndarray
    diagnostics: dict[str, float]


def sample_theta(
    density: LogPosterior,
    mode: np.ndarray,
    walkers: np.ndarray,
    steps: int,
    count: int,
    rng: np.random.Generator,
) -> Chain:
    """Advance the walkers by `steps`, and further until `count` thinned samples are in hand."""
    walkers, log_density, replaced = _revive(density, mode, walkers, rng)
    sampler = emcee.EnsembleSampler(
        *walkers.shape,
        density,
        moves=[(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)],
        vectorize=True,
    )
    seed = np.random.RandomState(rng.integers(2**32)).get_state()
    layers = -(-count // len(walkers))
    states = sampler.sample(
        emcee.State(walkers, log_prob=log_density, random_state=seed),
        iterations=steps + (layers - 1) * THINNING,
        store=False,
        skip_initial_state_check=True,
    )
    trace = np.array([walkers, *(state.coords.copy() for state in states)])
    pool = trace[steps::THINNING].reshape(-1, walkers.shape[1])
    diagnostics = {
        "walkers": len(walkers),
        "steps": len(trace) - 1,
        "acceptance": float((trace[1:] != trace[:-1]).any(-1).mean()),
        "r_hat": _r_hat(trace),
        "respread": replaced,
    }
    return Chain(pool[rng.permutation(len(pool))[:count]], trace[-1], diagnostics)


def _revive(
    density: LogPosterior, mode: np.ndarray, walkers: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, int]:
    """Spread anew the walkers that new data left stranded, or all if the ensemble collapsed."""
    scores = density(np.vstack([mode, walkers]))
    peak, log_density = scores.max(), scores[1:]
    if not np.isfinite(peak):
        raise ArithmeticError("no walker has a finite likelihood")
    # Under a normal posterior, 2·(peak − log density) is χ²; this is far out in its tail.
    size = walkers.shape[1]
    lost = log_density < peak - size / 2 - 4 * (size / 2) ** 0.5 - 2
    if np.linalg.svd(walkers - walkers.mean(0), compute_uv=False)[-1] < 1e-4:
        lost[:] = True
    if lost.any():
        walkers = walkers.copy()
        walkers[lost] = density.scatter(mode, int(lost.sum()), rng)
        log_density[lost] = density(walkers[lost])
    return walkers, np.maximum(log_density, -1e100), int(lost.sum())


def _r_hat(trace: np.ndarray) -> float:
    """Gelman and Rubin's ratio between the thirds of a run, with the walkers pooled.

    Near 1 once the ensemble has stopped drifting. Walkers are not independent chains, so the
    usual comparison among them would not do.
    """
    parts = [part.reshape(-1, trace.shape[-1]) for part in np.array_split(trace, 3) if len(part)]
    within = np.mean([part.var(0) for part in parts], axis=0)
    between = np.var([part.mean(0) for part in parts], axis=0, ddof=1)
    return float(np.sqrt(1 + between / np.maximum(within, 1e-300)).max())
