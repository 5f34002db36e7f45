"""Ending a run whose objective or world is broken, with no setting blamed for it.

A failed trial teaches the model to avoid its settings. That would mislead it when every trial
fails, so such trials are set aside as lost, and the next run repeats them.
"""

from __future__ import annotations

from collections.abc import Callable

from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import Trial
from bo_campaign.running.failure_policy import Outage
from bo_campaign.running.inquiry import Inquiry
from bo_campaign.running.suspects import has_worked
from bo_campaign.wording import counted
from bo_core.status import Status

FIRST_FAILURES = (3, 20)
"""Bounds on how many first trials must fail. Between them it is the whole initial design."""
LOSSES_IN_A_ROW = 3


class FailureWatch:
    """Notes each result of one run, and raises the alarm at a streak that no setting explains.

    Once any setting has worked, its `inquiry` looks into streaks of failures.
    """

    def __init__(
        self,
        file: CampaignFile,
        ledger: LedgerWriter,
        slots: int,
        warn: Callable[[str], None],
        retrying: Callable[[Callable[[], None]], None],
    ) -> None:
        self._file, self._ledger = file, ledger
        self.inquiry = Inquiry(file, ledger, slots, warn, retrying)
        results = ledger.results()
        evaluated = [trial for trial in results if trial.attempts]
        self._never_worked = not any(map(has_worked, evaluated))
        failed = [trial for trial in evaluated if trial.status is Status.FAILED]
        self._first_failures = failed if self._never_worked else []
        self._losses: list[Trial] = []
        self._broken: list[Trial] = []
        design = file.problem.initial - (len(results) - len(evaluated))
        self._limit = min(max(design, FIRST_FAILURES[0]), FIRST_FAILURES[1])

    def note(self, trial: Trial, slot: int = 0, broken: bool = False) -> None:
        if broken:
            self._broken.append(trial)
        elif trial.status is Status.LOST:
            self._losses.append(trial)
        else:
            self._losses = []
        if has_worked(trial):
            self._never_worked, self._first_failures = False, []
        elif trial.status is Status.FAILED and self._never_worked:
            self._first_failures.append(trial)
        self.inquiry.note(trial, slot)

    @property
    def outage(self) -> Outage | None:
        return self.inquiry.state if isinstance(self.inquiry.state, Outage) else None

    @property
    def alarmed(self) -> bool:
        """Start no trial now. One that is still running may yet lift the alarm."""
        return (
            bool(self._broken or self.outage)
            or len(self._first_failures) >= self._limit
            or len(self._losses) >= LOSSES_IN_A_ROW
        )

    def conclude(self) -> CampaignError | None:
        """Call when no trial runs any more. Sets blameless trials aside, and says why."""
        suspects = [*self._broken, *self._first_failures]
        if self.alarmed or self._never_worked:
            suspects += [*self._losses, *self.inquiry.suspects.trials()]
        if not (suspects or self.outage):
            return None
        self._ledger.set_aside(list({trial.id: trial for trial in suspects}.values()))
        name = self._file.document.name
        advice = "The model has learnt nothing from this. Once it is mended, "
        if self._file.is_lab:
            advice += "`optimize` runs the lost trials again."
        else:
            advice += f"`boflow run {name}` runs the lost trials again."
            if suspects:
                advice += f" `boflow logs {name} {suspects[0].id}` shows the whole output."
        example = f"Trial {suspects[0].id}: {suspects[0].error}" if suspects else ""
        if self._broken:
            cause = "The objective cannot be run."
        elif outage := self.outage:
            lost = counted(len({trial.id for trial in suspects}), "trial")
            cause = (
                "Settings that worked before fail now, so something else is to blame, such as "
                f"missing data, a licence or an edit. Recorded as lost, and not as failed: {lost}."
            )
            example = f"Trial {outage.trial}'s setting, tried again: {outage.error}"
        elif failures := self._first_failures:
            trials = "trial" if len(failures) == 1 else f"{len(failures)} trials all"
            cause = f"The first {trials} failed, so the objective is probably to blame."
            advice += " If the settings are to blame after all, narrow their ranges."
        else:
            cause = "Trials keep being lost, whatever their settings."
        return CampaignError(f"{cause}\n\n{example}\n\n{advice}")
