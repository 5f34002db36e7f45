"""The only use of Prefect's private attributes. Its test fails when they change."""

from __future__ import annotations

from concurrent.futures import wait
from typing import Any

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker


def send_or_abandon(seconds: float) -> None:
    """Give Prefect's queued events and log lines this long to be sent, then drop them.

    At exit Prefect retries each unsent one in turn, for minutes. Its public `drain_all` takes a
    time-out, but leaves the sender running, and the exit then waits for that.
    """
    kinds: list[Any] = [EventsWorker, APILogWorker]
    services = {service for kind in kinds for service in list(kind._instances.values())}
    senders = [(service._loop, service._task) for service in services]
    drained = [service._drain() for service in services]
    wait(drained, seconds)
    for loop, task in senders:
        if loop is not None and task is not None:
            loop.call_soon_threadsafe(task.cancel)
    wait(drained, 1)
