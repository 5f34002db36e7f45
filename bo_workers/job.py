"""The messages between coordinator, keeper and worker: one line of JSON each."""

from __future__ import annotations

import json
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from objectives.trial import Objective, Trial, TrialError


@dataclass(frozen=True)
class Job:
    """One attempt at a trial. `mlflow_run` is a tracking URI and the id of the trial's run."""

    objective: Objective
    trial: Trial
    log: str
    mlflow_run: tuple[str, str] | None = None

    @classmethod
    def decode(cls, line: bytes) -> Job:
        data = json.loads(line)
        parts = {"objective": Objective(**data["objective"]), "trial": Trial(**data["trial"])}
        return cls(**data | parts)


@dataclass(frozen=True)
class Evaluation:
    """How a trial ended. `error` is one line of summary, then the tail of the output.

    | status      | meaning                                                       |
    | completed   | `outcomes` holds at least one outcome of the goal             |
    | failed      | the setting is to blame                                       |
    | lost        | the world is to blame                                         |
    | broken      | the objective cannot be started, so no other trial could run  |
    | interrupted | the pools were closed first                                   |
    """

    status: str
    outcomes: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0
    pool: str = ""
    attempts: int = 1

    @classmethod
    def from_error(cls, error: TrialError) -> Evaluation:
        # An exception's text may hold lone surrogates, which no database stores.
        return cls(error.status, error.outcomes, str(error).encode(errors="replace").decode())


def encode(message: Job | Evaluation | dict[str, Any]) -> bytes:
    data = message if isinstance(message, dict) else asdict(message)
    return json.dumps(data, default=str).encode() + b"\n"


def python_running(module: str) -> list[str]:
    """A command that calls `main` of one of our modules, whatever PYTHONPATH would shadow."""
    root = str(Path(__file__).parents[1])
    code = f"import sys; sys.path.insert(0, {root!r}); import {module} as m; del sys.path[0]"
    return [sys.executable, "-P", "-c", f"{code}; m.main()"]
