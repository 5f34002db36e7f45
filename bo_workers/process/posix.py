"""Processes and pipes on Linux and macOS."""

from __future__ import annotations

import fcntl
import os
import selectors
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

DETACHED: dict[str, Any] = {"start_new_session": True}
"""Options of `Popen` for a child that Ctrl-C in our terminal does not reach."""

ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
READ_BYTES = 2**20
_PR_SET_CHILD_SUBREAPER = 36


@contextmanager
def child_group(
    arguments: Sequence[str], pass_fds: Sequence[int] = (), **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `arguments`, with no input, in a process group that cannot outlive this process.

    On Linux the kernel kills the child's process group when our end of a pipe closes: on leaving
    the block, or on our own death. A parent-death signal would reach only the child itself.
    """
    theirs, ours = os.pipe()
    try:
        try:
            process = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                pass_fds=[*pass_fds, theirs],
                **DETACHED,
                **options,
            )
            if sys.platform == "linux":
                fcntl.fcntl(theirs, fcntl.F_SETOWN, -process.pid)
                fcntl.fcntl(theirs, fcntl.F_SETSIG, signal.SIGKILL)
                fcntl.fcntl(theirs, fcntl.F_SETFL, os.O_ASYNC)
        finally:
            os.close(theirs)
        yield process
    finally:
        os.close(ours)


def ask_group_to_end(process: subprocess.Popen[bytes]) -> None:
    """Send SIGTERM to the processes of a `child_group`."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGTERM)


def kill_own_group() -> None:
    os.killpg(0, signal.SIGKILL)


def lock_file(file: IO[bytes], shared: bool = False, wait: bool = True) -> bool:
    """Whether the lock was taken. It lasts until every process has closed the file."""
    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(file, kind if wait else kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def adopt_orphans() -> bool:
    """Have Linux make us the parent of any descendant that loses its own, daemons included."""
    if sys.platform != "linux":
        return False
    import ctypes

    return bool(ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0)


def reap_children() -> dict[int, int]:
    """The exit codes, by process id, of the children that have ended since the last call."""
    codes = {}
    with suppress(ChildProcessError):
        while (exited := os.waitpid(-1, os.WNOHANG))[0]:
            codes[exited[0]] = os.waitstatus_to_exitcode(exited[1])
    return codes


def read_ready(descriptors: Iterable[int], seconds: float | None) -> Iterator[tuple[int, bytes]]:
    """Wait for any of the pipes, and read those that are ready. One that has ended gives b""."""
    with selectors.PollSelector() as selector:
        for descriptor in descriptors:
            selector.register(descriptor, selectors.EVENT_READ)
        ready = selector.select(seconds)
    for key, _ in ready:
        try:
            yield key.fd, os.read(key.fd, READ_BYTES)
        except ConnectionError:
            yield key.fd, b""


def memory_kills() -> int:
    """How many processes Linux has killed for want of memory; 0 on other systems."""
    try:
        with open("/proc/vmstat") as counters:
            return sum(int(line.split()[1]) for line in counters if line.startswith("oom_kill "))
    except OSError:
        return 0
