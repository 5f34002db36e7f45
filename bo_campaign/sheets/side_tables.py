"""Tables beside a campaign that have a row for each choice of a parameter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bo_campaign.tables import Reader, Table, read_table
from bo_campaign.tables.cells import Cell, text_of
from bo_campaign.tables.names import split_unit
from bo_campaign.tables.numbers import readings
from bo_campaign.tables.values import has_no_value, match_choice
from bo_campaign.text import unescape
from bo_campaign.wording import fold
from bo_core.errors import InputError
from bo_core.problem.tables import LABEL_COLUMNS, MAX_TABLE_ROWS, OWNER_COLUMNS
from bo_core.records import Scalar


class SideTable:
    """The rows of the `choices` of the parameter `name`, or all rows if no choices are given.

    `wanted` headers help to find the table. Both readings map a choice, as text, to its cells.

        SideTable(Path("ligands.csv"), "ligand", ["XPhos", "SPhos"]).numbers()["XPhos"]["price"]
    """

    def __init__(
        self, path: Path, name: str, choices: Sequence[Scalar] = (), wanted: Sequence[str] = ()
    ) -> None:
        headers = list(dict.fromkeys((name, *LABEL_COLUMNS)))
        self.table = table = read_table(path, [*headers, *wanted], max_rows=MAX_TABLE_ROWS)
        for column in table.columns(OWNER_COLUMNS).values():
            if own := [row for row in self._rows if fold(self._text(row, column)) == fold(name)]:
                self._keep(own)
        named = table.columns(headers)
        labelled = [named[header] for header in headers if header in named]
        self._label = labelled[0] if labelled else _likeliest_labels(table, choices)
        table.drop_remarks([self._label], [str(choice) for choice in choices])
        if not table.rows:
            raise InputError(f"{table.source}: there are no rows below the header. Add some.")
        rows = self._rows_by_label()
        self.rows = self._of_choices(rows, choices) if choices else self._single(rows)
        self._keep(sorted(self.rows.values()))
        order = {row: index for index, row in enumerate(sorted(self.rows.values()))}
        self.rows = {label: order[row] for label, row in self.rows.items()}

    def numbers(self) -> dict[str, dict[str, float]]:
        """By choice and header, the filled cells of every column that holds numbers."""
        table = self.table
        columns: dict[str, int] = {}
        for column, header in enumerate(table.header):
            if header and column != self._label:
                columns[f"{header} ({column + 1})" if header in columns else header] = column
        headers = [table.header[column] for column in columns.values()]
        if all(map(_is_bare_number, headers)) and any(map(_is_fraction, headers)):
            raise InputError(f"{table.source}: the header is missing. Add a row of column names.")
        # Cells may carry a unit that the header lacks, as in `66 °C`.
        cells = zip(table.header, zip(*table.rows, strict=True), strict=True)
        reader = Reader(replace(table, header=[_with_unit(*pair) for pair in cells]), columns, {})
        # One fraction shows that a column is meant for numbers, however few of them can be read.
        names = [
            name
            for name, column in columns.items()
            if reader.is_numeric(name) or any(_is_fraction(row[column]) for row in table.rows)
        ]
        if not names:
            raise InputError(
                f"{table.source}: no column holds numbers. Add some beside the choices, which are "
                f"read from column '{table.header[self._label]}'."
            )
        found = {label: reader.numbers(row, names) for label, row in self.rows.items()}
        reader.finish()
        return found

    def texts(self, header: str) -> dict[str, str | None]:
        """By choice, its cell in the column whose name is, or else holds, that `header`."""
        table = self.table
        columns = list(table.columns([header]).values()) or [
            column for column, text in enumerate(table.header) if header in fold(text)
        ]
        if len(columns) != 1:
            raise table.missing([header])
        cells = {label: self._text(row, columns[0]) for label, row in self.rows.items()}
        return {label: None if has_no_value(cell) else cell for label, cell in cells.items()}

    @property
    def _rows(self) -> range:
        return range(len(self.table.rows))

    def _text(self, row: int, column: int) -> str:
        return unescape(text_of(self.table.rows[row][column]))

    def _keep(self, rows: Sequence[int]) -> None:
        self.table.drop_rows(set(self.table.numbers) - {self.table.numbers[row] for row in rows})

    def _rows_by_label(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row in self._rows:
            rows[self._text(row, self._label)].append(row)
        return rows

    def _of_choices(self, rows: dict[str, list[int]], choices: Sequence[Scalar]) -> dict[str, int]:
        """A choice that no row spells exactly takes one that spells it loosely."""
        found = {str(choice): rows[str(choice)] for choice in choices if str(choice) in rows}
        lacking = [choice for choice in choices if str(choice) not in found]
        folded = {fold(str(choice)) for choice in lacking}
        for label in [label for label in rows if label not in found]:
            if label and (fold(label) in folded or readings(label) or label[0] == "["):
                choice = match_choice(label, lacking)
                if choice is not None:
                    found.setdefault(str(choice), []).extend(rows[label])
        table = self.table
        if match_choice(table.header[self._label], lacking) is not None:
            raise InputError(f"{table.source}: the header is missing. Add a row of column names.")
        if not found:
            raise InputError(
                f"{table.source}: column '{table.header[self._label]}' lists none of the choices, "
                f"such as '{choices[0]}'. Spell them as in the campaign file."
            )
        return self._single(found)

    def _single(self, rows: dict[str, list[int]]) -> dict[str, int]:
        """One row for each label. It may be repeated, but not contradicted."""
        table = self.table
        for label, (first, *others) in rows.items():
            if not label:
                place = table.place(first, self._label)
                raise InputError(f"{place}: the choice has no name. Name it, or remove the row.")
            for other in others:
                if table.rows[other] != table.rows[first]:
                    raise InputError(
                        f"{table.place(other, self._label)}: '{label}' is in row "
                        f"{table.numbers[first]} too. Remove one of the two."
                    )
        return {label: found[0] for label, found in rows.items()}


def _likeliest_labels(table: Table, choices: Sequence[Scalar]) -> int:
    """The first column with the most `choices`, or else the first that holds words."""
    known = {fold(str(choice)) for choice in choices}
    columns = range(len(table.header))
    if known:
        return max(columns, key=lambda c: len(known & {fold(text_of(r[c])) for r in table.rows}))
    wordy = (c for c in columns if 2 * sum(_is_word(r[c]) for r in table.rows) > len(table.rows))
    return next((c for c in wordy if "smiles" not in fold(table.header[c])), 0)


def _with_unit(header: str, cells: Sequence[Cell]) -> str:
    units = {
        r.unit
        for cell in cells
        for r in readings(text_of(cell))[:1]
        if r.unit and " " in text_of(cell)
    }
    return f"{header} [{units.pop()}]" if len(units) == 1 and not split_unit(header)[1] else header


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and not has_no_value(cell) and not _is_bare_number(cell)


def _is_fraction(cell: Cell) -> bool:
    return any(r.unit is None and not r.value.is_integer() for r in readings(text_of(cell)))


def _is_bare_number(text: str) -> bool:
    return any(reading.unit is None for reading in readings(text))
