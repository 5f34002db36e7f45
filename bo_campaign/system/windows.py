"""Processes, pipes and locks on Windows. `posix` says what each name is for.

Job Objects stand in for process groups, Ctrl-Break for SIGTERM, and sharing modes for file locks.
In a virtual environment python.exe is a launcher, whose child is the real interpreter.
"""

from __future__ import annotations

import errno
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import psutil

from bo_campaign.system import windows_words

# ruff: noqa: E402
assert sys.platform == "win32"  # For other systems, mypy reads no further.
import msvcrt

import pywintypes
import win32api
import win32con
import win32event
import win32file
import win32job
import win32pipe
import winerror

# The child gets a console of its own, without a window, which its children share.
DETACHED: dict[str, Any] = {"creationflags": subprocess.CREATE_NO_WINDOW}
TERMINATION_SIGNAL = signal.SIGBREAK
ENDING_SIGNALS = (signal.SIGBREAK, signal.SIGINT)
REDIRECTED_ENCODING: str | None = "utf-8"  # The locale's code page lacks most letters.

split_words, shell_line = windows_words.split_words, windows_words.shell_line
with_variable_from = windows_words.with_variable_from

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.0005, 0.02
# Stop-Process leaves -1, but so does a script's own exit(-1), which is far more common.
_OUTSIDE_CAUSES = {
    0xC000013A: "Ctrl-C or a closed console",
    0x40010004: "Windows",
    0xC000026B: "a log-off",
}
_CRASHES = {
    0xC0000005: "an access violation",
    0xC000001D: "an illegal instruction",
    0xC00000FD: "a stack overflow",
    0xC0000135: "a missing DLL",
    0xC0000374: "a corrupt heap",
    0xC0000409: "an abort",
}


