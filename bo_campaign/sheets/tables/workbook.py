"""Excel workbooks: each cell as its user sees it, with dates, errors and percentages kept apart."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bo_campaign.sheets.tables.cells import (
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


class Workbook:
    """An .xlsx file, loaded twice because openpyxl gives either a formula or its stored value.

    The full load has the values, formats, merged cells and hidden rows. The read-only one has the
    formulas, and walks the filled cells without making the empty ones between them.
    """

    def __init__(self, path: Path, data: bytes, max_rows: int) -> None:
        from openpyxl import load_workbook

        self._path, self._max_rows = path, max_rows
        with self._reading():
            archive = zipfile.ZipFile(io.BytesIO(data))
            self._check_size(archive)
            self._shown = load_workbook(io.BytesIO(data), data_only=True, keep_links=False)
            self._typed = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            # Programs that write formulas without calculating them store nothing, or a zero.
            # openpyxl reports this flag as set in every workbook, so it is looked up in the file.
            self._zero_is_void = any(
                _NEVER_CALCULATED.search(archive.read(name))
                for name in archive.namelist()
                if name.endswith("workbook.xml")
            )
        sheets = self._shown.worksheets
        self.names = [sheet.title for sheet in sheets]
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def sample_grid(self, name: str) -> Grid:
        """The first rows of a worksheet."""
        return self._grid(name, 2 * HEADER_ROWS)

    def read_grid(self, name: str) -> Grid:
        """All rows of a worksheet. A cell merged down over several rows holds for each of them."""
        grid = self._grid(name, self._max_rows + HEADER_ROWS + 1)
        if len(grid.rows) > self._max_rows + HEADER_ROWS:
            raise too_large(self._path, self._max_rows, "rows")
        for merged in self._shown[name].merged_cells.ranges:
            column, top = merged.min_col - 1, bisect_left(grid.numbers, merged.min_row)
            rows = grid.rows[top : bisect_right(grid.numbers, merged.max_row)]
            if rows and grid.numbers[top] == merged.min_row and column < len(rows[0]):
                for row in rows[1:]:
                    row.extend([""] * (column + 1 - len(row)))
                    row[column] = rows[0][column]
        return grid

    def _grid(self, name: str, most_rows: int) -> Grid:
        grid, cells = Grid(worksheet=name), 0
        shown, typed = self._shown[name], self._typed[name]
        with self._reading():
            typed.reset_dimensions()  # Some programs misstate them.
            for number, entries in enumerate(typed.values, 1):
                row = [
                    "" if entry is None else self._cell(shown.cell(number, column), entry)
                    for column, entry in enumerate(entries, 1)
                ]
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
        formula = str(getattr(typed, "text", typed))  # An array formula is an object.
        is_void = value is None or (value == 0 and self._zero_is_void)
        if is_void and shown.data_type == "n" and formula.startswith("="):
            return Special("formula", formula)
        if value is None:
            return ""
        if shown.data_type == "e":
            return Special("error", value)
        if shown.data_type == "d":
            return Special("date", str(value).removesuffix(" 00:00:00"))
        if shown.data_type != "n":
            return value if isinstance(value, bool) else value.strip()
        if "%" in shown.number_format and "%" in _LABELS.sub("", shown.number_format):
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

    def _check_size(self, archive: zipfile.ZipFile) -> None:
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
