"""Running a campaign from this process: what `boflow run` and `boflow.run` do."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bo_campaign.mirror import Mirror
from deployments.servers import PrefectServer, ServerError, prefect_server
from flows.progress import Display, Progress
from flows.session import Ending, Limits, Session, open_runnable, open_session
from tasks.pools.dispatch import Pools


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""


def run(
    path: str | os.PathLike[str],
    batches: int | None = None,
    trials: int | None = None,
    display: Display | None = None,
) -> Ending:
    """Start or resume a campaign. `batches` and `trials` replace the budget's totals."""
    campaign, display = open_runnable(path), display or Display()
    with ExitStack() as stack:
        stack.enter_context(sigterm_interrupts())
        session = stack.enter_context(open_session(campaign, Limits(batches, trials), display))
        mirror = stack.enter_context(Mirror(campaign))
        if ending := session.already_finished():
            return ending
        display.update(Progress("starting"))
        # The server, the mirror and the workers all start while this process does its imports.
        server = stack.enter_context(prefect_server())
        pools = stack.enter_context(Pools(campaign))
        return _run_flow(session, pools, mirror, server)


def _run_flow(session: Session, pools: Pools, mirror: Mirror, server: PrefectServer) -> Ending:
    from prefect import settings

    import flows.coordinator  # noqa: F401 (torch, while the server is still starting)
    from flows.campaign import coordinate, run_as_flow
    from flows.link import quieten_console

    quieten_console()
    session.display.update(Progress("waiting for Prefect"))
    try:
        url = server.api_url()
    except ServerError as error:
        session.display.warn(f"{error} Running without it.")
        return coordinate(session, pools, mirror)
    # With the defaults, a server that has gone blocks the end of the flow for minutes.
    impatient = {settings.PREFECT_CLIENT_MAX_RETRIES: 1, settings.PREFECT_API_REQUEST_TIMEOUT: 10}
    with settings.temporary_settings({settings.PREFECT_API_URL: url}, set_defaults=impatient):
        return run_as_flow(session, pools, mirror)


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
