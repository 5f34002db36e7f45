"""Points that need no model of the outcomes: `sobol`, `random`, and every initial design."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bo_core.numerics import sobol
from bo_core.search.available import AvailablePoints
from bo_core.strategies.context import Choice, Context

_RIVALS = 16
_LISTED_POOL = 2_048
_BALANCE_FIRST = 100.0
_MAX_UNCORRELATED = 256
"""Beyond so many points, Sobol's own correlations are small."""
_HARMLESS = 0.2
"""A correlation that is not worth giving up Sobol's evenness for."""
_CONFOUNDING = 4.0


def space_filling(context: Context, count: int) -> Iterator[Choice]:
    """One Sobol sequence per campaign, continued; in a space that is no box, far-apart points.

    Either way, each choice of a parameter is used as often as the others. In an initial design, no
    two factors are confounded.
    """
    space, available, fit = context.space, context.available, context.sampled.fit
    reason = fit.without_model or "space-filling"
    is_box = not (space.is_limited or space.size)
    is_described = any(parameter.likeness for parameter in space.parameters.values())
    # The cheap level has had the sequence's first points, and some of those are run in full.
    is_second_level = any(source.is_level for source in context.problem.sources)
    if not is_box or is_described or is_second_level or fit.classifier is not None:
        for row in _far_apart(context, count):
            yield Choice(row, reason)
        return
    start = len(available.used)
    size = max(start + 2 * count + 64, min(context.problem.initial, _MAX_UNCORRELATED))
    uniform = sobol(size, space.dimension, context.problem.stream(0, "design"))
    if fit.without_model == "initial design" and start < (
        end := max(context.problem.initial, count)
    ):
        # A batch that is too small to part the factors takes its share of the whole design.
        part = slice(start, start + count) if count > space.dimension + 1 else slice(0, end)
        uniform[part] = _uncorrelated(uniform[part])
    balance, parameters = _Balance(available), space.parameters.values()
    # Every column keeps its value until the choices say which parameters apply.
    rows = np.stack(
        [p.from_uniform(u) for p, u in zip(parameters, uniform[start:].T, strict=True)], -1
    )
    # After a lost or excluded trial the count falls back onto points that are already taken.
    balanced = map(balance.best, rows) if balance.codes else space.snap(rows)
    fresh = (row for row in balanced if not available.is_used(row))
    for _, row in zip(range(count), fresh, strict=False):
        yield Choice(row, reason)


def _uncorrelated(uniform: np.ndarray) -> np.ndarray:
    """The same values in each column (n, D), reordered so that no two factors move together.

    Ranked Gram-Schmidt (Owen, 1994): a column takes the order of what the others leave of it.
    """
    count, dimension = uniform.shape
    if not dimension + 1 < count <= _MAX_UNCORRELATED or dimension < 2:
        return uniform

    def worst(x: np.ndarray) -> float:
        return float(np.abs(np.corrcoef(x.T) - np.eye(dimension)).max())

    if worst(uniform) < _HARMLESS:
        return uniform
    x, values, tried = uniform.copy(), np.sort(uniform, axis=0), []
    for _ in range(4):
        for column in range(dimension):
            others = np.column_stack([np.ones(count), np.delete(x, column, axis=1)])
            residuals = x[:, column] - others @ np.linalg.lstsq(others, x[:, column])[0]
            x[residuals.argsort(kind="stable"), column] = values[:, column]
        tried.append(x.copy())
    return min(tried, key=worst)


