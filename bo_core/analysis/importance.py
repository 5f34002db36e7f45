"""How much of an outcome's variation over the space is owed to each parameter, and to pairs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import torch
from scipy.stats import qmc

from bo_core.acquisition.utility import evaluate
from bo_core.analysis.coverage import never_varied
from bo_core.analysis.estimates import predict
from bo_core.analysis.sums import Sums
from bo_core.model.fitting import FittedModel
from bo_core.model.posterior import Posterior
from bo_core.problem.space import Space
from bo_core.records import Estimate

_POINTS, _POINTS_OF_DRAWS, _RUN = 256, 128, 16
_DRAWS, _FEWEST_DRAWS = 48, 8
_MAX_FACTOR_ENTRIES = 2**21
_SURE = 0.95
"""The share of draws in which one parameter must matter more than another, to be said to."""
_PAIRED = 5
"""Interactions are sought among so many parameters."""
_LEAST_INTERACTION = 0.02
_SIGNAL_OVER_DOUBT = 2.0


@dataclass(frozen=True)
class Interaction:
    """What `first` does depends on `second`. That makes up this `share` of the variance."""

    first: str
    second: str
    share: Estimate


@dataclass(frozen=True)
class Effects:
    """What the results show of the parameters' influence on one outcome or formula.

    Unless an effect is `shown`, errors alone explain the results, and nothing else is claimed.
    `shares` come largest first. Each of the `ranked` surely matters more than all that follow it.
    """

    shown: bool
    shares: dict[str, Estimate]
    ranked: tuple[str, ...] = ()
    interactions: tuple[Interaction, ...] = ()


def _pairs(space: Space, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Two independent sets of `count` valid rows, spread evenly where the space allows that."""
    if space.is_limited or space.listing is not None:
        rows = space.sample(count, rng)
        rows = rows[np.arange(count) % len(rows)]
        return [rows, rows[rng.permutation(count)]]
    uniform = qmc.Sobol(2 * space.dimension, seed=rng).random(count)
    return [space.from_uniform(half) for half in np.hsplit(uniform, 2)]


