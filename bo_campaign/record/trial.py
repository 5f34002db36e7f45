"""A trial, its batch, and the changes that it has been through, as plain values."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Protocol

from bo_core.records import CHECK, REPEAT, Curve, Estimate, ModelSummary, Point, Result
from bo_core.status import Status

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

MAX_BATCH_SIZE = 1536

BatchKind = Literal["initial", "proposed", "imported", "manual"]
"""Only `proposed` batches count against `budget.batches`."""


@dataclass(frozen=True)
class Trial:
    """One experiment: `planned` is the setting that was proposed, `params` the one that was used.

    `attempts` counts starts, `losses` the times it was lost. An `asked` trial belongs to the caller
    of `ask`. A `queued` one, from `add` or `retry`, has not been handed out yet, and joins the
    `batch` that it goes out with. `change` is the ledger's cursor at the trial's last change, and
    `changed` the time of that, in Unix seconds.
    Once it has ended, `steps` is the number of the last step of its curve, or 0 without one,
    and `rungs` holds the few points of the curve that the model needs, by outcome.
    `records` holds the texts that the campaign keeps but never models, and `well`, such as B3, is
    its place on the `plate` of that number. Plates count from 1. `chance` is that of meeting every
    limit, as the model saw it when it chose the trial. `pruned` is when the stopping rule ended it,
    also if it has run on since. `seconds` is the run time of all its attempts.
    """

    id: int
    batch: int
    seed: int
    planned: Point
    reason: str
    prediction: dict[str, Estimate]
    created: float
    change: int
    changed: float
    status: Status
    params: Point
    outcomes: dict[str, float] = field(default_factory=dict)
    notes: str = ""
    error: str = ""
    pool: str = ""
    attempts: int = 0
    losses: int = 0
    seconds: float | None = None
    started: float | None = None
    finished: float | None = None
    asked: bool = False
    queued: bool = False
    steps: int = 0
    rungs: dict[str, Curve] = field(default_factory=dict, repr=False)
    records: dict[str, str] = field(default_factory=dict)
    well: str = ""
    plate: int = 0
    chance: float | None = None
    pruned: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", Status(self.status))  # It may be given as its text.

    @property
    def is_open(self) -> bool:
        return self.status.is_open

    @property
    def is_presumed(self) -> bool:
        """Whether boflow has ended it, by its lease or its steps, and its caller may say more."""
        return self.asked and bool(self.error) and self.status.can_be_retried

    @property
    def is_check(self) -> bool:
        """Whether it runs on, or ran on, after the stopping rule had ended it or its like."""
        return self.pruned not in (None, self.finished) or self.reason == CHECK

    @property
    def may_be_pruned(self) -> bool:
        """Only its end can tell what a repeat or a check is for."""
        return not self.is_check and self.reason != REPEAT

    @property
    def is_queued(self) -> bool:
        return self.queued and self.is_open

    @property
    def is_result(self) -> bool:
        """Whether the model learns from it."""
        return self.status.teaches

    def known_settings(self, parameters: Mapping[str, Parameter]) -> Point:
        """Its settings, less those that are still to be measured: there it holds only a plan."""
        return {
            name: value
            for name, value in self.params.items()
            if self.is_result
            or value != self.planned.get(name)
            or not (name in parameters and parameters[name].measured)
        }

    @cached_property
    def result(self) -> Result:
        finite = {name: value for name, value in self.outcomes.items() if math.isfinite(value)}
        return Result(
            self.params,
            finite,
            failed=self.status is Status.FAILED,
            stopped=self.status is Status.STOPPED,
            curves=self.rungs,
            blocks={**self.records, "batch": self.batch},
            pruned=self.status is Status.STOPPED and bool(self.pruned) and not self.is_check,
            is_check=self.is_check,
            seconds=self.seconds,
        )


@dataclass(frozen=True)
class CurveStep:
    """One point of a trial's learning curve. Numbers start at 1, and a thinned curve has gaps."""

    number: int
    outcomes: dict[str, float]
    created: float = field(default_factory=time.time, compare=False)


@dataclass(frozen=True)
class Attempt:
    """One start of a trial. Numbers start at 1. How it ended is in the trial's changes."""

    number: int
    started: float
    pool: str
    details: dict[str, Any]


@dataclass(frozen=True)
class NewTrial:
    """A trial that no strategy proposed: an imported result, or the user's own recipe."""

    params: Point
    outcomes: dict[str, float] = field(default_factory=dict)
    status: Status = Status.COMPLETED
    notes: str = ""
    reason: str = ""
    curve: Sequence[CurveStep] = ()
    records: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", Status(self.status))


@dataclass(frozen=True)
class BatchRecord:
    """`seconds` maps a step, such as `fit`, `sample` or `choose`, to the time that it took."""

    number: int
    kind: BatchKind
    created: float
    revision: int
    strategy: str
    size: int
    model: ModelSummary
    warnings: list[str]
    seconds: dict[str, float]
    exhausted: bool


@dataclass(frozen=True)
class Operation:
    """Changes that a user made together, and that `undo` reverts together."""

    id: int
    created: float
    kind: str
    description: str
    details: dict[str, Any]
    undone: bool
    who: str = ""
    why: str = ""
    undoes: int | None = None


@dataclass(frozen=True)
class Revision:
    """The campaign file at one time: its text, and that text as data."""

    number: int
    created: float
    text: str
    data: dict[str, Any]
    who: str = ""
    why: str = ""


class Past(Protocol):
    """What the rules of recording need to know of a campaign. The ledger is one."""

    def trials(self, *statuses: Status) -> list[Trial]: ...

    def trial(self, trial_id: int) -> Trial: ...

    def versions(self, trial_id: int) -> list[tuple[Trial, Operation | None]]: ...

    def batches(self) -> list[BatchRecord]: ...

    def operations(self) -> list[Operation]: ...


def estimates(data: dict[str, dict[str, float]]) -> dict[str, Estimate]:
    return {name: Estimate(**values) for name, values in data.items()}
