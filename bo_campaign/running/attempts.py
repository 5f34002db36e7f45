"""One curve through all attempts at a trial, whether its script resumes or starts again."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import CurveStep, Trial
from bo_campaign.running.events import Evaluation
from bo_campaign.running.steps import STEP_NAMES, StepTally
from bo_core.problem.goal import Goal
from bo_core.records import CHECK, MAX_STEP, Proposal
from bo_core.runs import setting_key
from bo_core.status import Status


class Attempt:
    """Gives the steps of one attempt their places in the trial's curve.

    `earlier` is the curve so far, and `kept` the part of it that counts for the result. It
    `was_cut` if it did not end in a failure. `step_name` is the outcome that numbers the steps.
    """

    def __init__(
        self,
        earlier: Sequence[CurveStep] = (),
        step_name: str | None = None,
        was_cut: bool = True,
        may_stop: bool = True,
        is_second: bool = False,
    ) -> None:
        self._earlier, self._was_cut, self.may_stop = list(earlier), was_cut, may_stop
        self._names = (step_name,) if step_name else STEP_NAMES
        self.kept = list(earlier) if was_cut else []
        self._name: str | None = None
        self._shift = 0  # from the script's number to ours, which start at 1
        self._count = self._number = 0
        self._all_count = False  # It cannot be told whether the script has resumed.
        self._recovered: list[CurveStep] = []
        self._is_past_the_curve = is_second and not earlier

    @classmethod
    def of(cls, ledger: Ledger, trial: Trial, step_name: str | None) -> Attempt:
        """The attempt that is about to start. No rule stops a trial for a second time."""
        if not trial.attempts:
            return cls(step_name=step_name, may_stop=trial.may_be_pruned)
        versions = ledger.versions(trial.id)
        ran = [i for i, (version, _) in enumerate(versions) if version.status is Status.RUNNING]
        since = versions[ran[-1] :] if ran else []
        is_other = any(
            version.params != trial.params or (cause and cause.kind == "distrust")
            for version, cause in since
        )
        return cls(
            [] if is_other else ledger.curve(trial.id),
            step_name,
            is_second=trial.attempts == 1 and not is_other,
            was_cut=all(version.status is not Status.FAILED for version, _ in since),
            may_stop=trial.may_be_pruned
            and all(version.status is not Status.STOPPED for version, _ in versions),
        )

    @property
    def has_steps(self) -> bool:
        return self._count > 0

    def left_behind(self, outcomes: dict[str, float]) -> None:
        """Take in a step from the last attempt's file. Those after the curve's last one join it."""
        last = self._earlier[-1] if self._earlier else None
        if not self._is_past_the_curve:
            self._is_past_the_curve = last is not None and last.outcomes == outcomes
        elif self._was_cut:
            name = next((name for name in self._names if _is_whole(outcomes.get(name))), "")
            own = int(outcomes.get(name, 0))
            number = last.number + own - int(last.outcomes.get(name, own)) if last else own
            step = CurveStep(max(number, last.number + 1 if last else 1), outcomes)
            for steps in (self._earlier, self.kept, self._recovered):
                steps.append(step)

    def take_recovered(self, before: float = math.inf) -> list[CurveStep]:
        """Those that joined the curve, as far as this attempt does not replace them."""
        recovered, self._recovered = self._recovered, []
        return [step for step in recovered if step.number < before]

    def place(self, step: CurveStep) -> CurveStep:
        """A step that is numbered by the attempt's own count, with its number in the curve."""
        if not self.has_steps:
            self._number = self._first_number(step.outcomes) - 1
            self.kept = [s for s in self._earlier if s.number <= self._number or self._all_count]
        # Several reports in one epoch are counted on.
        number = self._number + step.number - self._count
        if self._name and _is_whole(own := step.outcomes.get(self._name)):
            number = max(number, int(own or 0) + self._shift)
        self._count, self._number = step.number, number
        return replace(step, number=number)

    def _first_number(self, outcomes: Mapping[str, float]) -> int:
        self._name = next((name for name in self._names if _is_whole(outcomes.get(name))), None)
        name, earlier = self._name, self._earlier
        if name and not earlier:
            self._shift = int(outcomes[name] == 0)
            return int(outcomes[name]) + self._shift
        if name and _is_whole(first := earlier[0].outcomes.get(name)):
            self._shift = earlier[0].number - int(first or 0)
            again = (s.number for s in earlier if s.outcomes.get(name, -1) >= outcomes[name])
            beyond = max(earlier[-1].number + 1, int(outcomes[name]) + self._shift)
            return next(again, beyond)

        # Without numbers, only the same first result proves that it has started again.
        self._name = None
        if not (earlier and self._was_cut) or earlier[0].outcomes == outcomes:
            return 1
        self.may_stop, self._all_count = False, True
        from_start, from_end = (
            _distance(outcomes, step.outcomes) for step in (earlier[0], earlier[-1])
        )
        return earlier[-1].number + 1 if from_end < from_start else 1

    def whole(self, evaluation: Evaluation, goal: Goal, take: str, trial: Trial) -> Evaluation:
        """How the trial has ended, with the steps that it `kept`."""
        # A script that was ended after its last checkpoint has nothing left to do or to report.
        is_done = evaluation.is_silent and not self.has_steps
        if not self.kept or not (is_done or evaluation.status in ("completed", "stopped")):
            return evaluation
        tally, last = StepTally(goal if take == "best" else None, trial.params), evaluation.outcomes
        for step in self.kept:
            tally.add(step.outcomes)
        if last:
            # The attempt's other values go with its own best step.
            needed = {name: y for name, y in last.items() if name in goal.outcomes}
            if take != "best" or (before := tally.best(needed)) is None:
                return evaluation
            tally.add(dict(last))
            is_better = all(last.get(name) == y for name, y in tally.so_far().items())
            return evaluation if is_better else replace(evaluation, outcomes=before)
        if goal.is_failure(tally.so_far()):
            return evaluation
        if is_done:
            return replace(evaluation, status="completed", outcomes=tally.so_far(), error=None)
        return replace(evaluation, outcomes=tally.so_far())


def to_run_on(ledger: Ledger, proposals: Sequence[Proposal]) -> tuple[list[Proposal], list[Trial]]:
    """Those that need new trials, and for the checks the pruned trials that can go on instead."""
    stopped = ledger.trials(Status.STOPPED)
    pruned = {setting_key(t.params): t for t in stopped if t.result.pruned and not t.asked}
    checks = [setting_key(one.params) if one.reason == CHECK else None for one in proposals]
    new = [one for one, key in zip(proposals, checks, strict=True) if key not in pruned]
    return new, [pruned[key] for key in dict.fromkeys(checks) if key in pruned]


def _distance(first: Mapping[str, float], second: Mapping[str, float]) -> float:
    """The sum of the outcomes' relative differences."""
    pairs = ((first[name], second[name]) for name in first.keys() & second.keys())
    return sum(abs(a - b) / (abs(a) + abs(b)) for a, b in pairs if a != b and math.isfinite(a + b))


def _is_whole(value: float | None) -> bool:
    return value is not None and math.isfinite(value) and 0 <= value < MAX_STEP and value % 1 == 0
