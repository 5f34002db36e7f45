"""A campaign's state folder: the names in it, its locks, and orders to its run.

A lock dies with its process, so it alone says whether a run is alive: no clock or process id does.
Orders are files and not signals, so they work on any system and from any host that has the folder.
"""

from __future__ import annotations

import json
import os
import socket
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

from bo_campaign.errors import CampaignBusy, CampaignError, Displaced
from bo_campaign.remedies import Mend
from bo_core.messages import Message

STATE_SUFFIX = ".boflow"
LEDGER_NAME = "ledger.sqlite"
JOURNAL_NAME = "backups/journal"
DAMAGED_NAME = "damaged"
"""What `restore` has replaced."""
TRIALS_NAME = "trials"
LOG_NAME = "output.log"
"""In a trial's folder."""
CONTROL_NAME = "control"
CHECK_NAME = "check"
"""These two are the folders of evaluations that stay off the record."""
UNRECORDED_NAME = "unrecorded"
"""Results that wait for a ledger that cannot be written."""
REPLACED_SHEETS_NAME = "replaced-sheets"
ANSWER_NAME = "answer.json"
"""The model's last verdict, which spares `status` a fit."""
REPORT_NAME = "report.html"
"""The last report, which becomes an artifact in MLflow."""
SCHEDULE_NAME = "schedule.json"

GATE_SECONDS = 2
"""The gate is held for an instant. Whoever keeps it this long is suspended, and is passed."""


def state_of(file: Path) -> Path:
    """The state folder of the campaign file at that resolved path."""
    return file.with_suffix(STATE_SUFFIX)


def ledger_of(file: Path) -> Path:
    return state_of(file) / LEDGER_NAME


def trial_folder(state: Path, trial_id: int) -> Path:
    return state / TRIALS_NAME / str(trial_id)


class Owner(Protocol):
    """A campaign file: its `state` folder, and its `name` and `document.name` for messages."""

    state: Path
    name: str

    @property
    def document(self) -> Any: ...


@dataclass(frozen=True)
class Holder:
    """The process that took a campaign's lock. `token` tells this run from every other."""

    pid: int
    host: str
    token: str

    @property
    def is_local(self) -> bool:
        return self.host == socket.gethostname()

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


class Hold:
    """This process's hold on a campaign, from `run_lock`."""

    def __init__(self, file: Owner) -> None:
        self._file = file
        self._lock_file = os.stat(file.state / "lock")
        self.holder = Holder(os.getpid(), socket.gethostname(), uuid.uuid4().hex)

    def stop_requested(self) -> bool:
        with suppress(OSError):
            return _stop_file(self._file).read_text() == self.holder.token
        return False

    def displacement(self) -> Displaced | None:
        """Why the campaign at this path is no longer the one that was taken on, if so."""
        name = self._file.document.name
        if self._has_moved():
            return Displaced(
                Message(
                    f"{self._file.state} was moved, renamed or deleted during the run. No setting "
                    "is blamed for it.",
                    Mend.RUN_THERE(name=name),
                )
            )
        if (other := last_holder(self._file)) and other != self.holder:
            return Displaced(
                f"{name} is now run by {other} too: the locks of this file system do not reach "
                "across machines. This run has ended. Use one machine at a time."
            )
        return None

    def _has_moved(self) -> bool:
        try:
            return not os.path.samestat(os.stat(self._file.state / "lock"), self._lock_file)
        except OSError as error:
            return isinstance(error, FileNotFoundError | NotADirectoryError)


@contextmanager
def turn(file: Owner, name: str, create: bool = False) -> Iterator[None]:
    """Wait until no other process or thread is in a turn of this name.

    The state folder must be there, unless it is to be `create`d.
    """
    import filelock

    with ExitStack() as stack:
        # Whoever waits holds the queue, so a busy process cannot take turn after turn.
        with _writable(file.state, create), filelock.FileLock(file.state / f"{name}-queue.lock"):
            stack.enter_context(filelock.FileLock(file.state / f"{name}.lock"))
        yield


