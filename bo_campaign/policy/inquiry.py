"""Finding out whether a streak of failures is the fault of the settings or of the world.

A failed trial is a *suspect* until a trial works in its slot. Several at once open an inquiry:

1. The *control*, a setting that has worked, is evaluated off the record in the suspects' slot.
   If it keeps failing there, the world is at fault, or the slot alone if it works in another.
2. If it works, the world may only just have come back, so one suspect is *repeated*. If that
   works too, the others run again. If it fails as before, the failures stand.

An error that has stood this test is *familiar*, and opens an inquiry only in a streak twice as
long as any before. So a region that really fails costs a few checks, however often it is hit.
"""

from __future__ import annotations

import math
import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial

from bo_campaign.config.file import CampaignFile
from bo_campaign.ledger.progress import best_trials
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import Trial
from bo_campaign.wording import counted
from bo_core.problem.goal import Goal
from bo_core.status import Status

STREAK = 2
FAMILIAR_STREAK = 4
FALSE_ALARMS = 0.001
"""A control must fail so often that an objective which fails at random does so this rarely."""
CONTROL_TRIES = (3, 8)
TRIES_ELSEWHERE = 2
RECENT_CONTROLS = 20
LONGEST_PAUSE_SECONDS = 30
FAILED_REPEATS = (6, 0.05)
"""After this many, plus this share of the results, every error counts as familiar."""

