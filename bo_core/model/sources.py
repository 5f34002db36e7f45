"""What the sources expect: each one's GP mean, as a function z_k of the setting.

    z_k(x) = Σ_i weight_ki · k_k(x, centre_ki)

A source's values become normal scores, so its scale does not matter. It is fitted once: θ, the
centres and the weights are kept with the campaign's state, under a digest of what they came from.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import rankdata
from torch import Tensor

from bo_core.model.ard import ARDKernel
from bo_core.model.data import TrainingData
from bo_core.model.features import FeatureMap
from bo_core.model.gp import GP
from bo_core.model.likelihood import LogPosterior
from bo_core.model.map_fit import fit_map
from bo_core.model.theta import Theta, ThetaPrior
from bo_core.problem import Problem
from bo_core.problem.priors import Prior
from bo_core.problem.sources import Source

CENTRES = 1_000
"""Shared among the sources. A source with more results than its share is fitted sparsely."""
MIN_CENTRES = 100
_MAX_FOR_MAP = 300
_PRIORS = {"noise": Prior("lognormal", math.log(0.1), 1.5)}
"""What a source's unshared parameters do is noise here."""
_IGNORED = 20.0
"""ln ℓ of a parameter that a source says nothing about."""
_CACHE_SIZED = 2**16
_MAX_REMEMBERED = 100_000

SourceFit = dict[str, list[Any]]
"""JSON: `theta` of the kernel, the `rows` of the source that are centres, and their `weights`."""


