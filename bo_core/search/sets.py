"""The best set of points under a score of whole sets, valid and not yet taken."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.outlook import Score
from bo_core.search.maximiser import Climber, Maximiser

_SETS_PER_START = 8
_STAND_INS = 48


@dataclass(frozen=True)
class SetScore:
    """`evaluate`: B sets of q points, (B, q, D) → (B,). `single` scores sets of one.

    Starts are drawn from the points `pool` (m, D). A one-shot score has inner points that are
    optimised along with the set: `inner` gives their starts (B, z, D), and `climbed` scores
    (B, q + z, D). Without them, `climbed` may be a new estimate of `evaluate` at every call.
    """

    evaluate: Callable[[Tensor], Tensor]
    single: Score
    pool: Tensor
    inner: Callable[[Tensor], Tensor] | None = None
    climbed: Callable[[Tensor], Tensor] | None = None

    @classmethod
    def of(cls, evaluate: Callable[[Tensor], Tensor], pool: Tensor, log_positive: bool) -> SetScore:
        def single(x: Tensor) -> Tensor:
            return evaluate(x.reshape(-1, 1, x.shape[-1]))[None]

        return cls(evaluate, Score(single, log_positive), pool)


def in_proportion(
    values: Tensor, log_positive: bool, count: int, rng: np.random.Generator, best: bool = True
) -> list[int]:
    """Indices of `count` different points, drawn in proportion to their scores (m,).

    Signed scores count from the lowest. With `best`, the highest comes first.
    """
    scores = values.cpu().numpy()
    keys = scores if log_positive else np.log(scores - scores.min() + 1e-300)
    keys = keys + rng.gumbel(size=len(keys))
    if best:
        keys[scores.argmax()] = np.inf
    return (-keys).argsort(kind="stable")[:count].tolist()


@dataclass(frozen=True)
class SetSearch:
    maximiser: Maximiser
    starts: int
    steps: int
    climber: Climber

    def best(self, score: SetScore, size: int) -> Iterator[Tensor]:
        """Up to `size` points (D,). Each has to be taken before the next is asked for."""
        maximiser, available, pool = self.maximiser, self.maximiser.available, score.pool
        is_open = np.flatnonzero(available.is_open(pool.cpu().numpy())).tolist()
        if not is_open:
            yield from maximiser.tensor(available.sample(size))
            return
        pool, values = pool[is_open], maximiser.values(score.single, pool)[0, is_open]

        def drawn(count: int, best: bool = True) -> Tensor:
            return pool[
                in_proportion(values, score.single.log_positive, count, available.rng, best)
            ]

        if size == 1:
            sets = drawn(self.starts)[:, None]
        else:
            tries = range(_SETS_PER_START * self.starts)
            sets = torch.stack([drawn(size, best=turn % 2 == 0) for turn in tries])
            sets = sets[score.evaluate(sets).argsort(descending=True, stable=True)[: self.starts]]
        if size == 1 and score.inner is None:
            yield self._peak(score.single, sets[:, 0], self.steps, score.climbed)
            return
        points = self._climb(score, sets)
        stand_ins = pool[values.argsort(descending=True, stable=True)[: _STAND_INS + size]]
        yield from self._one_at_a_time(score, points, stand_ins)

    def _climb(self, score: SetScore, sets: Tensor) -> Tensor:
        """The best set (q, D) after gradient steps on all its points together, rounded."""
        maximiser, size, dimension = self.maximiser, sets.shape[1], sets.shape[2]
        x = sets if score.inner is None else torch.cat([sets, score.inner(sets)], dim=1)
        free = maximiser.free(x)
        if not self.steps or not free[:, :size].any():
            return sets[0]
        function, width = score.climbed or score.evaluate, x.shape[1]
        climbed = self.climber(
            lambda flat: function(flat.unflatten(1, (width, dimension))),
            x.flatten(1),
            free.flatten(1),
            0.1 * maximiser.reach.repeat(width),
            self.steps,
        )
        rows = maximiser.space.snap(
            climbed.reshape(-1, dimension).cpu().numpy(), maximiser.available.held
        )
        x = torch.cat([maximiser.tensor(rows).view(x.shape), x])
        values = score.evaluate(x) if score.inner is None else function(x)
        return x[values.nan_to_num(-1e300).argmax(), :size]

    def _one_at_a_time(
        self, score: SetScore, points: Tensor, stand_ins: Tensor
    ) -> Iterator[Tensor]:
        """Give each point in turn the moves that gradients cannot make, with the others held."""
        space, available = self.maximiser.space, self.maximiser.available
        smooth = not (space.discrete.any() or space.constraints or space.size)
        for index in range(len(points)):
            if smooth and available.allows(points[index].cpu().numpy()):
                yield points[index]
                continue
            alone = _with_others_held(score, points, index)
            options = torch.cat([points[index : index + 1], stand_ins])
            options = options[np.flatnonzero(available.is_open(options.cpu().numpy())).tolist()]
            if not len(options):
                return
            leader = options[self.maximiser.values(alone, options)[0].argmax()]
            yield self._peak(alone, leader[None], self.steps // 5)
            points[index] = self.maximiser.tensor(available.chosen[-1])

    def _peak(
        self,
        score: Score,
        starts: Tensor,
        steps: int,
        estimate: Callable[[Tensor], Tensor] | None = None,
    ) -> Tensor:
        """The highest peak near the `starts` (k, D), climbed by the `estimate` if there is one."""

        def climber(function: Callable[[Tensor], Tensor], *rest: Any) -> Tensor:
            return self.climber((lambda x: estimate(x[:, None])) if estimate else function, *rest)

        peaks, heights = self.maximiser.climb(score, starts[None], steps, climber)
        return peaks[0, heights[0].argmax()]


def _with_others_held(score: SetScore, points: Tensor, index: int) -> Score:
    def evaluate(x: Tensor) -> Tensor:
        x = x.reshape(-1, 1, x.shape[-1])
        others = points.expand(len(x), -1, -1)
        return score.evaluate(torch.cat([others[:, :index], x, others[:, index + 1 :]], dim=1))[
            None
        ]

    return Score(evaluate, score.single.log_positive)
