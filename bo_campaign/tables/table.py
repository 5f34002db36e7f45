"""A table with its header found, whose cells know their place."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from bo_campaign.findings import Place
from bo_campaign.remedies import Mend
from bo_campaign.tables import delimited
from bo_campaign.tables.cells import (
    HEADER_ROWS,
    MAX_BYTES,
    MAX_CELLS,
    MAX_ROWS,
    Cell,
    Grid,
    column_letters,
    text_of,
    too_large,
)
from bo_campaign.tables.names import is_unit, match_columns, same_unit, split_unit
from bo_campaign.tables.numbers import readings
from bo_campaign.tables.workbook import Workbook
from bo_campaign.wording import counted, fold
from bo_core.errors import InputError, suggest
from bo_core.messages import Message

_ZIP = b"PK\x03\x04"
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|min|max"
    r"|sd|std|stdev):?"
)
_TYPE = re.compile(
    r"types?|data|metadata|float\d*|int\d*|integer|double|number|numeric|str|string|text"
    r"|categor(?:y|ical)|continuous|discrete|input|output|factor|response"
)


@dataclass
class Table:
    """`rows` are as wide as `header`; `numbers` gives each row's number in a spreadsheet.

    `notes` collects whatever was read in a way that the user should be told of. `hidden` has the
    numbers of the rows that are hidden or filtered out, or have some text struck through.
    """

    path: Path
    header: list[str]
    rows: list[list[Cell]]
    numbers: list[int]
    header_number: int = 1
    worksheet: str | None = None
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    hidden: Collection[int] = ()

    @property
    def title(self) -> str:
        """What the campaign's history calls it."""
        return self.path.name

    @property
    def source(self) -> str:
        return f"{self.path}, worksheet '{self.worksheet}'" if self.worksheet else str(self.path)

    def cell_name(self, row: int, column: int) -> str:
        return f"{column_letters(column)}{self.numbers[row]}"

    def place(self, row: int, column: int | None = None) -> str:
        if column is None:
            return f"{self.source}, row {self.numbers[row]}"
        return f"{self.source}, cell {self.cell_name(row, column)} ({self.header[column]})"

    def locate(self, row: int, column: int | None = None) -> Place:
        cell = None if column is None else self.cell_name(row, column)
        return Place(self.place(row, column), self.numbers[row], cell, self.worksheet)

    def columns(
        self,
        names: Sequence[str],
        without: Collection[int] = (),
        units: Mapping[str, str] | None = None,
    ) -> dict[str, int]:
        """Name → column, for those names that have one. Their `units` decide between several."""
        found: dict[str, int] = {}
        header = ["" if column in without else text for column, text in enumerate(self.header)]
        for name, columns in match_columns(header, names).items():
            if unit := (units or {}).get(name):
                fitting = [c for c in columns if same_unit(split_unit(header[c])[1] or "", unit)]
                # A column without a unit may be in this one too.
                if all(split_unit(header[column])[1] for column in columns):
                    columns = fitting or columns
            if len(columns) > 1:
                both = " and ".join(f"{column_letters(c)} ('{self.header[c]}')" for c in columns)
                raise InputError(
                    f"{self.source}: columns {both} could each be '{name}'. "
                    "Rename or remove all but one."
                )
            for other, column in found.items():
                if column == columns[0]:
                    raise InputError(
                        f"{self.source}: column '{self.header[column]}' could be '{other}' or "
                        f"'{name}'. Give it one of these names exactly."
                    )
            found[name] = columns[0]
        return found

    def missing(self, names: Sequence[str], mend: str = "Add or rename a column.") -> InputError:
        """The error for columns that are needed and not there."""
        headers = [f"'{text[:60]}'" for text in self.header if text]
        return InputError(
            Message(
                f"{self.source}: there is no column for {', '.join(map(repr, names))}. "
                f"The header (row {self.header_number}) has {', '.join(headers[:30])}"
                f"{', …' if len(headers) > 30 else ''}. ",
                mend,
            )
        )

    def drop_remarks(self, columns: Collection[int], values: Collection[str]) -> None:
        """Leave out rows that hold one remark, only dashes, or totals.

        An experiment fills all of `columns`, and `values` are words that are data.
        """
        known = {fold(value) for value in values}

        def is_remark(row: list[Cell]) -> bool:
            first = row[0] if row[0] != "" else next(cell for cell in row if cell != "")
            if not isinstance(first, str) or first[0].isdigit():
                return False
            is_rule = first[0] == "-" and not "".join(map(text_of, row)).strip("-")
            if is_rule or row.count("") == len(row) - 1:
                return fold(first) not in known and not _is_number(first)
            if not _SUMMARY.fullmatch(first.lower()) or fold(first) in known:
                return False
            # A complete row with "max" in a column of labels is an experiment.
            return first.lower().startswith("total") or any(
                row[column] == "" or (row[column] == first and _is_number(self.rows[0][column]))
                for column in columns
            )

        remarks = [n for n, row in zip(self.numbers, self.rows, strict=True) if is_remark(row)]
        if remarks:
            self.notes.append(f"Left out as remarks or totals: {name_rows(remarks)}.")
            self.drop_rows(set(remarks))

    def drop_rows(self, numbers: Collection[int]) -> None:
        kept = [index for index, number in enumerate(self.numbers) if number not in numbers]
        self.rows, self.numbers = [self.rows[i] for i in kept], [self.numbers[i] for i in kept]


