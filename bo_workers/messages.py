"""What slot, supervisor and worker say to each other: one line of JSON for each message.

slot ── Job ──▶ supervisor ── Job ─────────▶ worker
                           ◀─ Ready ────────        the objective is loaded
                           ── Ready ───────▶        the processes so far are noted
     ◀─ Progress ─         ◀─ Progress ─────        for each step
                           ◀─ Retiring ─────        if the worker is unfit for another trial
     ── StopTrial ▶        ── StopTrial ───▶        if the trial is to end early
     ◀─ Evaluation ─       ◀─ Evaluation ───
"""

from __future__ import annotations

import json
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import get_args

from bo_campaign.running.events import Evaluation, Progress
from objectives.trial import ObjectiveSpec, TrialSpec


@dataclass(frozen=True)
class Job:
    """One attempt at a trial. `mlflow_run` is a tracking URI and the id of any run of its own."""

    objective: ObjectiveSpec
    trial: TrialSpec
    log: str
    mlflow_run: tuple[str, str] | None = None


@dataclass(frozen=True)
class Ready:
    """The sender is ready for the trial to begin."""


@dataclass(frozen=True)
class Retiring:
    """The worker must be replaced after this trial."""


@dataclass(frozen=True)
class StopTrial:
    """The trial is to save and end. One that has ended already ignores it."""


Message = Job | StopTrial | Ready | Progress | Retiring | Evaluation
_KINDS = {kind.__name__: kind for kind in get_args(Message)}


def encode(message: Message) -> bytes:
    fields = vars(message) if isinstance(message, Progress) else asdict(message)  # It is quicker.
    return json.dumps([type(message).__name__, fields], default=str).encode() + b"\n"


def decode(line: bytes | bytearray) -> Message:
    kind, fields = json.loads(line)
    if kind == "Job":
        fields["objective"] = ObjectiveSpec(**fields["objective"])
        fields["trial"] = TrialSpec(**fields["trial"])
    return _KINDS[kind](**fields)


def take_message(received: bytearray) -> Message | None:
    """Remove the first message from the bytes that have arrived, if it is whole."""
    line = received[: received.find(b"\n") + 1]
    del received[: len(line)]
    return decode(line) if line else None


def python_running(module: str) -> list[str]:
    """A command that calls `main` of one of our modules, whatever PYTHONPATH would shadow."""
    root = str(Path(__file__).parents[1])
    code = f"import sys; sys.path.insert(0, {root!r}); import {module} as m; del sys.path[0]"
    return [sys.executable, "-P", "-c", f"{code}; m.main()"]
