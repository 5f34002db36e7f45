"""Numbers written as text. `1.250` has two readings, and only evidence chooses between them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from bo_campaign.wording import fold

_PLAIN = re.compile(r"-?[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_NUMBER = re.compile(
    r"'?(?P<sign>[+-]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    r"(?:e(?P<power>[+-]?[0-9]+)| ?[x×*·] ?10\^(?P<tens>[+-]?[0-9]+))? ?(?P<unit>[^0-9.,].*)?"
)
# Folding would turn 10² into 102.
_RAISED = str.maketrans({"º": "°", **{digit: f"^{digit}" for digit in "⁰¹²³⁴⁵⁶⁷⁸⁹"}})
_DECIMAL = re.compile(r"([0-9]*)(?:([.,])([0-9]*))?")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)([.,])([0-9]*))?")


@dataclass(frozen=True, slots=True)
class Reading:
    """One way to read a number, with the role that this gives to points and commas."""

    value: float
    decimal: str | None = None
    thousands: str | None = None
    unit: str | None = None


def readings(text: str) -> tuple[Reading, ...]:
    """None for what is no number, two for `1.250` (the decimal one first), and otherwise one."""
    if len(text) > 100:
        return ()
    if _PLAIN.fullmatch(text):
        return (Reading(float(text), "." if "." in text else None),)
    found = _NUMBER.fullmatch(fold(text.translate(_RAISED)))
    if not found:
        return ()
    power = found["power"] or found["tens"]

    def read(whole: str, fraction: str | None, decimal: str | None, mark: str | None) -> Reading:
        value = float(f"{found['sign']}{whole or 0}.{fraction or 0}e{power or 0}")
        return Reading(value, decimal if fraction else None, mark, found["unit"])

    options = []
    if plain := _DECIMAL.fullmatch(found["digits"]):
        options.append(read(plain[1], plain[3], plain[2], None))
    if not power and (grouped := _GROUPED.fullmatch(found["digits"])):
        options.append(read(grouped[1].replace(grouped[2], ""), grouped[4], grouped[3], grouped[2]))
    return tuple(option for option in options if math.isfinite(option.value))


@dataclass(frozen=True)
class MarksSeen:
    """The marks that were seen where they can only be decimal marks, or only thousands marks."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()

    @classmethod
    def gather(cls, numbers: Iterable[tuple[Reading, ...]]) -> MarksSeen:
        sure = [options[0] for options in numbers if len(options) == 1]
        return cls(
            frozenset(reading.decimal for reading in sure if reading.decimal),
            frozenset(reading.thousands for reading in sure if reading.thousands),
        )

    def __or__(self, other: MarksSeen) -> MarksSeen:
        return MarksSeen(self.decimal | other.decimal, self.thousands | other.thousands)

    def choose(self, decimal: Reading, grouped: Reading) -> Reading | None:
        """The reading that the evidence supports, if it supports just one.

        A `0,25` nearby does not make `1.250` a thousand: people who write decimal commas also
        paste decimal points from their instruments.
        """
        mark = decimal.decimal
        if self.decimal == {mark} and mark not in self.thousands:
            return decimal
        if mark in self.thousands and mark not in self.decimal:
            return grouped
        return None
