"""Telling a Prefect server that is busy, and worth waiting for, from one that has gone."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import httpx
from prefect import get_client, settings
from prefect.client.orchestration import SyncPrefectClient

REQUEST_SECONDS = 15
BUSY_SECONDS = 75
"""A server that is busy for longer counts as down. Prefect Cloud limits requests by the minute."""
BUSY_STATUSES = (429, 502, 503, 504)
"""A rate limit, a locked database, or a gateway whose server is restarting."""

Answer = TypeVar("Answer")


@contextmanager
def impatient_client() -> Iterator[SyncPrefectClient]:
    """A client that tries once. By default a server that has gone is retried for minutes."""

    def raise_if_busy(response: httpx.Response) -> None:
        # Whatever its settings, Prefect's client waits for ever for a server in maintenance.
        if response.status_code in BUSY_STATUSES:
            response.raise_for_status()

    options = {"timeout": REQUEST_SECONDS, "event_hooks": {"response": [raise_if_busy]}}
    with (
        settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client(httpx_settings=options, sync_client=True) as client,
    ):
        yield client


def retrying(request: Callable[[], Answer], also: tuple[type[Exception], ...] = ()) -> Answer:
    """Repeat a request while the server is busy, or while it raises one of `also`."""
    deadline, backoff = time.monotonic() + BUSY_SECONDS, 1
    passing: tuple[type[Exception], ...] = (httpx.HTTPStatusError, *also)
    while True:
        try:
            return request()
        except passing as error:
            pause, backoff = backoff, min(2 * backoff, 8)
            if isinstance(error, httpx.HTTPStatusError):
                if error.response.status_code not in BUSY_STATUSES:
                    raise
                asked = error.response.headers.get("Retry-After", "")
                pause = max(int(asked), 1) if asked.isdecimal() else pause
            if time.monotonic() + pause > deadline:
                raise
            time.sleep(pause)


def greet_server() -> None:
    """Raises unless the server answers. A new one can be slow to, on a machine under load."""
    with impatient_client() as client:
        retrying(client.hello, also=(httpx.ReadTimeout,))
