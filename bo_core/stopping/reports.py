"""The trials that report their steps to an `Optimizer`, which knows them only by their settings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bo_core.problem import Problem
from bo_core.records import Point, Result
from bo_core.stopping.rule import Stopper


@dataclass
class _ReportingTrial:
    number: int
    step: int = 0
    outcomes: dict[str, float] = field(default_factory=dict)


class Reports:
    """Numbers the trials for a `Stopper`. Replicates of one setting go by the steps they are at."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._stopper = problem, Stopper(problem)
        self._running: dict[bytes, list[_ReportingTrial]] = {}
        self._stopped: dict[bytes, Result] = {}
        self._count = 0

    def _key(self, point: Point) -> bytes:
        return (self._problem.space.encode([point]).round(6) + 0.0).tobytes()

    def _copies(self, point: Point, pending: Sequence[Point]) -> int:
        return list(map(self._key, pending)).count(self._key(point))

    def was_stopped(self, point: Point, step: int, pending: Sequence[Point]) -> bool:
        """Whether this step belongs to a trial that has been told to stop already."""
        key = self._key(point)
        if key not in self._stopped or self._running.get(key) or self._copies(point, pending):
            return False
        return step >= self._stopped[key].step

    def repeats_a_stop(self, result: Result, pending: Sequence[Point]) -> bool:
        """Whether this is only the early value of a trial that is recorded as stopped."""
        stopped = self._stopped.get(self._key(result.params)) if self._stopped else None
        if stopped is None or not self.was_stopped(result.params, stopped.step, pending):
            return False
        return all(result.outcomes.get(y) == stopped.outcomes.get(y) for y in stopped.curves)

    def add(
        self,
        point: Point,
        step: int,
        outcomes: Mapping[str, float],
        pending: Sequence[Point],
        may_stop: bool,
    ) -> Result | None:
        """Take in a step. Returns the trial's result if it is to stop there."""
        key = self._key(point)
        running = self._running.setdefault(key, [])
        behind = [trial for trial in running if trial.step < step]
        if not behind and running and len(running) >= self._copies(point, pending):
            return None
        if behind:
            trial = max(behind, key=lambda each: each.step)
        else:
            running.append(trial := _ReportingTrial(self._count))
            self._stopper.begin(trial.number, point)
            self._count += 1
            if not may_stop and key in self._stopped:  # It may resume from where it was stopped.
                self._resume(trial.number, self._stopped[key], step)
        trial.step = step
        trial.outcomes |= outcomes
        if self._stopper.report(trial.number, step, outcomes) or not may_stop:
            return None
        curves = self._stopper.curves(trial.number)
        reached = trial.outcomes | {name: curve[-1][1] for name, curve in curves.items()}
        finite = {name: value for name, value in reached.items() if math.isfinite(value)}
        self._stopped[key] = Result(point, finite, stopped=True, curves=curves, pruned=True)
        self._stopper.end(trial.number)
        running.remove(trial)
        return self._stopped[key]

    def _resume(self, number: int, stopped: Result, step: int) -> None:
        for name, curve in stopped.curves.items():
            for earlier, value in curve:
                if earlier < step:
                    self._stopper.report(number, earlier, {name: value})

    def end(self, result: Result) -> Result:
        """`result` with the curves of the furthest trial at its setting, which is now over."""
        running = self._running.get(self._key(result.params)) if self._running else None
        if not running:
            return result
        trial = max(running, key=lambda each: each.step)
        running.remove(trial)
        result = replace(result, curves=self._stopper.curves(trial.number))
        self._stopper.end(trial.number, result)
        return result
