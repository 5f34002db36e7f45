"""Running pruned trials on to their end, so that the rule does not go by what it has never tested.

Under a schedule that cuts the learning rate late, the winners trail for most of the way. Only a
trial that the rule has stopped, and that then ends well, can show that.
"""

from __future__ import annotations

import numpy as np

from bo_core.problem import Problem
from bo_core.records import History, Point, Result
from bo_core.runs import setting_key
from bo_core.stopping.projection import training_columns
from bo_core.stopping.rule import ended_well

_SHARE = 0.1
"""Of all steps. Each check that ends well earns one more, and so does the campaign's end."""
_FEWEST_PRUNED = 3
_MOST_COMPARED = 200


def worth_checking(problem: Problem, history: History, is_last: bool = False) -> list[Point]:
    """The settings of the pruned trials that are due to run on, most telling first."""
    results, outcome = history.results, problem.early_stopping and problem.early_stopping.outcome
    whole = [r for r in results if r.completed and r.step and outcome in r.outcomes]
    if not (outcome and whole):
        return []
    sign = problem.goal.leaning(outcome)
    again = {setting_key(r.params) for r in results if not r.pruned}
    again |= set(map(setting_key, history.pending))
    rows = [
        index
        for index, result in enumerate(results)
        if result.pruned and outcome in result.outcomes and setting_key(result.params) not in again
    ]
    if not rows or not (due := _due(history, whole, sign, outcome, len(rows), is_last)):
        return []

    # One that came close may win, and one unlike all whole trials tells most about the rule.
    # At the campaign's end, only a winner is of use.
    ends = sign * training_columns(problem, results)[outcome][rows]
    promise = np.nan_to_num(ends, nan=-np.inf).argsort(kind="stable").argsort()
    x = problem.space.encode([results[row].params for row in rows])
    tested = problem.space.encode([result.params for result in whole])[-_MOST_COMPARED:]
    gaps = np.where(problem.space.categorical, x[:, None] != tested, x[:, None] - tested)
    novelty = np.square(gaps).sum(-1).min(-1).argsort(kind="stable").argsort()
    order = np.argsort(-(promise + (0 if is_last else novelty)), kind="stable")
    points = {setting_key(results[rows[i]].params): results[rows[i]].params for i in order}
    return [dict(point) for point in points.values() if problem.space.contains(point)][:due]


def _due(
    history: History, whole: list[Result], sign: int, outcome: str, waiting: int, is_last: bool
) -> int:
    length = np.mean([result.step for result in whole])
    spent = sum(result.step for result in history.results) / length
    done = history.checking + sum(r.is_check for r in history.results)
    finals = [sign * result.outcomes[outcome] for result in whole]
    earned = sum(r.is_check and ended_well(y, finals) for r, y in zip(whole, finals, strict=True))
    if waiting + done < _FEWEST_PRUNED:
        return 0
    return max(int(_SHARE * spent + 0.5) + earned + is_last - done, 0)
