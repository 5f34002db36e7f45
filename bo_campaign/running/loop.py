"""The one loop: it records what happens in a run, and decides what is next, on one thread."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from bo_campaign.errors import CampaignError
from bo_campaign.record.trial import CurveStep, Trial
from bo_campaign.running.budget import Budget
from bo_campaign.running.chooser import Chosen, NextBatch, Steps
from bo_campaign.running.display import Display
from bo_campaign.running.ending import CANCELLED, Ending, EndReason, Limits
from bo_campaign.running.events import (
    LEFT_BEHIND,
    Ended,
    Evaluation,
    FileClash,
    Notice,
    Progress,
    Started,
)
from bo_campaign.running.failures import FailureWatch
from bo_campaign.running.pacing import AsyncPacing, Pacing
from bo_campaign.running.reporter import ProgressReporter
from bo_campaign.running.run import Run
from bo_core.errors import InputError
from bo_core.status import Status

TICK_SECONDS = 0.25
"""How often the loop looks for what sends no event: other processes' orders, and the clock."""


class Slots(Protocol):
    """Where trials run: the pools, or this process."""

    @property
    def slots(self) -> int: ...

    def next_event(self, seconds: float) -> object | None:
        """None if none comes in that time."""

    def stop(self, trial_id: int, reason: str, at_step: int = 0) -> None: ...

    def interrupt(self, trial_id: int) -> None: ...

    def close(self) -> None: ...


class Tasks(Protocol):
    """How work is begun: as Prefect's tasks, or plainly. Its end arrives as an event."""

    @property
    def steps(self) -> Steps | None: ...

    @property
    def runs_beside(self) -> bool:
        """Whether trials go on while the loop does something else, such as choosing."""

    def evaluate(self, trial: Trial, slot: int) -> Future[Any]: ...

    def recheck(self, trial: Trial, slot: int) -> Future[Any]: ...

    def choose(self, choice: Callable[[], NextBatch]) -> None: ...

    def log(self, trials: list[Trial]) -> None: ...

    def close(self) -> None:
        """Cancel a choice that is under way."""


@dataclass
class InFlight:
    """A trial that was handed to a slot. It is `void` if another process changed it first."""

    trial: Trial
    slot: int
    task: Future[Any]
    void: bool = False
    step: int = 0  # as its attempt counts
    number: int = 0  # as its curve does
    is_recheck: bool = False
    has_worked: bool = False  # of a recheck that need not run to its end