def name_rows(numbers: Sequence[int]) -> str:
    return f"row {', '.join(map(str, numbers[:10]))}{', …' if len(numbers) > 10 else ''}"


def not_read(worksheet: str, reason: str) -> str:
    return f"The worksheet '{worksheet}' is not read: {reason}."


def read_table(
    path: str | Path,
    wanted: Sequence[str] = (),
    *,
    worksheet: str | None = None,
    encoding: str | None = None,
    max_rows: int = MAX_ROWS,
) -> Table:
    """Read a .csv, .tsv, .csv.gz or .xlsx file, known by its content.

    The `wanted` column names help to find the separator, the worksheet and the header.
    """
    return read_tables(path, wanted, worksheet=worksheet, encoding=encoding, max_rows=max_rows)[0]


def read_tables(
    path: str | Path,
    wanted: Sequence[str] = (),
    *,
    worksheet: str | None = None,
    encoding: str | None = None,
    every: bool = False,
    ignored: Collection[str] = (),
    max_rows: int = MAX_ROWS,
) -> list[Table]:
    """The table of `read_table` or, with `every`, one for each worksheet that has such a table.

    An `ignored` worksheet is read only if it is named, or the only one.
    """
    path = Path(path)
    data, notes = _read_bytes(path), list[str]()
    if data.startswith(_ZIP):
        book = Workbook(path, data, max_rows)
        offered = [name for name in book.visible if name not in ignored] or book.visible
        chosen = _choose_worksheets(path, book, offered or book.names, wanted, worksheet, every)
        grids = [book.read_grid(name) for name in chosen]
        if every and worksheet is None:
            reasons = {name: "it is hidden" for name in book.names if name not in book.visible}
            reasons |= dict.fromkeys(offered, "it has no rows under any of the campaign's names")
            notes += [not_read(name, why) for name, why in reasons.items() if name not in chosen]
        elif len(offered) > 1:
            notes.append(f"Only the worksheet '{chosen[0]}' is read.")
    else:
        text, notes = delimited.unpack(path, data, encoding)
        text, separator = _separated(text, wanted)
        grids = [delimited.read_grid(path, text, separator, max_rows)]
    if not grids[0].rows:
        raise InputError(f"{path}: the table is empty. It needs a header row, and rows below it.")
    tables = [_build(path, grid, wanted) for grid in grids]
    tables[0].notes += notes
    if sum(len(table.rows) for table in tables) > max_rows:
        raise too_large(path, max_rows, "rows")
    return tables


def read_as_csv(path: Path, wanted: Sequence[str], max_rows: int) -> tuple[str, str]:
    """A file's text from its header on, and its separator, for another library's CSV parser."""
    data = _read_bytes(path)
    if data.startswith(_ZIP):
        table, stream = read_table(path, wanted, max_rows=max_rows), io.StringIO()
        csv.writer(stream).writerows([table.header, *(map(text_of, row) for row in table.rows)])
        return stream.getvalue(), ","
    text, separator = _separated(delimited.unpack(path, data, None)[0], wanted)
    sample = delimited.sample_grid(text, separator)
    above = sample.numbers[_find_header(sample, wanted)[0]] - 1 if sample.rows else 0
    return "".join(islice(io.StringIO(text, newline=None), above, None)), separator