# These only call for a closer look. The verdict always comes from running something.
_SOUNDS_EXTERNAL = re.compile(
    r"\[(Errno|WinError) |OSError|FileNotFound|No such file|Permission ?(denied|Error)"
    r"|Connection|Stale file handle|Input/output error|licen[cs]e",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Control:
    """Evaluate `trial`'s setting off the record, in any one of `slots`.

    It has worked once it is past `enough_steps`. `not_before` is on the monotonic clock.
    """

    trial: Trial
    slots: Sequence[int]
    enough_steps: float
    not_before: float

    def is_proved_by(self, goal: Goal, step: int, outcomes: dict[str, float]) -> bool:
        return step > self.enough_steps and not goal.is_failure(outcomes)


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
        latest = max((trial.id for trial in _workers(self._ledger)), default=-1)
        last = [trial for trial in suspects if trial.id > latest]
        return len(last) >= STREAK or not all(map(self.is_familiar, last))


class Inquiry:
    """One run's inquiries. Call `review` before any trial starts, and do what it has set.

    While there is a `control`, nothing else is to start or be chosen. `repeat` names a pending
    trial and the slot that it needs. `slots` are those that work. `outage` is set once the world
    is at fault: the control that failed, and its error. `patiently` waits out a full disk.
    """

    def __init__(
        self,
        file: CampaignFile,
        ledger: LedgerWriter,
        slots: int,
        warn: Callable[[str], None],
        patiently: Callable[[Callable[[], None]], None],
    ) -> None:
        self._file, self._ledger, self._warn, self._patiently = file, ledger, warn, patiently
        self.suspects = Suspects(ledger)
        self.slots = list(range(slots))
        self.control: Control | None = None
        self.repeat: tuple[int, int] | None = None
        self.outage: tuple[Trial, str] | None = None
        self._first_error = ""  # of the trial that is repeated
        self._slot = 0  # the one under inquiry
        self._failed_here = self._failed_elsewhere = 0
        self._worked_elsewhere = False
        self._proven_slots: set[int] = set()  # in which a trial of this run has worked

    def note(self, trial: Trial, slot: int) -> None:
        """Take in a result that has just been recorded."""
        suspects = self.suspects
        if has_worked(trial):
            self._proven_slots.add(slot)
        if has_worked(trial) and not suspects.need_inquiry():
            if slot in (slots := suspects.slots()).values():
                others = {str(key): where for key, where in slots.items() if where != slot}
                self._commit(partial(self._ledger.remember, "suspects", others))
        elif trial.status is Status.FAILED and self._gets_second_chance(trial):
            self._commit(partial(self._run_again, [trial]))
            self._warn(f"Trial {trial.id} runs again: its error may not be its setting's.")

    def _gets_second_chance(self, trial: Trial) -> bool:
        """For a passing fault, running the trial again is the cheapest check of all."""
        if trial.losses or self.suspects.is_familiar(trial):
            return False
        return self.suspects.seems_external(trial) and bool(_workers(self._ledger))

    def review(self, at_end: bool = False) -> None:
        if self.control or self.outage:
            return
        notes = self.suspects.notes
        if notes.repeated is not None:
            if self.repeat and self._ledger.trial(notes.repeated).is_open:
                return
            self._judge_repeat(self._ledger.trial(notes.repeated))
        if self.suspects.need_inquiry(at_end) or (at_end and self._doubts_a_slot()):
            if _workers(self._ledger):
                self._open()
        elif notes.is_open:
            self._commit(self._close)

    def _doubts_a_slot(self) -> bool:
        """A broken slot that is also slow may have had time for only one trial, and no streak."""
        unproven = set(self.slots) - self._proven_slots
        return bool(self._proven_slots) and any(
            slot in unproven and not self.suspects.is_familiar(self._ledger.trial(trial_id))
            for trial_id, slot in self.suspects.slots().items()
        )

    def note_control(self, slot: int, error: str | None) -> None:
        """Take in how the control ended: without an `error`, it worked."""
        assert self.control
        tried = self.control.trial
        if error is not None:
            self.suspects.notes.blame_world(error_kind(error))
            self._commit(self._save)
        if error is None and slot == self._slot:
            self._repeat_a_suspect()
            return
        if error is None:
            self._worked_elsewhere = True  # Or the world is back: one more try here tells.
        elif slot != self._slot:
            self._failed_elsewhere += 1
        elif self._worked_elsewhere:
            self._retire_slot(tried, error)
            return
        else:
            self._failed_here += 1
        others = [other for other in self.slots if other != self._slot]
        if error is None or self._failed_here < self._tries():
            self._set_control([self._slot])
        elif others and self._failed_elsewhere < TRIES_ELSEWHERE:
            self._set_control(others)
        else:
            self.control, self.outage = None, (tried, error)

    def _open(self) -> None:
        slots = self.suspects.slots()
        counts = Counter(slots[t.id] for t in self.suspects.in_doubt() or self.suspects.trials())
        self._slot = max(self.slots, key=counts.__getitem__)
        self._failed_here, self._failed_elsewhere, self._worked_elsewhere = 0, 0, False
        self.suspects.notes.is_open = True
        self._commit(self._save)
        self._set_control([self._slot])

    def _commit(self, *writes: Callable[[], None]) -> None:
        """In one transaction, which is repeated while the ledger cannot take it."""

        def attempt() -> None:
            with self._ledger.transaction():
                for write in writes:
                    write()

        self._patiently(attempt)

    def _close(self) -> None:
        """The failures that are left stand."""
        self.suspects.notes.is_open = False
        self._ledger.remember("suspects", {})
        self._save()

    def _save_or_close(self) -> None:
        if self.suspects.in_doubt():
            self._save()
        else:
            self._close()

    def _save(self) -> None:
        self._ledger.remember("inquiry", asdict(self.suspects.notes))

    def _set_control(self, slots: Sequence[int]) -> None:
        """A quick and recent one, and another at each try. The best comes last.

        A script may name its files after the trial, so the best is also never cut short.
        """
        workers, space = _workers(self._ledger), self._file.problem.space
        best = {trial.id for trial in best_trials(self._file.goal, workers)}
        recent = workers[-RECENT_CONTROLS:]
        allowed = [trial for trial in recent if not space.violation(trial.params)] or recent
        allowed.sort(key=lambda t: (t.id in best, t.status is not Status.COMPLETED, t.seconds or 0))
        tries = self._failed_here + self._failed_elsewhere
        trial = allowed[tries % len(allowed)]
        furthest = max((suspect.steps for suspect in self.suspects.trials()), default=0)
        # The longer trials take, the longer it is worth waiting for the world to come back.
        pause = min(tries * (trial.seconds or 0), LONGEST_PAUSE_SECONDS)
        enough_steps = math.inf if trial.id in best else furthest
        self.control = Control(trial, slots, enough_steps, time.monotonic() + pause)

    def _tries(self) -> int:
        suspects = self.suspects.slots()
        results = [trial for trial in self._ledger.results() if trial.id not in suspects]
        mishaps = sum(trial.status is Status.FAILED or trial.losses > 0 for trial in results)
        chance = (mishaps + 1) / (len(results) + 3)
        least, most = CONTROL_TRIES
        return min(max(math.ceil(math.log(FALSE_ALARMS, chance)), least), most)

    def _repeat_a_suspect(self) -> None:
        self.control = None
        if not (in_doubt := self.suspects.in_doubt()):
            self._commit(self._close)
            return
        trial = min(in_doubt, key=lambda trial: (trial.losses, trial.seconds or 0))
        self.suspects.notes.repeated, self._first_error = trial.id, error_kind(trial.error)
        self._commit(partial(self._run_again, [trial]), self._save)
        self.repeat = trial.id, self._slot

    def _judge_repeat(self, trial: Trial) -> None:
        """If a kill cut the repeat short, nothing is known of it, and the suspects run again."""
        suspects, notes, kind = self.suspects, self.suspects.notes, self._first_error
        streak, cleared = suspects.trials(), []
        if self.repeat and trial.status is Status.FAILED:
            again = error_kind(trial.error)
            notes.failed_repeats[again] = notes.failed_repeats.get(again, 0) + 1
            if suspects.is_long(streak):
                notes.longest_streak = len(streak)
        elif self.repeat and has_worked(trial):
            notes.blame_world(kind)
        if trial.status is not Status.FAILED or error_kind(trial.error) != kind:
            cleared = [
                other
                for other in streak
                if other.id != trial.id
                and (not kind or error_kind(other.error) == kind or not suspects.is_familiar(other))
            ]
        if self.repeat and has_worked(trial):
            rest = f", so {_listed(cleared)} will run again too" if cleared else ""
            self._warn(f"Trial {trial.id} works now. Its setting was not to blame{rest}.")
        notes.repeated, self.repeat = None, None
        self._commit(partial(self._run_again, cleared), self._save_or_close)

    def _retire_slot(self, control: Trial, error: str) -> None:
        slots = self.suspects.slots()
        cleared = [trial for trial in self.suspects.trials() if slots[trial.id] == self._slot]
        self.slots.remove(self._slot)
        self.control = None
        self._commit(partial(self._run_again, cleared))
        self._warn(
            f"Slot {self._slot} is broken, and this run goes on without it: settings that work in "
            f"another slot fail there. Its {counted(len(cleared), 'failed trial')} will run again. "
            f"With trial {control.id}'s setting: {error.splitlines()[0]}"
        )

    def _run_again(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            if self._ledger.trial(trial.id).status is Status.FAILED:  # Unless a user was quicker.
                self._ledger.record(trial.id, Status.LOST, error=trial.error, seconds=trial.seconds)
                self._ledger.retry(trial.id)


def _workers(ledger: Ledger) -> list[Trial]:
    """The trials that a run has evaluated, and that worked."""
    return [trial for trial in ledger.results() if trial.attempts and has_worked(trial)]


def _listed(trials: Sequence[Trial]) -> str:
    if len(trials) > 8:
        return counted(len(trials), "other trial")
    return f"trial {', '.join(str(trial.id) for trial in trials)}"
