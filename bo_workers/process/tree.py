"""Find and end every process that a trial started."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress

import psutil

from bo_campaign.system.clock import Stopwatch

MARKER = "BOFLOW_SLOT"
"""An environment variable by which a slot's processes are known once their parent is gone."""

GRACE_SECONDS = 2.0


def marked(marker: str) -> set[psutil.Process]:
    """The living processes, other than this one, that carry a slot's marker or descend from one."""
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid != os.getpid() and process.environ().get(MARKER) == marker:
                found.update([process, *process.children(recursive=True)])
    return living(found)


def living(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    found = set()
    for process in processes:
        with suppress(psutil.Error):
            # A process whose first thread has exited looks like a zombie while the others run.
            if process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1:
                found.add(process)
    return found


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
    stopwatch = Stopwatch()
    asked: set[psutil.Process] = set()
    out_of_reach: set[psutil.Process] = set()
    while processes := find() - out_of_reach:
        late = stopwatch.seconds() > grace
        for process in processes if late else processes - asked:
            try:
                (process.kill if late else process.terminate)()
            except psutil.AccessDenied:
                out_of_reach.add(process)
            except psutil.NoSuchProcess:
                pass
        asked |= processes
        idle(0.02)
