"""Carrying the failure policy out: its rechecks and repeats, and what they mean for the ledger."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial

from bo_campaign.answers.progress import best_trials
from bo_campaign.config.file import CampaignFile
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import Trial
from bo_campaign.running.failure_policy import (
    BrokenSlot,
    Calm,
    Outage,
    Rechecking,
    Repeating,
    State,
    after_recheck,
    tries_here,
)
from bo_campaign.running.suspects import Suspects, error_kind, has_worked, trials_that_worked
from bo_campaign.wording import counted
from bo_core.problem.goal import Goal
from bo_core.status import Status

RECENT_TRIALS = 20
LONGEST_PAUSE_SECONDS = 30


@dataclass(frozen=True)
class Recheck:
    """Evaluate `trial`'s setting off the record, in any one of `slots`.

    It has worked once it is past `enough_steps`. `not_before` is on the monotonic clock.
    """

    trial: Trial
    slots: Sequence[int]
    enough_steps: float
    not_before: float

    def is_proved_by(self, goal: Goal, step: int, outcomes: dict[str, float]) -> bool:
        return step > self.enough_steps and not goal.is_failure(outcomes)


class Inquiry:
    """One run's inquiries. Call `review` before any trial starts, and do what it has set.

    While there is a `recheck`, nothing else is to start or be chosen. `slots` are those that work.
    `retrying` waits out a full disk.
    """

    def __init__(
        self,
        file: CampaignFile,
        ledger: LedgerWriter,
        slots: int,
        warn: Callable[[str], None],
        retrying: Callable[[Callable[[], None]], None],
    ) -> None:
        self._file, self._ledger, self._warn, self._retrying = file, ledger, warn, retrying
        self.suspects = Suspects(ledger)
        self.slots = list(range(slots))
        self.state: State = Calm()
        self.recheck: Recheck | None = None
        self._proven_slots: set[int] = set()  # in which a trial of this run has worked

    @property
    def repeat(self) -> tuple[int, int] | None:
        """The pending trial that is repeated, and the slot that it needs."""
        match self.state:
            case Repeating(slot, int(trial)):
                return trial, slot
        return None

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
        return self.suspects.seems_external(trial) and bool(trials_that_worked(self._ledger))

    def review(self, at_end: bool = False) -> None:
        if isinstance(self.state, Rechecking | Outage):
            return
        notes = self.suspects.notes
        if notes.repeated is not None:
            if self.repeat and self._ledger.trial(notes.repeated).is_open:
                return
            self._judge_repeat(self._ledger.trial(notes.repeated))
        if self.suspects.need_inquiry(at_end) or (at_end and self._doubts_a_slot()):
            if trials_that_worked(self._ledger):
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

    def note_recheck(self, error: str | None) -> None:
        """Take in how the recheck ended: without an `error`, it worked."""
        assert self.recheck and isinstance(self.state, Rechecking)
        tried, self.recheck = self.recheck.trial, None
        if error is not None:
            self.suspects.notes.blame_world(error_kind(error))
            self._commit(self._save)
        self.state = after_recheck(self.state, tried.id, error, self._tries(), len(self.slots) > 1)
        match self.state:
            case Rechecking():
                self.recheck = self._next_recheck(self.state)
            case Repeating(slot):
                self._repeat_a_suspect(slot)
            case BrokenSlot(slot):
                self._retire(slot, tried, error or "")

    def _open(self) -> None:
        slots = self.suspects.slots()
        counts = Counter(slots[t.id] for t in self.suspects.in_doubt() or self.suspects.trials())
        self.suspects.notes.is_open = True
        self._commit(self._save)
        self.state = Rechecking(max(self.slots, key=counts.__getitem__))
        self.recheck = self._next_recheck(self.state)

    def _commit(self, *writes: Callable[[], None]) -> None:
        """In one transaction, which is repeated while the ledger cannot take it."""

        def attempt() -> None:
            with self._ledger.transaction():
                for write in writes:
                    write()

        self._retrying(attempt)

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

    def _next_recheck(self, state: Rechecking) -> Recheck:
        """A quick and recent one, and another at each try. The best comes last.

        A script may name its files after the trial, so the best is also never cut short.
        """
        worked, space = trials_that_worked(self._ledger), self._file.problem.space
        best = {trial.id for trial in best_trials(self._file.goal, worked)}
        recent = worked[-RECENT_TRIALS:]
        allowed = [trial for trial in recent if not space.violation(trial.params)] or recent
        allowed.sort(key=lambda t: (t.id in best, t.status is not Status.COMPLETED, t.seconds or 0))
        tries = state.failed_here + state.failed_elsewhere
        trial = allowed[tries % len(allowed)]
        furthest = max((suspect.steps for suspect in self.suspects.trials()), default=0)
        # The longer trials take, the longer it is worth waiting for the world to come back.
        pause = min(tries * (trial.seconds or 0), LONGEST_PAUSE_SECONDS)
        enough_steps = math.inf if trial.id in best else furthest
        slots = [slot for slot in self.slots if (slot != state.slot) == state.elsewhere]
        return Recheck(trial, slots, enough_steps, time.monotonic() + pause)

    def _tries(self) -> int:
        suspects = self.suspects.slots()
        results = [trial for trial in self._ledger.results() if trial.id not in suspects]
        mishaps = sum(trial.status is Status.FAILED or trial.losses > 0 for trial in results)
        return tries_here(mishaps, len(results))

    def _repeat_a_suspect(self, slot: int) -> None:
        self.state = Calm()
        if not (in_doubt := self.suspects.in_doubt()):
            self._commit(self._close)
            return
        trial = min(in_doubt, key=lambda trial: (trial.losses, trial.seconds or 0))
        self.suspects.notes.repeated = trial.id
        self._commit(partial(self._run_again, [trial]), self._save)
        self.state = Repeating(slot, trial.id, error_kind(trial.error))

    def _judge_repeat(self, trial: Trial) -> None:
        """If a kill cut the repeat short, nothing is known of it, and the suspects run again."""
        suspects, notes = self.suspects, self.suspects.notes
        kind = self.state.error if isinstance(self.state, Repeating) else ""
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
        notes.repeated, self.state = None, Calm()
        self._commit(partial(self._run_again, cleared), self._save_or_close)

    def _retire(self, slot: int, tried: Trial, error: str) -> None:
        slots = self.suspects.slots()
        cleared = [trial for trial in self.suspects.trials() if slots[trial.id] == slot]
        self.slots.remove(slot)
        self.state = Calm()
        self._commit(partial(self._run_again, cleared))
        self._warn(
            f"Slot {slot} is broken, and this run goes on without it: settings that work in "
            f"another slot fail there. Its {counted(len(cleared), 'failed trial')} will run again. "
            f"With trial {tried.id}'s setting: {error.splitlines()[0]}"
        )

    def _run_again(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            if self._ledger.trial(trial.id).status is Status.FAILED:  # Unless a user was quicker.
                self._ledger.record(trial.id, Status.LOST, error=trial.error, seconds=trial.seconds)
                self._ledger.retry(trial.id)


def _listed(trials: Sequence[Trial]) -> str:
    if len(trials) > 8:
        return counted(len(trials), "other trial")
    return f"trial {', '.join(str(trial.id) for trial in trials)}"
