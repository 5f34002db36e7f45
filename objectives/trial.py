"""What an objective is given.

Worker processes import this module, so it needs the standard library alone.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

TAIL_LINES = 20
TAIL_BYTES = 4000


@dataclass(frozen=True)
class ObjectiveSpec:
    """A campaign's `objective` section as plain data, which can travel to another process.

    `target` is the value under the key `kind`. `folder` is where the campaign file lies, and
    `wanted` holds the goal's outcomes, of which those that are `worded` may come as texts,
    and the `optional` ones as NaN. `switches` are parameters whose choices are flags, and
    `fractions` those that need not be whole. `in_command` are the ones that the command is passed.
    With `best_by`, a goal's arguments, a trial's result is its best step.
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
    fractions: list[str] = field(default_factory=list)
    in_command: list[str] = field(default_factory=list)
    config_name: str = ""
    config_text: str = ""
    metrics: str = ""
    best_by: Any = None
    stops_early: bool = False
    grace: float = 30.0
    worded: list[str] = field(default_factory=list)
    optional: list[str] = field(default_factory=list)
    env: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TrialSpec:
    """What one evaluation is given. `folder` is the trial's own."""

    id: int
    params: dict[str, Any]
    seed: int
    folder: str


def with_tail(summary: str, output: bytes) -> str:
    """One line that says what happened, then the last lines of the output."""
    text = output[-TAIL_BYTES:].decode(errors="replace").replace("\0", "")
    lines = [line for line in text.splitlines() if line.strip()]
    return "\n".join([summary, *lines[-TAIL_LINES:]])
