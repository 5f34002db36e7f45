"""End every process that a trial started."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import psutil

from bo_campaign import system
from bo_campaign.system.clock import Stopwatch

MARKER = "BOFLOW_SLOT"
"""An environment variable by which a slot's processes are known once their parent is gone."""

GRACE_SECONDS = 2.0


def is_suspended(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.status() == psutil.STATUS_STOPPED
    return False


def end_all(
    find: Callable[[], set[psutil.Process]],
    idle: Callable[[float], object],
    grace: float = GRACE_SECONDS,
) -> None:
    """Ask, then kill, until `find` is empty, which catches what is forked in the meantime.

    `idle` is given the seconds to pass between looks. `grace` is the time between the two.
    """
    stopwatch, is_late = Stopwatch(), False
    asked: set[psutil.Process] = set()
    out_of_reach: set[psutil.Process] = set()
    while processes := find() - out_of_reach:
        is_late = is_late or stopwatch.seconds() > grace
        if not is_late and processes - asked:
            is_late = not system.ask_to_end(processes - asked)
            asked |= processes
        for process in processes if is_late else ():
            try:
                process.kill()
            except psutil.AccessDenied:
                out_of_reach.add(process)
            except psutil.NoSuchProcess:
                pass
        idle(0.02)
