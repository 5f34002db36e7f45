"""One cell as a setting or a measurement. What cannot be read for sure is refused."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bo_campaign.findings import FaultKind
from bo_campaign.remedies import Mend
from bo_campaign.tables.cells import Cell, Percent, Special, text_of
from bo_campaign.tables.names import same_unit
from bo_campaign.tables.numbers import MarksSeen, Reading, readings
from bo_campaign.tables.values import (
    explain,
    has_no_value,
    is_plausible,
    match_choice,
    numeric_range,
)
from bo_campaign.text import unescape
from bo_core.errors import suggest
from bo_core.messages import FileRemedy, Message
from bo_core.records import CENSORED, Scalar, Typed, Value, as_scalar, same_value

if TYPE_CHECKING:
    from bo_core.problem.outcomes import OutcomeDefinition
    from bo_core.problem.parameters import Parameter

Test = Callable[[float], bool]


class CellError(Exception):
    """What is wrong with one cell, and the mend."""

    def __init__(self, message: str, kind: FaultKind = "unreadable") -> None:
        super().__init__(message)
        self.kind = kind


@dataclass(frozen=True)
class Field:
    """All that decides how the cells of one column read.

    It holds a `parameter`, an `outcome` with words and limits, or else plain numbers. `lenient`
    lets values outside the parameter's range and choices through. `decimal` is the user's word on
    the decimal mark; without it, the column's own `marks` decide, and then those `nearby`.
    """

    parameter: Parameter | None = None
    outcome: OutcomeDefinition | None = None
    unit: str | None = None
    lenient: bool = False
    decimal: str | None = None
    marks: MarksSeen = dataclasses.field(default_factory=MarksSeen)
    nearby: Sequence[MarksSeen] = ()
    holds_percentages: bool = False

    def readings(self, cell: Cell) -> tuple[Reading, ...]:
        """The ways in which a text may be a number. Of a limit such as `<5`, that is the 5."""
        if not isinstance(cell, str):
            return ()
        return readings(
            CENSORED.sub("", cell, 1) if self.outcome and CENSORED.match(cell) else cell
        )

    def takes_unit(self, given: str | None) -> bool:
        if given is None:
            return True
        if given == "%":
            return self.unit is None or "%" in self.unit or same_unit(self.unit, "%")
        return self.unit is not None and same_unit(given, self.unit)

    def word(self, cell: Cell) -> Typed | None:
        """The number that a cell stands for, if it holds one of the outcome's words."""
        is_word = isinstance(cell, str | bool)  # A spreadsheet makes its own TRUE of the word.
        return self.outcome.word(unescape(text_of(cell))) if self.outcome and is_word else None


def parse_value(cell: Cell, field: Field, expected: Sequence[Value] = ()) -> Scalar | None:
    """A cell's value, or None if it has none. Raises CellError.

    `expected` are values that it may well repeat, such as a trial's plan, whose choice may have
    been retired or whose range narrowed since.

    >>> parse_value("1,250", Field(decimal=","))
    1.25
    """
    if cell == "":
        return None
    if field.parameter is None:
        return _measurement(cell, field, [expected.__contains__] if expected else [])
    known = list(map(as_scalar, (*(field.parameter.choices or ()), *expected)))
    if limits := numeric_range(field.parameter):
        return _amount(cell, field, field.parameter, limits, known)
    return _choice(cell, known, field.lenient)


def _choice(cell: Cell, known: Sequence[Scalar], lenient: bool) -> Scalar | None:
    choice = match_choice(cell, known)
    if choice is not None or has_no_value(cell):
        return choice
    if isinstance(cell, Special):
        raise CellError(explain(cell))
    if lenient:
        return unescape(text_of(cell))
    text = f"'{text_of(cell)[:80]}' is not one of the choices. {suggest(text_of(cell), known)} "
    raise CellError(Message(text, Mend.ADD_CHOICE), "unknown choice")


def _amount(
    cell: Cell,
    field: Field,
    parameter: Parameter,
    limits: tuple[float, float],
    known: Sequence[Scalar],
) -> Scalar | None:
    tests: list[Test] = [
        lambda x: any(same_value(x, option) for option in known),
        lambda x: limits[0] <= x <= limits[1],
        lambda x: is_plausible(parameter, x),
    ]
    if (value := _number(cell, field, tests)) is None:
        return None
    for option in known:
        if same_value(value, option):
            return option
    if not field.lenient and not is_plausible(parameter, value):
        unit = f" {parameter.unit}" if parameter.unit else ""
        text = f"{value:.15g} is far outside the range {limits[0]:g} to {limits[1]:g}{unit}. "
        raise CellError(Message(text, Mend.WIDEN_RANGE), "far")
    if parameter.kind == "int":
        if not value.is_integer():
            raise CellError(f"{value:.15g} is not a whole number. Correct the cell.")
        return int(value)
    return value


def _measurement(cell: Cell, field: Field, tests: Sequence[Test]) -> float | None:
    if (word := field.word(cell)) is not None:
        return word
    value = _number(cell, field, tests)
    if value is None or field.outcome is None:
        return value
    if isinstance(cell, str) and CENSORED.match(cell):
        value = Typed(value, cell)
    if why := field.outcome.beyond_limits(value):
        raise CellError(Message(f"{why}. ", FileRemedy.CHANGE_LIMITS))
    return value


def _number(cell: Cell, field: Field, tests: Sequence[Test]) -> float | None:
    """Where a text has two readings, the first of the `tests` that tells them apart may choose."""
    if isinstance(cell, Percent):
        return cell.shown
    if isinstance(cell, Special | bool):
        raise CellError(explain(cell if isinstance(cell, Special) else text_of(cell)))
    if not isinstance(cell, str):
        if not abs(cell) < 1e308:
            raise CellError("the number is not finite. Type the value.")
        return _without_unit(float(cell), field, tests)
    options = field.readings(cell)
    if not options or not field.takes_unit(options[0].unit):
        if has_no_value(cell):
            return None
        raise CellError(explain(cell))
    reading = options[0] if len(options) == 1 else _choose(cell, options, field, tests)
    return reading.value if reading.unit else _without_unit(reading.value, field, tests)


def _without_unit(value: float, field: Field, tests: Sequence[Test]) -> float:
    """Among percentages, 0.412 may be one that lost its format."""
    if field.holds_percentages and 0 < abs(value) <= 1 and not (tests and tests[0](value)):
        raise CellError(
            f"{value:.15g} stands among percentages, so it could be {value:.15g}% or "
            f"{value * 100:.15g}%. Type it with its % sign."
        )
    return value


def _choose(text: str, options: Sequence[Reading], field: Field, tests: Sequence[Test]) -> Reading:
    decimal, grouped = options
    if field.decimal:
        return decimal if decimal.decimal == field.decimal else grouped
    if reading := field.marks.choose(decimal, grouped):
        return reading
    for test in tests:
        if test(decimal.value) != test(grouped.value):
            return decimal if test(decimal.value) else grouped
    for marks in field.nearby:
        if reading := marks.choose(decimal, grouped):
            return reading
    unmistakable = f"{decimal.value:.4f}".replace(".", decimal.decimal or ".")
    raise CellError(
        Message(
            f"'{text}' could be {decimal.value:.15g} or {grouped.value:.15g}. "
            f"Write {unmistakable} or {grouped.value:.15g}",
            Mend.GIVE_DECIMAL_MARK,
            ".",
        )
    )
