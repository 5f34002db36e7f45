"""The trials in flight: a thread per slot starts them and commits each result as it arrives."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Self

from bo_campaign.ledger.rows import Trial
from bo_campaign.policy.failures import FailureWatch
from bo_campaign.tracking import Mirror
from bo_workers.dispatch import Pools
from bo_workers.job import Evaluation
from flows.link import Link
from flows.session import Session
from tasks.trials import evaluate


class Evaluations:
    """Slots refill themselves from the trials that were added, even while a batch is chosen.

    A trial starts only while `may_start` holds. After an `error`, those that run are finished.
    Leaving the `with` block ends them instead.
    """

    def __init__(
        self,
        session: Session,
        pools: Pools,
        mirror: Mirror,
        link: Link,
        may_start: Callable[[], bool],
        on_result: Callable[[Trial], None],
    ) -> None:
        self._session, self._pools, self._mirror, self._link = session, pools, mirror, link
        self._may_start, self._on_result = may_start, on_result
        self._threads = ThreadPoolExecutor(pools.slots, thread_name_prefix="slot")
        self._lock = threading.Lock()
        self._open = {trial.id: trial for trial in session.run.due()}
        self._submitted: set[int] = set()
        self._running: set[int] = set()
        self._closing = False
        self.blame = FailureWatch(
            session.campaign, session.ledger, session.budget(pools.slots).batch_size
        )
        self.changed = threading.Event()
        self.error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        self._session.run.give_up.set()
        self._pools.close()
        self._threads.shutdown(cancel_futures=True)

    @property
    def open(self) -> int:
        return len(self._open)

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def idle(self) -> bool:
        return not self._submitted

    @property
    def held(self) -> bool:
        """Whether something has gone so wrong that no further trial should start."""
        return self.error is not None or self.blame.alarmed or self._closing

    def add(self, trials: list[Trial]) -> None:
        with self._lock:
            self._open.update({trial.id: trial for trial in trials})

    def submit(self) -> None:
        """Queue the open trials that are not queued, in id order."""
        with self._lock:
            for trial in self._open.values():
                if trial.id not in self._submitted:
                    self._submitted.add(trial.id)
                    self._threads.submit(contextvars.copy_context().run, self._run, trial)

    def _run(self, trial: Trial) -> None:
        try:
            if not self.held and self._may_start():
                started, ended = partial(self._started, trial), partial(self._ended, trial)
                self._link.call_for_state(
                    evaluate, trial, self._pools, self._mlflow_run(trial), started, ended
                )
        except BaseException as error:
            self.error = self.error or error
        finally:
            with self._lock:
                self._submitted.discard(trial.id)
                self._running.discard(trial.id)
            self.changed.set()

    def _mlflow_run(self, trial: Trial) -> tuple[str, str] | None:
        objective = self._session.campaign.config.objective
        if objective is None or objective.kind not in ("python", "command"):
            return None  # Only the user's own code would log to it.
        run_id = self._mirror.run_id(trial.id)
        return (self._mirror.tracking_uri, run_id) if run_id else None

    def _started(self, trial: Trial, pool: str) -> None:
        self._running.add(trial.id)
        self._session.run.start(trial.id, pool)
        self.changed.set()

    def _ended(self, trial: Trial, evaluation: Evaluation) -> None:
        if evaluation.status == "interrupted":
            return
        broken = evaluation.status == "broken"
        recorded = self._session.run.record(
            trial,
            status="lost" if broken else evaluation.status,
            outcomes=evaluation.outcomes,
            error=evaluation.error or "",
            seconds=evaluation.seconds,
            pool=evaluation.pool,
        )
        with self._lock:
            self.blame.note(recorded, broken)
            self._on_result(recorded)
            del self._open[trial.id]
