"""A table that comes in, with a campaign's columns found in it and its rows' entries read."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.entry import Entry
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import (
    AMOUNTS,
    PLATE_MAP,
    Layout,
    find_name,
    is_issuer,
)
from bo_campaign.tables import Reader, Table, drop_remarks
from bo_campaign.tables.cells import text_of
from bo_campaign.tables.names import is_unit, split_unit
from bo_campaign.tables.table import name_rows, read_tables
from bo_campaign.tables.values import has_no_value
from bo_campaign.text import unescape
from bo_campaign.wording import counted, fold
from bo_core.errors import InputError, suggest
from bo_core.messages import Message
from bo_core.problem.parameters import Parameter
from bo_core.status import Status

MAX_SHEET_ROWS = 100_000
_MARK = re.compile(r"#([0-9a-f]{8})$")
_REPLICATE = re.compile(r"[\s_.#-]*(?:(?:rep(?:licate)?|run|r|n)[\s_.#=-]*)?\d{1,3}$|[\s_][a-h]$")


@dataclass(frozen=True)
class ReadingOptions:
    """`mapping` holds COLUMN=NAME texts; an empty NAME leaves the column out.

    `encoding` is that of a text that is not Unicode. `skip_hidden` leaves out hidden rows. With
    `replicates`, columns such as `yield 1` and `yield 2` each give a trial. That and
    `all_worksheets` are for imports.
    `retyped` holds texts that are read in place of some cells, by names such as C7.
    """

    mapping: Sequence[str] = ()
    worksheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_hidden: bool = False
    all_worksheets: bool = False
    replicates: bool = False
    retyped: Mapping[str, str] = field(default_factory=dict)


class Sheet:
    """A table with the campaign's columns found. `extra` names further outcomes to keep.

    With `lenient` parameters in place of the campaign's, any setting is read as it is.
    """

    def __init__(
        self,
        layout: Layout,
        table: Table,
        columns: Mapping[str, int],
        decimal: str | None = None,
        extra: Sequence[str] = (),
        lenient: Mapping[str, Parameter] | None = None,
    ) -> None:
        self.layout, self.table, self.columns = layout, table, columns
        names = dict.fromkeys((*layout.outcomes, *layout.errors, *extra))
        self._outcomes = [name for name in names if name in columns]
        prose = (*layout.prose, layout.mark)
        drop_remarks(table, columns, layout.parameters)
        self.reader = Reader(
            table,
            columns,
            lenient or layout.parameters,
            lenient=bool(lenient),
            decimal=decimal,
            prose=prose,
            outcomes=layout.declared,
        )

    @classmethod
    def read(
        cls, layout: Layout, path: Path, options: ReadingOptions, extra: Sequence[str] = ()
    ) -> Sheet:
        options = replace(options, all_worksheets=False, replicates=False)
        mapping = split_mappings(layout, options, extra)
        headers = [*extra, *(header for header, _ in mapping)]
        (table,) = find_tables(layout, path, options, headers, ignored=(PLATE_MAP, AMOUNTS))
        return cls.of(layout, table, mapping, options, extra)[0]

    @classmethod
    def of(
        cls,
        layout: Layout,
        table: Table,
        mapping: Sequence[tuple[str, str]],
        options: ReadingOptions,
        extra: Sequence[str],
    ) -> list[Sheet]:
        """A sheet for each replicate in the table. `mapping` pairs headers with names."""
        prepare(table, options)
        repeatable = layout.outcomes if options.replicates else []
        mapped, spoken_for = _apply_mapping(table, mapping, repeatable)
        names = [name for name in dict.fromkeys((*layout.names, *extra)) if name not in mapped]
        single = table.columns(
            [n for n in names if n not in repeatable], spoken_for, layout.unit_of
        )
        found = {name: [column] for name, column in single.items()}
        taken = {*spoken_for, *single.values()}
        found |= _replicate_columns(table, [n for n in names if n in repeatable], taken)
        for name, columns in found.items():
            table.notes += [
                f"Column '{table.header[column]}' is read as '{name}'."
                for column in columns
                if fold(table.header[column]) != fold(name)
            ]
        every, sheets = found | mapped, []
        for replicate in range(max(map(len, every.values()), default=1)):
            # What was measured once goes with the first replicate, so that it counts once.
            own = {name: c[replicate] for name, c in every.items() if replicate < len(c)}
            common = {n: c[0] for n, c in every.items() if n not in (*layout.outcomes, *extra)}
            sheet = cls(layout, table, common | own, options.decimal, extra)
            # In a column that the user maps, brackets may hold any remark.
            sheet.reader.check_units(
                name
                for name, column in sheet.columns.items()
                if name in found or is_unit(split_unit(table.header[column])[1] or "")
            )
            sheets.append(sheet)
        if unused := _unused(layout, table, {c for columns in every.values() for c in columns}):
            table.notes.append(f"Columns not used: {', '.join(unused)}.")
        return sheets

    @property
    def notes(self) -> list[str]:
        """On how it has been read so far."""
        return [*self.table.notes, *self.reader.notes]

    @property
    def outcome_columns(self) -> dict[str, int]:
        return {name: self.columns[name] for name in self._outcomes}

    @property
    def unused(self) -> list[str]:
        return _unused(self.layout, self.table, set(self.columns.values()))

    def hidden_warnings(self) -> list[str]:
        if not (hidden := [n for n in self.table.numbers if n in self.table.hidden]):
            return []
        return [
            Message(
                f"{self.table.source}: {_hidden_rows(hidden)}. Such rows are read like the others",
                Mend.SKIP_HIDDEN,
                ".",
            )
        ]

    def belongs_to(self, ledger: Ledger) -> bool | None:
        """Whether this ledger issued the sheet; None for a sheet that does not say."""
        cells = {self.reader.cell(row, self.layout.mark) for row in range(len(self.table.rows))}
        codes = {found[1] for cell in cells if (found := _MARK.search(text_of(cell).lower()))}
        return is_issuer(ledger, codes) if codes else None

    def entry(self, row: int) -> Entry:
        """What a row says besides its trial and its settings."""
        reader, layout = self.reader, self.layout
        status, outcomes = self._status(row), {}
        for name in self._outcomes:
            cell = reader.cell(row, name)
            word = Status.from_word(cell) if isinstance(cell, str) else None
            is_free = status is None or status.is_open or status is word
            if word and word.went_wrong and is_free and reader.word(row, name) is None:
                status = word
            elif (value := reader.number(row, name)) is not None:
                outcomes[name] = value
        records = {name: text for name in layout.records if (text := self._text(row, name))}
        return Entry(
            outcomes=outcomes,
            records=records,
            status=status,
            notes=self._text(row, layout.notes) or None,
            is_copy=True,
            locate=lambda name: self.table.locate(row, self.columns.get(name or "")),
        )

    def _text(self, row: int, name: str) -> str:
        return unescape(text_of(self.reader.cell(row, name)))

    def _status(self, row: int) -> Status | None:
        name = self.layout.status
        cell = self.reader.cell(row, name)
        status = Status.from_word(fold(text_of(cell)))
        if status is None and not has_no_value(cell):
            message = Message(
                f"'{text_of(cell)[:80]}' is not a status. Use completed, failed (the recipe is to "
                "blame), lost (it is not) or nothing.",
                Mend.IGNORE_COLUMN(header=self.table.header[self.columns[name]]),
            )
            self.reader.fault(row, name, message)
        return status


def split_mappings(
    layout: Layout, options: ReadingOptions, extra: Sequence[str]
) -> list[tuple[str, str]]:
    """The headers that the user has mapped, each with its name."""
    names = list(dict.fromkeys((*layout.names, *extra)))
    return [_split_mapping(text, names) for text in options.mapping]


def find_tables(
    layout: Layout,
    path: Path,
    options: ReadingOptions,
    headers: Sequence[str],
    ignored: Collection[str] = (),
) -> list[Table]:
    """The table of each worksheet that is read. It may have these `headers` besides ours."""
    return read_tables(
        path,
        list(dict.fromkeys((*layout.names, *headers))),
        worksheet=options.worksheet,
        encoding=options.encoding,
        every=options.all_worksheets,
        ignored=ignored,
        max_rows=MAX_SHEET_ROWS,
    )


def prepare(table: Table, options: ReadingOptions) -> None:
    """Put the retyped cells in, and leave hidden rows out on request."""
    for row, cells in enumerate(table.rows) if options.retyped else ():
        for column in range(len(cells)):
            if (text := options.retyped.get(table.cell_name(row, column))) is not None:
                cells[column] = text.strip()
    hidden = [number for number in table.numbers if number in table.hidden]
    if hidden and options.skip_hidden:
        table.notes.append(f"Skipped {_hidden_rows(hidden)}.")
        table.drop_rows(set(hidden))


def _hidden_rows(numbers: Sequence[int]) -> str:
    return (
        f"{counted(len(numbers), 'hidden, filtered or partly struck row')} ({name_rows(numbers)})"
    )


def _unused(layout: Layout, table: Table, used: Collection[int]) -> list[str]:
    advice = {fold(name) for name in layout.advice}
    return [
        text
        for column, text in enumerate(table.header)
        if text and column not in used and fold(text) not in advice
    ]


def _replicate_columns(
    table: Table, outcomes: Sequence[str], taken: Collection[int]
) -> dict[str, list[int]]:
    """For each outcome, the columns that have its name, with or without a replicate's number."""
    found: dict[str, list[int]] = {}
    for column, text in enumerate(table.header):
        stems = (text, *(_REPLICATE.sub("", fold(part)) for part in (text, split_unit(text)[0])))
        name = next(filter(None, (find_name(stem, outcomes) for stem in stems)), None)
        if name and column not in taken:
            found.setdefault(name, []).append(column)
    return found