def _separated(text: str, wanted: Sequence[str]) -> tuple[str, str]:
    text, separators = delimited.split_declaration(text)
    return text, max(separators, key=lambda s: _fit(delimited.sample_grid(text, s), wanted))


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_file() and path.stat().st_size > MAX_BYTES:
            raise too_large(path, MAX_BYTES >> 20, "MB")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be read ({error.strerror}). Name a .csv or .xlsx file that is "
            "not locked by another program."
        ) from None
    if len(data) > MAX_BYTES:
        raise too_large(path, MAX_BYTES >> 20, "MB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: this is an old .xls workbook, or one with a password. "
            "Save it as .xlsx without a password, or as .csv."
        )
    return data


def _choose_worksheets(
    path: Path,
    book: Workbook,
    names: list[str],
    wanted: Sequence[str],
    named: str | None,
    every: bool,
) -> list[str]:
    if named is not None:
        for name in sorted(book.names, key=lambda name: name != named):
            if fold(name) == fold(named):
                return [name]
        raise InputError(f"{path}: there is no worksheet '{named}'. {suggest(named, book.names)}")
    if not names:
        raise InputError(f"{path}: the workbook has no worksheet. Put the table on one.")
    if len(names) == 1:
        return names
    scores = {}
    for name in names:
        grid = book.sample_grid(name)
        start, matches = _find_header(grid, wanted)
        has_rows = len(grid.rows) > start + 1
        scores[name] = (matches, has_rows and len(grid.rows[start]) > 1, has_rows)
    best = [name for name in names if scores[name] == max(scores.values())]
    matches, _, has_rows = scores[best[0]]
    if every and has_rows and matches:
        return [name for name in names if all(scores[name])] or best
    if len(best) > 1 and has_rows and (matches or not wanted):
        raise InputError(
            Message(
                f"{path}: the worksheets {' and '.join(map(repr, best))} could each be the table. ",
                Mend.CHOOSE_WORKSHEET,
            )
        )
    return best[:1]


def _is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return any(reading.unit in (None, "%") for reading in readings(cell))
    return isinstance(cell, int | float)


def _find_header(grid: Grid, wanted: Sequence[str]) -> tuple[int, int]:
    """The header's index among the grid's rows, and how many of the wanted names it has."""
    rows = grid.rows[:HEADER_ROWS]
    if not rows:
        return 0, 0
    filled = [len(row) - row.count("") for row in rows]
    if wanted:
        matches = []
        for row in rows:
            texts = [cell if isinstance(cell, str) else text_of(cell) for cell in row]
            matches.append(len(match_columns(texts, wanted)))
            if matches[-1] == len(wanted) > 1:
                break
        if most := max(matches):
            # Of two rows with as many names, the narrower is a title such as "yield: see below".
            return max(range(len(matches)), key=lambda i: (matches[i], min(filled[i], 3), -i)), most
    usual = max(Counter(filled).items(), key=lambda item: (item[1], item[0]))[0]
    wide = [i for i, count in enumerate(filled) if count >= max(0.7 * usual, min(usual, 2))]
    # An index column has no name, so the header may be one cell short of the rows.
    if wide[0] and filled[wide[0] - 1] == usual - 1 and rows[wide[0] - 1][0] == "":
        return wide[0] - 1, 0
    return wide[0], 0


def _fit(grid: Grid, wanted: Sequence[str]) -> tuple[int, float]:
    """How well a separator fits: the names that it finds, then how even the rows come out."""
    if not grid.rows:
        return 0, 0.0
    start, matches = _find_header(grid, wanted)
    header, rows = grid.rows[start], grid.rows[start:]
    even = sum(len(row) == len(header) for row in rows) / len(grid.rows)
    if not matches and (len(header) == 1 or all(map(_is_number, header))):
        return 0, even / 1000
    return matches, even


