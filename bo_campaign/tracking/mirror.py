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
from pathlib import Path
from typing import Any

from bo_campaign import home, system
from bo_campaign.addresses import is_reachable
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_campaign.text import without_password

REPORT_NAME = "report.html"
"""A file of this name in the campaign's state folder becomes an artifact."""

START_SECONDS = 20
NUDGE_SECONDS = 0.1
SILENCE_SECONDS = 90
MAX_BACKLOG = 500
"""With more trials than this still to copy, a command ends and leaves them to `sync`."""

# By default one call to a server that is down blocks for four minutes.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "5"}
"""For any of these that the user has not set. `sync` keeps MLflow's own."""


class Mirror:
    """Keeps MLflow up to date from the first `nudge` until `close`. Any thread may call it.

    `file_name` is the campaign file's, for messages. `prepare` is called before each start.
    """

    def __init__(
        self, ledger_path: Path, file_name: str, prepare: Callable[[], None] = lambda: None
    ) -> None:
        self._prepare = prepare
        self._ledger_path, self._file_name = ledger_path, file_name
        self.tracking_uri = home.tracking_uri()
        self._destination = home.destination_digest()
        self._changed = threading.Condition()
        self._runs: dict[int, tuple[int, str]] = {}  # by trial: an attempt, and its run
        self._news: dict[str, Any] = {}
        self._missed: tuple[int, int] | None = None
        self._started = self._is_patient = False
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def store_key(self) -> str:
        """Where the ledger notes how far this store got."""
        return f"mirrored to {self._destination[:12]}"

    def close(self, wait: bool = True) -> int | None:
        """Let MLflow catch up, or warn. Returns the ledger's cursor that it is known to hold."""
        if not (wait and self._started):
            self._end()
            return None
        sys.stdout.flush()  # The user sees that the record is safe before the wait.
        if problem := self._finish(MAX_BACKLOG):
            print(
                f"Warning: MLflow is behind: {problem}. Nothing is lost, and "
                f"`boflow sync {self._file_name}` catches up.",
                file=sys.stderr,
            )
        if problem or self._warn_of_artifacts():
            return None
        return self._news.get("cursor")

    def _warn_of_artifacts(self) -> bool:
        if failure := self._news.get("artifacts"):
            print(
                f"Warning: MLflow holds the runs, but not all their files: "
                f"{without_password(failure)}. `boflow sync {self._file_name}` tries again.",
                file=sys.stderr,
            )
        return bool(failure)

    def sync(self, on_progress: Callable[[str], None] | None = None) -> str:
        """Make MLflow equal the ledger, however long that takes. Returns a sentence on it."""
        self._end()
        # A server that refuses the connection is not worth four minutes.
        self.start(patient=is_reachable(self.tracking_uri))
        if problem := self._finish(None, on_progress):
            raise CampaignError(
                f"MLflow at {problem}. Nothing is lost: check MLFLOW_TRACKING_URI and the server, "
                "then sync again."
            )
        if self._news.get("busy"):
            return "Another boflow process is keeping MLflow up to date with this campaign."
        self._warn_of_artifacts()
        count = len(Ledger(self._ledger_path).trials())
        return without_password(f"MLflow at {self.tracking_uri} holds all {count:,} trials.")

    def nudge(self) -> None:
        """Say that the ledger has changed. Without it, the mirror looks once a second."""
        self.start()
        self._send(b".")

    def run_id(self, trial_id: int, attempt: int = 1, timeout: float = 2.0) -> str | None:
        """The MLflow run of one attempt at a trial, numbered as `Trial.attempts` will count it.

        Each attempt has a new run, in which a script can log its params afresh. There is one as
        soon as the ledger has the attempt as pending or running. None, and no waiting, while the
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
                    self._send(b".")  # Another thread may only now have recorded the start.
            return None if "error" in self._news else self._run_of(trial_id, attempt)

    def _run_of(self, trial_id: int, attempt: int) -> str | None:
        latest, run_id = self._runs.get(trial_id, (0, None))
        return run_id if latest >= attempt else None

    def start(self, patient: bool = False) -> None:
        with self._changed:
            if not self._started:
                self._started, self._news, self._missed, self._runs = True, {}, None, {}
                self._is_patient = patient
                self._start_process()

    def _start_process(self) -> None:
        command = [sys.executable, "-P", "-m", "bo_campaign.tracking.process"]
        defaults = {} if self._is_patient else IMPATIENT
        try:
            self._prepare()
            self._process = subprocess.Popen(
                [*command, str(self._ledger_path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**defaults, **os.environ, **home.NO_TELEMETRY},
                **system.DETACHED,
            )
        except (OSError, CampaignError) as error:
            self._news = {"error": str(error), "ended": True}
            return
        assert self._process.stdin and self._process.stdout
        system.never_block(self._process.stdin.fileno())
        self._listener = threading.Thread(
            target=self._listen, args=[self._process.stdout], daemon=True
        )
        self._listener.start()

    def _send(self, signal: bytes) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError, ValueError):
                os.write(self._process.stdin.fileno(), signal)

    def _listen(self, lines: Any) -> None:
        with lines:
            for line in lines:
                with self._changed, suppress(ValueError):  # a line cut short by a kill
                    message = json.loads(line)
                    if "run" in message:
                        self._runs[message["trial"]] = message["attempt"], message["run"]
                    else:
                        self._news = message
                    self._changed.notify_all()
        with self._changed:
            if not self._news.get("done"):
                self._news.setdefault("error", "its writer ended early")
            self._news["ended"] = True
            self._changed.notify_all()

    def _finish(
        self, max_backlog: int | None, on_progress: Callable[[str], None] | None = None
    ) -> str | None:
        """Wait for as long as the child makes progress. Returns what went wrong, if anything."""
        self._send(b"F")
        has_backlog = False
        try:
            with self._changed:
                while not self._news.get("ended") and not self._news.get("done"):
                    left = self._news.get("left", 0)
                    has_backlog |= left > 0
                    if on_progress and has_backlog:
                        on_progress(f"{left:,} trials to copy" if left else "Copying their files")
                    if max_backlog is not None and left > max_backlog:
                        return f"{left:,} trials are still to be copied"
                    if not self._changed.wait(None if self._is_patient else SILENCE_SECONDS):
                        self._news["error"] = "no answer"
                        break
                error = self._news.get("error")
                return error and without_password(f"{self.tracking_uri} failed ({error})")
        finally:
            self._end()

    def _end(self) -> None:
        if self._process and self._process.stdin:
            self._process.kill()
            self._process.wait()
            self._listener.join()
            self._process.stdin.close()
        self._started, self._process = False, None
