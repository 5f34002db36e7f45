"""One slot on this machine, as the process that uses it sees it."""

from __future__ import annotations

import os
import subprocess
import time
import uuid
from collections.abc import Generator, Mapping
from contextlib import suppress

from bo_campaign import system
from bo_campaign.running.events import Evaluation, Progress
from bo_workers.messages import Job, StopTrial, encode, python_running, take_message
from bo_workers.process.tree import MARKER, end_all

TICK = 0.1
# A script's lines arrive at once, and none fails for a letter that the locale's encoding lacks.
PYTHON_OUTPUT = {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8:surrogateescape"}

Attempt = Generator[Progress | None, None, Evaluation]
"""Yields each step, and None while there is no news. Closing it ends the trial's processes."""


class LocalSlot:
    """Runs one job at a time under a supervisor, which starts on first use and again if it dies."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = {**environment, MARKER: uuid.uuid4().hex}
        self._supervisor: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> Attempt:
        """However the attempt ends, no process that the trial started outlives it."""
        evaluation = None
        try:
            evaluation = yield from self._ask(job)
        except OSError as error:
            return Evaluation("lost", error=f"The slot cannot be used: {error}")
        finally:
            if evaluation is None:
                self.close()
        return evaluation or Evaluation("lost", error="The slot was ended from outside.")

    def stop(self, trial_id: int) -> None:
        """Have the running attempt save and end. It goes on yielding until it has."""
        if self._supervisor and self._supervisor.stdin:
            with suppress(OSError):
                self._supervisor.stdin.write(encode(StopTrial()))
                self._supervisor.stdin.flush()

    def close(self) -> None:
        """End the slot's processes."""
        if self._supervisor is None:
            return
        with suppress(OSError), self._supervisor:
            system.dismiss(self._supervisor)
        if self._supervisor.returncode != 0:  # it had no chance to clear up
            end_all(lambda: system.strays(MARKER, self._environment[MARKER]), time.sleep)
        self._supervisor = None

    def _ask(self, job: Job) -> Generator[Progress | None, None, Evaluation | None]:
        if self._supervisor and self._supervisor.poll() is not None:
            self.close()
        supervisor = self._supervisor = self._supervisor or self._start()
        assert supervisor.stdin and supervisor.stdout
        supervisor.stdin.write(encode(job))
        supervisor.stdin.flush()
        received, stepped = bytearray(), 0.0
        while True:
            # Just after a step the order to stop may come, and the worker is waiting for it.
            tick = TICK / 20 if time.monotonic() - stepped < TICK else TICK
            for _, data in system.read_ready([supervisor.stdout.fileno()], tick):
                if not data:
                    return None
                received += data
            while isinstance(message := take_message(received), Progress):
                stepped = time.monotonic()
                yield message
            if isinstance(message, Evaluation):
                return message
            yield None

    def _start(self) -> subprocess.Popen[bytes]:
        environment = {**PYTHON_OUTPUT, **os.environ, **self._environment}
        environment.pop("MLFLOW_RUN_ID", None)
        # Detached, Ctrl-C and a kill of our process group leave it to clear up.
        return subprocess.Popen(
            python_running("bo_workers.supervisor"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            **system.DETACHED,
        )
