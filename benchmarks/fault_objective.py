"""The fault benchmark's objective. Its journal is a witness that is independent of the ledger."""

from __future__ import annotations

import ctypes
import json
import os
import random
import secrets
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

STEPS = 8
DEFECTS = ("segfault", "hang")


def loss(params: dict[str, Any], step: int = STEPS) -> float:
    return sum((params[name] - 0.3) ** 2 for name in sorted(params)) + 0.1 / step


def is_infeasible(params: dict[str, Any]) -> bool:
    return params["x0"] > 0.95


def witness(event: str, **details: object) -> None:
    entry = {"event": event, "trial": int(os.environ["BOFLOW_TRIAL_ID"]), **details}
    if not _is_control() or event == "outage":
        with open("journal", "a") as journal:
            journal.write(json.dumps(entry) + "\n")


def _is_control() -> bool:
    return Path(os.environ["BOFLOW_TRIAL_DIR"]).name == "control"


def has_defect(defect: str) -> bool:
    """The trial that takes the benchmark's order for a defect has it in every attempt."""
    mark = Path("defects", f"{os.environ['BOFLOW_TRIAL_ID']}.{defect}")
    if not _is_control() and not mark.exists():
        with suppress(FileNotFoundError):
            os.rename(defect, mark)
    return mark.exists()


def read_the_world() -> None:
    try:
        if Path("data", "seats").read_text() == "0":
            raise RuntimeError("no seat is free")  # Nothing in it points away from the setting.
    except Exception:
        witness("outage")
        raise


def resumes(trial_id: int) -> bool:
    """Half of the trials go on from a checkpoint, and the others start again."""
    return trial_id % 2 == 1


def _last_saved(checkpoint: Path) -> int:
    return int(checkpoint.read_text() or 0) if checkpoint.exists() else 0


def evaluate(params: dict[str, Any]) -> Iterator[dict[str, float]]:
    attempt = secrets.randbits(48)  # tells the steps and results of two attempts apart
    witness("start", attempt=attempt, params=params, clock=time.time() - time.monotonic())
    read_the_world()
    if is_infeasible(params):
        raise MemoryError(f"x0 = {params['x0']:.3f} needs too much")
    # Any fault during the trial makes an orphan of this child.
    child, step = subprocess.Popen(["sleep", "3600"], start_new_session=True), 0
    if has_defect("segfault"):
        ctypes.string_at(0)
    if has_defect("hang"):
        ctypes.PyDLL(None).sleep(3600)  # a native call that keeps the GIL
    saved = Path(os.environ["BOFLOW_TRIAL_DIR"], "checkpoint")
    try:
        for step in range(_last_saved(saved) + 1, STEPS + 1):
            time.sleep(random.uniform(0.05, 0.2))
            yield {"y": loss(params, step), "epoch": step, "attempt": attempt}
            if resumes(int(os.environ["BOFLOW_TRIAL_ID"])) and step < STEPS:
                with suppress(OSError):
                    saved.write_text(str(step))
    finally:
        witness("end", attempt=attempt, steps=step)
        child.kill()
        child.wait()
