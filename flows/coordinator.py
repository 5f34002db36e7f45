"""The one loop behind every flow: choose when there is room, evaluate, log, and stop on time."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from contextlib import suppress
from statistics import fmean, median

from bo_campaign.errors import CampaignError
from bo_campaign.ledger.rows import Trial
from bo_campaign.policy.answer import store_answer
from bo_campaign.policy.budget import Plan
from bo_campaign.tracking import Mirror
from bo_workers.dispatch import Pools
from flows.evaluations import Evaluations
from flows.link import Link
from flows.narrator import Narrator
from flows.session import Ending, Session
from tasks import steps
from tasks.trials import log

TICK_SECONDS = 0.25
NEGLIGIBLE_WAIT = 0.02
"""Below this share of a trial's time, a slot had better wait for a choice that knows its result."""


def standby(slots: int, choose_seconds: float, trial_seconds: float) -> int:
    """How many trials to keep ready: twice as many as end, on average, during one choice."""
    if choose_seconds <= NEGLIGIBLE_WAIT * trial_seconds:
        return 0
    return min(slots, math.ceil(2 * slots * choose_seconds / max(trial_seconds, 1e-9)))


class Coordinator:
    """Chooses on the calling thread, where Ctrl-C can interrupt it. Slots have their own."""

    def __init__(self, session: Session, pools: Pools, mirror: Mirror, link: Link) -> None:
        self._session, self._ledger = session, session.ledger
        self._mirror, self._link, self._slots = mirror, link, pools.slots
        self._budget = session.budget(pools.slots)
        self._is_async = session.campaign.config.mode == "async"
        self._narrator = Narrator(session, self._budget, link)
        self._trials = Evaluations(
            session, pools, mirror, link, lambda: self._halt() is None, self._on_result
        )
        self._started = time.monotonic()
        self._choose_seconds: deque[float] = deque(maxlen=5)
        self._trial_seconds: deque[float] = deque(maxlen=4 * pools.slots)
        self._results = 0
        self._unlogged = False
        # Finishing what an earlier run left is a batch's worth of work too.
        self._batches_begun = self._as_batches(self._trials.open)

    def run(self) -> Ending:
        """Raises CampaignError if the campaign cannot go on."""
        self._link.crash_orphans(self._session.tag)
        self._narrator.begin(self._slots, self._trials.open)
        try:
            with self._trials:
                ending = self._loop()
        except BaseException:
            with suppress(CampaignError):
                self._trials.blame.settle()
            raise
        if self._trials.error is not None:
            raise self._trials.error
        problem = self._trials.blame.settle()
        if problem and (ending is None or ending.kind in ("finished", "advanced")):
            raise problem
        assert ending is not None
        self._log()
        if ending.kind != "cancelled":
            self._show("summing up")
            store_answer(self._session.campaign, self._ledger)
        self._link.log(logging.INFO, ending.describe())
        return ending

    def _loop(self) -> Ending | None:
        """Returns None if the trials are held for good."""
        trials = self._trials
        done: Ending | None = None
        decided_at = -1
        while not self._link.cancelled:
            trials.changed.clear()
            # In this order: once idle, nothing can change what is read next.
            idle, results, halt = trials.idle, self._results, self._halt()
            if trials.held or halt:
                if idle:
                    return None if trials.held else halt
            else:
                trials.submit()
                # A result can reopen the budget: a lost trial, or progress after a stall.
                if self._room() and not (done and decided_at == results):
                    done, decided_at = self._advance(), results
                    continue
                if done and idle and not trials.open:
                    return done
            self._show("finishing the running trials" if halt or trials.held else "evaluating")
            trials.changed.wait(TICK_SECONDS)
        return Ending("cancelled", "it was cancelled in Prefect")

    def _halt(self) -> Ending | None:
        """Why no further trial may start, even one that is already chosen."""
        if self._session.run.stop_requested():
            return Ending("stopped", "`boflow stop` asked for it")
        if self._budget.out_of_time(self._ledger):
            return Ending(
                "finished", stop.text if (stop := self._budget.spent(self._ledger)) else ""
            )
        seconds = self._session.limits.step_seconds
        if seconds is not None and time.monotonic() - self._started >= seconds:
            return self._end_of_step("this run's time is up")
        return None

    def _end_of_step(self, reason: str) -> Ending:
        spent = None if self._trials.open else self._budget.spent(self._ledger)
        return Ending("finished", spent.text) if spent else Ending("advanced", reason)

    def _room(self) -> int:
        """How many more trials there should be."""
        if not self._is_async:
            return 0 if self._trials.open or not self._trials.idle else self._budget.batch_size
        ready = 0
        if self._choose_seconds and (durations := self._trial_seconds.copy()):
            ready = standby(self._slots, median(self._choose_seconds), fmean(durations))
        return max(self._slots + ready - self._trials.open, 0)

    def _advance(self) -> Ending | None:
        """Add a batch, or say why there is none to add."""
        if self._trials.held:
            return None
        self._log()
        plan = self._budget.plan(self._ledger, self._wanted())
        if plan.stop:
            return Ending("finished", plan.stop.text)
        limit = self._session.limits.step_batches
        if limit is not None and self._batches_begun >= limit - 1e-9:
            return Ending("advanced", "this run's batches are done")
        try:
            trials = self._choose(plan)
        except CampaignError as error:
            self._trials.error = error  # The running trials still finish.
            return None
        self._trials.add(trials)
        self._batches_begun += self._as_batches(len(trials))
        if trials:
            return None
        stop = self._budget.spent(self._ledger)
        return Ending("finished", stop.text if stop else "no setting is left to try")

    def _wanted(self) -> int | None:
        """None leaves it to the budget: a full batch, or at first the whole initial design."""
        if not self._is_async or not self._ledger.batches():
            return None
        wanted = max(math.ceil(self._room() / self._session.campaign.config.replicates), 1)
        if (limit := self._session.limits.step_batches) is None:
            return wanted
        return max(min(wanted, round((limit - self._batches_begun) * self._budget.batch_size)), 1)

    def _as_batches(self, trials: int) -> float:
        if not self._is_async:
            return min(trials, 1)
        return trials / (self._budget.batch_size * self._session.campaign.config.replicates)

    def _choose(self, plan: Plan) -> list[Trial]:
        call, problem = self._link.call, self._session.campaign.problem
        start, history = time.monotonic(), self._ledger.history()
        seconds: dict[str, float] = {}
        self._show("fitting the model")
        fitted = call(steps.fit, problem, history, seconds)
        self._show("sampling θ")
        beliefs = call(steps.sample, fitted, history.batch, seconds)
        self._show("choosing")
        batch = call(steps.choose, beliefs, plan.count, history.batch, seconds)
        trials = self._session.run.patiently(
            lambda: self._ledger.add_batch(batch, plan.kind, seconds)
        )
        self._choose_seconds.append(time.monotonic() - start)
        self._narrator.chosen(batch, trials, sum(seconds.values()))
        return trials

    def _on_result(self, trial: Trial) -> None:
        self._results += 1
        self._unlogged = True
        if trial.is_result and trial.seconds is not None:
            self._trial_seconds.append(trial.seconds)
        self._narrator.result(trial)

    def _log(self) -> None:
        if self._unlogged:
            self._unlogged = False
            self._link.call(log, self._mirror, len(self._ledger.batches()) - 1)
            self._link.forget_results()

    def _show(self, activity: str) -> None:
        self._narrator.show(activity, self._trials.running, self._trials.open)