class _Swaps:
    """Random rows, and the same with some columns from other rows (Jansen's design).

    What the model expects of a parameter that was never varied is its prior alone. So that one
    stays at its value, and its share is 0.
    """

    def __init__(self, fit: FittedModel, count: int) -> None:
        space, rng = fit.problem.space, fit.stream("importance")
        unvaried, self._sums = never_varied(space, fit.history.results), Sums(space)
        self._held = np.array([name in unvaried for name in space.parameters])
        self.base, self._other = (
            self._sums.kept(np.where(self._held, space.encode([unvaried]), x), self._held)[0]
            for x in _pairs(space, count, rng)
        )
        self.varied = np.flatnonzero(~self._held).tolist()

    def swapped(self, *columns: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows (m, D), and which (m,) keep their totals."""
        swap = np.isin(np.arange(len(self._held)), columns)
        return self._sums.kept(np.where(swap, self._other, self.base), self._held | swap)

    def shares(
        self, heights: Callable[[np.ndarray], np.ndarray], weights: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Of the total effects, (…, D), on `heights`: (m, D) → (…, m). Rows may have `weights`."""
        centre = heights(self.base)
        effects = np.zeros((*centre.shape[:-1], len(self._held)))
        for column in self.varied:
            x, holds = self.swapped(column)
            squares = weights * np.square(np.nan_to_num(heights(x) - centre))
            effects[..., column] = squares[..., holds].sum(-1) / max(holds.sum(), 1)
        return effects / np.maximum(effects.sum(-1, keepdims=True), 1e-300)


def importance(fit: FittedModel, posterior: Posterior) -> dict[str, dict[str, float]]:
    """By outcome and formula, each parameter's share under the posterior mean."""
    space, goal = fit.problem.space, fit.problem.goal
    formulas = [o.label for o in goal.objectives if o.label not in goal.outcomes]

    def heights(x: np.ndarray) -> np.ndarray:
        """(outcomes + formulas, m). Outcomes keep the model's scale, which tames wild values."""
        rows = fit.x.new_tensor(x)
        latent = posterior.marginals(rows)[0][: posterior.outcomes].mean((1, 2)).cpu().numpy()
        predictions = predict(fit, posterior, rows, noise=False) if formulas else []
        medians = [[p[f].value if f in p else np.nan for p in predictions] for f in formulas]
        return np.vstack([latent, *medians])

    shares = _Swaps(fit, _POINTS).shares(heights)
    return {
        name: dict(zip(space.parameters, row, strict=True))
        for name, row in zip([*goal.outcomes, *formulas], shares.tolist(), strict=True)
    }


def effects(
    fit: FittedModel, posterior: Posterior, shown: Mapping[str, bool]
) -> dict[str, Effects]:
    """By outcome and formula, over draws of the function. `shown` is by outcome."""
    goal, names = fit.problem.goal, list(fit.problem.space.parameters)
    formulas = {o.label: o.formula for o in goal.objectives if o.label not in goal.outcomes}
    swaps = _Swaps(fit, _POINTS_OF_DRAWS)
    functions = list(_draws(fit, posterior, swaps.base))
    known: dict[bytes, np.ndarray] = {}

    def heights(x: np.ndarray) -> np.ndarray:
        """(2, outcomes + formulas, draws, m): on the model's scale, and in natural units."""
        if x.tobytes() not in known:
            latent = torch.cat([function(fit.x.new_tensor(x)) for function in functions], dim=1)
            own = latent[: posterior.outcomes]
            natural = [fit.scales.natural(k, values) for k, values in enumerate(own)]
            further = [evaluate(formula, goal, fit.scales, latent) for formula in formulas.values()]
            both = [torch.stack([*own, *further]), torch.stack([*natural, *further])]
            known[x.tobytes()] = torch.stack(both).cpu().numpy()
        return known[x.tobytes()]

    is_shown = dict(shown) | {
        label: any(shown.get(name, True) for name in formula.names)
        for label, formula in formulas.items()
    }
    # Each draw weighs runs of rows at random, so that the intervals hold the design's own error.
    draws = heights(swaps.base).shape[-2]
    runs = fit.stream("design").exponential(size=(draws, _POINTS_OF_DRAWS // _RUN))
    found, drawn = {}, swaps.shares(heights, runs.repeat(_RUN, axis=1))[0]
    for row, (label, shares) in enumerate(zip(is_shown, drawn, strict=True)):
        order = np.argsort(-shares.mean(0), kind="stable").tolist()
        estimates = {names[column]: _estimate(shares[:, column]) for column in order}
        found[label] = Effects(False, estimates)
        if is_shown[label]:
            # In a mixture no part changes alone.
            free = [c for c in order if c in swaps.varied and not fit.problem.space.constrained[c]]
            pairs = _interactions(swaps, lambda x, r=row: heights(x)[1, r], free[:_PAIRED], names)
            ranked = tuple(names[column] for column in _surely_first(shares, order))
            found[label] = Effects(True, estimates, ranked, pairs)
    return found


def _draws(
    fit: FittedModel, posterior: Posterior, anchors: np.ndarray
) -> Iterator[Callable[[torch.Tensor], torch.Tensor]]:
    """Functions from the posterior, in groups. Each draw costs a factor of n² entries."""
    rng, affordable = fit.stream("effects"), _MAX_FACTOR_ENTRIES // posterior.size**2
    count, group = int(np.clip(affordable, _FEWEST_DRAWS, _DRAWS)), max(affordable, 1)
    for start in range(0, count, group):
        samples = np.arange(start, min(start + group, count)) % posterior.samples
        yield posterior.pick(samples).draw(rng, fit.x.new_tensor(anchors))


def _estimate(draws: np.ndarray) -> Estimate:
    # Weibull's plotting positions keep an interval from few draws from being too narrow.
    low, high = np.quantile(draws, [0.025, 0.975], method="weibull").tolist()
    return Estimate(float(np.clip(draws.mean(), low, high)), low, high)


def _surely_first(shares: np.ndarray, order: list[int]) -> Iterator[int]:
    for place, column in enumerate(order[:-1]):
        if (shares[:, column] > shares[:, order[place + 1 :]].max(-1)).mean() < _SURE:
            return
        yield column


def _interactions(
    swaps: _Swaps, heights: Callable[..., np.ndarray], columns: list[int], names: list[str]
) -> tuple[Interaction, ...]:
    """Those on which the draws agree. A second difference has four times a pair's variance."""
    centre, found = heights(swaps.base), []
    variance = np.maximum(np.nan_to_num(centre).var(-1), 1e-300)
    for first, second in combinations(sorted(columns), 2):
        one, other, both = (
            heights(swaps.swapped(*c)[0]) for c in ([first], [second], [first, second])
        )
        differences = np.nan_to_num(centre - one - other + both)
        signal = np.square(differences.mean(0)).mean()
        is_large = signal / 4 > _LEAST_INTERACTION * variance.mean()
        if is_large and signal > _SIGNAL_OVER_DOUBT * differences.var(0).mean():
            shares = np.minimum(np.square(differences).mean(-1) / 4 / variance, 1)
            found.append(Interaction(names[first], names[second], _estimate(shares)))
    return tuple(sorted(found, key=lambda pair: -pair.share.value))
