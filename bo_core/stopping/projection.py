"""Where stopped trials would have ended. The model is trained on that, not on an early value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bo_core.problem import Problem
from bo_core.problem.goal import outcome_columns
from bo_core.records import Result
from bo_core.runs import setting_key
from bo_core.stopping.curves import RUNGS, CurveSummary, halfway, leeway

_NEIGHBOURS = 5
_DOUBT_OF_GAIN, _DOUBT_OF_GAP = 0.5, 0.15
"""A projection's standard error: these shares of its length, and of its gap to the best result.

It also covers the `leeway` at the step of the stop.
"""


def training_columns(problem: Problem, results: Sequence[Result]) -> dict[str, np.ndarray]:
    """Each outcome `y` and its `y_sem` over the results, NaN where nothing is known.

    A stopped trial has projections of the outcomes that the goal wants high or low, and no others.
    """
    goal = problem.goal
    columns = outcome_columns(results, [*goal.outcomes, *(f"{y}_sem" for y in goal.outcomes)])
    stopped = np.array([result.stopped for result in results], dtype=bool)
    superseded = _superseded(results) if stopped.any() else stopped
    for name in goal.outcomes if stopped.any() else ():
        if sign := goal.leaning(name):
            summaries = [
                CurveSummary(sign, problem.take, () if r.failed else r.curves.get(name, ()))
                for r in results
            ]
            told = np.array([r.outcomes.get(name) for r in results], dtype=float)
            told = np.where(np.isfinite(told), sign * told, np.nan)
            ends, errors = _ends(summaries, told, sign * columns[name], stopped & ~superseded)
            columns[name][stopped] = sign * ends[stopped]
            columns[f"{name}_sem"][stopped] = errors[stopped]
    return columns


def _superseded(results: Sequence[Result]) -> np.ndarray:
    """Which (n,) were pruned, and have since been run to their end as another result."""
    ended = {
        setting_key(result.params) for result in results if result.completed and result.is_check
    }
    return np.array([r.stopped and setting_key(r.params) in ended for r in results], dtype=bool)


def _ends(
    summaries: list[CurveSummary], told: np.ndarray, finals: np.ndarray, stopped: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stopped trials' last levels and their errors, each (n,). `finals` are the whole ones'."""
    whole, has_curve = np.isfinite(finals), np.array([bool(each.step) for each in summaries])
    reached = np.where(has_curve, [each.level for each in summaries], told)
    ends = np.where(stopped, reached, finals)
    related = has_curve & ((whole & has_curve).any() or not whole.any())
    if len(rows := np.flatnonzero(related & (stopped | whole))):
        ends[rows] = _extended([summaries[row] for row in rows], finals[rows])
    if whole.any():
        # An early value that no whole curve puts in scale says only that the trial was a poor one.
        poor = np.clip(reached, finals[whole].min(), np.median(finals[whole]))
        ends = np.where(stopped & ~related, poor, ends)
    if not (known := np.isfinite(ends)).any():
        return np.full_like(ends, np.nan), np.full_like(ends, np.nan)
    # No projection beats a real result. None lies below Tukey's fence either: how badly a trial
    # diverged is of no use, and would drown the differences among the others.
    best = ends[whole if whole.any() else known].max()
    lower, upper = np.quantile(np.minimum(ends[known], best), [0.25, 0.75])
    ends = np.clip(ends, lower - 1.5 * (upper - lower), best)
    gain = np.where(np.isfinite(reached), np.abs(ends - reached), 0.0)
    errors = np.hypot(
        _DOUBT_OF_GAIN * np.minimum(gain, best - lower), _DOUBT_OF_GAP * (best - ends)
    )
    if len(rows := np.flatnonzero(whole & has_curve)):
        ranked = rows[np.argsort(-finals[rows], kind="stable")]
        leaders = [summaries[row] for row in ranked[:_NEIGHBOURS]]
        rungs = [max(len(each.levels) - 1, 0) for each in summaries]
        at_rung = {rung: leeway(leaders, rung) for rung in set(rungs)}
        errors = np.hypot(errors, np.minimum([at_rung[rung] for rung in rungs], best - ends))
    return ends, np.where(errors > 0, errors, np.nan)


def _extended(summaries: list[CurveSummary], finals: np.ndarray) -> np.ndarray:
    """Carry each stopped curve on, rung by rung, as the curves near it went on. (n,)"""
    whole, steps = np.isfinite(finals), np.array([each.step for each in summaries])
    length = steps[whole].max() if whole.any() else steps.max()
    grid = [*(rung for rung in RUNGS if rung < length), length]
    # (n, len(grid)). Beyond its last step a curve stays level, until it is extended below.
    levels = np.array(
        [[each.at(k) for k in range(len(grid) - 1)] + [each.level] for each in summaries]
    )
    levels[whole, -1] = finals[whole]
    last = levels[:, -1].copy()
    with np.errstate(invalid="ignore", over="ignore"):
        for k in range(len(grid) - 1):
            width, start = grid[k + 1] - grid[k], halfway(k)
            pace = (levels[:, k] - levels[:, start]) / (grid[k] - grid[start])
            at_pace, gains = np.maximum(pace, 0) * width, levels[:, k + 1] - levels[:, k]
            guides = (steps >= grid[k + 1]) & np.isfinite(gains)
            behind = ~whole & (steps < grid[k + 1])
            if guides.any():
                near = _nearest(levels[guides, k], last[behind])
                gained = np.maximum(gains[guides][near], 0).mean(1)
                promised = np.nan_to_num(at_pace[guides][near], posinf=0).mean(1)
                kept = np.minimum(gained / np.maximum(promised, 1e-300), 1)
                # And what the nearest gained on top of their pace, as when a rate is cut.
                surges = np.maximum(gains - np.nan_to_num(at_pace, posinf=0), 0)[guides][near]
                nearness = (np.abs(levels[guides, k][near] - last[behind, None]) + 1e-9) ** -2
                surge = np.nan_to_num((nearness * surges).sum(1) / nearness.sum(1))
                gain = np.where(
                    np.isfinite(at_pace[behind]), kept * at_pace[behind] + surge, gained
                )
                last[behind] += gain * np.minimum((grid[k + 1] - steps[behind]) / width, 1)
            levels[behind, k + 1] = last[behind]
    return last


def _nearest(levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Indices (m, k) of the `levels` that rank around each of the `wanted` (m,)."""
    order, count = levels.argsort(kind="stable"), min(_NEIGHBOURS, len(levels))
    first = np.searchsorted(levels[order], wanted) - count // 2
    return order[first.clip(0, len(levels) - count)[:, None] + np.arange(count)]