@contextmanager
def child_group(arguments: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    # Left to itself, Windows looks beside the real interpreter first, and only for an .exe.
    program = os.path.abspath(find_program(arguments[0]) or arguments[0])
    command: str | list[str] = [program, *arguments[1:]]
    if program.rstrip(". ").lower().endswith((".bat", ".cmd")):
        line = windows_words.batch_line(command)
        command = f'"{os.environ["COMSPEC"]}" /d /v:off /s /c "{line}"'
    # It is suspended until it is in the job, or its first children could escape.
    flags = subprocess.CREATE_NEW_PROCESS_GROUP | win32con.CREATE_SUSPENDED
    with closing(_new_job()) as job:
        process = subprocess.Popen(command, creationflags=flags, **options)
        try:
            _join(job, process.pid)
            psutil.Process(process.pid).resume()
        except (pywintypes.error, psutil.Error) as error:
            process.kill()
            raise OSError(errno.EAGAIN, f"Windows refused it a Job Object: {error}") from None
        yield process


def _new_job() -> Any:
    """A Job Object, whose processes are killed when its handle closes, as it does on our death."""
    job, kind = win32job.CreateJobObject(None, ""), win32job.JobObjectExtendedLimitInformation
    limits = win32job.QueryInformationJobObject(job, kind)
    limits["BasicLimitInformation"]["LimitFlags"] = (
        win32job.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
        | win32job.JOB_OBJECT_LIMIT_DIE_ON_UNHANDLED_EXCEPTION  # A crash waits for no dialogue.
    )
    win32job.SetInformationJobObject(job, kind, limits)
    return job


def _join(job: Any, pid: int) -> None:
    rights = win32con.PROCESS_SET_QUOTA | win32con.PROCESS_TERMINATE
    with closing(win32api.OpenProcess(rights, False, pid)) as process:
        win32job.AssignProcessToJobObject(job, process)


def ask_group_to_end(process: subprocess.Popen[bytes]) -> None:
    if not _send_break(process.pid):
        process.kill()


def _send_break(group: int) -> bool:
    """False if this process has no console to send it through."""
    try:
        win32api.GenerateConsoleCtrlEvent(signal.CTRL_BREAK_EVENT, group)
    except pywintypes.error:
        return False
    return True


def dismiss(process: subprocess.Popen[bytes]) -> None:
    if process.stdin:
        with suppress(OSError):
            process.stdin.close()


def watch_parent(variable: str) -> Callable[[], bool]:
    value = os.environ.get(variable)
    try:
        parent = psutil.Process(psutil.Process().ppid())  # Wine 8 has no `os.getppid`.
        while value and parent.environ().get(variable) == value:
            parent = psutil.Process(parent.ppid())
        handle = win32api.OpenProcess(win32con.SYNCHRONIZE, False, parent.pid)
    except psutil.NoSuchProcess:
        return lambda: True
    except (psutil.Error, pywintypes.error, OSError):  # It is another user's.
        return lambda: False
    return lambda: win32event.WaitForSingleObject(handle, 0) == win32event.WAIT_OBJECT_0


@cache
def _own_job() -> Any:
    job = _new_job()
    _join(job, os.getpid())
    return job


def keep_descendants() -> bool:
    return bool(_own_job())


def descendants(variable: str, value: str) -> set[psutil.Process]:
    found = set()
    for pid in win32job.QueryInformationJobObject(_own_job(), win32job.JobObjectBasicProcessIdList):
        with suppress(psutil.Error):
            if pid != os.getpid():
                found.add(psutil.Process(pid))
    return found


def strays(variable: str, value: str) -> set[psutil.Process]:
    return set()  # The job has ended them.


def ask_to_end(processes: Collection[psutil.Process]) -> bool:
    # No single process can be addressed, so all on our console are. It is a DETACHED one's own.
    signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    return _send_break(0)


def reap_children(child: subprocess.Popen[bytes] | None) -> None:
    if child:
        child.poll()


def kill_own_group() -> None:
    win32job.TerminateJobObject(_own_job(), 1)


def outside_cause(code: int) -> str | None:
    return _OUTSIDE_CAUSES.get(code)


def crash_cause(code: int) -> str | None:
    return _CRASHES.get(code, f"the status {code:#x}") if code >> 28 == 0xC else None


def memory_kills() -> int:
    return 0  # Windows refuses an allocation, and kills nothing.


def read_ready(descriptors: Iterable[int], seconds: float | None) -> list[tuple[int, bytes]]:
    # Pipes cannot be waited for. A thread that blocks on one can hang the loading of a DLL.
    descriptors, pause = list(descriptors), _SHORTEST_PAUSE
    deadline = time.monotonic() + (math.inf if seconds is None else seconds)
    while True:
        ready = [(pipe, data) for pipe in descriptors if (data := _read_waiting(pipe)) is not None]
        left = deadline - time.monotonic()
        if ready or left <= 0:
            return ready
        time.sleep(min(pause, left))
        pause = min(2 * pause, _LONGEST_PAUSE)


def _read_waiting(descriptor: int) -> bytes | None:
    try:
        _, waiting, _ = win32pipe.PeekNamedPipe(msvcrt.get_osfhandle(descriptor), 0)
    except pywintypes.error:  # The other end has closed.
        return b""
    return os.read(descriptor, waiting) if waiting else None


def never_block(descriptor: int) -> None:
    # `os.set_blocking` came to Windows with Python 3.12.
    handle = msvcrt.get_osfhandle(descriptor)
    win32pipe.SetNamedPipeHandleState(handle, win32pipe.PIPE_NOWAIT, None, None)


def open_locked(path: Path, shared: bool = False, wait: bool = True) -> IO[bytes]:
    # A child inherits the sharing mode of a handle, but not a lock on a range of bytes.
    sharing = win32file.FILE_SHARE_READ if shared else 0
    while True:
        try:
            return _open(path, sharing, win32file.OPEN_ALWAYS)
        except BlockingIOError:
            if not wait:
                raise
        time.sleep(0.1)


def replace_file(draft: Path, path: Path) -> None:
    # A file that is open cannot be replaced. Another command, or a virus scanner, soon closes it.
    for _ in range(20):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.05)
    draft.replace(path)


def is_open_for_writing(path: Path) -> bool:
    try:
        _open(path, win32file.FILE_SHARE_READ, win32file.OPEN_EXISTING).close()
    except BlockingIOError:
        return True
    except PermissionError:
        pass  # Reading it will say so.
    return False


def _open(path: Path, sharing: int, disposition: int) -> IO[bytes]:
    """Open for reading. Raises BlockingIOError if `sharing` clashes with another's handle."""
    try:
        handle = win32file.CreateFile(
            str(path), win32file.GENERIC_READ, sharing, None, disposition, 0, None
        )
    except pywintypes.error as error:
        if error.winerror == winerror.ERROR_SHARING_VIOLATION:
            raise BlockingIOError(errno.EAGAIN, error.strerror, str(path)) from None
        raise OSError(0, error.strerror, str(path), error.winerror) from None
    return open(msvcrt.open_osfhandle(handle.Detach(), os.O_RDONLY | os.O_NOINHERIT), "rb")


def find_program(name: str) -> str | None:
    # Before Python 3.12, `which` adds no ending to a path.
    found = shutil.which(name) or shutil.which(f"{name}.exe")
    if not found or not found.lower().endswith((".exe", ".com", ".bat", ".cmd")):
        return None
    # The python.exe that comes with Windows only offers to install one.
    is_stub = name in ("python", "python3") and Path(found).parent.name == "WindowsApps"
    return None if is_stub else found
