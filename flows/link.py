"""The connection to Prefect, which shows the work. A campaign carries on without it."""

from __future__ import annotations

import contextvars
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from typing import Any, ParamSpec, Self, TypeVar

import httpx
from prefect import Task, get_client, get_run_logger, settings
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.states import Crashed
from prefect.utilities.annotations import quote

P = ParamSpec("P")
R = TypeVar("R")

POLL_SECONDS = 2
REQUEST_SECONDS = 15
FLUSH_SECONDS = 5
"""How long the end of a run waits for a server that makes no progress."""

UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
FINISHED = ["COMPLETED", "FAILED", "CANCELLED", "CRASHED"]
_FIRST_PARENT = os.getppid()
_TASK_LOG = logging.getLogger("prefect.task_runs")


class Link:
    """Inside a flow, runs tasks through Prefect while its server answers. Otherwise calls them.

    A `deployed` run is cancelled by the death of the runner or worker that started it.
    """

    def __init__(self, warn: Callable[[str], None], deployed: bool = False) -> None:
        self._warn, self._deployed = warn, deployed
        self._context: Any = FlowRunContext.get()
        self._run_id: Any = getattr(self._context and self._context.flow_run, "id", None)
        self._logger = get_run_logger() if self._run_id else None
        self._shown = 0
        self._counting = threading.Lock()
        self._closed = threading.Event()
        self.up = self._run_id is not None
        self._cancelled = False

    @property
    def cancelled(self) -> bool:
        return self._cancelled or (self._deployed and os.getppid() != _FIRST_PARENT)

    def __enter__(self) -> Self:
        # A line per task that says Completed would bury the campaign's own log.
        self._task_level = _TASK_LOG.level
        _TASK_LOG.setLevel(logging.WARNING)
        if self.up:
            watch = contextvars.copy_context().run
            threading.Thread(target=watch, args=[self._watch], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        _TASK_LOG.setLevel(self._task_level)
        if self._run_id is None:
            return
        patience = 0
        try:
            self._await_task_records()
            patience = FLUSH_SECONDS
        except Exception as error:
            if _is_busy(error):
                patience = FLUSH_SECONDS
            elif not self._deployed:
                # The engine's tries to set the final state then fail at once, not after minutes.
                self._context.client._client.close()
        finally:
            _send_or_abandon(patience)

    def call(self, task: Task[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        if not self.up:
            return task.fn(*args, **kwargs)
        return self._show(task, args, kwargs)

    def call_for_state(self, task: Task[P, Any], *args: P.args, **kwargs: P.kwargs) -> None:
        """For a task that reports a trial's failure as its state, which must not be raised."""
        if not self.up:
            task.fn(*args, **kwargs)
            return
        state = self._show(task, args, kwargs, return_state=True)
        if isinstance(state.data, BaseException):
            raise state.data

    def _show(self, task: Any, args: Any, kwargs: dict[str, Any], **options: Any) -> Any:
        with self._counting:
            self._shown += 1
        # Unquoted, every result in the history and every tensor would be searched for futures.
        quoted = {name: quote(value) for name, value in kwargs.items()}
        return task(*map(quote, args), **quoted, **options)

    def forget_results(self) -> None:
        """Prefect keeps a state per result to draw arrows, which adds up over a long run."""
        if self._context is not None:
            self._context.run_results.clear()

    def log(self, level: int, text: str) -> None:
        if self._logger is not None and self.up:
            self._logger.log(level, "%s", text)

    def _watch(self) -> None:
        """`boflow run` has no runner that would pass a cancellation on, so ask."""
        with impatient_client() as client:
            while not self._closed.wait(POLL_SECONDS):
                try:
                    state = client.read_flow_run(self._run_id).state_type
                except Exception as error:
                    if _is_busy(error):
                        continue
                    if self.up and not self._closed.is_set():
                        self._warn("Prefect does not answer. The campaign goes on without it.")
                    self.up = False
                else:
                    self.up = True
                    self._cancelled |= state in (StateType.CANCELLING, StateType.CANCELLED)

    def _await_task_records(self) -> None:
        """Tasks reach the server as events, and a server that ends drops those in its queue."""
        recorded = {
            "flow_runs": {"id": {"any_": [str(self._run_id)]}},
            "task_runs": {"state": {"type": {"any_": FINISHED}}},
        }
        with impatient_client() as client:
            best, deadline = -1, time.monotonic() + FLUSH_SECONDS
            while best < self._shown and time.monotonic() < deadline:
                count = client.request("POST", "/task_runs/count", json=recorded).json()
                if count > best:
                    best, deadline = count, time.monotonic() + FLUSH_SECONDS
                if best < self._shown:
                    time.sleep(0.1)

    def crash_orphans(self, tag: str) -> None:
        """A killed run stays Running for ever. Whoever holds the lock knows that it is dead."""
        if not self.up:
            return
        crashed = "Its process died. The campaign has been resumed since."
        with suppress(Exception), get_client(sync_client=True) as client:
            unfinished = {"state": {"type": {"any_": UNFINISHED}}}
            tagged = filters.FlowRunFilter.model_validate({"tags": {"all_": [tag]}, **unfinished})
            for run in client.read_flow_runs(flow_run_filter=tagged):
                if run.id == self._run_id:
                    continue
                for task_run in client.read_task_runs(
                    flow_run_filter=filters.FlowRunFilter.model_validate(
                        {"id": {"any_": [run.id]}}
                    ),
                    task_run_filter=filters.TaskRunFilter.model_validate(unfinished),
                ):
                    client.set_task_run_state(task_run.id, Crashed(message=crashed), force=True)
                client.set_flow_run_state(run.id, Crashed(message=crashed), force=True)


@contextmanager
def impatient_client() -> Iterator[SyncPrefectClient]:
    """A client that tries once. By default a server that has gone is retried for minutes."""
    with (
        settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client(httpx_settings={"timeout": REQUEST_SECONDS}, sync_client=True) as client,
    ):
        yield client


def _is_busy(error: Exception) -> bool:
    """What a healthy server answers while its database is locked."""
    return isinstance(error, httpx.HTTPStatusError) and error.response.status_code == 503


def _send_or_abandon(seconds: float) -> None:
    """At exit Prefect retries each unsent event in turn, for minutes. It has no public way out."""
    kinds: list[Any] = [EventsWorker, APILogWorker]
    services = {service for kind in kinds for service in list(kind._instances.values())}
    senders = [(service._loop, service._task) for service in services]
    drained = [service._drain() for service in services]
    wait(drained, seconds)
    for loop, task in senders:
        if loop is not None and task is not None:
            loop.call_soon_threadsafe(task.cancel)
    wait(drained, 1)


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
        _send_or_abandon(FLUSH_SECONDS)
        logging.raiseExceptions = raised
        for logger, handlers, propagate in before:
            logger.handlers, logger.propagate = handlers, propagate
