"""One slot on this machine, as the process that uses it sees it."""

from __future__ import annotations

import json
import os
import selectors
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress

from bo_workers.job import Evaluation, Job, encode, python_running
from bo_workers.processes import MARKER, end_all, marked

TICK = 0.1


class LocalSlot:
    """Runs one job at a time under a keeper, which starts on first use and again if it dies."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = {**environment, MARKER: uuid.uuid4().hex}
        self._keeper: subprocess.Popen[bytes] | None = None
        self._busy = threading.RLock()

    def run(self, job: Job, cancelled: Callable[[], bool]) -> Evaluation:
        """When this returns or raises, no process that the trial started is alive."""
        with self._busy:
            evaluation = None
            try:
                evaluation = None if cancelled() else self._ask(job, cancelled)
            except OSError as error:
                return Evaluation("lost", error=f"The slot cannot be used: {error}")
            finally:
                if evaluation is None:
                    self.close()
            if evaluation is None and cancelled():
                return Evaluation("interrupted")
            return evaluation or Evaluation("lost", error="The slot was ended from outside.")

    def close(self) -> None:
        """End the slot's processes. Waits for a job in progress, so cancel that first."""
        with self._busy:
            if self._keeper is None:
                return
            with suppress(BrokenPipeError), self._keeper:
                self._keeper.terminate()
            if self._keeper.returncode != 0:  # it had no chance to clear up
                end_all(lambda: marked(self._environment[MARKER]), time.sleep)
            self._keeper = None

    def _ask(self, job: Job, cancelled: Callable[[], bool]) -> Evaluation | None:
        if self._keeper and self._keeper.poll() is not None:
            self.close()
        keeper = self._keeper = self._keeper or self._start()
        assert keeper.stdin and keeper.stdout
        keeper.stdin.write(encode(job))
        keeper.stdin.flush()
        with selectors.DefaultSelector() as selector:
            selector.register(keeper.stdout, selectors.EVENT_READ)
            while not selector.select(TICK):
                if cancelled():
                    return None
        line = keeper.stdout.readline()
        return Evaluation(**json.loads(line)) if line.endswith(b"\n") else None

    def _start(self) -> subprocess.Popen[bytes]:
        environment = {"PYTHONUNBUFFERED": "1", **os.environ, **self._environment}
        environment.pop("MLFLOW_RUN_ID", None)
        # In a session of its own, Ctrl-C and a kill of our process group leave it to clear up.
        return subprocess.Popen(
            python_running("bo_workers.keeper"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,
        )
