"""A campaign's columns: their names on a sheet, and finding them in a table that comes back."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import Status
from bo_campaign.sheets.tables import Reader, Table, read_table
from bo_campaign.sheets.tables.cells import text_of
from bo_campaign.sheets.tables.names import fold, is_unit, match_columns, split_unit
from bo_campaign.sheets.tables.values import has_no_value
from bo_campaign.text import unescape
from bo_core.errors import InputError, suggest
from bo_core.problem import Problem

MAX_SHEET_ROWS = 100_000
STATUS_CHOICES = ("completed", "failed", "lost", "pending")

STATUS_WORDS: dict[str, Status] = {
    **dict.fromkeys(("completed", "complete", "done", "ok", "finished", "success"), "completed"),
    **dict.fromkeys(("failed", "fail", "failure"), "failed"),
    **dict.fromkeys(("excluded", "exclude"), "excluded"),
    "lost": "lost",
}
_MARK = re.compile(r"#([0-9a-f]{8})$")


def own_name(problem: Problem, name: str) -> str:
    """A field of the record's own gives way to a parameter or an outcome of the same name."""
    taken = {fold(other) for other in (*problem.space.parameters, *problem.goal.outcomes)}
    return f"boflow {name}" if fold(name) in taken else name


class Layout:
    """The columns of a campaign's sheets. `name` is the campaign's, `file_name` its file's."""

    def __init__(self, problem: Problem, name: str, file_name: str) -> None:
        self.name, self.file_name = name, file_name
        self.parameters = problem.space.parameters
        self.outcomes = list(problem.goal.outcomes)
        self.errors = [f"{y}_sem" for y in self.outcomes if f"{y}_sem" not in self.outcomes]
        own = partial(own_name, problem)
        self.trial, self.status, self.notes = map(own, ("trial", "status", "notes"))
        self.reason, self.units, self.mark = map(own, ("reason", "units", "campaign"))
        self.predictions = {y: own(f"predicted {y}") for y in self.outcomes}

    @property
    def entries(self) -> list[str]:
        """The columns that users fill in or edit."""
        return [*self.parameters, *self.outcomes, *self.errors, self.status, self.notes]

    @property
    def advice(self) -> list[str]:
        """The columns that are only there to be read."""
        return [*self.predictions.values(), self.reason, self.units]

    def has_result(self, outcomes: Mapping[str, float]) -> bool:
        return any(name in outcomes for name in self.outcomes)

    def mark_text(self, ledger: Ledger) -> str:
        return f"{self.name} #{_code(ledger)}"


def _code(ledger: Ledger) -> str:
    return (ledger.campaign_id or "")[:8]


@dataclass(frozen=True)
class ReadingOptions:
    """`mapping` holds COLUMN=NAME texts; an empty NAME leaves the column out."""

    mapping: Sequence[str] = ()
    worksheet: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class RowEntry:
    """What a row says besides its settings. `status` is None unless the row states an end."""

    outcomes: dict[str, float]
    status: Status | None
    notes: str


