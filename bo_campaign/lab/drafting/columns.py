"""What each column of an unknown table holds."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bo_campaign.tables import Reader, Table, drop_remarks
from bo_campaign.tables.cells import Cell, Percent, text_of
from bo_campaign.tables.names import is_unit, split_unit
from bo_campaign.tables.numbers import readings
from bo_campaign.tables.values import has_no_value, is_date
from bo_campaign.text import unescape
from bo_campaign.wording import fold
from bo_core.status import Status


@dataclass(eq=False)
class Column:
    """One column, and what is made of it. `values` has None for a cell that gives none.

    Its `role` is parameter, outcome, record, notes, status or left out, and `reason` says why. A
    parameter gets a `definition`, as in a campaign file. It `is_unsure` if the table cannot tell
    whether it was set or measured. `words` stand among its numbers, and `blank` is the value of an
    empty cell, if that has one.
    """

    index: int
    header: str
    name: str
    unit: str | None
    values: list[Any] = field(default_factory=list, repr=False)
    is_numeric: bool = False
    holds_dates: bool = False
    role: str = ""
    reason: str = ""
    definition: dict[str, Any] = field(default_factory=dict)
    is_unsure: bool = False
    words: list[str] = field(default_factory=list)
    blanks: int = 0
    blank: Any = None

    @property
    def key(self) -> str:
        """Its name in a `Reader`, which is unique and gives the unit that its cells may carry."""
        return f"{self.name} {self.index}" + (f" [{self.unit}]" if self.unit else "")

    @cached_property
    def filled(self) -> list[Any]:
        return [value for value in self.values if value is not None]

    @cached_property
    def levels(self) -> list[Any]:
        """The different values: numbers in order, and texts as they first appear."""
        return sorted(set(self.filled)) if self.is_numeric else list(dict.fromkeys(self.filled))

    def decide(self, role: str, reason: str) -> None:
        """The first decision stands."""
        if not self.role:
            self.role, self.reason = role, reason


def read_columns(table: Table, decimal: str | None) -> tuple[Reader, list[Column]]:
    """The columns that have a header, and the reader of their numbers."""
    columns = []
    for index, header in enumerate(table.header):
        if header:
            name, unit = split_unit(" ".join(header.split()))
            unit = None if unit == "-" else unit or _unit_in([row[index] for row in table.rows])
            columns.append(Column(index, header, name, unit))
    places = {column.key: column.index for column in columns}
    drop_remarks(table, places, {})
    reader = Reader(table, places, {}, decimal=decimal)
    for column in columns:
        cells = [row[column.index] for row in table.rows]
        column.is_numeric = reader.is_numeric(column.key)
        column.blanks = cells.count("")
        if column.is_numeric:
            column.values = [reader.try_number(row, column.key) for row in range(len(cells))]
            column.words = _words(
                [c for c, x in zip(cells, column.values, strict=True) if x is None]
            )
        else:
            column.values = _choices(cells)
            column.holds_dates = 2 * sum(map(is_date, cells)) > len(column.filled)
    return reader, columns


def _words(cells: list[Cell]) -> list[str]:
    """Such as `trace`: those that neither say that there is no value, nor hold a digit."""
    texts = [cell for cell in cells if isinstance(cell, str) and not has_no_value(cell)]
    words = {fold(text): text for text in reversed(texts) if not re.search(r"\d", text)}
    return sorted(text for word, text in words.items() if not Status.from_word(word))


def _unit_in(cells: list[Cell]) -> str | None:
    """The one unit that a column's cells carry, as in `80 °C`."""
    units: dict[str, str] = {}
    for cell in set(cells):
        if isinstance(cell, Percent):
            units["%"] = "%"
        elif isinstance(cell, str) and (options := readings(cell)) and (unit := options[0].unit):
            if unit != "%" and len(unit) == 1 and " " not in cell:
                return None  # 1a and 2g are compounds.
            units[unit] = cell[-len(unit) :]
    (unit, *others) = [*units.values()] or [""]
    return unit if not others and is_unit(unit) else None


def _choices(cells: list[Cell]) -> list[Any]:
    """Each cell in the commonest of its spellings. `none` is a choice, as of an additive."""
    counts = Counter(cell if isinstance(cell, bool) else unescape(text_of(cell)) for cell in cells)
    commonest: dict[str, Any] = {}
    spelling: dict[Any, Any] = {}
    for text, _ in counts.most_common():
        if fold(str(text)) == "none" or not has_no_value(text):
            spelling[text] = commonest.setdefault(fold(str(text)), text)
    return [spelling.get(c if isinstance(c, bool) else unescape(text_of(c))) for c in cells]