def _split_mapping(text: str, names: Sequence[str]) -> tuple[str, str]:
    """Either side may itself contain `=`."""
    for equals in re.finditer("=", text):
        header, name = text[: equals.start()].strip(), text[equals.end() :].strip()
        if header and (not name or (name := find_name(name, names) or "")):
            return header, name
    if "=" not in text.lstrip("="):
        raise InputError(Mend.WRITE_MAP(text=text))
    name = text.rpartition("=")[2]
    raise InputError(
        Message(Mend.MAPPED_NAME_MISSING(text=text, name=name), f" {suggest(name, names)}")
    )


def _apply_mapping(
    table: Table, mapping: Sequence[tuple[str, str]], repeatable: Collection[str]
) -> tuple[dict[str, list[int]], set[int]]:
    """Name → columns as the user maps them, and all the columns that the user has spoken for."""
    found = table.columns([header for header, _ in mapping])
    mapped: dict[str, list[int]] = {}
    for header, name in mapping:
        if header not in found:
            mend = suggest(header, filter(None, table.header))
            raise InputError(
                Message(f"{table.source}: ", Mend.MAPPED_COLUMN_MISSING(header=header), f" {mend}")
            )
        column = found[header]
        is_taken = any(column in columns for columns in mapped.values())
        if name and (is_taken or (name in mapped and name not in repeatable)):
            raise InputError(Mend.MAP_ONCE(header=header, name=name))
        if name:
            mapped.setdefault(name, []).append(column)
    return mapped, set(found.values())
