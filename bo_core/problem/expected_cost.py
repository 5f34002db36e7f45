"""What a whole trial is expected to cost: by the formula, or as the results suggest.

    ln cost = b + w·φ(x)

φ has each ordered parameter's position, its logarithm too where that differs, and a 0 or 1 for each
choice. w is a ridge regression's, with the penalty under which the known costs are likeliest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from bo_core.problem.cost import floored
from bo_core.problem.problem import Problem
from bo_core.problem.space import Space
from bo_core.records import Result

ExpectedCost = Callable[[np.ndarray], np.ndarray]
"""Encoded points (m, D) → their costs (m,), all above 0."""

_PENALTIES = np.geomspace(1e-3, 1e2, 16)
_MOST_RESULTS = 2_000
_BEYOND = 1.0
"""In ln: how far an expected cost may lie outside those that were seen."""


def expected_cost(problem: Problem, results: Sequence[Result]) -> ExpectedCost | None:
    """None without a `cost`, or while no result has one."""
    cost, space = problem.cost, problem.space
    if cost is None:
        return None
    if cost.is_exact:
        usual = cost.exact_at(space, space.sample(256, problem.stream(0, "cost")))
        return lambda x: floored(cost.exact_at(space, x), usual)
    known = _whole_costs(problem, results)[-_MOST_RESULTS:]
    if not known:
        return None
    paid = np.array([amount for _, amount in known])
    logs = np.log(floored(paid, paid))
    features = _features(space, space.encode([result.params for result, _ in known]))
    centre, weights = features.mean(0), _ridge(features - features.mean(0), logs - logs.mean())

    def expected(x: np.ndarray) -> np.ndarray:
        fitted = logs.mean() + (_features(space, x) - centre) @ weights
        return np.exp(fitted.clip(logs.min() - _BEYOND, logs.max() + _BEYOND))

    return expected


def _whole_costs(problem: Problem, results: Sequence[Result]) -> list[tuple[Result, float]]:
    """A stopped trial's cost is scaled up by its steps. A failed one's says nothing."""
    assert problem.cost
    given = problem.early_stopping and problem.early_stopping.max_step
    lengths = [result.step for result in results if result.completed and result.step]
    usual = given if isinstance(given, int) else np.median(lengths) if lengths else 0
    known = []
    for result in results:
        amount = problem.cost.of(result, result.seconds)
        length = result.params.get(given, usual) if isinstance(given, str) else usual
        if amount is not None and result.completed:
            known.append((result, amount))
        elif amount is not None and result.stopped and result.step and length:
            known.append((result, amount * max(length / result.step, 1)))
    return known


def _features(space: Space, x: np.ndarray) -> np.ndarray:
    columns = []
    for position, parameter in zip(x.T, space.parameters.values(), strict=True):
        if not parameter.ordered:
            columns += [position == code for code in range(parameter.levels or 0)]
            continue
        columns.append(position)
        low, high = parameter.low, parameter.high
        if parameter.numeric and not parameter.log and high > 2 * low > 0:
            ratio = np.maximum(parameter.to_natural(position) / low, 0.5)
            columns.append(np.log(ratio) / np.log(high / low))
    return np.array(columns, dtype=float).T


def _ridge(features: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The weights (E,) for centred `features` (n, E) and `y` (n,)."""
    left, values, right = np.linalg.svd(features, full_matrices=False)
    along, squares = left.T @ y, values**2
    kept = squares / (squares + _PENALTIES[:, None])
    misfit = np.maximum(y @ y - kept @ along**2, 1e-12)
    evidence = -(len(y) - 1) * np.log(misfit) + np.log1p(-kept).sum(-1)
    return right.T @ (along * values / (squares + _PENALTIES[evidence.argmax()]))
