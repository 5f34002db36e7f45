"""The limits of one run, and how it ended."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto


class EndReason(Enum):
    """Why a run stops. Only after FINISHED is there nothing left to resume."""

    FINISHED = auto()  # the budget or a stopping rule
    ADVANCED = auto()  # the limits of a deployment's step
    STOPPED = auto()  # `boflow stop`
    CANCELLED = auto()  # in Prefect


@dataclass(frozen=True)
class Ending:
    """The end of a run, and a clause that tells the user why."""

    reason: EndReason
    text: str

    def describe(self) -> str:
        return f"{self.reason.name.capitalize()}: {self.text}."


CANCELLED = Ending(EndReason.CANCELLED, "it was cancelled in Prefect")


@dataclass(frozen=True)
class Limits:
    """`batches` and `trials` replace the budget's totals. The `step_` limits bound this run.

    With `waiting_only`, it chooses nothing, and evaluates the waiting trials whatever the budget.
    """

    batches: int | None = None
    trials: int | None = None
    step_batches: int | None = None
    step_seconds: float | None = None
    waiting_only: bool = False
