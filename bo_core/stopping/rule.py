"""The rule: a trial stops when it trails the best one and is too slow to catch up."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bo_core.checks import is_number
from bo_core.problem import Problem
from bo_core.records import Curve, Point, Result
from bo_core.stopping.curves import RUNGS, CurveSummary, halfway, leeway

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
    """What a trial is held to: the `rival` to beat, and the best whole trials to learn from.

    The `misjudged` ones were pruned, and ended well all the same.
    """

    rival: _WholeTrial
    leaders: list[_WholeTrial]
    misjudged: list[_WholeTrial]

    def bar(self, rung: int) -> float:
        """The level below which a trial trails by more than the good ones have made up."""
        good = [trial.summary for trial in (self.rival, *self.leaders)]
        bars = [trial.summary.at(rung) for trial in self.misjudged]
        return min([good[0].at(rung) - leeway(good, rung), *bars])


def ended_well(final: float, finals: Sequence[float]) -> bool:
    """Whether a result is among the best quarter of the whole trials'. Higher is better."""
    return sum(other > final for other in finals) < len(finals) / 4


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
        self._settings_of: dict[int, Point] = {}
        self._standards: dict[str, _Standard | None] = {}  # by a trial's length and exact values
        for result in results:
            self._learn(result, result.curves)

    @property
    def length(self) -> int:
        """The steps of a whole trial: `max_step`, or else the most so far, at first 0."""
        given = self._settings and self._settings.max_step
        return given if isinstance(given, int) else self._longest

    def begin(self, trial: int, params: Point) -> None:
        """A trial's setting may say how long it is, and with which trials it competes."""
        self._settings_of[trial] = params

    def _own_length(self, params: Point) -> float | None:
        """From the parameter `max_step`, or else from one that the lengths so far have followed."""
        given = self._settings and self._settings.max_step
        if given:
            return _amount(params.get(given)) if isinstance(given, str) else None
        for name, value in params.items():
            known = {(_amount(t.result.params.get(name)), t.summary.step) for t in self._whole}
            ratios = {x and round(steps / x, 9) for x, steps in known}
            follows = len(ratios) == 1 and (ratios == {1} or len(known) > 1)
            if follows and (ratio := ratios.pop()) and _amount(value):
                return value * ratio
        return None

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
                goes_on = not self._is_hopeless(
                    summary, self._settings_of.get(trial, {})
                ) or step <= self._grace(trial)
        return goes_on

    def curves(self, trial: int) -> dict[str, Curve]:
        """A running trial's curves at the rungs and at its last step, for its `Result`."""
        return {name: summary.curve() for name, summary in self._running.get(trial, {}).items()}

    def end(self, trial: int, result: Result | None = None) -> None:
        """The trial is over, in whatever way. Without a `result` it is lost, and may start anew."""
        if result is not None:
            self._learn(result, self.curves(trial) or result.curves)
        self._running.pop(trial, None)
        self._settings_of.pop(trial, None)

    def _learn(self, result: Result, curves: Mapping[str, Curve]) -> None:
        if not result.completed or not curves.get(self._outcome):
            return
        if not self._problem.goal.is_full(result.params):
            return
        sign = self._signs[self._outcome]
        summary = CurveSummary(sign, self._problem.take, curves[self._outcome])
        self._longest = max(self._longest, summary.step)
        # A trial that cannot be the answer, an infeasible one say, is none to beat.
        if self._problem.goal.best([result]):
            bare = Result(result.params, result.outcomes, is_check=result.is_check)
            self._whole.append(_WholeTrial(bare, summary, sign * result.outcomes[self._outcome]))
            self._standards.clear()

    def _grace(self, trial: int) -> float:
        """Without such spared trials, a slow starter could never show that the rule is wrong."""
        return _GRACE * self.length / (1 - self._problem.stream(trial, "grace").random())

    def _is_hopeless(self, trial: CurveSummary, params: Point) -> bool:
        if params and not self._problem.goal.is_full(params):
            return False  # It is cheap already, and no full trial's curve says where it will end.
        own = self._own_length(params)
        length = own or self.length
        first = (self._settings and self._settings.min_step) or _FIRST_SHARE * length
        rung = len(trial.levels) - 1
        if not (self._whole and rung and first <= trial.step <= _LAST_SHARE * length):
            return False
        merits = self._exact_merits(params)
        if (key := repr((own, merits))) not in self._standards:
            self._standards[key] = self._find_standard(own, merits)
        if (standard := self._standards[key]) is None:
            return False
        rival, level = standard.rival, trial.levels[rung]
        if not max(level, trial.level) < standard.bar(rung):
            return False
        if level == -math.inf:
            return trial.level == -math.inf
        persistence = _persistence(standard.leaders, rung)
        # An unknown pace or an unbounded persistence gives NaN or ∞, and the trial goes on.
        return level + persistence * _gain_at_pace(trial, rung, length) < rival.final

    def _exact_merits(self, params: Point) -> list[float]:
        """Of several objectives, those that follow from the setting alone, such as a width."""
        goal = self._problem.goal
        if len(goal.objectives) == 1 or not params:
            return []
        exact = (
            o.utility(goal.exact_values(params))
            for o in goal.objectives
            if goal.is_exact(o.formula)
        )
        return [-math.inf if merit is None else merit for merit in exact]

    def _find_standard(self, length: float | None, merits: list[float]) -> _Standard | None:
        """None for a trial that will be on the front whatever it measures."""
        goal = self._problem.goal
        # Ties go by the curves, so that the order in which trials ended does not matter.
        whole = sorted(self._whole, key=lambda each: (-each.final, each.summary.curve()))
        if merits:
            whole = [
                each
                for each in whole
                if all(map(operator.ge, self._exact_merits(each.result.params), merits))
            ]
        if not whole:
            return None
        results = [each.result for each in whole]
        if len(goal.objectives) > 1 + len(merits):
            rivals = goal.best(results)
        elif merits or goal.direction_of(self._outcome):
            rivals = [0]
        else:
            rivals = np.argsort(-goal.utilities(results)[:, 0], kind="stable")[:_LEADERS].tolist()
        # Where other outcomes count too, it is enough to match the weakest of the good trials.
        rival, *leaders = (
            _stretched(each, length) for each in (whole[max(rivals)], *whole[:_LEADERS])
        )
        finals = [each.final for each in whole]
        misjudged = [t for t in whole if t.result.is_check and ended_well(t.final, finals)]
        return _Standard(rival, leaders, [_stretched(t, length) for t in misjudged])


def _amount(value: Any) -> float | None:
    return value if is_number(value) and value > 0 else None


def _stretched(trial: _WholeTrial, length: float | None) -> _WholeTrial:
    """Trials of unlike length are compared at the same share of their way, as schedules are."""
    summary = trial.summary
    if length is None or length == summary.step:
        return trial
    curve: Any = [(step * length / summary.step, value) for step, value in summary.curve()]
    return replace(trial, summary=CurveSummary(summary.sign, summary.take, curve))


def _gain_at_pace(summary: CurveSummary, rung: int, end: float) -> float:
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