class SourceFits:
    """Fits sources on demand, unless they are `stored`. `used` holds those that were asked for."""

    def __init__(
        self, problem: Problem, stored: Mapping[str, SourceFit], features: FeatureMap
    ) -> None:
        self.problem, self.features = problem, features
        self._stored = stored
        self.used: dict[str, SourceFit] = {}

    def of_outcome(self, outcome: str) -> SourceMeans | None:
        """Those of the sources that measured it, if any did."""
        return self._means([(s, s.merits.get(outcome)) for s in self.problem.sources])

    def of_goal(self) -> SourceMeans | None:
        """One mean for each source and objective: higher is better."""
        sources, objectives = self.problem.sources, self.problem.goal.objectives
        return self._means([(s, s.merit_for(o)) for s in sources for o in objectives])

    def _means(self, merits: Sequence[tuple[Source, np.ndarray | None]]) -> SourceMeans | None:
        fits = [(s, self._fit(s, merit)) for s, merit in merits if merit is not None]
        return SourceMeans(fits, self.features) if fits else None

    def _fit(self, source: Source, merit: np.ndarray) -> SourceFit:
        rows = np.flatnonzero(~np.isnan(merit))
        ranks = rankdata(merit[rows])
        limit = max(CENTRES // len(self.problem.sources), MIN_CENTRES)
        shape = [limit, source.parameters, list(self.features.likenesses)]
        digest = hashlib.sha256(repr(shape).encode())
        # Rounded, so that another machine's last digits do not cost a fit.
        distances = (likeness.distances for likeness in self.features.likenesses.values())
        for part in (source.x, rows, ranks, *distances):
            digest.update((part.round(6) + 0.0).tobytes())
        key = digest.hexdigest()[:20]
        if key not in self.used:
            scores = ndtri((ranks - 0.5) / len(ranks))
            device = self.features.owners.device
            self.used[key] = self._stored.get(key) or fit_source(
                source, rows, scores, limit, device
            )
        return self.used[key]


def fit_source(
    source: Source, rows: np.ndarray, scores: np.ndarray, limit: int, device: torch.device
) -> SourceFit:
    """A GP of the `scores` of those `rows`, by its MAP θ, with at most `limit` centres."""
    x, y = torch.tensor(source.x[rows], device=device), torch.tensor(scores, device=device)
    rng = np.random.default_rng(0)
    some = np.sort(rng.permutation(len(rows))[:_MAX_FOR_MAP]).tolist()
    kernel = ARDKernel("matern52", FeatureMap(source.space, x[some]))
    data = TrainingData(x, y, torch.full_like(y, math.nan), kernel)
    prior = ThetaPrior(kernel, _PRIORS)
    mode, _ = fit_map(LogPosterior(data.rows(np.array(some)), prior), prior.mode, evaluations=30)
    unknown = [name not in source.parameters for name in source.space.parameters]
    mode[np.flatnonzero(unknown)] = _IGNORED
    theta, centres = x.new_tensor(mode)[None], np.arange(len(rows))
    if len(rows) <= limit:
        gp = GP.exact(data, theta)
    else:
        centres = _centres(source.x[rows], scores, limit, rng)
        gp = GP.sparse(data, theta, x[centres.tolist()])
    return {
        "theta": Theta.of(theta).kernel[0].tolist(),
        "rows": rows[centres].tolist(),
        "weights": (gp.residuals[0, 0] @ gp.inverse_factor[0]).tolist(),
    }


def _centres(x: np.ndarray, scores: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """Rows with different settings: a third are the best, and the others random."""
    ranked = np.argsort(-scores, kind="stable")
    ranked = ranked[np.sort(np.unique(x[ranked], axis=0, return_index=True)[1])]
    top = limit // 3
    return np.concatenate([ranked[:top], rng.permutation(ranked[top:])[: limit - top]])


class SourceMeans:
    """The z_k of K `sources`: (…, D) → (…, K), differentiable once. `centres` is (K, c, D)."""

    def __init__(self, fits: Sequence[tuple[Source, SourceFit]], features: FeatureMap) -> None:
        self.sources = [source for source, _ in fits]
        size = max(len(fit["rows"]) for _, fit in fits)

        def tensor(values: Any) -> Tensor:
            return torch.tensor(np.array(values), device=features.owners.device)

        # Sources with fewer centres repeat theirs, with no weight.
        self.centres = tensor([source.x[np.resize(fit["rows"], size)] for source, fit in fits])
        self._weights = tensor([np.pad(f["weights"], (0, size - len(f["rows"]))) for _, f in fits])
        self._kernel = ARDKernel("matern52", features).at(tensor([f["theta"] for _, f in fits]))
        # A batch asks for the same points again and again: in the mean, in k(x, X) and in k(x, x).
        self._recall = lru_cache(maxsize=32)(self._evaluate)
        self._by_point: dict[bytes, np.ndarray] = {}

    def __call__(self, x: Tensor) -> Tensor:
        flat = x.reshape(-1, x.shape[-1])
        with_slopes = x.requires_grad and torch.is_grad_enabled()
        values, slopes = self._recall(flat.detach().cpu().numpy().tobytes(), with_slopes)
        if slopes is not None:
            # This adds 0, and gives autograd the slopes.
            values = values + (slopes @ (flat - flat.detach())[..., None])[..., 0]
        return values.reshape(*x.shape[:-1], len(self.sources))

    def _evaluate(self, points: bytes, with_slopes: bool) -> tuple[Tensor, Tensor | None]:
        """z (m, K), and ∂z/∂x (m, K, D) if it is wanted."""
        if not with_slopes:
            return self._looked_up(points), None
        each = self._decoded(points).expand(len(self.sources), -1, -1).clone().requires_grad_()
        values = self._values(each)
        (slopes,) = torch.autograd.grad(values.sum(), each)
        return values.detach(), slopes.transpose(0, 1)

    def _looked_up(self, points: bytes) -> Tensor:
        """Each point is worked out once, in whatever company it comes."""
        count, size, dimension = self.centres.shape
        keys = np.frombuffer(points, f"V{8 * dimension}").tolist()
        if len(self._by_point) > _MAX_REMEMBERED:
            self._by_point.clear()
        if new := [key for key in dict.fromkeys(keys) if key not in self._by_point]:
            chunks = self._decoded(b"".join(new)).split(max(16, _CACHE_SIZED // (count * size)))
            values = torch.cat([self._values(chunk) for chunk in chunks])
            self._by_point.update(zip(new, values.cpu().numpy(), strict=True))
        return self.centres.new_tensor(np.array([self._by_point[key] for key in keys]))

    def _decoded(self, points: bytes) -> Tensor:
        return self.centres.new_tensor(np.frombuffer(points).reshape(-1, self.centres.shape[-1]))

    def _values(self, x: Tensor) -> Tensor:
        return (self._kernel(x, self.centres) @ self._weights[..., None])[..., 0].T