class EventLoop:
    """One run of a campaign. After an error, no trial starts and those that run are finished."""

    def __init__(
        self,
        run: Run,
        budget: Budget,
        limits: Limits,
        next_batch: Callable[[Budget, int | None, Steps | None], NextBatch],
        pools: Slots,
        tasks: Tasks,
        display: Display,
    ) -> None:
        self._campaign, self._run, self._ledger, config = run.file, run, run.ledger, run.file.config
        self._budget, self._next_batch, self._pools, self._tasks = budget, next_batch, pools, tasks
        pacing = AsyncPacing if config.mode == "async" else Pacing
        self._pacing = pacing(
            pools.slots, self._budget.batch_size, config.replicates, self._budget.fills_slots
        )
        self._failures = FailureWatch(
            self._campaign, self._ledger, pools.slots, display.warn, self._run.retrying
        )
        self._inquiry, self._display = self._failures.inquiry, display
        self._reporter = ProgressReporter(self._campaign, self._ledger, self._budget, display)

        self._waiting, self._ignores_budget = self._run.due(), limits.waiting_only
        self._in_flight: dict[int, InFlight] = {}
        self._unrecorded: deque[object] = deque()  # events, which leave only once they are handled
        self._unlogged: list[Trial] = []
        self._error: BaseException | None = None
        self._halt: Ending | None = None  # why no trial may start, even one that is chosen
        self._no_more: Ending | None = None  # why the last choice brought no trials
        self._choosing_since: float | None = None
        self._chosen_at = -1  # the ledger's cursor when the last choice began
        self._deadline = time.monotonic() + (limits.step_seconds or math.inf)
        self._batches_left = math.inf if limits.step_batches is None else limits.step_batches
        if limits.waiting_only:
            self._batches_left = 0
        # Finishing what an earlier run left is a batch's worth of work too.
        self._batches_left -= self._pacing.as_batches(len(self._waiting))

    def turn(self, is_cancelled: Callable[[], bool] = lambda: False) -> Ending:
        """Run to the end. Raises if the campaign cannot go on."""
        self._reporter.begin(self._pools.slots, len(self._waiting))
        has_ended = False
        try:
            while not (cancelled := is_cancelled()) and self._goes_on():
                for trial, slot in self._trials_to_start():
                    self._start(trial, slot)
                for trial, slot in self._rechecks_to_start():  # after a streak of failures
                    self._start_recheck(trial, slot)
                for batch in self._batches_to_log():
                    self._tasks.log(batch)
                if self._should_choose():
                    self._choose()  # fit → sample → choose
                self._record_events()
            has_ended = True
        finally:
            self._wind_up(has_ended)
        for batch in self._batches_to_log(at_end=True):
            self._tasks.log(batch)
        return self._conclude(cancelled)

    def _wind_up(self, has_ended: bool) -> None:
        self._run.give_up.set()
        self._pools.close()
        self._tasks.close()
        wait([flight.task for flight in self._in_flight.values()])
        # Results that came in at the last moment. An interrupt may have struck just after a commit.
        with suppress(CampaignError):
            for trial in self._ledger.results():
                self._in_flight.pop(trial.id, None)
        self._record(seconds=0, patience=math.inf)
        if self._error or not has_ended:
            with suppress(CampaignError):
                self._failures.conclude()

    # Deciding

    def _goes_on(self) -> bool:
        """Take stock. False once nothing is under way, and nothing more will be begun."""
        self._error = self._error or self._run.hold.displacement()
        self._halt = self._reason_to_halt()
        if self._has_work(at_end=False):
            return True
        # The last failures may be the start of a streak. After a step, the next will see.
        is_step = self._no_more and self._no_more.reason is EndReason.ADVANCED
        return not is_step and self._has_work(at_end=True)

    def _has_work(self, at_end: bool) -> bool:
        if self._may_inquire:
            try:
                self._inquiry.review(at_end)
            except CampaignError as error:
                self._error = error
        self._waiting = [trial for trial in self._run.due() if trial.id not in self._in_flight]
        if self._in_flight or self._choosing_since:
            return True
        if self._may_inquire and (self._inquiry.recheck or self._inquiry.repeat):
            return True
        return not self._is_held and (bool(self._waiting) or self._should_choose())

    def _trials_to_start(self) -> list[tuple[Trial, int]]:
        """Each with its slot. A suspect that is repeated goes first, even past the budget."""
        free, waiting, starts = self._free_slots, self._waiting, []
        if self._may_inquire and self._inquiry.repeat:
            trial_id, slot = self._inquiry.repeat
            if slot in free:
                starts = [(trial, slot) for trial in waiting if trial.id == trial_id]
            waiting = [trial for trial in waiting if trial.id != trial_id]
            free = [other for other in free if other != slot]
        return starts if self._is_held else [*starts, *zip(waiting, free, strict=False)]

    def _rechecks_to_start(self) -> list[tuple[Trial, int]]:
        recheck = self._inquiry.recheck
        if not (recheck and self._may_inquire) or time.monotonic() < recheck.not_before:
            return []
        if recheck.trial.id in self._in_flight:
            return []
        return [(recheck.trial, slot) for slot in self._free_slots if slot in recheck.slots][:1]

    def _should_choose(self) -> bool:
        if self._is_held or self._choosing_since or not self._pacing.has_room(len(self._open)):
            return False
        # A result can reopen the budget: a lost trial, or progress after a stall.
        return not self._no_more or self._ledger.cursor() != self._chosen_at

    def _batches_to_log(self, at_end: bool = False) -> list[list[Trial]]:
        """Trials that have ended, a batch to a list. With `at_end`, unfinished batches too."""
        if self._inquiry.recheck and not at_end:
            return []  # Some of them may yet run again.
        batches = self._pacing.to_log(self._unlogged, [] if at_end else self._open)
        if at_end and self._unlogged and not batches:
            batches = [self._unlogged]
        logged = {trial.id for batch in batches for trial in batch}
        self._unlogged = [trial for trial in self._unlogged if trial.id not in logged]
        return batches

    def _conclude(self, cancelled: bool) -> Ending:
        """How the run has ended. Raises if the campaign cannot go on."""
        if self._error:
            raise self._error
        ending = CANCELLED if cancelled else self._halt or self._no_more
        problem = self._failures.conclude()
        if problem and not (ending and ending.reason in (EndReason.STOPPED, EndReason.CANCELLED)):
            raise problem
        assert ending
        if ending.reason is EndReason.ADVANCED and not self._run.due():
            stop = self._budget.spent(self._ledger)
            ending = Ending(EndReason.FINISHED, stop.text) if stop else ending
        self._show("summing up")
        return ending

    @property
    def _open(self) -> list[Trial]:
        return [*(flight.trial for flight in self._in_flight.values()), *self._waiting]

    @property
    def _is_held(self) -> bool:
        return bool(self._halt or self._error or self._failures.alarmed or self._inquiry.recheck)

    @property
    def _may_inquire(self) -> bool:
        """A spent budget ends no inquiry. After `stop` or an error, the next run takes it up."""
        is_stopped = self._halt and self._halt.reason is EndReason.STOPPED
        return not (is_stopped or self._error or self._failures.alarmed)

    @property
    def _free_slots(self) -> list[int]:
        busy = {flight.slot for flight in self._in_flight.values()}
        return [slot for slot in self._inquiry.slots if slot not in busy]

    def _reason_to_halt(self) -> Ending | None:
        if self._run.stop_requested():
            return Ending(EndReason.STOPPED, "`boflow stop` asked for it")
        if self._halt:
            return self._halt
        if not self._ignores_budget and (stop := self._budget.halt(self._ledger)):
            return Ending(EndReason.FINISHED, stop.text)
        if time.monotonic() >= self._deadline:
            return Ending(EndReason.ADVANCED, "this run's time is up")
        return None

    # Beginning work

    def _start(self, trial: Trial, slot: int) -> None:
        self._waiting.remove(trial)
        self._in_flight[trial.id] = InFlight(trial, slot, self._tasks.evaluate(trial, slot))

    def _start_recheck(self, trial: Trial, slot: int) -> None:
        task = self._tasks.recheck(trial, slot)
        self._in_flight[trial.id] = InFlight(trial, slot, task, is_recheck=True)
        self._display.say(f"  Are the settings to blame? Trying trial {trial.id}'s again.")

    def _choose(self) -> None:
        self._choosing_since, self._chosen_at = time.monotonic(), self._ledger.cursor()
        if self._batches_left < 1e-9:  # Only ask whether the campaign is finished too.
            self._tasks.choose(lambda: NextBatch(stop=self._budget.plan(self._ledger).stop))
            return
        count = None  # The very first choice is the whole initial design.
        if self._chosen_at:
            count = self._pacing.settings_to_choose(len(self._open), self._batches_left)
        self._tasks.choose(partial(self._next_batch, self._budget, count, self._tasks.steps))

    # Recording

    def _record_events(self) -> None:
        """Wait a moment for events, and record all that have come."""
        if self._inquiry.recheck and self._may_inquire:
            self._show("trying a setting that worked")
        elif self._is_held:
            self._show("finishing the running trials")
        else:
            self._show("choosing" if self._choosing_since else "evaluating")
        over = [flight for flight in self._in_flight.values() if flight.task.done()]
        has_taken_all = self._record(TICK_SECONDS, patience=TICK_SECONDS)
        self._look_after_curves()
        if not has_taken_all:  # An `Ended` may still be waiting behind its trial's steps.
            return
        for flight in over:
            if self._in_flight.get(flight.trial.id) is flight:  # Its task sent no `Ended`.
                del self._in_flight[flight.trial.id]
                crash = flight.task.exception() or RuntimeError(flight.task.result())
                self._error = self._error or crash

    def _record(self, seconds: float, patience: float) -> bool:
        """Wait `seconds` for an event. Take those that follow at once, for up to `patience`.

        Returns whether none is left.
        """
        deadline = time.monotonic() + patience
        while True:
            while self._unrecorded:
                try:
                    self._handle(self._unrecorded[0])
                except CampaignError as error:
                    self._error = self._error or error
                last = self._unrecorded.popleft()
                if isinstance(last, Progress) and time.monotonic() > deadline:
                    return False
            if (event := self._pools.next_event(seconds)) is None:
                return True
            self._unrecorded.append(event)
            seconds = 0

    def _handle(self, event: object) -> None:
        match event:
            case Progress(trial_id, number, outcomes) if number == LEFT_BEHIND:
                self._run.curves.left_behind(trial_id, outcomes)
            case Started(trial_id) | Progress(trial_id) | Ended(trial_id) if (
                trial_id in self._in_flight and self._in_flight[trial_id].is_recheck
            ):
                self._on_recheck(self._in_flight[trial_id], event)
            case Started(trial_id, pool) if trial_id in self._in_flight:
                self._on_started(self._in_flight[trial_id], pool)
            case Progress(trial_id, number, outcomes) if trial_id in self._in_flight:
                if not self._in_flight[trial_id].void:
                    self._on_step(self._in_flight[trial_id], CurveStep(number, outcomes))
            case Notice(text):
                self._reporter.warn_once(text)
            case Ended(trial_id, evaluation) if trial_id in self._in_flight:
                try:
                    self._on_ended(self._in_flight[trial_id], evaluation)
                except CampaignError as error:
                    self._error = error  # It says where the results are kept.
                del self._in_flight[trial_id]
            case FileClash():
                self._on_clash(event)
            case Chosen(outcome):
                self._on_chosen(outcome)

    def _on_started(self, flight: InFlight, pool: str) -> None:
        now = self._run.start(flight.trial.id, pool)
        if now is None or now.params != flight.trial.params:
            flight.void = True
            self._pools.interrupt(flight.trial.id)
            if now:  # It was amended, and starts again with its new settings.
                self._run.retrying(partial(self._ledger.retry, now.id))

    def _on_step(self, flight: InFlight, step: CurveStep) -> None:
        placed, reason = self._run.curves.add(flight.trial.id, step)
        flight.step, flight.number = step.number, placed.number
        self._reporter.step(Progress(flight.trial.id, placed.number, placed.outcomes))
        if reason:
            self._pools.stop(flight.trial.id, reason, step.number)
        self._run.curves.flush()
        self._keep_to_the_steps()

    def _keep_to_the_steps(self) -> None:
        """Once the budget's steps are spent, a trial stops unless that was its last step."""
        if self._budget.steps is None or self._ignores_budget:
            return
        repeated = self._inquiry.suspects.notes.repeated
        flights = [flight for flight in self._in_flight.values() if not flight.is_recheck]
        ended = sum(t.steps for t in self._ledger.trials() if t.attempts and not t.is_open)
        if stop := self._budget.steps_spent(ended + sum(flight.number for flight in flights)):
            for flight in flights:
                if flight.trial.id != repeated:
                    at_step = 0 if self._tasks.runs_beside else flight.step + 1
                    self._pools.stop(flight.trial.id, f"Stopped: {stop.text}.", at_step)

    def _look_after_curves(self) -> None:
        self._run.curves.flush()
        self._keep_to_the_steps()
        for trial_id, reason in self._run.curves.ordered_to_stop().items():
            self._pools.stop(trial_id, reason)
        if self._inquiry.recheck and not self._may_inquire:
            self._pools.interrupt(self._inquiry.recheck.trial.id)

    def _on_recheck(self, flight: InFlight, event: object) -> None:
        recheck, goal = self._inquiry.recheck, self._campaign.goal
        assert recheck
        if isinstance(event, Progress) and recheck.is_proved_by(goal, event.step, event.outcomes):
            flight.has_worked = True
            self._pools.stop(flight.trial.id, "It has got further than the failed trials.")
        elif isinstance(event, Ended):
            del self._in_flight[flight.trial.id]
            status, outcomes = event.evaluation.status, event.evaluation.outcomes
            if flight.has_worked or (status in ("completed", "stopped") and outcomes):
                self._inquiry.note_recheck(None)
            elif status != "interrupted" and not self._run.hold.displacement():
                self._inquiry.note_recheck(event.evaluation.error or status)
                if self._failures.outage:  # Running trials and MLflow may put off the error.
                    self._display.warn("No setting works now, so the run is ending.")

    def _on_ended(self, flight: InFlight, evaluation: Evaluation) -> None:
        if flight.void or evaluation.status == "interrupted":
            return
        broken, evaluation = evaluation.status == "broken", self._with_words_read(evaluation)
        evaluation = self._run.curves.whole(flight.trial, evaluation)
        trial = self._run.record(
            flight.trial,
            flight.slot,
            status=Status.LOST if broken else Status(evaluation.status),
            outcomes=evaluation.outcomes,
            error=evaluation.error or "",
            seconds=evaluation.seconds,
            pool=evaluation.pool,
            pruned=flight.trial.id in self._run.curves.pruned,
        )
        self._unlogged = [*(other for other in self._unlogged if other.id != trial.id), trial]
        if trial.is_result:
            self._pacing.trial_seconds.append(evaluation.seconds)
        self._reporter.result(trial)
        self._failures.note(trial, flight.slot, broken)

    def _with_words_read(self, evaluation: Evaluation) -> Evaluation:
        declared, outcomes = self._campaign.goal.declared, dict(evaluation.outcomes)
        for name, text in evaluation.outcomes.items():
            try:
                if isinstance(text, str):
                    outcomes[name] = declared[name].read(text, (name,))
            except InputError as error:
                del outcomes[name]
                evaluation = replace(evaluation, status="failed", error=f"The outcome {error}")
        return replace(evaluation, outcomes=outcomes)

    def _on_clash(self, clash: FileClash) -> None:
        for trial_id, flight in self._in_flight.items():
            flight.void = True
            self._pools.interrupt(trial_id)
        self._error = self._run.distrust(clash.trials, clash.path)

    def _on_chosen(self, chosen: NextBatch | BaseException) -> None:
        began, self._choosing_since, self._no_more = self._choosing_since or 0, None, None
        if isinstance(chosen, KeyboardInterrupt):
            return  # The loop is being left.
        if isinstance(chosen, BaseException):
            self._error = self._error or chosen
            return
        self._reporter.chosen(chosen)
        if chosen.trials:
            if self._tasks.runs_beside:
                self._pacing.choose_seconds.append(time.monotonic() - began)
            self._batches_left -= self._pacing.as_batches(len(chosen.trials))
        elif chosen.stop:
            self._no_more = Ending(EndReason.FINISHED, chosen.stop.text)
        else:
            self._no_more = Ending(EndReason.ADVANCED, "this run's batches are done")

    def _show(self, activity: str) -> None:
        self._reporter.show(activity, len(self._in_flight), len(self._waiting))
