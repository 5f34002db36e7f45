"""The best point of a score that is valid and not yet taken.

This is the one place where a strategy's wishes meet integers, choices, constraints and duplicates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.incumbents import Incumbents
from bo_core.acquisition.outlook import Score
from bo_core.numerics import sobol
from bo_core.search.available import AvailablePoints
from bo_core.search.lbfgs import ascend

Climber = Callable[[Callable[[Tensor], Tensor], Tensor, Tensor, Tensor, int], Tensor]
"""A continuous optimiser with the signature of `lbfgs.ascend`.

Its function also takes k points in place of each start, (B·k, d) → (B·k,).
"""

_ANCHORS = 10
_CANDIDATES = 1_024
_MAX_LISTED = 5_000


class Maximiser:
    """The search for a score's best available point.

    It looks near the best `incumbents`, the `anchors` (a, D), in steps that follow the model's
    length-scales. `guide` is a cheap score that shortlists the rows of a large candidate table.
    """

    def __init__(self, available: AvailablePoints, incumbents: Incumbents, guide: Score) -> None:
        self.available, self.space, self.rng = available, available.space, available.rng
        self.anchors, self.guide = incumbents.best(_ANCHORS), guide
        self.reach = incumbents.posterior.lengthscales.clamp(0.02, 1.0)
        self._candidates: Tensor | None = None
        self._pinned = available.like.tobytes()

    @property
    def candidates(self) -> Tensor:
        """Valid points (m, D), all open when they were drawn. `cached_at` is made for them."""
        pinned = self.available.like.tobytes()
        if self._candidates is None or pinned != self._pinned:
            self._candidates, self._pinned = self.tensor(self._draw_candidates()), pinned
        return self._candidates

    def tensor(self, x: np.ndarray) -> Tensor:
        return self.anchors.new_tensor(x)

    def best(
        self, score: Score, starts: int = 4, steps: int = 30, climber: Climber = ascend
    ) -> Tensor | None:
        """The maximiser (D,), or None if no point is left. With no `steps`, the best candidate."""
        return next(self.best_each(score, starts, steps, climber), None)

    def best_each(
        self, score: Score, starts: int = 4, steps: int = 30, climber: Climber = ascend
    ) -> Iterator[Tensor]:
        """Each row's maximiser, found together. A point taken meanwhile is passed over."""
        searched = None
        for row in range(score.rows):
            if searched is not self.candidates:
                searched = self.candidates
                points, values = self._search(score, starts, steps, climber)
            point = self._first_allowed(points[row], values[row])
            if point is None and self.space.size is None:
                point = self._first_allowed(self.tensor(self.available.sample(8)), None)
            if point is None:
                return
            yield point

    def values(self, score: Score, x: Tensor) -> Tensor:
        """The score (R, m) without gradients; NaN counts as worst."""
        size = 2 * _MAX_LISTED
        with torch.no_grad():
            chunks = [x] if x.shape[-2] <= size else x.split(size // 2, dim=-2)
            values = torch.cat([score.evaluate(chunk) for chunk in chunks], dim=-1)
        return values.nan_to_num(-1e300, 1e300, -1e300)

    def starts(self, values: Tensor, count: int) -> Tensor:
        """Indices (R, count) into scored points: the best, then others, likelier if better."""
        ranks = values.argsort(dim=-1, descending=True, stable=True)
        weights = -1.5 * np.log1p(np.arange(values.shape[-1])) + self.rng.gumbel(size=values.shape)
        weights[:, 0] = np.inf
        drawn = torch.as_tensor((-weights).argsort(-1)[:, :count].copy(), device=values.device)
        return ranks.gather(-1, drawn)

    def free(self, x: Tensor) -> Tensor:
        """Which entries of valid points (…, D) a gradient may move."""
        space = self.space
        active = space.active(x.reshape(-1, space.dimension).cpu().numpy()).reshape(x.shape)
        movable = ~(space.categorical | space.constrained | self.available.held) & (
            space.size is None
        )
        return torch.as_tensor(active & movable, device=x.device)

    def climb(
        self, score: Score, x: Tensor, steps: int = 30, climber: Climber = ascend
    ) -> tuple[Tensor, Tensor]:
        """From valid points (R, k, D) to better open ones nearby, with their values (R, k).

        Gradient steps treat ordered parameters as continuous, and are rounded. Moves to discrete
        neighbours follow. Within constraints the steps are random, repaired and shrinking.
        """
        space, held, shape = self.space, self.available.held, x.shape
        values = self.values(score, x)
        if space.size is not None or not steps:
            return x, values

        def keep_better(options: np.ndarray) -> bool:
            nonlocal x, values
            offered = self.tensor(options).reshape(shape[0], -1, shape[2])
            is_open = self.available.is_open(options.reshape(-1, shape[2])).reshape(
                offered.shape[:2]
            )
            scores = self.values(score, offered)
            scores = scores.masked_fill(~torch.as_tensor(is_open, device=x.device), -torch.inf)
            top, which = scores.unflatten(1, (shape[1], -1)).max(-1)
            moved = offered.unflatten(1, (shape[1], -1)).take_along_dim(which[..., None, None], 2)
            better = top > values + 1e-12
            x = torch.where(better[..., None], moved[:, :, 0], x)
            values = torch.where(better, top, values)
            return bool(better.any())

        def rows() -> np.ndarray:
            return x.flatten(0, 1).cpu().numpy()

        def flat_score(flat: Tensor) -> Tensor:
            return score.evaluate(flat.reshape(shape[0], -1, shape[2])).flatten()

        for budget in (steps, steps // 2):
            free = self.free(x).flatten(0, 1)
            if free.any():
                climbed = climber(flat_score, x.flatten(0, 1), free, 0.1 * self.reach, budget)
                keep_better(space.snap(climbed.cpu().numpy(), held))
            hops = 0
            while hops < 8 and space.discrete.any() and keep_better(space.neighbours(rows(), held)):
                hops += 1
            if not hops:
                break
        if space.has_walls:
            for scale in np.geomspace(0.3, 0.003, min(steps // 3 + 1, 8)):
                keep_better(self._around(np.repeat(rows(), 16, axis=0), scale))
        return x, values

    def summits(self, score: Score, x: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        """Like `climb` from any points; in a listed space, to the best of the nearest open rows."""
        rows = self.available.conform(x.flatten(0, 1).cpu().numpy())
        if self.space.size is None:
            return self.climb(score, self.tensor(rows).reshape(x.shape), steps)
        listed = self.candidates.cpu().numpy()
        listed = listed[self.available.is_open(listed)]
        if not len(listed):
            return x, torch.full_like(x[..., 0], -torch.inf)
        nearest = self.available.distances(rows, listed).argsort(-1, kind="stable")
        nearest = nearest[:, : max(1, min(2 * steps, len(listed) // 4))]
        options = self.tensor(listed[nearest]).unflatten(0, x.shape[:2])
        heights, which = self.values(score, options.flatten(1, 2)).view(options.shape[:3]).max(-1)
        return options.take_along_dim(which[..., None, None], 2)[:, :, 0], heights

    def uniform(self, count: int) -> Tensor:
        """`count` valid points (count, D) at random, tried or not. They repeat if there are few."""
        rows = self.space.sample(count, self.rng, self.available.like)
        if len(rows) < count:
            rows = rows if len(rows) else self.candidates.cpu().numpy()
            rows = rows if len(rows) else self.available.used
            rows = rows[self.rng.integers(len(rows), size=count)]
        return self.tensor(rows)

    def evenly(self, count: int) -> Tensor:
        """Like `uniform`, but from a Sobol sequence wherever every point of the box is valid."""
        space = self.space
        if space.is_limited or space.size:
            return self.uniform(count)
        return self.tensor(space.from_uniform(sobol(count, space.dimension, self.rng)))

    def zoom(
        self, score: Score, keep: int, starts: int, steps: int, screen: Score | None = None
    ) -> Tensor:
        """Make the candidates the `keep` most promising, the score's peaks, and points nearby.

        `screen` is a cheaper stand-in for the score, to rank the present candidates by.
        """
        x = self.candidates
        if self.space.size is not None or not len(x):
            return x
        values = self.values(screen or score, x)
        peaks, _ = self.climb(score, x[self.starts(values, starts)], steps)
        rows = peaks[0].cpu().numpy()
        centres = rows[self.rng.integers(len(rows), size=keep // 2)]
        around = self.near(centres, 0.01, 0.5)
        kept = x[self.starts(values, keep)[0]].cpu().numpy()
        self._candidates = self.tensor(self._open(np.vstack([rows, around, kept])))
        return self._candidates

    def _search(
        self, score: Score, starts: int, steps: int, climber: Climber
    ) -> tuple[Tensor, Tensor]:
        """Points (R, m, D) and values (R, m): the candidates, and the peaks found from them."""
        x = self.candidates
        points = x.expand(score.rows, -1, -1)
        if not len(x):
            return points, points[..., 0]
        values = self.values(score, x)
        if not steps or self.space.size is not None:
            return points, values
        peaks, heights = self.climb(score, x[self.starts(values, starts)], steps, climber)
        return torch.cat([peaks, points], dim=1), torch.cat([heights, values], dim=1)

    def _first_allowed(self, points: Tensor, values: Tensor | None) -> Tensor | None:
        rows = points.cpu().numpy()
        order = (
            range(len(rows)) if values is None else (-values).cpu().numpy().argsort(kind="stable")
        )
        return next((points[int(i)] for i in order if self.available.allows(rows[i])), None)

    def near(self, centres: np.ndarray, low: float, high: float) -> np.ndarray:
        """A snapped row near each of the `centres`, with steps of `low` to `high` length-scales."""
        scales = np.exp(self.rng.uniform(np.log(low), np.log(high), (len(centres), 1)))
        return self._around(centres, scales)

    def _around(self, centres: np.ndarray, scale: float | np.ndarray) -> np.ndarray:
        """Random steps, in length-scales. In many dimensions each moves only some columns."""
        dimension = self.space.dimension
        moves = self.rng.random(centres.shape) < max(10 / dimension, 0.1)
        deviation = scale * self.reach.cpu().numpy() * moves
        return self.space.perturb(centres, deviation, self.rng, self.available.held)

    def _open(self, x: np.ndarray) -> np.ndarray:
        return self.space.distinct(x[self.available.is_open(x)])

    def _draw_candidates(self) -> np.ndarray:
        """Every listed row, or points that fill the space, lie on its faces and near the best."""
        space, available, rng = self.space, self.available, self.rng
        if space.listing is not None:
            rows = space.listing[available.is_open(space.listing)]
            if len(rows) <= _MAX_LISTED:
                return rows
            order = self.values(self.guide, self.tensor(rows))[0].cpu().numpy().argsort()[::-1]
            half = _MAX_LISTED // 2
            return rows[[*order[:half], *rng.choice(order[half:], half, replace=False)]]
        count = _CANDIDATES // 2
        if space.constraints:
            spread = available.sample(count)
        else:
            spread = available.conform(space.from_uniform(sobol(count, space.dimension, rng)))
        faces = spread[: count // 4]
        outward = (rng.random(faces.shape) < max(1.5 / space.dimension, 0.25)) & ~space.categorical
        faces = available.conform(np.where(outward, faces.round(), faces))
        anchors = available.conform(self.anchors.cpu().numpy())
        weights = 1 / np.arange(1, len(anchors) + 1)
        centres = anchors[rng.choice(len(anchors), count - len(faces), p=weights / weights.sum())]
        near = self.near(centres, 0.02, 1.0)
        found = self._open(np.vstack([spread, faces, near]))
        return found if len(found) else available.sample(count)
