"""Hand each trial to a free slot of any pool."""

from __future__ import annotations

import glob
import math
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.folder import CHECK_NAME, CONTROL_NAME, LOG_NAME
from bo_campaign.running.events import LEFT_BEHIND, Ended, Evaluation, Notice, Progress, Started
from bo_campaign.running.steps import StepTally
from bo_campaign.system import shell_line
from bo_core.records import Point
from bo_workers.hardware import slot_environments
from bo_workers.local import Attempt, LocalSlot
from bo_workers.logfile import LogFile
from bo_workers.messages import Job
from bo_workers.shared_files import SharedFileWatch
from bo_workers.tracking import PARAM_TAKEN, run_refusal, store_trouble
from objectives.command.arguments import command_line
from objectives.section import describe, make_trial

RunFinder = Callable[[int], tuple[str, str] | None]
"""From the number of an attempt to a tracking URI and the id of its trial's MLflow run."""
_NO_STOP = (math.inf, "")


class Slot(Protocol):
    """A place for one trial at a time: on this machine, or on a Dask cluster."""

    def run(self, job: Job) -> Attempt: ...

    def stop(self, trial_id: int) -> None: ...

    def close(self) -> None: ...


class Pools:
    """A campaign's slots. Any thread may call any method; leaving `with` ends every process.

    `events` is the one queue on which all trials report. Its reader may add events of its own.
    """

    def __init__(self, campaign: Campaign) -> None:
        self.events: SimpleQueue[Any] = SimpleQueue()
        self._campaign = campaign
        self._objective = describe(campaign)
        self._changed = threading.Condition()
        self._closed = False
        self._interrupts: dict[int, threading.Event] = {}  # for each trial that has a slot
        self._stops: dict[int, tuple[int, str]] = {}  # at which step each is to stop, and why
        self._shares_runs = True
        self._watch: SharedFileWatch | None = None
        with suppress(OSError):  # Each trial would report it.
            campaign.state.mkdir(exist_ok=True)
        pools = campaign.config.active_pools
        with campaign.located():
            self._slots: list[tuple[str, Slot]] = [
                (name, LocalSlot(environment)) for name, environment in slot_environments(pools)
            ]
        try:
            for name in [name for name, pool in pools.items() if pool.is_remote]:
                self._slots += self._connect(name)
        except BaseException:
            self.close()
            raise
        self._slots.sort(key=lambda slot: list(pools).index(slot[0]))
        self._free = set(range(len(self._slots)))  # the lowest goes first: the file's first pool
        section = campaign.config.objective
        if section and section.is_users_code and self.slots > 1:
            allowed = [*section.shared, glob.escape(campaign.path.name)]
            self._watch = SharedFileWatch(
                self._objective, allowed, campaign.ledger.trials(), self.events.put
            )

    def _connect(self, name: str) -> list[tuple[str, Slot]]:
        try:
            from bo_workers.dask.cluster import Cluster

            cluster = Cluster(name, self._campaign, self._objective)
        except ModuleNotFoundError as error:
            raise CampaignError(
                f"The pool '{name}' needs Dask ({error}). Run `pip install distributed "
                "dask-jobqueue`."
            ) from None
        return [(name, cluster)] * cluster.slots

    def __enter__(self) -> Pools:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def slots(self) -> int:
        return len(self._slots)

    def next_event(self, seconds: float) -> object | None:
        with suppress(Empty):
            return self.events.get(timeout=seconds)
        return None

    def evaluate(
        self,
        trial_id: int,
        params: Point,
        run_for: RunFinder | None = None,
        earlier: int = 0,
        slot: int | None = None,
    ) -> Evaluation:
        """Wait for a slot and run the trial, again if it is lost. It has had `earlier` attempts.

        Slots count from 0 through the pools. Without `slot`, it takes the first that is free.
        """
        trial = make_trial(self._campaign, trial_id, params)
        job = Job(self._objective, trial, str(self._campaign.trial_log(trial_id)))
        return self.run(job, run_for, earlier, slot)

    def evaluate_control(self, trial_id: int, params: Point, slot: int) -> Evaluation:
        """Run a recorded trial again in an empty folder, where it finds no checkpoint."""
        folder = self._campaign.state / CONTROL_NAME
        shutil.rmtree(folder, ignore_errors=True)
        trial = replace(make_trial(self._campaign, trial_id, params), folder=str(folder))
        return self.run(Job(self._objective, trial, str(folder / LOG_NAME)), slot=slot)

    def run(
        self, job: Job, run_for: RunFinder | None = None, earlier: int = 0, slot: int | None = None
    ) -> Evaluation:
        evaluation = Evaluation("interrupted")
        with self._free_slot(job.trial.id, slot) as taken:
            if taken:
                with self._watch.watching(job.trial) if self._watch else nullcontext():
                    evaluation = self._with_retries(*taken, job, run_for, earlier)
        self.events.put(Ended(job.trial.id, evaluation))
        return evaluation

    def stop(self, trial_id: int, reason: str, at_step: int = 0) -> None:
        """Have a running trial save and end. It counts as stopped, with its curve so far.

        If this attempt is lost first, the next one still gets as far as `at_step`.
        """
        with self._changed:
            if trial_id in self._interrupts and at_step < self._stops.get(trial_id, _NO_STOP)[0]:
                self._stops[trial_id] = at_step, reason

    def interrupt(self, trial_id: int) -> None:
        """End a running trial: its processes get SIGTERM, and time to save before SIGKILL."""
        if interrupt := self._interrupts.get(trial_id):
            interrupt.set()

    def close(self) -> None:
        """End every process. Each `evaluate`, running or waiting, returns as interrupted."""
        with self._changed:
            self._closed = True
            for trial_id in self._interrupts:
                self.interrupt(trial_id)
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._interrupts)
            for _, slot in self._slots:
                slot.close()
            if self._watch:
                self._watch.close()

    def _with_retries(
        self, pool: str, slot: Slot, job: Job, run_for: RunFinder | None, earlier: int
    ) -> Evaluation:
        assert self._campaign.config.objective
        for attempt in range(1, self._campaign.config.objective.retries + 2):
            if earlier + attempt > 1:
                LogFile(job.log).note(f"attempt {earlier + attempt}")
            if attempt > 1:
                # Whatever struck may not be over.
                self._interrupts[job.trial.id].wait(0.25 * min(attempt, 8))
            self.events.put(Started(job.trial.id, pool))
            mlflow_run = run_for(earlier + attempt) if run_for else None
            evaluation = self._attempt(slot, replace(job, mlflow_run=mlflow_run))
            if evaluation.status != "lost":
                break
        return replace(evaluation, attempts=attempt, pool=pool)

    def _attempt(self, slot: Slot, job: Job) -> Evaluation:
        try:
            # Level by level, so that a state folder that was moved away is not made anew.
            below = Path(job.trial.folder).relative_to(self._campaign.state)
            for folder in [*reversed(below.parents[:-1]), below]:
                (self._campaign.state / folder).mkdir(exist_ok=True)
            Path(job.log).touch()
        except OSError as error:
            return Evaluation("lost", error=f"Cannot write {job.trial.folder}: {error.strerror}.")
        if job.mlflow_run and self._shares_runs:
            evaluation = self._follow(slot, job)
            refusal = run_refusal(evaluation.error or "", *job.mlflow_run)
            if evaluation.status == "lost" or not refusal:
                return evaluation
            self._shares_runs &= refusal == PARAM_TAKEN
            LogFile(job.log).note("the script cannot use the trial's MLflow run; trying without")
            self.events.put(Notice(refusal))
        store_alone = job.mlflow_run and (job.mlflow_run[0], "")
        return self._follow(slot, replace(job, mlflow_run=store_alone))

    def _follow(self, slot: Slot, job: Job) -> Evaluation:
        """Pass on the steps of one attempt, until it ends or is interrupted."""
        trial_id, goal = job.trial.id, self._campaign.goal
        tally, was_told = (
            StepTally(goal if job.objective.best_by else None, job.trial.params),
            False,
        )
        evaluation, step = Evaluation("interrupted"), 0
        with closing(slot.run(job)) as attempt:
            try:
                while not self._interrupts[trial_id].is_set():
                    if step >= self._stops.get(trial_id, _NO_STOP)[0] and not was_told:
                        slot.stop(trial_id)
                        was_told = True
                    if self._watch:
                        self._watch.glance()
                    if progress := next(attempt):
                        if (step := progress.step) != LEFT_BEHIND:
                            tally.add(progress.outcomes)
                        self.events.put(progress)
            except StopIteration as end:
                evaluation = end.value
        if evaluation.status == "failed" and (trouble := store_trouble(evaluation.error or "")):
            return replace(evaluation, status="lost", error=f"MLflow's store failed: {trouble}.")
        if evaluation.status != "stopped":
            return evaluation
        why = self._stops.get(trial_id, _NO_STOP)[1] or evaluation.error
        return replace(tally.stopped(goal, why), seconds=evaluation.seconds)

    @contextmanager
    def _free_slot(self, trial_id: int, slot: int | None) -> Iterator[tuple[str, Slot] | None]:
        wanted = set(range(self.slots)) if slot is None else {slot}
        with self._changed:
            self._changed.wait_for(lambda: self._free & wanted or self._closed)
            index = None if self._closed else min(self._free & wanted)
            if index is not None:
                self._free.remove(index)
                self._interrupts[trial_id] = threading.Event()
        try:
            yield None if index is None else self._slots[index]
        finally:
            if index is not None:
                with self._changed:
                    del self._interrupts[trial_id]
                    self._stops.pop(trial_id, None)
                    self._free.add(index)
                    self._changed.notify_all()


def run_one(campaign: Campaign, params: Point) -> tuple[str | None, Evaluation, Path, int]:
    """Evaluate off the record. Gives any command, what was read, the log and the steps."""
    objective, folder = describe(campaign), campaign.state / CHECK_NAME
    # A script may name its files after the trial, and must not overwrite a real one's.
    unused = max((trial.id + 1 for trial in campaign.ledger.trials()), default=0)
    trial = replace(make_trial(campaign, unused, params), folder=str(folder))
    log = folder / campaign.trial_log(0).name
    shutil.rmtree(folder, ignore_errors=True)  # The script must find no checkpoint there.
    command = shell_line(*command_line(objective, trial)) if objective.kind == "command" else None
    with Pools(campaign) as pools:
        evaluation = pools.run(Job(objective, trial, str(log)))
    events = [pools.events.get() for _ in range(pools.events.qsize())]
    steps = max((event.step for event in events if isinstance(event, Progress)), default=0)
    return command, evaluation, log, steps
