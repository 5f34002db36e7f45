"""Processes, pipes and locks on Linux and macOS."""

from __future__ import annotations

import os
import selectors
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import psutil

# ruff: noqa: E402
assert sys.platform != "win32"  # For other systems, mypy reads no further.
import fcntl

DETACHED: dict[str, Any] = {"start_new_session": True}
"""Options of `Popen` for a child that Ctrl-C in our terminal does not reach."""

TERMINATION_SIGNAL = signal.SIGTERM
"""What asks a process to save and end."""

ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

REDIRECTED_ENCODING: str | None = None
"""For our output to a file or a pipe. None is the locale's."""

_READ_BYTES = 2**20
_PR_SET_CHILD_SUBREAPER = 36
_OUTSIDE_SIGNALS = (*ENDING_SIGNALS, signal.SIGKILL)


@contextmanager
def child_group(arguments: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Run `arguments` in a process group that is killed on leaving the block.

    Linux kills the group when our end of a pipe closes, and so on our own death too. A
    parent-death signal would reach only the child itself.
    """
    theirs, ours = os.pipe()
    process = None
    try:
        try:
            process = subprocess.Popen(arguments, pass_fds=[theirs], **DETACHED, **options)
            if sys.platform == "linux":
                fcntl.fcntl(theirs, fcntl.F_SETOWN, -process.pid)
                fcntl.fcntl(theirs, fcntl.F_SETSIG, signal.SIGKILL)
                fcntl.fcntl(theirs, fcntl.F_SETFL, os.O_ASYNC)
        finally:
            os.close(theirs)
        yield process
    finally:
        os.close(ours)
        if process and sys.platform != "linux":
            _signal_group(process, signal.SIGKILL)


def ask_group_to_end(process: subprocess.Popen[bytes]) -> None:
    """Send TERMINATION_SIGNAL to the processes of a `child_group`."""
    _signal_group(process, TERMINATION_SIGNAL)


def _signal_group(process: subprocess.Popen[bytes], number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies.
        os.killpg(process.pid, number)


def dismiss(process: subprocess.Popen[bytes]) -> None:
    """Have a child clear up and end, which it does when its stdin closes or on a signal."""
    process.terminate()  # A fork of this process may hold that pipe open.


def watch_parent(variable: str) -> Callable[[], bool]:
    """A test of whether the process that started this one has ended since.

    That process has set `variable` to a unique value. On Windows, which has no `exec`, this tells
    it from the launchers and shells that stay in between.
    """
    parent = os.getppid()
    return lambda: os.getppid() != parent


@cache
def keep_descendants() -> bool:
    """Keep track of all that this process starts from now on, daemons included, if possible.

    Linux makes us the parent of any descendant that loses its own. macOS cannot.
    """
    if sys.platform != "linux":
        return False
    import ctypes

    return bool(ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0)


def descendants(variable: str, value: str) -> set[psutil.Process]:
    """The living processes that came of this one, which has `variable` set to a unique `value`."""
    found = _living(psutil.Process().children(recursive=True))
    return found if keep_descendants() else found | strays(variable, value)


def strays(variable: str, value: str) -> set[psutil.Process]:
    """What a process with this unique variable may have left: its carriers and their children."""
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid != os.getpid() and process.environ().get(variable) == value:
                found.update([process, *process.children(recursive=True)])
    return _living(found)


def _living(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    found = set()
    for process in processes:
        with suppress(psutil.Error):
            # A process whose first thread has exited looks like a zombie while the others run.
            if process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1:
                found.add(process)
    return found


def ask_to_end(processes: Collection[psutil.Process]) -> bool:
    """Send TERMINATION_SIGNAL to `descendants` or `strays`. False if there is no way to."""
    for process in processes:
        with suppress(psutil.Error):
            process.terminate()
    return True


def reap_children(child: subprocess.Popen[bytes] | None) -> None:
    """Clear away the orphans that have ended, and set the `returncode` of `child` if it has."""
    with suppress(ChildProcessError):
        while (exited := os.waitpid(-1, os.WNOHANG))[0]:
            if child and child.pid == exited[0]:
                child.returncode = os.waitstatus_to_exitcode(exited[1])


def kill_own_group() -> None:
    """End a DETACHED process that has called `keep_descendants`, with its children."""
    os.killpg(0, signal.SIGKILL)


def outside_cause(code: int) -> str | None:
    """What ended a process from outside, if its exit code tells."""
    number = -code if code < 0 else code - 128  # A shell reports its child's signal n as 128 + n.
    return next((known.name for known in _OUTSIDE_SIGNALS if known == number), None)


def crash_cause(code: int) -> str | None:
    """What a process crashed with, if its exit code tells."""
    return next((known.name for known in signal.Signals if known == -code), None)


def memory_kills() -> int:
    """How many processes Linux has killed for want of memory; 0 on other systems."""
    try:
        with open("/proc/vmstat") as counters:
            return sum(int(line.split()[1]) for line in counters if line.startswith("oom_kill "))
    except OSError:
        return 0


def read_ready(descriptors: Iterable[int], seconds: float | None) -> list[tuple[int, bytes]]:
    """Wait for any of the pipes, and read those that are ready. One that has ended gives b""."""
    with selectors.DefaultSelector() as selector:  # Some builds for macOS lack `poll`.
        for descriptor in descriptors:
            selector.register(descriptor, selectors.EVENT_READ)
        return [(key.fd, os.read(key.fd, _READ_BYTES)) for key, _ in selector.select(seconds)]


def never_block(descriptor: int) -> None:
    """Have a write to this pipe fail when it is full, rather than wait."""
    os.set_blocking(descriptor, False)


def open_locked(path: Path, shared: bool = False, wait: bool = True) -> IO[bytes]:
    """Open a file under a lock. Without `wait`, raise BlockingIOError if it is taken.

    The lock lasts until the file is closed, also by a child that was given it as its stdin.
    """
    file = path.open("a+b")
    try:
        kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        fcntl.flock(file, kind if wait else kind | fcntl.LOCK_NB)
    except BaseException:
        file.close()
        raise
    return file


def replace_file(draft: Path, path: Path) -> None:
    """Put `draft` in the place of `path` in one step, even if that is being read."""
    draft.replace(path)


def is_open_for_writing(path: Path) -> bool:
    """Whether a program on this machine is writing the file. macOS does not tell."""
    if sys.platform != "linux":
        return False
    name = str(path.resolve())
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if any(file.path == name and file.mode != "r" for file in process.open_files()):
                return True
    return False


def find_program(name: str) -> str | None:
    """The file that a command's first word stands for."""
    return shutil.which(name)


def split_words(line: str) -> list[str]:
    """The arguments of a command that is written as one string."""
    return shlex.split(line)


def shell_line(*words: object, **variables: str) -> str:
    """A command for the user to paste into a shell, with `variables` set for it."""
    settings = [f"{name}={shlex.quote(value)}" for name, value in variables.items()]
    return " ".join([*settings, shlex.join(map(str, words))])


def with_variable_from(file: Path, name: str, line: str) -> str:
    """A `shell_line` that first reads a variable from a file, and so does not show its value."""
    return f'{name}="$(cat {shlex.quote(str(file))})" {line}'
