"""Running a campaign from this process: what `boflow run` and `boflow.run` do."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from bo_campaign.running.display import Display, Overview
from bo_campaign.running.ending import Ending, Limits
from bo_campaign.system import TERMINATION_SIGNAL
from bo_campaign.system.garbage import no_garbage_collection
from bo_workers.pools import Pools
from deployments.servers import ServerError, prefect_server
from flows.assignment import Assignment, Terminated, take_on


def run(
    path: str | os.PathLike[str],
    batches: int | None = None,
    trials: int | None = None,
    display: Display | None = None,
    waiting_only: bool = False,
) -> Ending:
    """Start or resume a campaign. `batches` and `trials` replace the budget's totals."""
    limits = Limits(batches, trials, waiting_only=waiting_only)
    with sigterm_interrupts(), take_on(path, limits, display or Display()) as assignment:
        return assignment.already_finished() or _launch(assignment)


def _launch(assignment: Assignment) -> Ending:
    display = assignment.display
    display.update(Overview("starting"))
    # The mirror and the server start while this process does its imports.
    assignment.campaign.mirror.start()
    with prefect_server() as server, Pools(assignment.campaign) as pools:
        with no_garbage_collection():
            import bo_core.steps  # noqa: F401
            from flows.campaign import advance, run_as_flow
            from flows.connection import PrefectConnection, quiet_console

        display.update(Overview("waiting for Prefect"))
        try:
            server.api_url()
        except ServerError as error:
            display.warn(f"{error} Running without it.")
            return advance(assignment, pools, PrefectConnection(display))
        with server.in_use(), quiet_console():
            return run_as_flow(assignment, pools)


@contextmanager
def sigterm_interrupts() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        raise Terminated

    before = signal.signal(TERMINATION_SIGNAL, interrupt)
    try:
        yield
    finally:
        signal.signal(TERMINATION_SIGNAL, before)
