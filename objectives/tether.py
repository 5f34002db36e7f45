"""Start a process group that cannot outlive the process that started it."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


@contextmanager
def tethered(
    arguments: Sequence[str], pass_fds: Sequence[int] = (), **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `arguments` in a session of their own, with no input.

    On Linux the kernel kills the child's process group when our end of a pipe closes: on leaving
    the block, or on our own death. A parent-death signal would reach only the child itself.
    """
    theirs, ours = os.pipe()
    try:
        try:
            process = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                pass_fds=[*pass_fds, theirs],
                **options,
            )
            if sys.platform == "linux":
                import fcntl

                fcntl.fcntl(theirs, fcntl.F_SETOWN, -process.pid)
                fcntl.fcntl(theirs, fcntl.F_SETSIG, signal.SIGKILL)
                fcntl.fcntl(theirs, fcntl.F_SETFL, os.O_ASYNC)
        finally:
            os.close(theirs)
        yield process
    finally:
        os.close(ours)
