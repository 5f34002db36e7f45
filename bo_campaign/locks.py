"""A campaign's locks. They are files in its state folder, and die with their process."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignBusy, CampaignError


@contextmanager
def turn(file: CampaignFile, name: str) -> Iterator[None]:
    """Wait until no other process or thread is in a turn of this name."""
    import filelock

    with ExitStack() as stack:
        # Whoever waits holds the queue, so a busy process cannot take turn after turn.
        with _writable(file.state), filelock.FileLock(file.state / f"{name}-queue.lock"):
            stack.enter_context(filelock.FileLock(file.state / f"{name}.lock"))
        yield


@contextmanager
def run_lock(file: CampaignFile) -> Iterator[None]:
    """Be the one process that runs the campaign, or raise CampaignBusy at once."""
    import filelock

    note = file.state / "holder.json"
    with ExitStack() as stack:
        with _writable(file.state):
            try:
                lock = filelock.FileLock(file.state / "lock", timeout=0, thread_local=False)
                stack.enter_context(lock)
            except filelock.Timeout:
                pid = holder(file)
                raise CampaignBusy(
                    f"'{file.name}' is already running{f' in process {pid}' if pid else ''}. "
                    f"Wait for it, or end it with `boflow stop {file.document.name}`."
                ) from None
            for leftover in (note, _stop_file(file)):
                leftover.unlink(missing_ok=True)
                stack.callback(leftover.unlink, missing_ok=True)
            take_trial_stops(file)  # They were meant for an earlier run.
            note.write_text(json.dumps([os.getpid(), psutil.Process().create_time()]))
        yield


def holder(file: CampaignFile) -> int | None:
    """The id of the process that runs the campaign, if there is one."""
    # Probing the lock itself could turn away a run that arrives at that moment.
    with suppress(OSError, ValueError, psutil.Error):
        pid, born = json.loads((file.state / "holder.json").read_text())
        process = psutil.Process(pid)
        if abs(process.create_time() - born) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            return pid
    return None


def request_stop(file: CampaignFile) -> int | None:
    """Ask the live run to finish its trials and end. Returns its process id, if there is one."""
    pid = holder(file)
    if pid is not None:
        _stop_file(file).write_text(str(pid))
    return pid


def stop_requested(file: CampaignFile) -> bool:
    with suppress(OSError):
        return _stop_file(file).read_text() == str(os.getpid())
    return False


def request_trial_stop(file: CampaignFile, trial_id: int) -> None:
    """Ask the live run to end one trial as stopped."""
    (file.state / f"stop-trial-{trial_id}").touch()


def take_trial_stops(file: CampaignFile) -> list[int]:
    ids = []
    with suppress(OSError):
        for name in os.listdir(file.state):
            if name.startswith("stop-trial-") and (number := name.rpartition("-")[2]).isdecimal():
                (file.state / name).unlink()
                ids.append(int(number))
    return ids


def _stop_file(file: CampaignFile) -> Path:
    return file.state / "stop"


@contextmanager
def _writable(state: Path) -> Iterator[None]:
    try:
        state.mkdir(exist_ok=True)
        yield
    except OSError as error:
        raise CampaignError(
            f"{state} cannot be written ({error.strerror}). "
            "Check the free space and the permissions."
        ) from None