def _confounding(used: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """The largest correlation (m,) between two columns of the `used` rows with each rival."""
    if len(used) < 3 or not 1 < used.shape[1] <= 40:
        return np.zeros(len(rivals))
    centred, gaps = used - used.mean(0), rivals - used.mean(0)
    scatter = centred.T @ centred + len(used) / (len(used) + 1) * gaps[:, None] * gaps[..., None]
    spread = np.sqrt(scatter.diagonal(0, 1, 2) + 1e-9)
    return np.abs(np.triu(scatter / spread[:, None] / spread[..., None], 1)).max((1, 2))


def at_random(context: Context, count: int) -> Iterator[Choice]:
    for _ in range(count):
        for row in context.available.sample(8)[:1]:
            yield Choice(row, "random")


def _far_apart(context: Context, count: int) -> Iterator[np.ndarray]:
    """Of a few random points, the farthest from all taken. Of many, it would be a corner."""
    space, available = context.space, context.available
    classifier, balance = context.sampled.fit.classifier, _Balance(available)
    # In many dimensions all points are about equally far apart, and valid ones are dear.
    few = _RIVALS if space.dimension <= 40 else 2
    pool = np.empty((0, space.dimension))
    for _ in range(count):
        pool = pool[available.is_open(pool)]
        if len(pool) < few:
            pool = available.sample(_LISTED_POOL if space.size else few * min(count, 64))
        if not len(pool):
            return
        pool = pool[available.rng.permutation(len(pool))]
        pool = pool[balance.overuse(pool).argsort(kind="stable")]
        rivals = pool[:few]
        if not space.size:
            pool = pool[few:]
            if balance.overuse(rivals).min() > 0:
                mended = available.conform(balance.with_rarest(rivals))
                rivals = np.vstack([rivals, mended[available.is_open(mended)]])
        merit = _clearance(available, rivals)
        if classifier is None:
            merit -= _BALANCE_FIRST * balance.overuse(rivals)
            if context.sampled.fit.without_model == "initial design":
                free = ~space.categorical & ~space.constrained & ~available.held
                merit -= _CONFOUNDING * _confounding(available.used[:, free], rivals[:, free])
        else:
            merit += classifier.log_success(context.tensor(rivals)).cpu().numpy()
        yield rivals[merit.argmax()]


def _clearance(available: AvailablePoints, x: np.ndarray) -> np.ndarray:
    """The log of a soft distance (m,) to the used points: each near one repels, not just one."""
    distances = available.distances(x, available.used) + 1e-9
    return -np.log((distances**-6.0).sum(-1) + 1e-300) / 6


class _Balance:
    """How often each choice has been used, so that none gets a turn before all had theirs."""

    def __init__(self, available: AvailablePoints) -> None:
        self.available = available
        self.codes = {
            column: parameter.at_level(np.arange(len(parameter.choices)))
            for column, parameter in enumerate(available.space.parameters.values())
            if parameter.choices and len(parameter.choices) > 1
        }

    def _counts(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each column that is free, with its choices' codes and uses."""
        used = self.available.used
        active = self.available.space.active(used)
        for column, codes in self.codes.items():
            if not self.available.held[column]:
                values = used[active[:, column], column]
                yield column, codes, (values[:, None] == codes).sum(0)

    def overuse(self, x: np.ndarray) -> np.ndarray:
        """0 for the rows (m, D) with the rarest choices. A long list of choices counts more."""
        total, active = np.zeros(len(x)), self.available.space.active(x)
        for column, codes, counts in self._counts():
            levels = np.abs(x[:, column, None] - codes).argmin(-1)
            total += (counts - counts.min())[levels] * len(codes) * active[:, column]
        return total

    def with_rarest(self, x: np.ndarray) -> np.ndarray:
        """The rows, each with one of the rarest choices of each parameter, at random."""
        x = x.copy()
        for column, codes, counts in self._counts():
            x[:, column] = self.available.rng.choice(codes[counts == counts.min()], len(x))
        return x

    def best(self, row: np.ndarray) -> np.ndarray:
        """An unsnapped row with the rarest choices, in the combination that is most unlike all."""
        rivals = self.available.conform(self.with_rarest(np.tile(row, (_RIVALS, 1))))
        return rivals[_clearance(self.available, rivals).argmax()]
