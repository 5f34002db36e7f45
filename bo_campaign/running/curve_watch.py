"""The curves of running trials: getting their steps on record, and saying which are to stop."""

from __future__ import annotations

import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignError
from bo_campaign.folder import take_trial_stops
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import CurveStep, Trial
from bo_campaign.running.asked import result_of
from bo_campaign.running.attempts import Attempt
from bo_campaign.running.events import Evaluation
from bo_core.errors import InputError
from bo_core.stopping import Stopper

FLUSH_SECONDS = 0.25
"""Steps are committed together, at most this often: each commit waits for the disk."""


class CurveWatch:
    """Takes in the steps of one run's trials. It holds only those that are not yet committed."""

    def __init__(self, file: CampaignFile, ledger: LedgerWriter) -> None:
        self._file, self._ledger = file, ledger
        self._stopper = Stopper(file.problem, [trial.result for trial in ledger.results()])
        self._unwritten: dict[int, list[CurveStep]] = defaultdict(list)
        self._attempts: dict[int, Attempt] = {}
        self.pruned: set[int] = set()
        """The running trials that the rule has said are to stop."""
        self._flushed = 0.0

    def begin(self, trial_id: int) -> None:
        """An attempt is about to start. The steps of the one before stay the trial's."""
        self.flush(now=True)
        self._unwritten.pop(trial_id, None)
        self._stopper.end(trial_id)
        objective = self._file.config.objective
        with suppress(InputError):  # It has been withdrawn.
            trial = self._ledger.trial(trial_id)
            self._attempts[trial_id] = Attempt.of(
                self._ledger, trial, objective.step if objective else None
            )
            self._stopper.begin(trial_id, trial.params)

    def left_behind(self, trial_id: int, outcomes: dict[str, float]) -> None:
        if attempt := self._attempts.get(trial_id):
            attempt.left_behind(outcomes)

    def add(self, trial_id: int, step: CurveStep) -> tuple[CurveStep, str | None]:
        """The step as the curve numbers it, and why the trial should stop there, if it should."""
        attempt = self._attempts.setdefault(trial_id, Attempt())
        is_first, step = not attempt.has_steps, attempt.place(step)
        self._unwritten[trial_id] += [*attempt.take_recovered(before=step.number), step]
        for kept in attempt.kept if is_first else ():
            if kept.number < step.number:
                self._stopper.report(trial_id, kept.number, kept.outcomes)
        if self._stopper.report(trial_id, step.number, step.outcomes) or not attempt.may_stop:
            return step, None
        self.pruned.add(trial_id)
        return step, f"Stopped early: at step {step.number} it was unlikely to become the best."

    def whole(self, trial: Trial, evaluation: Evaluation) -> Evaluation:
        """How a trial has ended, by all its attempts."""
        attempt = self._attempts.get(trial.id) or Attempt()
        self._unwritten[trial.id] += attempt.take_recovered()
        evaluation = attempt.whole(evaluation, self._file.goal, self._file.problem.take, trial)
        if trial.pruned and evaluation.status == "failed":
            # A script may refuse a folder that it has used, which says nothing of the setting.
            self.flush(now=True)
            so_far = result_of(self._file.problem, trial, self._ledger.curve(trial.id))
            if not self._file.goal.is_failure(so_far):
                error = f"It could not be run on: {evaluation.error}"
                evaluation = replace(evaluation, status="stopped", outcomes=so_far, error=error)
        return replace(evaluation, seconds=evaluation.seconds + (trial.seconds or 0))

    def ordered_to_stop(self) -> dict[int, str]:
        """The trials that `boflow stop --trial` has named since the last call, and the reason."""
        return dict.fromkeys(take_trial_stops(self._file), "Stopped by `boflow stop`.")

    def flush(self, now: bool = False) -> None:
        """Steps that the ledger cannot take stay for the next call: only a result is urgent."""
        if self._unwritten and (now or time.monotonic() - self._flushed >= FLUSH_SECONDS):
            with suppress(CampaignError):
                with self._ledger.transaction():
                    for trial_id, steps in self._unwritten.items():
                        self._ledger.add_steps(trial_id, steps)
                self._unwritten.clear()
            self._flushed = time.monotonic()

    def end(self, trial: Trial) -> None:
        self._attempts.pop(trial.id, None)
        self.pruned.discard(trial.id)
        self._stopper.end(trial.id, trial.result if trial.is_result else None)
