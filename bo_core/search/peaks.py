"""The peaks of a score and their weights: slice samples, a Dirichlet-process mixture, merging."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import BayesianGaussianMixture

from bo_core.acquisition.outlook import Score
from bo_core.search.maximiser import Maximiser
from bo_core.search.slices import CHAINS, slice_samples

_COMPONENTS = 12
_MAX_CLUSTERED = 600
_STEPS = 20
_PATH_POINTS = 9
# A dip of less than this share of the score's range does not part two peaks.
_VALLEY = 0.005


@dataclass(frozen=True)
class Peak:
    x: np.ndarray
    weight: float


class Landscape:
    """A score as heights α − α_min. `candidates` (m,) holds those of the maximiser's candidates."""

    def __init__(self, maximiser: Maximiser, score: Score) -> None:
        self.maximiser, self.score, self.rng = maximiser, score, maximiser.rng
        x = maximiser.candidates
        values = maximiser.values(score, x)
        self._top, self._bottom = float(values.max()), float(values.min())
        if not score.log_positive:
            falling = Score(lambda at: -score.evaluate(at), log_positive=False)
            _, depths = maximiser.climb(falling, x[maximiser.starts(-values, 2)], _STEPS // 2)
            self._bottom = -float(depths.max())
        self.candidates = self._from_values(values[0].cpu().numpy())

    def heights(self, x: np.ndarray) -> np.ndarray:
        """(m, D) → (m,)."""
        values = self.maximiser.values(self.score, self.maximiser.tensor(x))
        return self._from_values(values[0].cpu().numpy())

    def samples(self, c: float, count: int, max_rejections: int) -> tuple[np.ndarray, np.ndarray]:
        """See `slice_samples`. Starts drawn in proportion to their height need no burn-in."""

        def propose(size: int) -> tuple[np.ndarray, np.ndarray]:
            x = self.maximiser.uniform(size).cpu().numpy()
            return x, self.heights(x)

        weights = self.candidates + 1e-300
        starts = self.rng.choice(self.candidates, CHAINS, p=weights / weights.sum())
        return slice_samples(propose, starts, c, count, max_rejections, self.rng)

    def peaks(self, c: float, ascent: bool, at_most: int) -> list[Peak]:
        """Heaviest first; the weights sum to 1. None if the score is flat."""
        dimension = self.maximiser.space.dimension
        x, heights = self.samples(c, 500 * dimension, 5_000 * dimension)
        if len(x) < 2:
            return []
        # The last samples have had the longest to gather at the peaks.
        x, heights = x[-_MAX_CLUSTERED:], heights[-_MAX_CLUSTERED:]
        means, weights = self._components(x, heights, min(max(at_most, _COMPONENTS), 32))
        if ascent:
            climbed, _ = self.maximiser.summits(
                self.score, self.maximiser.tensor(means)[None], _STEPS
            )
            means = climbed[0].cpu().numpy()
        peaks = []
        for group in self._groups(means):
            middle = np.average(means[group], axis=0, weights=weights[group])
            highest = means[group[0]]
            place = np.where(self.maximiser.space.categorical | ascent, highest, middle)
            peaks.append(Peak(place, float(weights[group].sum())))
        return sorted(peaks, key=lambda peak: -peak.weight)

    def _from_values(self, values: np.ndarray) -> np.ndarray:
        if not self.score.log_positive:
            return np.maximum(values - self._bottom, 0)
        relative = np.exp(np.minimum(values - self._top, 300))
        return np.maximum(relative - np.exp(self._bottom - self._top), 0)

    def _components(
        self, x: np.ndarray, heights: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means (k, D) and weights (k,) of the mixture's components that have members."""
        categorical = self.maximiser.space.categorical
        scaled = x / np.where(categorical, np.maximum(x.max(0), 1), 1)
        mixture = BayesianGaussianMixture(
            n_components=min(count, len(np.unique(x, axis=0))),
            weight_concentration_prior=1.0,
            reg_covar=1e-5,
            tol=0.5,
            max_iter=25,
            init_params="k-means++",
            random_state=int(self.rng.integers(2**32)),
        )
        with warnings.catch_warnings():
            # Components that share a peak are merged afterwards, so a rough fit will do.
            warnings.simplefilter("ignore", ConvergenceWarning)
            labels = mixture.fit_predict(scaled)
        used = np.unique(labels)
        # Unordered choices have no mean, so a component takes those of its highest member.
        highest = x[[np.where(labels == label, heights, -1).argmax() for label in used]]
        weights = mixture.weights_[used]
        return np.where(categorical, highest, mixture.means_[used]), weights / weights.sum()

    def _groups(self, x: np.ndarray) -> list[list[int]]:
        """Indices of the points (k, D) with no valley between them, the highest first in each."""
        count, dimension = x.shape
        along = np.linspace(0, 1, _PATH_POINTS)[:, None]
        # Choices switch one after another along a path.
        switched = along > (np.arange(dimension) + 0.5) / dimension
        shares = np.where(self.maximiser.space.categorical, switched, along)
        paths = x[:, None, None] + shares * (x[None, :, None] - x[:, None, None])
        heights = self.heights(paths.reshape(-1, dimension)).reshape(count, count, -1)
        own = heights[:, 0, 0]
        joined = heights.min(-1) >= own[:, None] - _VALLEY * own.max()
        groups: list[list[int]] = []
        for index in (-own).argsort(kind="stable").tolist():
            if (group := next((g for g in groups if joined[index, g].any()), None)) is None:
                groups.append([index])
            else:
                group.append(index)
        return groups
