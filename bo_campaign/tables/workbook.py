"""Excel workbooks: each cell as its user sees it, with dates, errors and percentages kept apart."""

from __future__ import annotations

import datetime
import functools
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bo_campaign.tables.cells import (
    HEADER_ROWS,
    MAX_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_WORKBOOK_CELLS,
    Cell,
    Grid,
    Percent,
    Special,
    too_large,
)
from bo_core.errors import InputError

_LAST_ROW = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Workbook:
    """An .xlsx file whose worksheets are read on demand."""

    def __init__(self, path: Path, data: bytes) -> None:
        self._path, self._data = path, data
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            self._check_archive()
            self._values = self._load(data_only=True)
        worksheets = self._values.worksheets
        self.names: list[str] = [sheet.title for sheet in worksheets]
        self.visible = [sheet.title for sheet in worksheets if sheet.sheet_state == "visible"]

    def sample_grid(self, name: str) -> Grid:
        """The first rows of a worksheet."""
        grid = Grid(worksheet=name)
        with self._reading():
            for number, cells in self._rows(self._values, name):
                _add(grid, number, [_read(cell) for cell in cells])
                if len(grid.rows) >= 2 * HEADER_ROWS:
                    break
        return grid

    def read_grid(self, name: str, max_rows: int) -> Grid:
        grid = Grid(worksheet=name)
        with self._reading():
            source = self._archive.read(self._values[name]._worksheet_path)
            if source.count(b"</c>") > MAX_WORKBOOK_CELLS:
                raise too_large(self._path, MAX_WORKBOOK_CELLS, "cells")
            # Formatted but empty rows have no filled cell to end on.
            if source.count(b"</c></row>") > max_rows + HEADER_ROWS:
                raise too_large(self._path, max_rows, "rows")
            formulas = self._formulas(name) if _FORMULA.search(source) else {}
            # Programs that write formulas without calculating them store nothing, or a zero.
            zero_is_void = bool(formulas) and self._never_calculated()
            for number, cells in self._rows(self._values, name):
                row = [_read(cell) for cell in cells]
                for column, formula in formulas.get(number, ()):
                    cell = cells[column]
                    if cell.data_type == "n" and (
                        cell.value is None or (zero_is_void and cell.value == 0)
                    ):
                        row[column] = Special("formula", formula)
                _add(grid, number, row)
                if len(grid.rows) > max_rows + HEADER_ROWS:
                    raise too_large(self._path, max_rows, "rows")
            _fill_merged(grid, source)
        return grid

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                # openpyxl warns of every feature that it would not write back.
                warnings.simplefilter("ignore")
                yield
        except InputError:
            raise
        except Exception as error:  # A damaged file raises whatever its damaged part leads to.
            raise InputError(
                f"{self._path}: this is not a readable .xlsx workbook ({error}). "
                "If it is still being saved, wait; otherwise open it and save it again as .xlsx."
            ) from None

    def _check_archive(self) -> None:
        # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
        if sum(member.file_size for member in self._archive.infolist()) > MAX_BYTES:
            raise too_large(self._path, MAX_BYTES >> 20, "MB when unpacked")
        if "[Content_Types].xml" not in self._archive.namelist():
            raise InputError(
                f"{self._path}: this is an OpenDocument, Numbers or zip file. "
                "Save the table as .xlsx or .csv."
            )

    def _never_calculated(self) -> bool:
        name = "xl/workbook.xml"
        return name in self._archive.namelist() and bool(
            _NEVER_CALCULATED.search(self._archive.read(name))
        )

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        source = io.BytesIO(self._data)
        return openpyxl.load_workbook(source, read_only=True, data_only=data_only, keep_links=False)

    def _rows(self, book: Any, name: str) -> Iterator[tuple[int, Any]]:
        sheet, count = book[name], 0
        sheet.reset_dimensions()  # The size that a file declares is often wrong.
        for number, cells in enumerate(sheet.iter_rows(), 1):
            count += len(cells)
            if number > _LAST_ROW or count > MAX_CELLS:
                raise too_large(self._path, MAX_CELLS, "cells")
            if any(cell.value is not None for cell in cells[MAX_COLUMNS:]):
                raise too_large(self._path, MAX_COLUMNS, "columns")
            if cells:
                yield number, cells[:MAX_COLUMNS]

    def _formulas(self, name: str) -> dict[int, list[tuple[int, str]]]:
        """Row number → (column, formula). openpyxl gives a formula or its value, never both."""
        return {
            number: [
                (column, str(getattr(cell.value, "text", cell.value)))
                for column, cell in enumerate(cells)
                if cell.data_type == "f"
            ]
            for number, cells in self._rows(self._load(data_only=False), name)
        }


def _read(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return Special("error", value) if cell.data_type == "e" else value.strip()
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Special("date", str(value).removesuffix(" 00:00:00"))
    if cell.data_type == "n" and cell.has_style and _is_percent(cell.number_format):
        return Percent(float(f"{value * 100:.15g}"))
    return value


@functools.cache
def _is_percent(number_format: str | None) -> bool:
    """A % in quotes or after a backslash is only a label, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", number_format or "")


def _add(grid: Grid, number: int, row: list[Cell]) -> None:
    while row and row[-1] == "":
        row.pop()
    if row:
        grid.rows.append(row)
        grid.numbers.append(number)


def _fill_merged(grid: Grid, source: bytes) -> None:
    """A cell merged down over several rows holds for each of them."""
    from openpyxl.utils import column_index_from_string

    for letters, first, last in _MERGE.findall(source):
        column = column_index_from_string(letters.decode()) - 1
        start, stop = bisect_left(grid.numbers, int(first)), bisect_right(grid.numbers, int(last))
        if start < stop and grid.numbers[start] == int(first) and column < len(grid.rows[start]):
            for row in grid.rows[start + 1 : stop]:
                row.extend([""] * (column + 1 - len(row)))
                row[column] = grid.rows[start][column]
