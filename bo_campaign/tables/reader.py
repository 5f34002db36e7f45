"""A table's rows as settings and measurements, with the faults of all cells in one error."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from bo_campaign.findings import MAX_FAULTS, FaultKind, Finding, TableError
from bo_campaign.tables.cells import Cell, Percent, Special
from bo_campaign.tables.names import same_unit, split_unit
from bo_campaign.tables.numbers import MarksSeen, Reading
from bo_campaign.tables.parsing import CellError, Field, parse_value
from bo_campaign.tables.table import Table
from bo_campaign.tables.values import has_no_value, numeric_range
from bo_campaign.wording import fold
from bo_core.errors import InputError
from bo_core.records import Point, Scalar, Typed, Value, as_scalar

if TYPE_CHECKING:
    from bo_core.problem.outcomes import OutcomeDefinition
    from bo_core.problem.parameters import Parameter


class Reader:
    """Reads the named columns of a table with `parse_value`, and leaves the table as it is.

    `decimal` and `lenient` are those of a `Field`. `prose` names columns that hold no numbers.
    `notes` says what was read in a way that the user should be told of.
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
        self.table, self.columns, self.parameters = table, columns, parameters
        self._outcomes = outcomes or {}
        self._faults: list[Finding] = []
        self._percent_notes: dict[str, str] = {}
        self._values: dict[tuple[str, type, Cell], Scalar | None] = {}
        self._conditional = [name for name, p in parameters.items() if p.when]
        self._readings: dict[str, dict[Cell, tuple[Reading, ...]]] = {}
        fields = {
            name: self._field(name, decimal, lenient) for name in columns if name not in prose
        }

        # Text choices such as "1,4-dioxane" say nothing about numbers.
        marks = MarksSeen()
        for field in fields.values():
            if field.parameter is None or numeric_range(field.parameter):
                marks |= field.marks
        # Where commas part the cells, and no number says otherwise, points are decimal marks.
        by_commas = marks | MarksSeen(frozenset("." if table.separator == "," else ""))
        self._fields = {name: replace(f, nearby=(marks, by_commas)) for name, f in fields.items()}

    def _field(self, name: str, decimal: str | None, lenient: bool) -> Field:
        column = self.columns[name]
        unit = self._unit(name) or split_unit(self.table.header[column])[1]
        field = Field(self.parameters.get(name), self._outcomes.get(name), unit, lenient, decimal)
        counts = Counter(row[column] for row in self.table.rows)
        found = self._readings[name] = {cell: field.readings(cell) for cell in counts}

        # A column holds percentages if those are no fewer than its bare numbers beyond 1.
        marked = bare = 0
        for cell, count in counts.items():
            if self._is_percentage(name, cell):
                marked += count
            elif found[cell]:
                bare += count * (abs(found[cell][0].value) > 1)
            elif isinstance(cell, int | float):
                bare += count * (abs(cell) > 1)
        marks = MarksSeen.gather(found.values())
        return replace(field, marks=marks, holds_percentages=marked >= max(bare, 1))

    @property
    def notes(self) -> list[str]:
        return list(self._percent_notes.values())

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

    def number(self, row: int, name: str, expected: Sequence[Value] = ()) -> float | None:
        """None if there is none, or if the cell is at fault."""
        try:
            return cast(float | None, self._value(row, name, expected))
        except CellError as error:
            self.fault(row, name, str(error))
            return None

    def try_number(self, row: int, name: str) -> float | None:
        """As `number`, but a cell at fault does not refuse the table."""
        try:
            return cast(float | None, self._value(row, name))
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
                count += bool(options) and self._fields[name].takes_unit(options[0].unit)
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
                value = self._value(row, name, expected)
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
            value = self._value(row, name, planned)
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

    def word(self, row: int, name: str) -> Typed | None:
        """The number that the cell stands for, if it holds one of its outcome's words."""
        return self._fields[name].word(self.cell(row, name)) if name in self._fields else None

    def _value(self, row: int, name: str, expected: Sequence[Value] = ()) -> Scalar | None:
        cell = self.cell(row, name)
        key = (name, type(cell), cell)
        if cell == "" or (key in self._values and not expected):
            return self._values.get(key)
        value = parse_value(cell, self._fields[name], expected)
        if not expected:
            self._values[key] = value
        is_number = isinstance(value, int | float)
        if is_number and name not in self._percent_notes and self._is_percentage(name, cell):
            place, shown = self.table.cell_name(row, self.columns[name]), cast(float, value)
            self._percent_notes[name] = (
                f"Percentages in '{name}' are read as they are shown: "
                f"{shown:.15g}% in {place} is {shown:.15g}, not {shown / 100:.15g}."
            )
        return value

    def _is_percentage(self, name: str, cell: Cell) -> bool:
        options = self._readings[name][cell]
        return isinstance(cell, Percent) or (bool(options) and options[0].unit == "%")

    def _unit(self, name: str) -> str | None:
        declared = self.parameters.get(name) or self._outcomes.get(name)
        return (declared.unit if declared else None) or split_unit(name)[1]
