"""Failed trials whose settings may not be to blame, as the ledger keeps them from run to run.

A failed trial is a *suspect* until a trial works in its slot. An error that has stood an inquiry is
*familiar*, and opens another only in a streak twice as long as any before. So a region that really
fails costs a few checks, however often it is hit.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import Trial
from bo_core.status import Status

STREAK = 2
FAMILIAR_STREAK = 4
FAILED_REPEATS = (6, 0.05)
"""After this many, plus this share of the results, every error counts as familiar."""

# These only call for a closer look. The verdict always comes from running something.
_SOUNDS_EXTERNAL = re.compile(
    r"\[(Errno|WinError) |OSError|FileNotFound|No such file|Permission ?(denied|Error)"
    r"|Connection|Stale file handle|Input/output error|licen[cs]e",
    re.IGNORECASE,
)


@dataclass
class InquiryNotes:
    """What the ledger keeps of inquiries. Errors go by their `error_kind`."""

    is_open: bool = False
    repeated: int | None = None  # the suspect that is running again
    failed_repeats: dict[str, int] = field(default_factory=dict)
    external: list[str] = field(default_factory=list)  # errors that turned out to be the world's
    longest_streak: int = 0  # that was the settings' fault

    def blame_world(self, kind: str) -> None:
        self.failed_repeats.pop(kind, None)
        self.external = list(dict.fromkeys([*self.external, kind]))


def error_kind(error: str) -> str:
    """The first line of an error, without the numbers, which differ from trial to trial."""
    return re.sub(r"-?\w*\d[\w.+-]*", "#", error.partition("\n")[0][:300])


def has_worked(trial: Trial) -> bool:
    return trial.status is Status.COMPLETED or (trial.status is Status.STOPPED and trial.steps > 0)


def add_suspect(ledger: LedgerWriter, trial_id: int, slot: int) -> None:
    """Call in the transaction that records the failure, so that a kill cannot part the two."""
    ledger.remember("suspects", {**ledger.recall("suspects", {}), str(trial_id): slot})


class Suspects:
    """The failures that have not been cleared up, and whether they call for an inquiry."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.notes = InquiryNotes(**ledger.recall("inquiry", {}))

    def slots(self) -> dict[int, int]:
        """By trial, the slot in which it failed."""
        stored = self._ledger.recall("suspects", {})
        failed = {trial.id for trial in self._ledger.trials(Status.FAILED)} if stored else set()
        return {int(key): slot for key, slot in stored.items() if int(key) in failed}

    def trials(self) -> list[Trial]:
        return [self._ledger.trial(trial_id) for trial_id in self.slots()]

    def seems_external(self, trial: Trial) -> bool:
        first_line = trial.error.partition("\n")[0]
        return error_kind(trial.error) in self.notes.external or bool(
            _SOUNDS_EXTERNAL.search(first_line)
        )

    def is_familiar(self, trial: Trial) -> bool:
        repeats, (least, share) = self.notes.failed_repeats, FAILED_REPEATS
        if repeats.get(error_kind(trial.error), 0) >= (2 if self.seems_external(trial) else 1):
            return True
        return sum(repeats.values()) >= least + share * len(self._ledger.results())

    def is_long(self, streak: Sequence[Trial]) -> bool:
        return len(streak) >= max(FAMILIAR_STREAK, 2 * self.notes.longest_streak)

    def in_doubt(self) -> list[Trial]:
        """The suspects that make a streak. One is enough if its error seems to be the world's."""
        suspects = self.trials()
        unfamiliar = [trial for trial in suspects if not self.is_familiar(trial)]
        if len(unfamiliar) >= STREAK or any(map(self.seems_external, unfamiliar)):
            return unfamiliar
        return suspects if self.is_long(suspects) else []

    def need_inquiry(self, at_end: bool = False) -> bool:
        """`at_end` of a campaign, its last failures may be the start of a streak."""
        if not (suspects := self.trials()):
            return False
        if self.notes.is_open or self.in_doubt():
            return True
        if not at_end:
            return False
        latest = max((trial.id for trial in trials_that_worked(self._ledger)), default=-1)
        last = [trial for trial in suspects if trial.id > latest]
        return len(last) >= STREAK or not all(map(self.is_familiar, last))


def trials_that_worked(ledger: Ledger) -> list[Trial]:
    """The trials that a run has evaluated, and that worked."""
    return [trial for trial in ledger.results() if trial.attempts and has_worked(trial)]
