"""What a slot reports of a trial: `Started` and any `Progress` for each attempt, then `Ended`.

Worker processes import this module, so it needs the standard library alone.
"""

from __future__ import annotations

import errno
from dataclasses import dataclass, field
from typing import Any


class TrialError(Exception):
    """A trial without a result: `failed` blames the setting, `lost` the world, and `broken`
    the objective itself. One that was `stopped` may have a curve."""

    def __init__(
        self, message: str, status: str = "failed", outcomes: dict[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.outcomes = outcomes or {}


class NothingReported(TrialError):
    """The objective ended well, but without any outcome."""


@dataclass(frozen=True)
class Evaluation:
    """How a trial ended. `error` is one line of summary, then the tail of the output.

    An outcome is a number, or a text such as "<5" that the campaign has yet to read.

    | status      | meaning                                                       |
    | completed   | `outcomes` holds at least one outcome of the goal             |
    | stopped     | it was ended early; `outcomes` are those of its curve, if any |
    | failed      | the setting is to blame                                       |
    | lost        | the world is to blame                                         |
    | broken      | the objective cannot be started, so no other trial could run  |
    | interrupted | it was told to end first                                      |
    """

    status: str
    outcomes: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0
    pool: str = ""
    attempts: int = 1
    is_silent: bool = False  # It failed only for `NothingReported`.

    @classmethod
    def from_error(cls, error: TrialError) -> Evaluation:
        # An exception's text may hold lone surrogates, which no database stores.
        text = str(error).encode(errors="replace").decode()
        return cls(error.status, error.outcomes, text, is_silent=isinstance(error, NothingReported))


@dataclass(frozen=True)
class Started:
    """The trial has a slot in `pool`."""

    trial: int
    pool: str


LEFT_BEHIND = 0
"""The number of a step that an earlier attempt left in the trial's metrics file."""


@dataclass(frozen=True)
class Progress:
    """The outcomes of one step of a running trial. Steps count from 1, in each attempt anew."""

    trial: int
    step: int
    outcomes: dict[str, float]


@dataclass(frozen=True)
class Notice:
    """Something that the user should be told."""

    text: str


@dataclass(frozen=True)
class FileClash:
    """These trials ran side by side and rewrote one file, so their results may be each other's."""

    path: str
    trials: list[int]


@dataclass(frozen=True)
class Ended:
    """The trial is over, and its slot is free."""

    trial: int
    evaluation: Evaluation


def summary_of(error: BaseException, loaded: bool = True) -> tuple[str, str]:
    """The status and the first line for an objective that raised, once `loaded` or before."""
    what = f"{type(error).__name__}: {error}".splitlines()[0][:300].removesuffix(": ")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "lost", f"The objective stopped on a full disk: {what}"
    if loaded:
        return "failed", f"The objective raised {what}"
    return "broken", f"The objective cannot be loaded: {what}"
