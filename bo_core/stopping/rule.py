"""The rule: a trial stops when it trails the best one and is too slow to catch up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bo_core.problem import Problem
from bo_core.records import Curve, Result
from bo_core.stopping.curves import RUNGS, CurveSummary, halfway

_LEADERS = 5
_FIRST_SHARE, _LAST_SHARE = 0.05, 0.75
"""Of a whole trial's steps. Earlier a stop saves little beside a start-up; later, little at all."""
_PRIOR_PERSISTENCE = 0.5
_GRACE = 0.01
"""A trial is spared up to the share s of a whole one with the chance `_GRACE` / s."""


@dataclass(frozen=True)
class _WholeTrial:
    result: Result
    summary: CurveSummary
    final: float


@dataclass(frozen=True)
class _Standard:
    """What a trial is held to: the `rival` to beat, and the best whole trials to learn from."""

    rival: _WholeTrial
    leaders: list[_WholeTrial]


class Stopper:
    """Says after each step whether a trial goes on. Trials go by their number, from 0.

        stopper = Stopper(problem)
        goes_on = stopper.report(7, step, {"loss": 0.4})
        stopper.end(7, result)

    To resume, pass the `results` so far, with their `curves`, in any order, and report the steps
    of running trials again. Without `problem.early_stopping` every trial goes on.
    """

    def __init__(self, problem: Problem, results: Iterable[Result] = ()) -> None:
        self._problem, self._settings = problem, problem.early_stopping
        self._outcome = (self._settings and self._settings.outcome) or ""
        self._signs = {name: problem.goal.leaning(name) for name in problem.goal.outcomes}
        self._running: dict[int, dict[str, CurveSummary]] = {}
        self._whole: list[_WholeTrial] = []
        self._longest = 0
        self._standard: _Standard | None = None
        for result in results:
            self._learn(result, result.curves)

    @property
    def length(self) -> int:
        """The steps of a whole trial: `max_step`, or else the most so far, at first 0."""
        return (self._settings and self._settings.max_step) or self._longest

    def report(self, trial: int, step: int, outcomes: Mapping[str, float]) -> bool:
        """Whether to go on. Steps count from 1 and may be skipped; a repeated one is ignored.

        An outcome that was not measured at this step is left out. NaN means that it diverged.
        """
        summaries = self._running.setdefault(trial, {})
        goes_on = True
        for name, value in outcomes.items():
            if not (sign := self._signs.get(name)):
                continue
            if name not in summaries:
                summaries[name] = CurveSummary(sign, self._problem.take)
            summary = summaries[name]
            passed = len(summary.levels)
            summary.add(step, value)
            if name == self._outcome and len(summary.levels) > passed:
                goes_on = not self._is_hopeless(summary) or step <= self._grace(trial)
        return goes_on

    def curves(self, trial: int) -> dict[str, Curve]:
        """A running trial's curves at the rungs and at its last step, for its `Result`."""
        return {name: summary.curve() for name, summary in self._running.get(trial, {}).items()}

    def end(self, trial: int, result: Result | None = None) -> None:
        """The trial is over, in whatever way. Without a `result` it is lost, and may start anew."""
        if result is not None:
            self._learn(result, self.curves(trial) or result.curves)
        self._running.pop(trial, None)

    def _learn(self, result: Result, curves: Mapping[str, Curve]) -> None:
        if not result.completed or not curves.get(self._outcome):
            return
        sign = self._signs[self._outcome]
        summary = CurveSummary(sign, self._problem.take, curves[self._outcome])
        self._longest = max(self._longest, summary.step)
        # A trial that cannot be the answer, an infeasible one say, is none to beat.
        if self._problem.goal.best([result]):
            bare = Result(result.params, result.outcomes)
            self._whole.append(_WholeTrial(bare, summary, sign * result.outcomes[self._outcome]))
            self._standard = None

    def _grace(self, trial: int) -> float:
        """Without such spared trials, a slow starter could never show that the rule is wrong."""
        return _GRACE * self.length / (1 - self._problem.stream(trial, "grace").random())

    def _is_hopeless(self, trial: CurveSummary) -> bool:
        first = (self._settings and self._settings.min_step) or _FIRST_SHARE * self.length
        rung = len(trial.levels) - 1
        if not (self._whole and rung and first <= trial.step <= _LAST_SHARE * self.length):
            return False
        self._standard = self._standard or self._find_standard()
        rival, level = self._standard.rival, trial.levels[rung]
        if not max(level, trial.level) < rival.summary.at(rung):
            return False
        if level == -math.inf:
            return trial.level == -math.inf
        persistence = _persistence(self._standard.leaders, rung)
        # An unknown pace or an unbounded persistence gives NaN or ∞, and the trial goes on.
        return level + persistence * _gain_at_pace(trial, rung, self.length) < rival.final

    def _find_standard(self) -> _Standard:
        goal = self._problem.goal
        # Ties go by the curves, so that the order in which trials ended does not matter.
        whole = sorted(self._whole, key=lambda each: (-each.final, each.summary.curve()))
        results = [each.result for each in whole]
        if len(goal.objectives) > 1:
            rivals = goal.best(results)
        elif goal.direction_of(self._outcome):
            rivals = [0]
        else:
            rivals = np.argsort(-goal.utilities(results)[:, 0], kind="stable")[:_LEADERS].tolist()
        # Where other outcomes count too, it is enough to match the weakest of the good trials.
        return _Standard(whole[max(rivals)], whole[:_LEADERS])


def _gain_at_pace(summary: CurveSummary, rung: int, end: int) -> float:
    """What a trial would gain from that rung to the step `end`, if it kept its pace."""
    start = halfway(rung)
    gain = summary.levels[rung] - summary.levels[start]
    return max(gain, 0.0) * (end - RUNGS[rung]) / (RUNGS[rung] - RUNGS[start])


def _persistence(leaders: list[_WholeTrial], rung: int) -> float:
    """What the best trials gained after that rung, over what their pace there promised.

    It is small where curves level off soon, and above 1 where good trials start slowly.
    """
    promised = gained = count = 0.0
    for leader in leaders:
        summary = leader.summary
        if summary.step > RUNGS[rung]:
            at_pace = _gain_at_pace(summary, rung, summary.step)
            if math.isfinite(at_pace + summary.levels[rung]):
                promised += at_pace
                gained += max(leader.final - summary.levels[rung], 0.0)
                count += 1
    if not promised:
        return math.inf if gained else _PRIOR_PERSISTENCE
    # The prior weighs as one trial, and only ever makes the rule more patient.
    seen = gained / promised
    return max(seen, (count * seen + _PRIOR_PERSISTENCE) / (count + 1))
