"""Excel workbooks: each cell as its user sees it, with dates, errors and percentages kept apart."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

from bo_campaign.tables.cells import (
    CARRIAGE_RETURN,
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

# In a number format, a % in quotes or after a backslash is a label and scales nothing.
_LABELS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_SPANS = re.compile(rb'(?:mergeCell|hyperlink) [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_HIDDEN_ROW = re.compile(rb"""row [^>]*hidden=["'](?:1|true)""")
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"


class Workbook:
    """An .xlsx file, whose values and formats are streamed by openpyxl's read-only load.

    That load knows neither merged cells nor hidden rows, and gives either a formula or its stored
    value. Each further load is made only for a file whose raw XML has what it would give.
    """

    def __init__(self, path: Path, data: bytes, max_rows: int) -> None:
        self._path, self._data, self._max_rows = path, data, max_rows
        self._has_formulas = self._has_layout = False
        with self._reading():
            archive = zipfile.ZipFile(io.BytesIO(data))
            self._survey(archive)
            outline = b"".join(
                archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")
            )
            if _STRICT in outline:
                raise InputError(
                    f"{path}: this is a Strict Open XML Spreadsheet. "
                    "Save it again with the type Excel Workbook (.xlsx)."
                )
            # Programs that write formulas without calculating them store nothing, or a zero.
            # openpyxl reports this flag as set in every workbook, so it is looked up in the file.
            self._zero_is_void = bool(_NEVER_CALCULATED.search(outline))
            self._values = self._load(read_only=True, data_only=True)
        sheets = self._values.worksheets
        self.names = [sheet.title for sheet in sheets]
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def _load(self, read_only: bool, data_only: bool) -> Any:
        from openpyxl import load_workbook

        stream = io.BytesIO(self._data)
        return load_workbook(stream, read_only=read_only, data_only=data_only, keep_links=False)

    @cached_property
    def _formulas(self) -> Any:
        return self._load(read_only=True, data_only=False)

    @cached_property
    def _whole(self) -> Any:
        with self._reading():
            return self._load(read_only=False, data_only=True)

    def sample_grid(self, name: str) -> Grid:
        """The first rows of a worksheet."""
        return self._grid(name, 2 * HEADER_ROWS)

    def read_grid(self, name: str) -> Grid:
        """All rows of a worksheet. A cell merged down over several rows holds for each of them."""
        grid = self._grid(name, self._max_rows + HEADER_ROWS + 1)
        if len(grid.rows) > self._max_rows + HEADER_ROWS:
            raise too_large(self._path, self._max_rows, "rows")
        if not self._has_layout:
            return grid
        sheet = self._whole[name]
        grid.hidden |= {number for number, row in sheet.row_dimensions.items() if row.hidden}
        for merged in sheet.merged_cells.ranges:
            column, top = merged.min_col - 1, bisect_left(grid.numbers, merged.min_row)
            rows = grid.rows[top : bisect_right(grid.numbers, merged.max_row)]
            if rows and grid.numbers[top] == merged.min_row and column < len(rows[0]):
                for row in rows[1:]:
                    row.extend([""] * (column + 1 - len(row)))
                    row[column] = rows[0][column]
        return grid

    def _grid(self, name: str, most_rows: int) -> Grid:
        grid, cells = Grid(worksheet=name), 0
        with self._reading():
            typed = _rows(self._formulas[name], True) if self._has_formulas else repeat(None)
            for number, shown in enumerate(_rows(self._values[name], False), 1):
                row = list(map(self._cell, shown, next(typed) or repeat(None)))
                if struck := {column for column, cell in enumerate(shown) if _is_struck(cell)}:
                    grid.struck[number] = struck
                while row and row[-1] == "":
                    row.pop()
                if len(row) > MAX_COLUMNS:
                    raise too_large(self._path, MAX_COLUMNS, "columns")
                if (cells := cells + len(row)) > MAX_CELLS:
                    raise too_large(self._path, MAX_CELLS, "cells")
                if row:
                    grid.rows.append(row)
                    grid.numbers.append(number)
                if len(grid.rows) >= most_rows:
                    break
        return grid

    def _cell(self, shown: Any, typed: Any) -> Cell:
        value = shown.value
        if typed is not None and (value is None or (value == 0 and self._zero_is_void)):
            formula = str(getattr(typed, "text", typed))  # An array formula is an object.
            if shown.data_type == "n" and formula.startswith("="):
                return Special("formula", formula)
        if value is None:
            return ""
        if shown.data_type == "e":
            return Special("error", value)
        if shown.data_type == "d":
            return Special("date", str(value).removesuffix(" 00:00:00"))
        if shown.data_type != "n":
            return value if isinstance(value, bool) else value.replace(CARRIAGE_RETURN, "").strip()
        shape = shown.number_format if shown.has_style else ""
        if "%" in shape and "%" in _LABELS.sub("", shape):
            return Percent(float(f"{value * 100:.15g}"))
        return float(value)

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

    def _survey(self, archive: zipfile.ZipFile) -> None:
        """Check the size, and see which further loads are needed."""
        from openpyxl.worksheet.cell_range import CellRange

        # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(self._path, MAX_BYTES >> 20, "MB when unpacked")
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{self._path}: this is an OpenDocument, Numbers or zip file. "
                "Save the table as .xlsx or .csv."
            )
        # Counted in the raw XML, which takes a fraction of the time that loading does.
        cells = 0
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                source = archive.read(name)
                if source.count(b"</c></row>") > self._max_rows + HEADER_ROWS:
                    raise too_large(self._path, self._max_rows, "rows")
                # openpyxl makes an object for each cell of a merged or linked range.
                spans = (CellRange(span.decode()).size for span in _SPANS.findall(source))
                cells += source.count(b"</c>") + sum(s["rows"] * s["columns"] for s in spans)
                if cells > MAX_WORKBOOK_CELLS:
                    raise too_large(self._path, MAX_WORKBOOK_CELLS, "cells")
                self._has_formulas |= bool(_FORMULA.search(source))
                self._has_layout |= b"mergeCell " in source or bool(_HIDDEN_ROW.search(source))


def _is_struck(cell: Any) -> bool:
    return cell.value is not None and cell.has_style and bool(cell.font.strike)


def _rows(sheet: Any, values_only: bool) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs misstate them.
    return iter(sheet.iter_rows(values_only=values_only))
