"""Running a campaign from this process: what `boflow run` and `boflow.run` do."""

from __future__ import annotations

import gc
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from bo_campaign.tracking import Mirror
from bo_workers.dispatch import Pools
from deployments.servers import ServerError, prefect_server
from flows.progress import Display, Progress
from flows.session import Ending, Limits, Session, Terminated, open_runnable, open_session


def run(
    path: str | os.PathLike[str],
    batches: int | None = None,
    trials: int | None = None,
    display: Display | None = None,
) -> Ending:
    """Start or resume a campaign. `batches` and `trials` replace the budget's totals."""
    campaign, display = open_runnable(path), display or Display()
    with sigterm_interrupts(), open_session(campaign, Limits(batches, trials), display) as session:
        return session.carry_out(_run)


def _run(session: Session, mirror: Mirror) -> Ending:
    session.display.update(Progress("starting"))
    # The mirror, the server and the workers all start while this process does its imports.
    with prefect_server() as server, Pools(session.campaign) as pools:
        with _no_garbage_collection():
            from prefect import settings

            import flows.coordinator  # noqa: F401
            from flows.campaign import coordinate, run_as_flow
            from flows.link import quiet_console

        session.display.update(Progress("waiting for Prefect"))
        try:
            url = server.api_url()
        except ServerError as error:
            session.display.warn(f"{error} Running without it.")
            return coordinate(session, pools, mirror)
        with settings.temporary_settings({settings.PREFECT_API_URL: url}), quiet_console():
            return run_as_flow(session, pools, mirror)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Importing Prefect and torch makes many objects and no garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def sigterm_interrupts() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        raise Terminated

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
