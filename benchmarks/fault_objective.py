"""The fault benchmark's objective. Its journal is a witness that is independent of the ledger."""

from __future__ import annotations

import ctypes
import json
import os
import random
import secrets
import subprocess
import time
from contextlib import suppress
from typing import Any


def loss(params: dict[str, Any]) -> float:
    return sum((params[name] - 0.3) ** 2 for name in sorted(params))


def witness(event: str, **details: object) -> None:
    trial = int(os.environ["BOFLOW_TRIAL_ID"])
    entry = {"event": event, "trial": trial, "time": time.time(), **details}
    with open("journal", "a") as journal:
        journal.write(json.dumps(entry) + "\n")


def ordered(fault: str) -> bool:
    """Take the order for a fault, if the benchmark has left one. Only one trial can."""
    with suppress(FileNotFoundError):
        os.remove(fault)
        witness(fault)
        return True
    return False


def evaluate(params: dict[str, Any]) -> dict[str, float]:
    attempt = secrets.randbits(48)  # tells the results of two attempts apart
    witness("start", attempt=attempt, params=params)
    # Any fault during the trial makes an orphan of this child.
    child = subprocess.Popen(["sleep", "3600"], start_new_session=True)
    if ordered("segfault"):
        ctypes.string_at(0)
    if ordered("hang"):
        ctypes.PyDLL(None).sleep(3600)  # a native call that keeps the GIL
    time.sleep(random.uniform(0.5, 2.0))
    child.kill()
    child.wait()
    return {"y": loss(params), "attempt": attempt}
