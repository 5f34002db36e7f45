"""Cells as settings and measurements. What cannot be read for sure is refused, cell by cell."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING

from bo_campaign.findings import MAX_FAULTS, FaultKind, Finding, TableError
from bo_campaign.remedies import Mend
from bo_campaign.sheets.tables.cells import Cell, Percent, Special, text_of
from bo_campaign.sheets.tables.names import same_unit, split_unit
from bo_campaign.sheets.tables.numbers import MarksSeen, Reading, readings
from bo_campaign.sheets.tables.table import Table
from bo_campaign.sheets.tables.values import (
    explain,
    has_no_value,
    is_plausible,
    match_choice,
    numeric_range,
)
from bo_campaign.text import escape, unescape
from bo_campaign.wording import fold
from bo_core.errors import InputError, suggest
from bo_core.messages import FileRemedy, Message
from bo_core.problem.outcomes import OutcomeDefinition
from bo_core.records import CENSORED, Point, Scalar, Typed, Value, as_scalar, same_value

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

Test = Callable[[float], bool]


class CellError(Exception):
    """What is wrong with one cell, and the mend."""

    def __init__(self, message: str, kind: FaultKind = "unreadable") -> None:
        super().__init__(message)
        self.kind = kind


class Reader:
    """Reads the named columns of a table, and gathers the faults of all cells for one error.

    `decimal` is the user's word on the decimal mark. `lenient` lets values outside the parameters'
    ranges and choices through as they are. `prose` names columns that hold no numbers. The
    `outcomes` with an entry have a unit and limits, and may hold words and limits such as `<5`.
    """

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, int],
        parameters: Mapping[str, Parameter],
        *,
        decimal: str | None = None,
        lenient: bool = False,
        prose: Collection[str] = (),
        outcomes: Mapping[str, OutcomeDefinition] | None = None,
    ) -> None:
        self._outcomes = outcomes or {}
        self.table, self.columns, self.parameters = table, columns, parameters
        self._decimal, self._lenient = decimal, lenient
        self._faults: list[Finding] = []
        self._percent_columns: dict[str, bool] = {}
        self._percent_seen: set[str] = set()
        self._settings: dict[tuple[str, type, Cell], Value | None] = {}
        self._conditional = [name for name, p in parameters.items() if p.when]
        words = [str(as_scalar(choice)) for p in parameters.values() for choice in p.choices or ()]
        if len(columns) > 1:
            filled = [
                c for name, c in columns.items() if name in parameters and not parameters[name].when
            ]
            table.drop_remarks(filled or list(columns.values()), [*words, *map(escape, words)])
        self._readings = {
            name: {
                cell: readings(
                    CENSORED.sub("", cell, 1)
                    if name in self._outcomes and CENSORED.match(cell)
                    else cell
                )
                for cell in {row[column] for row in table.rows}
                if isinstance(cell, str)
            }
            for name, column in columns.items()
            if name not in prose
        }
        self._evidence = {
            name: MarksSeen.gather(found.values()) for name, found in self._readings.items()
        }
        self._all_evidence = MarksSeen()
        for name, evidence in self._evidence.items():
            # Text choices such as "1,4-dioxane" say nothing about numbers.
            if name not in parameters or numeric_range(parameters[name]):
                self._all_evidence |= evidence

    def fault(
        self, row: int, name: str | None, message: str, kind: FaultKind = "unreadable"
    ) -> None:
        """Note what is wrong with a cell, or with a row if the name has no column."""
        column = None if name is None else self.columns.get(name)
        self._faults.append(Finding(kind, self.table.locate(row, column), message, name))
        if len(self._faults) >= MAX_FAULTS:
            raise TableError.of(self._faults, "The rest was not checked.")

    @property
    def faults(self) -> Sequence[Finding]:
        return self._faults

    @property
    def fault_count(self) -> int:
        return len(self._faults)

    def finish(self) -> None:
        """Refuse the table if any cell was at fault."""
        if self._faults:
            raise TableError.of(self._faults)

    def check_units(self, names: Iterable[str]) -> None:
        """Refuse a column whose header gives another unit than the campaign's."""
        for name in names:
            header = self.table.header[self.columns[name]]
            given, unit = split_unit(header)[1], self._unit(name)
            if fold(header) != fold(name) and given and unit and not same_unit(given, unit):
                raise InputError(
                    f"{self.table.source}: column '{header}' is in {given}, but '{name}' is in "
                    f"{unit}. Convert the values, and name the column '{name}'."
                )

    def cell(self, row: int, name: str) -> Cell:
        return self.table.rows[row][self.columns[name]] if name in self.columns else ""

    def number(self, row: int, name: str, *tests: Test) -> float | None:
        """None if there is none, or if the cell is at fault. `tests` may rule a reading out."""
        try:
            return self._number(row, name, *tests)
        except CellError as error:
            self.fault(row, name, str(error))
            return None

    def try_number(self, row: int, name: str) -> float | None:
        """As `number`, but a cell at fault does not refuse the table."""
        try:
            return self._number(row, name)
        except CellError:
            return None

    def numbers(self, row: int, names: Iterable[str]) -> dict[str, float]:
        return {name: value for name in names if (value := self.number(row, name)) is not None}

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds numbers, as nearly all of its filled cells do."""
        cells = [row[self.columns[name]] for row in self.table.rows]
        count = 0
        for cell in cells:
            if isinstance(cell, str):
                options = self._readings[name][cell]
                count += bool(options) and self._unit_fits(name, options[0].unit)
            else:
                count += not isinstance(cell, Special | bool)
        if count in (0, len(cells)):
            return count > 0
        return count > 0.5 * sum(not has_no_value(cell) for cell in cells)

    def point(self, row: int, *known: Point) -> Point:
        """A row's settings. `known` are its settings so far; an empty cell keeps the first's."""
        point, errors = self.try_point(row, *known)
        for name, error in errors.items():
            self.fault(row, name, str(error), error.kind)
        return point

    def try_point(self, row: int, *known: Point) -> tuple[Point, dict[str, CellError]]:
        """As `point`, but the faults come back by name, and the table is not refused for them."""
        point: Point = {}
        errors: dict[str, CellError] = {}
        for name in self.parameters:
            expected = [earlier[name] for earlier in known if name in earlier]
            try:
                value = self._setting(row, name, expected)
            except CellError as error:
                errors[name] = error
                continue
            if value is not None:
                point[name] = self._typed(name, value, expected)
            elif expected and self.cell(row, name) == "":
                point[name] = expected[0]
            else:
                errors[name] = self._no_value(name)
        for _ in self._conditional:  # Conditions may form a chain.
            for name in self._conditional:
                if not self.parameters[name].is_active(point):
                    point.pop(name, None)
                    errors.pop(name, None)
        return point, errors

    def setting(self, row: int, name: str, planned: Sequence[Value] = ()) -> Value | None:
        """One parameter's value. None if there is none, or if the cell is at fault."""
        try:
            value = self._setting(row, name, planned)
            if value is None and self.parameters[name].admits(None):
                raise self._no_value(name)
        except CellError as error:
            self.fault(row, name, str(error), error.kind)
            return None
        return self._typed(name, value, planned)

    def _no_value(self, name: str) -> CellError:
        null = ", which may be the word null" if self.parameters[name].admits(None) else ""
        return CellError(f"'{name}' has no value. Fill in its setting{null}.", "empty")

    def _typed(self, name: str, value: Scalar | None, planned: Sequence[Value]) -> Value:
        """The choice that is None or a list, in place of its text."""
        if isinstance(value, str) and (value == "null" or value.startswith("[")):
            known = [*(self.parameters[name].choices or ()), *planned]
            return next((deepcopy(one) for one in known if as_scalar(one) == value), value)
        return value

    def _setting(self, row: int, name: str, planned: Sequence[Value]) -> Scalar | None:
        cell = self.cell(row, name)
        if cell == "":
            return None
        if planned:
            return self._read_setting(row, name, planned)
        key = (name, type(cell), cell)
        if key not in self._settings:
            self._settings[key] = self._read_setting(row, name, ())
        return self._settings[key]

    def _read_setting(self, row: int, name: str, planned: Sequence[Value]) -> Scalar | None:
        parameter, cell = self.parameters[name], self.cell(row, name)
        # The plan counts too: its choice may have been retired, or its range narrowed, since.
        known = list(map(as_scalar, (*(parameter.choices or ()), *planned)))
        limits = numeric_range(parameter)
        if limits is None:
            choice = match_choice(cell, known)
            if choice is not None or has_no_value(cell):
                return choice
            if isinstance(cell, Special):
                raise CellError(explain(cell))
            if self._lenient:
                return unescape(text_of(cell))
            raise CellError(
                Message(
                    f"'{text_of(cell)[:80]}' is not one of the choices. ",
                    f"{suggest(text_of(cell), known)} ",
                    Mend.ADD_CHOICE,
                ),
                "unknown choice",
            )
        value = self._number(
            row,
            name,
            lambda x: any(same_value(x, option) for option in known),
            lambda x: limits[0] <= x <= limits[1],
            lambda x: is_plausible(parameter, x),
        )
        if value is None:
            return None
        for option in known:
            if same_value(value, option):
                return option
        if not self._lenient and not is_plausible(parameter, value):
            raise CellError(
                Message(
                    f"{value:.15g} is far outside the range {limits[0]:g} to {limits[1]:g}"
                    f"{' ' + parameter.unit if parameter.unit else ''}. ",
                    Mend.WIDEN_RANGE,
                ),
                "far",
            )
        if parameter.kind == "int":
            if not value.is_integer():
                raise CellError(f"{value:.15g} is not a whole number. Correct the cell.")
            return int(value)
        return value

    def word(self, row: int, name: str) -> Typed | None:
        """The number that the cell stands for, if it holds one of its outcome's words."""
        cell, entry = self.cell(row, name), self._outcomes.get(name)
        return entry.word(unescape(cell)) if entry and isinstance(cell, str) else None

    def _number(self, row: int, name: str, *tests: Test) -> float | None:
        if (entry := self._outcomes.get(name)) is None:
            return self._plain_number(row, name, *tests)
        if (word := self.word(row, name)) is not None:
            return word
        cell, value = self.cell(row, name), self._plain_number(row, name, *tests)
        if value is not None and isinstance(cell, str) and CENSORED.match(cell):
            value = Typed(value, cell)
        if value is not None and (why := entry.beyond_limits(value)):
            raise CellError(Message(f"{why}. ", FileRemedy.CHANGE_LIMITS))
        return value

    def _plain_number(self, row: int, name: str, *tests: Test) -> float | None:
        cell = self.cell(row, name)
        if isinstance(cell, Percent):
            self._note_percent(row, name, cell.shown)
            return cell.shown
        if isinstance(cell, Special):
            raise CellError(explain(cell))
        if not isinstance(cell, str):
            if isinstance(cell, bool):
                raise CellError(explain(text_of(cell)))
            if not abs(cell) < 1e308:
                raise CellError("the number is not finite. Type the value.")
            return self._bare(name, float(cell), tests)
        options = self._readings[name][cell] if cell else ()
        if not options or not self._unit_fits(name, options[0].unit):
            if has_no_value(cell):
                return None
            raise CellError(explain(cell))
        reading = options[0] if len(options) == 1 else self._choose(name, cell, options, tests)
        if reading.unit == "%":
            self._note_percent(row, name, reading.value)
        return reading.value if reading.unit else self._bare(name, reading.value, tests)

    def _bare(self, name: str, value: float, tests: Sequence[Test]) -> float:
        """A number without a unit. Among percentages, 0.412 may be one that lost its format."""
        is_expected = bool(tests) and tests[0](value)
        if 0 < abs(value) <= 1 and not is_expected and self._holds_percentages(name):
            raise CellError(
                f"{value:.15g} stands among percentages, so it could be {value:.15g}% or "
                f"{value * 100:.15g}%. Type it with its % sign."
            )
        return value

    def _holds_percentages(self, name: str) -> bool:
        """Whether a column's cells with a % are no fewer than its bare numbers beyond 1."""
        if name not in self._percent_columns:
            marked = bare = 0
            for cell in (row[self.columns[name]] for row in self.table.rows):
                options = self._readings[name][cell] if isinstance(cell, str) else ()
                if isinstance(cell, Percent) or (options and options[0].unit == "%"):
                    marked += 1
                elif options:
                    bare += abs(options[0].value) > 1
                elif isinstance(cell, int | float):
                    bare += abs(cell) > 1
            self._percent_columns[name] = marked >= max(bare, 1)
        return self._percent_columns[name]

    def _choose(
        self,
        name: str,
        text: str,
        options: Sequence[Reading],
        tests: Sequence[Test],
    ) -> Reading:
        decimal, grouped = options
        if self._decimal:
            return decimal if decimal.decimal == self._decimal else grouped
        if reading := self._evidence[name].choose(decimal, grouped):
            return reading
        for test in tests:
            if test(decimal.value) != test(grouped.value):
                return decimal if test(decimal.value) else grouped
        # Where commas part the cells, and no number says otherwise, points are decimal marks.
        by_commas = self._all_evidence | MarksSeen(
            frozenset("." if self.table.separator == "," else "")
        )
        for evidence in (self._all_evidence, by_commas):
            if reading := evidence.choose(decimal, grouped):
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

    def _unit(self, name: str) -> str | None:
        declared = self.parameters.get(name) or self._outcomes.get(name)
        return (declared.unit if declared else None) or split_unit(name)[1]

    def _unit_fits(self, name: str, given: str | None) -> bool:
        if given is None:
            return True
        unit = self._unit(name) or split_unit(self.table.header[self.columns[name]])[1]
        if given == "%":
            return unit is None or "%" in unit or same_unit(unit, "%")
        return unit is not None and same_unit(given, unit)

    def _note_percent(self, row: int, name: str, shown: float) -> None:
        if name not in self._percent_seen:
            self._percent_seen.add(name)
            cell = self.table.cell_name(row, self.columns[name])
            self.table.notes.append(
                f"Percentages in '{name}' are read as they are shown: "
                f"{shown:.15g}% in {cell} is {shown:.15g}, not {shown / 100:.15g}."
            )