@contextmanager
def run_lock(file: Owner) -> Iterator[Hold]:
    """Be the one process that runs the campaign, or raise CampaignBusy at once."""
    with ExitStack() as stack:
        with _writable(file.state, create=True), _gate(file.state):
            if not _take(file.state / "lock", stack):
                other = last_holder(file)
                raise CampaignBusy(
                    Message(
                        f"'{file.name}' is already running{f' in {other}' if other else ''}. ",
                        Mend.STOP_RUN(file=file.document.name),
                    )
                )
            hold = Hold(file)
            stack.callback(_sign_off, file, hold)
            take_trial_stops(file)  # They were meant for an earlier run.
            _note_file(file).write_text(json.dumps(asdict(hold.holder)))
        yield hold


def _sign_off(file: Owner, hold: Hold) -> None:
    if not hold.displacement():
        for leftover in (_note_file(file), _stop_file(file)):
            with suppress(OSError):  # Windows refuses while another process reads it.
                leftover.unlink()


def live_holder(file: Owner) -> Holder | None:
    """The process that runs the campaign, if there is one."""
    if last_holder(file) and is_held(file.state / "lock"):
        return last_holder(file)
    return None


def last_holder(file: Owner) -> Holder | None:
    """The process that runs the campaign, or that was killed while it did."""
    with suppress(OSError, ValueError, TypeError):
        return Holder(**json.loads(_note_file(file).read_text()))
    return None


@contextmanager
def presence(file: Owner, name: str) -> Iterator[None]:
    """Make `is_held` true of the lock of this name, unless another process already does."""
    with ExitStack() as stack:
        with _writable(file.state, create=True), _gate(file.state):
            _take(file.state / name, stack)
        yield


def is_held(lock: Path) -> bool:
    """Whether a live process has this lock. One that this user may not try counts as held."""
    if not lock.parent.is_dir():
        return False
    try:
        with _gate(lock.parent), ExitStack() as stack:
            return not _take(lock, stack)
    except OSError:
        return lock.exists()


def _take(lock: Path, stack: ExitStack) -> bool:
    import filelock

    try:
        stack.enter_context(filelock.FileLock(lock, timeout=0, thread_local=False))
    except filelock.Timeout:
        return False
    return True


@contextmanager
def _gate(state: Path) -> Iterator[None]:
    """To try a lock is to hold it for an instant, which nobody else may take for a live run."""
    import filelock

    with ExitStack() as stack:
        with suppress(filelock.Timeout):
            stack.enter_context(filelock.FileLock(state / "gate.lock", timeout=GATE_SECONDS))
        yield


def request_stop(file: Owner) -> Holder | None:
    """Ask the live run to finish its trials and end. Returns its holder, if there is one."""
    live = live_holder(file)
    # Where locks do not reach across machines, another host's run may be alive unseen.
    if (addressee := live or last_holder(file)) and (live or not addressee.is_local):
        with _writable(file.state):
            _stop_file(file).write_text(addressee.token)
    return live


def request_trial_stop(file: Owner, trial_id: int) -> None:
    """Ask the live run to end one trial as stopped."""
    with _writable(file.state):
        (file.state / f"stop-trial-{trial_id}").touch()


def take_trial_stops(file: Owner) -> list[int]:
    ids = []
    with suppress(OSError):
        for name in os.listdir(file.state):
            if name.startswith("stop-trial-") and (number := name.rpartition("-")[2]).isdecimal():
                (file.state / name).unlink()
                ids.append(int(number))
    return ids


def _note_file(file: Owner) -> Path:
    return file.state / "holder.json"


def _stop_file(file: Owner) -> Path:
    return file.state / "stop"


@contextmanager
def _writable(state: Path, create: bool = False) -> Iterator[None]:
    try:
        if create:
            state.mkdir(exist_ok=True)
        state.stat()  # filelock would make a folder that was moved away anew.
        yield
    except OSError as error:
        raise CampaignError(
            f"{state} cannot be written ({error.strerror}). "
            "Check the free space and the permissions."
        ) from None
