"""Trials that their callers evaluate: their steps, their early stopping, and their leases.

Such a trial stays pending while it is worked on. All that is known of it is in the ledger, so any
process may take its next step.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from bo_campaign.config.sections import format_duration
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import CurveStep, Trial
from bo_campaign.running.outcomes import listed, read_step
from bo_campaign.running.steps import KEPT_PER_DOUBLING, StepTally, is_kept
from bo_core.errors import InputError
from bo_core.problem import Problem
from bo_core.records import CHECK, REPEAT
from bo_core.status import Status
from bo_core.stopping import Stopper

MAX_STEP = 10**9
MAX_LEASE_SECONDS = 366 * 86400
_LEASE = "lease "


def checked_lease(seconds: object) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, Real):
        raise InputError(f"{seconds!r} is no number of seconds.", ("lease",))
    if not 0 < float(seconds) <= MAX_LEASE_SECONDS:
        raise InputError("give more than 0 seconds, and at most a year.", ("lease",))
    return float(seconds)


def lease_out(ledger: LedgerWriter, trials: Iterable[Trial], seconds: float | None) -> None:
    """These trials are lost unless they are heard of within `seconds`, if that is given."""
    for trial in trials if seconds else ():
        ledger.remember(f"{_LEASE}{trial.id}", {"seconds": seconds, "heard": time.time()})


def end_leases(ledger: LedgerWriter, trials: Iterable[Trial]) -> None:
    for trial in trials:
        if trial.asked and not trial.is_open:
            ledger.forget(f"{_LEASE}{trial.id}")


def has_leases(ledger: Ledger) -> bool:
    return bool(ledger.recall_all(_LEASE))


def overdue(ledger: Ledger) -> dict[int, float]:
    """By trial, the length of each lease that has run out."""
    leases, now = ledger.recall_all(_LEASE).items(), time.time()
    return {int(key): one["seconds"] for key, one in leases if now > one["heard"] + one["seconds"]}


def end_overdue(ledger: LedgerWriter) -> None:
    """Call it in a transaction."""
    awaited = {trial.id for trial in ledger.trials(Status.PENDING) if trial.asked}
    for trial_id, seconds in overdue(ledger).items():
        ledger.forget(f"{_LEASE}{trial_id}")
        if trial_id in awaited:
            error = f"Nothing was heard of it within its lease of {format_duration(seconds)}."
            ledger.remember(f"lapsed {trial_id}", seconds)
            ledger.record(trial_id, Status.LOST, error=error)


def result_of(problem: Problem, trial: Trial, curve: Sequence[CurveStep]) -> dict[str, float]:
    """The outcomes of a trial that ends with this curve."""
    tally = StepTally(problem.goal if problem.take == "best" else None, trial.params)
    for step in curve:
        tally.add(step.outcomes)
    return tally.so_far()


class AskedSteps:
    """Takes in steps. Between calls, it keeps only what the stopping rule has learnt."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._stopper = Stopper(problem)
        self._learnt: dict[int, Trial] = {}

    def add(self, ledger: LedgerWriter, trial_id: int, number: int, reported: Any) -> bool:
        """Whether the trial goes on. If not, it is then stopped. Call it in a transaction."""
        trial, step = ledger.trial(trial_id), self._checked(number, reported)
        if trial.status is Status.RUNNING:
            raise InputError(f"Trial {trial.id} is being evaluated by a run, which has its steps.")
        if not (trial.is_open or trial.is_presumed):
            return False

        # Any word of it renews its lease, also one that had run out.
        lease = ledger.recall(f"{_LEASE}{trial.id}", {}).get("seconds")
        if trial.status is Status.LOST:
            trial, lease = ledger.retry(trial.id), ledger.recall(f"lapsed {trial.id}")
        lease_out(ledger, [trial], lease)

        curve = ledger.curve(trial.id)
        is_news = all(known.number != step.number for known in curve)
        if is_news and (len(curve) < 2 * KEPT_PER_DOUBLING or is_kept(step.number)):
            ledger.add_steps(trial.id, [step])
        if not (is_news and self._problem.early_stopping):
            return trial.is_open

        goes_on = self._judge(ledger, trial, curve, step) or trial.reason in (REPEAT, CHECK)
        if trial.is_open and goes_on:
            return True
        if not trial.is_open and step.number >= self._length_of(trial):
            ledger.retry(trial.id)  # Its caller has run it to the end all the same.
            return True
        self._stop(ledger, trial, sorted([*curve, step], key=lambda one: one.number))
        return False

    def _length_of(self, trial: Trial) -> float:
        given = self._problem.early_stopping and self._problem.early_stopping.max_step
        length = trial.params.get(given) if isinstance(given, str) else self._stopper.length
        return float(length or math.inf)

    def _checked(self, number: int, reported: Any) -> CurveStep:
        if isinstance(number, bool) or not isinstance(number, Integral):
            raise InputError(f"{number!r} is no whole number.", ("step",))
        if not 0 <= number <= MAX_STEP:
            raise InputError(f"give a number from 0 to {MAX_STEP:,}.", ("step",))
        wanted = list(self._problem.goal.outcomes)
        if not (outcomes := read_step(reported, wanted)):
            raise InputError(f"give a number for at least one of {listed(wanted)}.", ("outcomes",))
        return CurveStep(int(number), outcomes)

    def _judge(
        self, ledger: Ledger, trial: Trial, curve: Sequence[CurveStep], step: CurveStep
    ) -> bool:
        whole = {one.id: one for one in ledger.trials(Status.COMPLETED)}
        if any(whole.get(key) is not one for key, one in self._learnt.items()):  # a correction
            self._stopper, self._learnt = Stopper(self._problem), {}
        for key in whole.keys() - self._learnt.keys():
            self._stopper.end(key, whole[key].result)
        self._learnt = whole
        self._stopper.begin(trial.id, trial.params)
        try:
            for known in curve:
                self._stopper.report(trial.id, known.number, known.outcomes)
            return self._stopper.report(trial.id, step.number, step.outcomes)
        finally:
            self._stopper.end(trial.id)

    def _stop(self, ledger: LedgerWriter, trial: Trial, curve: Sequence[CurveStep]) -> None:
        why = trial.error or (
            f"Stopped early: at step {curve[-1].number} it was unlikely to become the best."
        )
        outcomes: Mapping[str, float] = result_of(self._problem, trial, curve)
        if self._problem.goal.is_failure(outcomes):
            ledger.record(trial.id, Status.FAILED, error=f"It diverged. {why}")
        else:
            ledger.record(trial.id, Status.STOPPED, outcomes, error=why, pruned=True)
