"""What an objective is given, and the ways in which it can go wrong.

Worker processes import this module, so it needs the standard library alone.
"""

from __future__ import annotations

import signal
from dataclasses import dataclass, field
from typing import Any

TAIL_LINES = 20
TAIL_BYTES = 4000
OUTSIDE_SIGNALS = {"SIGHUP", "SIGINT", "SIGKILL", "SIGTERM"}


@dataclass(frozen=True)
class Objective:
    """A campaign's `objective` section as plain data, which can travel to another process.

    `target` is the value under the key `kind`. `folder` is where the campaign file lies, and
    `wanted` holds the goal's outcomes. `switches` are parameters whose choices are flags.
    """

    kind: str
    target: Any
    folder: str
    wanted: list[str]
    parameters: dict[str, Any] = field(default_factory=dict)
    switches: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    patterns: dict[str, str] = field(default_factory=dict)
    timeout: float | None = None


@dataclass(frozen=True)
class Trial:
    id: int
    params: dict[str, Any]
    seed: int
    folder: str


class TrialError(Exception):
    """A trial without a result: `failed` blames the setting, `lost` the world, and `broken`
    the objective itself."""

    def __init__(
        self, message: str, status: str = "failed", outcomes: dict[str, float] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.outcomes = outcomes or {}


def with_tail(summary: str, output: bytes) -> str:
    """One line that says what happened, then the last lines of the output."""
    text = output[-TAIL_BYTES:].decode(errors="replace").replace("\0", "")
    lines = [line for line in text.splitlines() if line.strip()]
    return "\n".join([summary, *lines[-TAIL_LINES:]])


def memory_kills() -> int:
    """How many processes Linux has killed for want of memory; 0 on other systems."""
    try:
        with open("/proc/vmstat") as counters:
            return sum(int(line.split()[1]) for line in counters if line.startswith("oom_kill "))
    except OSError:
        return 0


def explain_exit(subject: str, code: int, output: bytes, earlier_memory_kills: int) -> TrialError:
    """Decide who is to blame for a process that ended with `code` and no result."""
    # A shell reports its child's death by signal n as 128 + n.
    number = -code if code < 0 else code - 128
    name = next((known.name for known in signal.Signals if known == number), None)
    status, how = "failed", f"exited with code {code}"
    if name == "SIGKILL" and memory_kills() > earlier_memory_kills:
        how = "ran out of memory and was killed"
    elif name in OUTSIDE_SIGNALS:
        status, how = "lost", f"was ended from outside by {name}"
    elif any(text in output[-500:] for text in (b"No space left on device", b"quota exceeded")):
        status, how = "lost", "stopped on a full disk"
    elif name and code < 0:
        how = f"crashed with {name}"
    return TrialError(with_tail(f"{subject} {how}.", output), status)