def _build(path: Path, grid: Grid, wanted: Sequence[str]) -> Table:
    start, _ = _find_header(grid, wanted)
    names = grid.rows[start]
    width = len(names) if grid.separator else max(map(len, grid.rows[start:]))
    if width * len(grid.rows) > MAX_CELLS:
        raise too_large(path, MAX_CELLS, "cells")
    header = [text_of(cell) for cell in names] + [""] * (width - len(names))
    table = Table(path, header, [], [], grid.numbers[start], grid.worksheet, grid.separator)
    rows, numbers = grid.rows[start + 1 :], grid.numbers[start + 1 :]
    ragged = len({len(row) for row in rows}) > 1
    for row, number in zip(rows, numbers, strict=True):
        if row == names:  # Tables that were pasted together repeat their header.
            continue
        if len(row) > width:
            row = _trim(table, row, number, ragged)
        row.extend([""] * (width - len(row)))
        table.rows.append(row)
        table.numbers.append(number)
    table.hidden = {*grid.hidden, *grid.struck}
    _drop_struck(table, grid.struck, wanted)
    _drop_types(table)
    _lift_units(table)
    return table


def _drop_struck(table: Table, struck: Mapping[int, set[int]], wanted: Sequence[str]) -> None:
    """A row is struck out if most of it is, or a number that is read. An old remark may be too."""
    if not struck:
        return
    read = {column for found in match_columns(table.header, wanted).values() for column in found}
    numbers = [
        number
        for number, row in zip(table.numbers, table.rows, strict=True)
        if 2 * len(columns := struck.get(number, set())) > len(row) - row.count("")
        or any(_is_number(row[column]) for column in columns & read)
    ]
    if numbers:
        worksheet = f" of '{table.worksheet}'" if table.worksheet else ""
        count = counted(len(numbers), "struck-through row")
        table.notes.append(f"Skipped {count} ({name_rows(numbers)}{worksheet}).")
        table.drop_rows(set(numbers))


def _trim(table: Table, row: list[Cell], number: int, ragged: bool) -> list[Cell]:
    """A row of a text file that is longer than the header may have had a cell cut in two."""
    width = len(table.header)
    line = ",".join(map(text_of, row))
    if row[0] != "" and text_of(row[0]).startswith("#") and not _is_number(row[1]):
        return [line]
    split_number = ragged and table.separator == "," and re.search(r",-?\d+,\d+(?:,|$)", "," + line)
    if any(row[width:]) or split_number:
        raise InputError(
            f"{table.source}, row {number}: it has {len(row)} cells, but the header has {width}. "
            f'Put a cell that contains {table.separator!r} in quotation marks ("0,25"), '
            "or give every column a name."
        )
    return row[:width]


def _drop_types(table: Table) -> None:
    """Leave out a second header row that gives each column's type, such as TYPE,DATA,DATA."""
    if len(table.rows) < 2:
        return
    words = [fold(text_of(cell)) for cell in table.rows[0] if cell != ""]
    if len(words) > 1 and all(map(_TYPE.fullmatch, words)) and any(map(_is_number, table.rows[1])):
        table.notes.append(f"Left out as a second header: row {table.numbers[0]}.")
        del table.rows[0], table.numbers[0]


def _lift_units(table: Table) -> None:
    """Move a row of units, just below the header, into the header."""
    if len(table.rows) < 2:
        return
    units = {}
    for column, cell in enumerate(table.rows[0]):
        if cell in ("", "-") or (column == 0 and fold(text_of(cell)) in ("unit", "units")):
            continue
        text = text_of(cell)
        bracketed = text[0] + text[-1] in ("[]", "()")
        below = table.rows[1][column]
        if _is_number(cell) or not (bracketed or is_unit(text)):
            return
        if below != "" and not _is_number(below) and text not in ("[-]", "(-)"):
            return
        units[column] = text[1:-1] if bracketed else text
    if any(_is_number(table.rows[1][column]) for column in units):
        for column, unit in units.items():
            if unit != "-" and not same_unit(unit, split_unit(table.header[column])[1] or ""):
                table.header[column] += f" [{unit}]"
        del table.rows[0], table.numbers[0]