class Sheet:
    """A table with the campaign's columns found. `extra` names further outcomes to keep."""

    def __init__(
        self,
        layout: Layout,
        table: Table,
        columns: Mapping[str, int],
        decimal: str | None = None,
        extra: Sequence[str] = (),
    ) -> None:
        self.layout, self.table, self.columns = layout, table, columns
        names = dict.fromkeys((*layout.outcomes, *layout.errors, *extra))
        self._outcomes = [name for name in names if name in columns]
        prose = (layout.status, layout.notes, layout.mark)
        self.reader = Reader(table, columns, layout.parameters, decimal=decimal, prose=prose)

    @classmethod
    def read(
        cls, layout: Layout, path: Path, options: ReadingOptions, extra: Sequence[str] = ()
    ) -> Sheet:
        names = list(dict.fromkeys((layout.trial, *layout.entries, layout.mark, *extra)))
        mapping = [_split_mapping(text, names) for text in options.mapping]
        wanted = list(dict.fromkeys((*names, *(header for header, _ in mapping))))
        table = read_table(path, wanted, worksheet=options.worksheet, max_rows=MAX_SHEET_ROWS)
        mapped, hidden = _apply_mapping(table, mapping)
        found = table.columns([name for name in names if name not in mapped], without=hidden)
        sheet = cls(layout, table, found | mapped, options.decimal, extra)
        # In a column that the user maps, brackets may hold any remark.
        in_units = [n for n, c in mapped.items() if is_unit(split_unit(table.header[c])[1] or "")]
        sheet.reader.check_units([*found, *in_units])
        for name, column in found.items():
            if fold(table.header[column]) != fold(name):
                table.notes.append(f"Column '{table.header[column]}' is read as '{name}'.")
        if sheet.unused:
            table.notes.append(f"Columns not used: {', '.join(sheet.unused)}.")
        return sheet

    @property
    def unused(self) -> list[str]:
        used, advice = set(self.columns.values()), {fold(name) for name in self.layout.advice}
        return [
            text
            for column, text in enumerate(self.table.header)
            if text and column not in used and fold(text) not in advice
        ]

    def belongs_to(self, ledger: Ledger) -> bool | None:
        """Whether this ledger issued the sheet; None for a sheet that does not say."""
        cells = {self.reader.cell(row, self.layout.mark) for row in range(len(self.table.rows))}
        codes = {found[1] for cell in cells if (found := _MARK.search(text_of(cell).lower()))}
        return codes == {_code(ledger)} if codes else None

    def entry(self, row: int) -> RowEntry:
        reader, layout = self.reader, self.layout
        status, outcomes = self._status(row), {}
        for name in self._outcomes:
            cell = reader.cell(row, name)
            word = STATUS_WORDS.get(cell.lower()) if isinstance(cell, str) else None
            if word in ("failed", "lost") and status in (None, word):
                status = word
            elif (value := reader.number(row, name)) is not None:
                outcomes[name] = value
                if value < 0 and name in layout.errors:
                    reader.fault(row, name, "a standard error cannot be negative. Correct it.")
        return RowEntry(outcomes, status, unescape(text_of(reader.cell(row, layout.notes))))

    def _status(self, row: int) -> Status | None:
        cell = self.reader.cell(row, self.layout.status)
        if has_no_value(cell):
            return None
        word = fold(text_of(cell))
        if word not in STATUS_WORDS:
            self.reader.fault(
                row,
                self.layout.status,
                f"'{text_of(cell)[:80]}' is not a status. Use completed, failed (the recipe is to "
                "blame), lost (it is not) or nothing. To leave this column out, add "
                f"--map '{self.table.header[self.columns[self.layout.status]]}='.",
            )
        return STATUS_WORDS.get(word)


def find_name(text: str, names: Sequence[str]) -> str | None:
    """The name that `text` spells, if just one."""
    found = list(match_columns([text.strip()], names))
    return found[0] if len(found) == 1 else None


def _split_mapping(text: str, names: Sequence[str]) -> tuple[str, str]:
    """Either side may itself contain `=`."""
    for equals in re.finditer("=", text):
        header, name = text[: equals.start()].strip(), text[equals.end() :].strip()
        if header and (not name or (name := find_name(name, names) or "")):
            return header, name
    if "=" not in text.lstrip("="):
        raise InputError(f"--map {text}: write it as COLUMN=NAME, such as --map 'Yield %=yield'.")
    name = text.rpartition("=")[2]
    raise InputError(f"--map {text}: the campaign has no '{name}'. {suggest(name, names)}")


def _apply_mapping(
    table: Table, mapping: Sequence[tuple[str, str]]
) -> tuple[dict[str, int], set[int]]:
    """Name → column as the user maps them, and all the columns that the user has spoken for."""
    found = table.columns([header for header, _ in mapping])
    mapped: dict[str, int] = {}
    for header, name in mapping:
        if header not in found:
            mend = suggest(header, filter(None, table.header))
            raise InputError(f"{table.source}: --map names no column: '{header}'. {mend}")
        column = found[header]
        if name and (mapped.get(name, column) != column or column in mapped.values()):
            raise InputError(f"--map {header}={name}: map each column, and each name, only once.")
        if name:
            mapped[name] = column
    return mapped, set(found.values())
