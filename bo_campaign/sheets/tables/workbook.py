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
from xml.etree.ElementTree import Element, iterparse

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

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_ROW, _VALUE, _FORMULA, _TEXT = (_MAIN + tag for tag in ("row", "v", "f", "t"))
_RUNS = (_MAIN + "is", _MAIN + "r")
# In a number format, a % in quotes or after a backslash is a label and scales nothing.
_LABELS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Workbook:
    """An .xlsx file whose worksheets are read on demand.

    openpyxl reads the workbook's parts, strings and styles. The cells are read here, because
    openpyxl gives either a formula or its value, and is several times slower.
    """

    def __init__(self, path: Path, data: bytes, max_rows: int) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet

        self._path, self._max_rows = path, max_rows
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            self._check_archive()
            reader: Any = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
            reader.read_manifest()
            reader.read_strings()
            reader.read_workbook()
            apply_stylesheet(self._archive, reader.wb)
            sheets = [pair for pair in reader.parser.find_sheets() if "worksheet" in pair[1].Type]
            # Programs that write formulas without calculating them store nothing, or a zero.
            settings = self._archive.read(reader.parser.workbook_part_name)
            self._zero_is_void = bool(_NEVER_CALCULATED.search(settings))
            self._formats = _formats(reader.wb)
        self._strings, self._epoch = reader.shared_strings, reader.wb.epoch
        self._parts = {sheet.name: part.target for sheet, part in sheets}
        self.names: list[str] = list(self._parts)
        self.visible = [sheet.name for sheet, _ in sheets if sheet.state == "visible"]

    def sample_grid(self, name: str) -> Grid:
        """The first rows of a worksheet."""
        return self._grid(name, 2 * HEADER_ROWS)

    def read_grid(self, name: str) -> Grid:
        grid = self._grid(name, self._max_rows + HEADER_ROWS + 1)
        if len(grid.rows) > self._max_rows + HEADER_ROWS:
            raise too_large(self._path, self._max_rows, "rows")
        with self._reading():
            _fill_merged(grid, self._archive.read(self._parts[name]))
        return grid

    def _grid(self, name: str, most_rows: int) -> Grid:
        grid, number, cells = Grid(worksheet=name), 0, 0
        with self._reading(), self._archive.open(self._parts[name]) as source:
            for _, element in iterparse(source):
                if element.tag != _ROW:
                    continue
                number = int(element.get("r") or number + 1)
                if row := self._row(element):
                    grid.rows.append(row)
                    grid.numbers.append(number)
                element.clear()
                if (cells := cells + len(row)) > MAX_CELLS:
                    raise too_large(self._path, MAX_CELLS, "cells")
                if len(grid.rows) >= most_rows:
                    break
        return grid

    def _row(self, element: Element) -> list[Cell]:
        row: list[Cell] = []
        column = -1
        for child in element:
            place = child.get("r")
            column = _column(place.rstrip("0123456789")) if place else column + 1
            if len(child) and (cell := self._cell(child)) != "":
                if column >= MAX_COLUMNS:
                    raise too_large(self._path, MAX_COLUMNS, "columns")
                if column >= len(row):
                    row.extend([""] * (column + 1 - len(row)))
                row[column] = cell
        return row

    def _cell(self, element: Element) -> Cell:
        kind, text = element.get("t", "n"), element.findtext(_VALUE) or ""
        if kind == "inlineStr":
            # Phonetic guides have text too, but the cell does not show it.
            runs = (run for run in element.iter() if run.tag in _RUNS)
            return "".join(run.findtext(_TEXT) or "" for run in runs).strip()
        if kind == "n" and (not text or (self._zero_is_void and text == "0")):
            formula = element.findtext(_FORMULA)
            if formula is not None:
                return Special("formula", f"={formula}")
        if not text or kind == "str":
            return text.strip()
        if kind == "s":
            return str(self._strings[int(text)]).strip()
        if kind == "b":
            return text in ("1", "true")
        if kind != "n":
            return Special("error" if kind == "e" else "date", text)
        value, shown_as = float(text), self._formats.get(element.get("s", "0"))
        if shown_as == "date":
            return Special("date", _date(value, self._epoch))
        return Percent(float(f"{value * 100:.15g}")) if shown_as == "percent" else value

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
        # Counted in the raw XML, which takes a fraction of the time that parsing does.
        cells = 0
        for name in self._archive.namelist():
            if name.startswith("xl/worksheets/"):
                source = self._archive.read(name)
                cells += source.count(b"</c>")
                if source.count(b"</c></row>") > self._max_rows + HEADER_ROWS:
                    raise too_large(self._path, self._max_rows, "rows")
                if cells > MAX_WORKBOOK_CELLS:
                    raise too_large(self._path, MAX_WORKBOOK_CELLS, "cells")


def _formats(book: Any) -> dict[str, str]:
    """Style number → `date` or `percent`, for the styles that show a number as one."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE

    shapes = {**BUILTIN_FORMATS, **dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))}
    formats = {
        str(number): "percent"
        for number, style in enumerate(book._cell_styles)
        if "%" in _LABELS.sub("", shapes.get(style.numFmtId, ""))
    }
    return formats | {str(number): "date" for number in book._date_formats}


def _date(serial: float, epoch: datetime.datetime) -> str:
    from openpyxl.utils.datetime import from_excel

    try:
        return str(from_excel(serial, epoch)).removesuffix(" 00:00:00")
    except (OverflowError, ValueError):
        return "####"


@functools.cache
def _column(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters) - 1


def _fill_merged(grid: Grid, source: bytes) -> None:
    """A cell merged down over several rows holds for each of them."""
    for letters, first, last in _MERGE.findall(source):
        column = _column(letters.decode())
        start, stop = bisect_left(grid.numbers, int(first)), bisect_right(grid.numbers, int(last))
        if start < stop and grid.numbers[start] == int(first) and column < len(grid.rows[start]):
            for row in grid.rows[start + 1 : stop]:
                row.extend([""] * (column + 1 - len(row)))
                row[column] = grid.rows[start][column]
