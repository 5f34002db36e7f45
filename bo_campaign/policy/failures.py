"""Telling a bad setting from a broken script or a broken world.

A failed trial teaches the model to avoid its settings. That would mislead it when every trial
fails, so such a streak ends the run, and the next run repeats it.
"""

from __future__ import annotations

from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.rows import Trial
from bo_campaign.ledger.writer import LedgerWriter

FIRST_FAILURES = (3, 20)
"""Bounds on how many first trials must fail. Between them it is the whole initial design."""
FAILURES_AFTER_RESUME = 8
LOSSES_IN_A_ROW = 3


class FailureWatch:
    """Notes each result of one run, and raises the alarm at a streak that no setting explains."""

    def __init__(self, file: CampaignFile, ledger: LedgerWriter, batch_size: int) -> None:
        self._file, self._ledger = file, ledger
        results = ledger.results()
        evaluated = [trial for trial in results if trial.attempts]
        self._never_worked = all(trial.status == "failed" for trial in evaluated)
        self._worked_in_this_run = False
        self._failures = evaluated if self._never_worked else []
        self._losses: list[Trial] = []
        self._broken: list[Trial] = []
        if self._never_worked:
            design = file.problem.initial - (len(results) - len(evaluated))
            self._limit = min(max(design, FIRST_FAILURES[0]), FIRST_FAILURES[1])
        else:
            self._limit = max(batch_size, FAILURES_AFTER_RESUME)

    def note(self, trial: Trial, broken: bool = False) -> None:
        if broken:
            self._broken.append(trial)
        elif trial.status == "lost":
            self._losses.append(trial)
        else:
            self._losses = []
        if trial.status == "completed" or (trial.status == "stopped" and trial.steps):
            self._never_worked, self._worked_in_this_run, self._failures = False, True, []
        # With an objective that has worked before, a setting gets a second chance only once.
        innocent = self._never_worked or not (self._worked_in_this_run or trial.losses)
        if trial.status == "failed" and innocent:
            self._failures.append(trial)

    @property
    def alarmed(self) -> bool:
        """Start no trial now. One that is still running may yet lift the alarm."""
        return (
            bool(self._broken)
            or len(self._failures) >= self._limit
            or len(self._losses) >= LOSSES_IN_A_ROW
        )

    def settle(self) -> CampaignError | None:
        """Call when no trial runs any more. Sets blameless trials aside, and says why."""
        failures = self._failures if self._never_worked or self.alarmed else []
        lost_world = len(self._losses) >= LOSSES_IN_A_ROW or self._never_worked
        losses = self._losses if lost_world else []
        suspects = [*self._broken, *failures, *losses]
        if not suspects:
            return None
        self._ledger.set_aside(suspects)
        first, name = suspects[0], self._file.document.name
        if self._broken:
            cause = "The objective cannot be run."
        elif failures:
            trials = "trial" if len(failures) == 1 else f"{len(failures)} trials all"
            cause = f"The first {trials} failed, so the objective is probably to blame."
        else:
            cause = "Trials keep being lost, whatever their settings."
        advice = "The model has learnt nothing from this. Once it is mended, "
        if self._file.is_lab:
            advice += "`optimize` runs the lost trials again."
        else:
            advice += (
                f"`boflow run {name}` runs the lost trials again. "
                f"`boflow logs {name} {first.id}` shows the whole output."
            )
        if failures and not self._broken:
            advice += " If the settings are to blame after all, narrow their ranges."
        return CampaignError(f"{cause}\n\nTrial {first.id}: {first.error}\n\n{advice}")
