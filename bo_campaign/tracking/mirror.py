"""The coordinator's end of the mirror. It imports no MLflow."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any

from bo_campaign import system
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_campaign.masking import without_password
from bo_campaign.system import home
from bo_campaign.system.addresses import is_database, is_reachable
from bo_campaign.tracking.last_copy import LastCopy, mirror_file, version_of

START_SECONDS = 20
RELAY_SECONDS = 10
NUDGE_SECONDS = 0.1
SILENCE_SECONDS = 90
IDLE_SECONDS = 30.0
"""Outside a run, a child that has not been nudged for this long catches up and ends."""
MAX_BACKLOG = 500
"""With more trials than this still to copy, only `sync` waits for them."""

# By default one call to a server that is down blocks for four minutes.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "5"}
"""For any of these that the user has not set. `sync` keeps MLflow's own."""


class Order(Enum):
    """What the child is told."""

    LOOK = b"."
    STAY = b"S"
    RELAY = b"R"
    FINISH = b"F"
    FINISH_ALONE = b"A"


class Mirror:
    """Keeps MLflow up to date from a `nudge` until `close` or `leave`. Any thread may call it.

    `file_name` is the campaign file's, for messages. `prepare` is called before each start.
    """

    def __init__(
        self, ledger_path: Path, file_name: str, prepare: Callable[[], None] = lambda: None
    ) -> None:
        self._prepare = prepare
        self._ledger_path, self._file_name = ledger_path, file_name
        self.tracking_uri = home.tracking_uri()
        self._note = mirror_file(Ledger(ledger_path), home.destination_digest(), "json")
        self._changed = threading.Condition()
        self._runs: dict[int, tuple[int, str]] = {}  # by trial: an attempt, and its run
        self._news: dict[str, Any] = {}
        self._missed: tuple[int, int] | None = None
        self._relay: str | None = None
        self._last_copy, self._start_error = LastCopy(), ""
        self._started = self._is_patient = self._stays = False
        self._is_finishing = self._is_behind = False
        self._process: subprocess.Popen[bytes] | None = None

    def is_current(self) -> bool:
        """Whether the store is known to hold all of the campaign."""
        return LastCopy.read(self._note).version == version_of(Ledger(self._ledger_path))

    def close(self, wait: bool = True) -> None:
        """Let MLflow catch up, or warn. Without `wait`, the copy is broken off."""
        if wait and self._is_behind:
            self.start()
        if not (wait and self._started):
            return self._end()
        sys.stdout.flush()  # The user sees that the record is safe before the wait.
        error = self._finish(MAX_BACKLOG)
        return self._warn(replace(LastCopy.read(self._note), error=error))

    def leave(self) -> None:
        """Have the child catch up and end by itself. What ailed the last copy is said now.

        The mirror of a run is waited for, because its machine may be gone a moment later.
        """
        if self._stays:
            self.close()
        elif self._started:
            self._warn(replace(self._last_copy, error=self._start_error or self._last_copy.error))
            self._end(Order.FINISH_ALONE)

    def _warn(self, copy: LastCopy) -> None:
        sync, said = f"`boflow sync {self._file_name}`", self._note.with_suffix(".advised")
        lines = []
        if copy.error:
            lines.append(
                f"MLflow is behind: {self._failed(copy.error)}. Nothing is lost, and {sync} "
                "catches up."
            )
        elif copy.artifacts_error:
            lines.append(
                f"MLflow holds the runs, but not all their files: {copy.artifacts_error}. "
                f"{sync} tries again."
            )
        if copy.advice and not said.exists():
            lines.append(copy.advice)
            with suppress(OSError):
                said.touch()
        for line in lines:
            print(f"Warning: {line}", file=sys.stderr)

    def _failed(self, error: str) -> str:
        return without_password(f"{self.tracking_uri} failed ({error})")

    def sync(self, on_progress: Callable[[str], None] | None = None) -> str:
        """Make MLflow equal the ledger, however long that takes. Returns a sentence on it."""
        self._end()
        # A server that refuses the connection is not worth four minutes.
        self.start(patient=is_reachable(self.tracking_uri))
        if error := self._finish(None, on_progress):
            raise CampaignError(
                f"MLflow at {self._failed(error)}. Nothing is lost: check MLFLOW_TRACKING_URI and "
                "the server, then sync again."
            )
        if self._news.get("busy"):
            return "Another boflow process is keeping MLflow up to date with this campaign."
        self._warn(LastCopy.read(self._note))
        count = len(Ledger(self._ledger_path).trials())
        return without_password(f"MLflow at {self.tracking_uri} holds all {count:,} trials.")

    def nudge(self) -> None:
        """Say that the ledger has changed. Without it, the mirror looks once a second."""
        self.start()
        self._send(Order.LOOK)

    def stay(self) -> None:
        """Keep the child, once there is one, however long the campaign is silent."""
        self._stays = True
        self._send(Order.STAY)

    def script_run(self, trial_id: int, attempt: int) -> tuple[str, str] | None:
        """The tracking URI for a trial's script, and the `run_id` of its attempt or else "".

        A script never gets a database itself, but the child's `Relay` to it.
        """
        self.start()
        self._send(Order.RELAY)
        run_id = self.run_id(trial_id, attempt) or ""
        if not is_database(self.tracking_uri):
            return (self.tracking_uri, run_id) if run_id else None
        with self._changed:
            self._changed.wait_for(lambda: self._relay, RELAY_SECONDS if run_id else 0)
            return (self._relay, run_id) if self._relay and "error" not in self._news else None

    def run_id(self, trial_id: int, attempt: int = 1, timeout: float = 2.0) -> str | None:
        """A trial's MLflow run, for the attempt that `Trial.attempts` will give this number.

        A correction between two attempts replaces the run, so the mirror must have seen the
        attempt as pending or running. None, and no waiting, while the
        store is down or lagging.
        """
        self.nudge()
        with self._changed:
            if self._missed is None or self._run_of(*self._missed):
                self._changed.wait_for(lambda: bool(self._news), START_SECONDS)
                deadline = time.monotonic() + timeout
                while not (self._run_of(trial_id, attempt) or "error" in self._news):
                    if time.monotonic() > deadline:
                        self._missed = trial_id, attempt
                        break
                    self._changed.wait_for(lambda: self._run_of(trial_id, attempt), NUDGE_SECONDS)
                    self._send(Order.LOOK)  # Another thread may only now have recorded the start.
            return None if "error" in self._news else self._run_of(trial_id, attempt)

    def _run_of(self, trial_id: int, attempt: int) -> str | None:
        latest, run_id = self._runs.get(trial_id, (0, None))
        return run_id if latest >= attempt else None

    def start(self, patient: bool = False) -> None:
        with self._changed:
            if not self._started:
                self._started, self._news, self._missed, self._runs = True, {}, None, {}
                self._is_patient, self._is_finishing, self._relay = patient, False, None
                self._last_copy, self._start_error = LastCopy.read(self._note), ""
                self._start_process()

    def _start_process(self) -> None:
        command = [sys.executable, "-P", "-m", "bo_campaign.tracking.process"]
        defaults = {} if self._is_patient else IMPATIENT
        try:
            self._prepare()
            self._process = subprocess.Popen(
                [*command, str(self._ledger_path), str(IDLE_SECONDS)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**defaults, **os.environ, **home.NO_TELEMETRY},
                **system.DETACHED,
            )
        except (OSError, CampaignError) as error:
            self._start_error, self._news = str(error), {"error": str(error), "ended": True}
            return
        assert self._process.stdin
        system.never_block(self._process.stdin.fileno())
        if self._stays:
            self._send(Order.STAY)
        threading.Thread(target=self._listen, args=[self._process], daemon=True).start()

    def _send(self, order: Order) -> None:
        with self._changed, suppress(OSError):
            if self._process and self._process.stdin:
                os.write(self._process.stdin.fileno(), order.value)

    def _listen(self, process: subprocess.Popen[bytes]) -> None:
        """Take in a child's reports for as long as it is ours, and clear up after it."""
        assert process.stdout
        with process.stdout as lines:
            for line in lines:
                with self._changed, suppress(ValueError):  # a line cut short by a kill
                    if process is self._process:
                        self._hear(json.loads(line))
        process.wait()
        with self._changed:
            if process is not self._process:
                return
            if not self._news.get("done"):
                self._news.setdefault("error", "its writer ended early")
            self._news["ended"] = True
            self._changed.notify_all()
            if not self._is_finishing and (self._news.get("done") or not self._stays):
                self._after_idle_end()

    def _hear(self, message: dict[str, Any]) -> None:
        if "run" in message:
            self._runs[message["trial"]] = message["attempt"], message["run"]
        elif "relay" in message:
            self._relay = message["relay"]
        else:
            self._news = message
        self._changed.notify_all()

    def _after_idle_end(self) -> None:
        """The next nudge starts another child. One may have come while this one was ending."""
        copied, stays = self._news.get("version"), self._stays
        self._end()
        self._stays, self._is_behind = stays, copied is None
        with suppress(OSError, CampaignError):
            if stays or copied not in (None, version_of(Ledger(self._ledger_path))):
                self.start()

    def _finish(
        self, max_backlog: int | None, on_progress: Callable[[str], None] | None = None
    ) -> str:
        """Wait for as long as the child makes progress. Returns what went wrong, if anything."""
        has_backlog = False
        try:
            with self._changed:
                self._is_finishing = True
                self._send(Order.FINISH)
                while not self._news.get("ended") and not self._news.get("done"):
                    left = self._news.get("left", 0)
                    has_backlog |= left > 0
                    if on_progress and has_backlog:
                        on_progress(f"{left:,} trials to copy" if left else "Copying their files")
                    if max_backlog is not None and left > max_backlog:
                        self._end(Order.FINISH_ALONE)
                        break
                    if not self._changed.wait(None if self._is_patient else SILENCE_SECONDS):
                        return "no answer"
                return self._news.get("error", "")
        finally:
            self._end()

    def _end(self, last_order: Order | None = None) -> None:
        """Part with the child. Without a last order, it is killed."""
        with self._changed:
            if self._process and self._process.stdin:
                if last_order:
                    self._send(last_order)
                else:
                    self._process.kill()
                    self._process.wait()
                self._process.stdin.close()
            self._started = self._stays = self._is_behind = False
            self._process = None
