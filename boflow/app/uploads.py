"""A table that was handed in, as the page shows it: its cells, their marks, and how it is read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from boflow.api.starting import Table, column_letters, fold
from boflow.api.values import Finding, ReadingOptions, text_of
from boflow.app.drafts import Entries

SHOWN_ROWS = 100
SHOWN_COLUMNS = 40


@dataclass(frozen=True)
class ShownRow:
    """`cells` pair a name, such as C7, with its text in the file."""

    number: int
    cells: list[tuple[str, str]]
    findings: list[Finding]


@dataclass(frozen=True)
class ShownTable:
    """The first rows, and all that are marked or retyped. `header` pairs letters with names."""

    header: list[tuple[str, str]]
    rows: list[ShownRow]
    left_out: int


def reading_options(entries: Entries) -> ReadingOptions:
    return ReadingOptions(
        [f"{header}={name}" for name, header in entries.having("column:").items() if header],
        entries["worksheet"] or None,
        entries["decimal"] or None,
        entries["encoding"] or None,
        skip_hidden=bool(entries["skip_hidden"]),
        replicates=bool(entries["replicates"]),
        retyped=entries.having("cell:"),
    )


def shown_table(
    table: Table,
    findings: Sequence[Finding],
    entries: Entries,
    hidden: Collection[str] = (),
    rows: int = SHOWN_ROWS,
) -> ShownTable:
    """Also puts the file's texts of the cells that can be retyped into `entries.recorded`."""
    marks: dict[int | None, list[Finding]] = defaultdict(list)
    for finding in findings:
        marks[finding.place.row].append(finding)
    wanted = {*reading_options(entries).retyped, *(f.place.cell or "" for f in findings)}
    letters = {cell.rstrip("0123456789") for cell in wanted}
    numbers = {cell.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ") for cell in wanted}
    unwanted = set(map(fold, hidden))
    named = [c for c, text in enumerate(table.header) if text and fold(text) not in unwanted]
    columns = [c for i, c in enumerate(named) if i < SHOWN_COLUMNS or column_letters(c) in letters]
    shown = []
    for row, number in enumerate(table.numbers):
        if row < rows or number in marks or str(number) in numbers:
            cells = [(table.cell_name(row, c), text_of(table.rows[row][c])) for c in columns]
            entries.recorded |= {f"cell:{name}": text for name, text in cells if name in wanted}
            shown.append(ShownRow(number, cells, marks.get(number, [])))
    header = [(column_letters(column), table.header[column]) for column in columns]
    return ShownTable(header, shown, len(table.rows) - len(shown))
