"""Hand each trial to a free slot of any pool."""

from __future__ import annotations

import heapq
import shlex
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_core.records import Point
from bo_workers.hardware import slot_environments
from bo_workers.job import Evaluation, Job
from bo_workers.local import LocalSlot
from bo_workers.logfile import LogFile
from objectives.command import command_line
from objectives.section import describe, make_trial


class Slot(Protocol):
    def run(self, job: Job, cancelled: Callable[[], bool]) -> Evaluation: ...

    def close(self) -> None: ...


class Pools:
    """A campaign's slots. Any thread may call any method; leaving `with` ends every process."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._objective = describe(campaign)
        self._closed = threading.Event()
        self._changed = threading.Condition()
        self._shares_runs = True
        pools = campaign.config.active_pools
        with campaign.located():
            self._slots: list[tuple[str, Slot]] = [
                (name, LocalSlot(environment)) for name, environment in slot_environments(pools)
            ]
        try:
            for name in [name for name, pool in pools.items() if pool.dask]:
                self._slots += self._connect(name)
        except BaseException:
            self.close()
            raise
        self._slots.sort(key=lambda slot: list(pools).index(slot[0]))
        self._free = list(range(len(self._slots)))  # a heap: the file's first pool goes first

    def _connect(self, name: str) -> list[tuple[str, Slot]]:
        try:
            from bo_workers.cluster import Cluster
        except ModuleNotFoundError as error:
            raise CampaignError(
                f"The pool '{name}' needs Dask ({error}). Run `pip install 'boflow[dask]'`."
            ) from None
        cluster = Cluster(name, self._campaign, self._objective)
        return [(name, cluster)] * cluster.slots

    def __enter__(self) -> Pools:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def slots(self) -> int:
        return len(self._slots)

    def evaluate(
        self,
        trial_id: int,
        params: Point,
        mlflow_run: tuple[str, str] | None = None,
        on_start: Callable[[str], object] | None = None,
    ) -> Evaluation:
        """Wait for a slot, tell `on_start` its pool, and run the trial, again if it is lost."""
        trial = make_trial(self._campaign, trial_id, params)
        job = Job(self._objective, trial, str(self._campaign.trial_log(trial_id)), mlflow_run)
        return self.run(job, on_start)

    def run(self, job: Job, on_start: Callable[[str], object] | None = None) -> Evaluation:
        assert self._campaign.config.objective
        with self._free_slot() as taken:
            if taken is None:
                return Evaluation("interrupted")
            pool, slot = taken
            if on_start:
                on_start(pool)
            for attempt in range(1, self._campaign.config.objective.retries + 2):
                if attempt > 1:
                    LogFile(job.log).note(f"attempt {attempt}")
                    self._closed.wait(0.25 * min(attempt, 8))  # whatever struck may not be over
                evaluation = self._attempt(slot, job)
                if evaluation.status != "lost":
                    break
            return replace(evaluation, pool=pool, attempts=attempt)

    def close(self) -> None:
        """End every process. Each `evaluate`, running or waiting, returns as interrupted."""
        self._closed.set()
        with self._changed:
            self._changed.notify_all()
        for _, slot in self._slots:
            slot.close()

    def _attempt(self, slot: Slot, job: Job) -> Evaluation:
        try:
            Path(job.trial.folder).mkdir(parents=True, exist_ok=True)
            Path(job.log).touch()
        except OSError as error:
            return Evaluation("lost", error=f"Cannot write {job.trial.folder}: {error.strerror}.")
        if job.mlflow_run and self._shares_runs:
            evaluation = slot.run(job, self._closed.is_set)
            if not refuses_run(evaluation.error or "", job.mlflow_run[1]):
                return evaluation
            self._shares_runs = False
            LogFile(job.log).note("the script cannot use the trial's MLflow run; trying without")
        return slot.run(replace(job, mlflow_run=None), self._closed.is_set)

    @contextmanager
    def _free_slot(self) -> Iterator[tuple[str, Slot] | None]:
        with self._changed:
            self._changed.wait_for(lambda: self._free or self._closed.is_set())
            index = None if self._closed.is_set() else heapq.heappop(self._free)
        try:
            yield None if index is None else self._slots[index]
        finally:
            if index is not None:
                with self._changed:
                    heapq.heappush(self._free, index)
                    self._changed.notify()


def refuses_run(error: str, run_id: str) -> bool:
    """Whether MLflow stopped a script, as it does one that sets its own experiment or store."""
    return "mlflow.exceptions." in error and (run_id in error or "API request" in error)


def run_one(campaign: Campaign, params: Point) -> tuple[str | None, Evaluation, Path]:
    """Evaluate a setting off the record. Gives the command, if any, what was read, and the log."""
    objective, folder = describe(campaign), campaign.state / "check"
    trial = replace(make_trial(campaign, 0, params), folder=str(folder))
    log = folder / campaign.trial_log(0).name
    log.unlink(missing_ok=True)
    command = shlex.join(command_line(objective, trial)) if objective.kind == "command" else None
    with Pools(campaign) as pools:
        return command, pools.run(Job(objective, trial, str(log))), log
