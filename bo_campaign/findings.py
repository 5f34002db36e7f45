"""What is wrong or doubtful in a user's input, as values that a page can show beside each cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bo_core.errors import InputError
from bo_core.messages import Message

MAX_FAULTS = 15

FaultKind = Literal["unreadable", "empty", "far", "unknown choice", "conflict"]
"""`far` is far outside the range. A `conflict` with the record can be accepted as an amendment."""

DoubtKind = Literal["slip", "breach"]
"""A `slip` is probably mistyped. A `breach` is a setting that the campaign file rules out."""


@dataclass(frozen=True)
class Place:
    """Where something stands: in words and, for a table, as a spreadsheet numbers it."""

    text: str
    row: int | None = None
    cell: str | None = None
    worksheet: str | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Finding:
    """A fault, which refuses the input, or a doubt, which only asks for a second look.

    `name` is the parameter or outcome concerned, and `guess` the value that was probably meant.
    """

    kind: FaultKind | DoubtKind
    place: Place
    message: str
    name: str | None = None
    trial: int | None = None
    guess: float | None = None

    def __str__(self) -> str:
        return Message(f"{self.place}: ", self.message) if self.place.text else self.message


class TableError(InputError):
    """Entries, such as the rows of a table, that are refused for the `faults` of their values."""

    faults: Sequence[Finding] = ()

    def __str__(self) -> str:
        return self.message  # Each fault says its own place.

    @classmethod
    def of(cls, faults: Sequence[Finding], *closing: str) -> TableError:
        path = [fault.name for fault in faults[:1] if fault.name]
        error = cls(Message.joined("\n", [*faults, *closing]), path)
        error.faults = list(faults)
        return error
