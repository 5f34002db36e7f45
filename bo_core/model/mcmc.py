"""Sampling θ with emcee: one batched factorisation scores half of the ensemble."""

from __future__ import annotations

from dataclasses import dataclass

import emcee
import numpy as np

from bo_core.model.likelihood import LogPosterior

THINNING = 10


@dataclass(frozen=True)
class Chain:
    """A run of the sampler: `samples` is (S, size) and `walkers` (W, size)."""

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


def scatter(
    log_posterior: LogPosterior, mode: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws around a mode, as wide along each axis as the curvature there suggests."""
    prior = log_posterior.prior
    step = 0.1 * np.minimum(prior.deviation, prior.high - prior.low)
    centre = np.clip(mode, prior.low + 1.01 * step, prior.high - 1.01 * step)
    density = log_posterior(np.vstack([centre, centre + np.diag(step), centre - np.diag(step)]))
    with np.errstate(invalid="ignore"):
        curvature = (2 * density[0] - density[1:].reshape(2, -1).sum(0)) / step**2
    curvature = np.where(np.isfinite(curvature), curvature, step**-2)
    width = np.maximum(curvature, prior.deviation**-2) ** -0.5
    draws = centre + width * rng.standard_normal((count, prior.size))
    # Reflecting, unlike clipping, leaves no two walkers with the same value.
    return prior.clip(2 * prior.clip(draws) - draws)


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
        walkers[lost] = scatter(density, mode, int(lost.sum()), rng)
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
