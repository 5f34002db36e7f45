"""The connection to Prefect, which shows the work. A campaign carries on without it."""

from __future__ import annotations

import contextvars
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import httpx
from prefect import get_run_logger, runtime
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.context import FlowRunContext, SyncClientContext
from prefect.states import Crashed

from bo_campaign.masking import Mask
from bo_campaign.running.display import Display, Overview
from bo_campaign.system import watch_parent
from flows.prefect_internals import send_or_abandon
from tasks.patience import REQUEST_SECONDS, impatient_client, retrying

POLL_SECONDS = 2
RECORDS_POLL_SECONDS = 0.5
FLUSH_SECONDS = 5
"""How long the end of a run waits for a server that makes no progress."""

UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
FINISHED = ["COMPLETED", "FAILED", "CANCELLED", "CRASHED"]
_is_orphaned = watch_parent("PREFECT__FLOW_RUN_ID")
_TASK_LOG = logging.getLogger("prefect.task_runs")


class PrefectConnection(Display):
    """Knows whether the flow run's server answers, and copies the lines for `display` to its log.

    A `deployed` run is cancelled by the death of the runner or worker that started it.
    """

    def __init__(self, display: Display, deployed: bool = False) -> None:
        self._display, self._deployed = display, deployed
        self.mask = Mask()
        self._run_id: str | None = None
        self._answers, self._cancelled = True, False
        self._tasks = 0
        self._counting = threading.Lock()

    @property
    def up(self) -> bool:
        return self._run_id is not None and self._answers

    @property
    def cancelled(self) -> bool:
        return self._cancelled or (self._deployed and _is_orphaned())

    def say(self, text: str) -> None:
        self._display.say(text)
        self.log(text)

    def warn(self, text: str) -> None:
        self._display.warn(self.mask(text))  # A step's warnings go to its log.

    def update(self, overview: Overview) -> None:
        self._display.update(overview)

    def log(self, text: str) -> None:
        if self.up:
            get_run_logger().info("%s", self.mask(text))

    def engine_client(self) -> SyncClientContext:
        """A flow that starts in this context fails at once in an outage, and not after minutes."""

        def refuse_in_outage(request: httpx.Request) -> None:
            if not self._answers:
                raise ConnectionError("Prefect does not answer.")

        hooks = {"request": [refuse_in_outage]}
        return SyncClientContext({"timeout": REQUEST_SECONDS, "event_hooks": hooks})

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Follow the flow run, if there is one, and at the end see that its records are sent."""
        if FlowRunContext.get() is None:
            yield
            return
        self._run_id, over, level = runtime.flow_run.id, threading.Event(), _TASK_LOG.level
        # A line per task that says Completed would bury the campaign's own log.
        _TASK_LOG.setLevel(logging.WARNING)
        in_context = contextvars.copy_context().run
        threading.Thread(target=in_context, args=[self._poll, over], daemon=True).start()
        try:
            yield
        finally:
            over.set()
            try:
                self._await_task_records()
                self._answers = True
            except BaseException as error:
                self._answers = False
                if not isinstance(error, Exception):
                    raise  # a second Ctrl-C
            finally:
                send_or_abandon(FLUSH_SECONDS if self._answers else 0)
                _TASK_LOG.setLevel(level)

    def expect_task(self) -> None:
        with self._counting:
            self._tasks += 1

    def forget_results(self) -> None:
        """Prefect keeps a state for each value that a task returns, which adds up in a long run."""
        if context := FlowRunContext.get():
            context.run_results.clear()

    def _poll(self, over: threading.Event) -> None:
        """`boflow run` has no runner that would pass a cancellation on, so ask."""
        run_id: Any = self._run_id
        with impatient_client() as client:
            while not over.wait(POLL_SECONDS):
                try:
                    state = retrying(lambda: client.read_flow_run(run_id)).state_type
                except Exception:
                    if self._answers and not over.is_set():
                        self.warn("Prefect does not answer. The campaign goes on without it.")
                        self._answers = False
                else:
                    self._answers = True
                    self._cancelled |= state in (StateType.CANCELLING, StateType.CANCELLED)

    def _await_task_records(self) -> None:
        """Tasks reach the server as events, and a server that ends drops those in its queue."""
        recorded = {
            "flow_runs": {"id": {"any_": [self._run_id]}},
            "task_runs": {"state": {"type": {"any_": FINISHED}}},
        }
        with impatient_client() as client:
            ask = partial(client.request, "POST", "/task_runs/count", json=recorded)
            best, deadline = -1, time.monotonic() + FLUSH_SECONDS
            while best < self._tasks and time.monotonic() < deadline:
                count = (retrying(ask) if self._answers else ask()).json()
                if count > best:
                    best, deadline = count, time.monotonic() + FLUSH_SECONDS
                if best < self._tasks:
                    time.sleep(RECORDS_POLL_SECONDS)

    def crash_orphans(self, tag: str) -> None:
        """A killed run stays Running for ever. Whoever holds the lock knows that it is dead."""
        if not self.up:
            return
        with suppress(Exception), impatient_client() as client:
            retrying(lambda: _crash_other_runs(client, tag, self._run_id))


def _crash_other_runs(client: SyncPrefectClient, tag: str, own_id: str | None) -> None:
    crashed = "Its process died. The campaign has been resumed since."
    unfinished = {"state": {"type": {"any_": UNFINISHED}}}
    tagged = filters.FlowRunFilter.model_validate({"tags": {"all_": [tag]}, **unfinished})
    for run in client.read_flow_runs(flow_run_filter=tagged):
        if str(run.id) == own_id:
            continue
        for task_run in client.read_task_runs(
            flow_run_filter=filters.FlowRunFilter.model_validate({"id": {"any_": [run.id]}}),
            task_run_filter=filters.TaskRunFilter.model_validate(unfinished),
        ):
            client.set_task_run_state(task_run.id, Crashed(message=crashed), force=True)
        client.set_flow_run_state(run.id, Crashed(message=crashed), force=True)


@contextmanager
def quiet_console() -> Iterator[None]:
    """Leave the terminal to our own progress lines. Prefect's UI still gets the flow's log."""
    names = ("prefect", "prefect._internal", "EventsWorker", "APILogWorker")
    before = [(log, log.handlers, log.propagate) for log in map(logging.getLogger, names)]
    for logger, _, _ in before:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    # Otherwise each batch of log lines that cannot be sent is reported on stderr.
    raised, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        yield
    finally:
        # The engine logs once more after the flow, and a local server is about to end.
        send_or_abandon(FLUSH_SECONDS)
        logging.raiseExceptions = raised
        for logger, handlers, propagate in before:
            logger.handlers, logger.propagate = handlers, propagate
