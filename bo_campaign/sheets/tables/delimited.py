"""Text tables: compression, separators and quotes."""

from __future__ import annotations

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bo_campaign.sheets.tables.cells import (
    CARRIAGE_RETURN,
    HEADER_ROWS,
    MAX_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    Cell,
    Grid,
    too_large,
)
from bo_campaign.text import decode
from bo_core.errors import InputError

SEPARATORS = ("\t", ";", ",", "|")
"""In the order of preference: a comma may also be a decimal mark, a tab is never anything else."""

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?:\r\n|\r|\n)', re.IGNORECASE)
_PADDING = re.compile(r'(?<=[^\0])\0++(?=[",;|\t\r\n])')
_SAMPLE_CHARACTERS = 400_000


def unpack(path: Path, data: bytes) -> str:
    """The text of a file, unpacked if it is gzipped."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: the gzip file is damaged. Pack or copy it again.") from None
        if len(data) > MAX_BYTES:
            raise too_large(path, MAX_BYTES >> 20, "MB when unpacked")
    text = decode(data).replace("\ufeff", "").replace(CARRIAGE_RETURN, "").rstrip("\x1a")
    # Fixed-width exports pad a cell with NULs; only binary data has them inside one.
    if "\0" in text and "\0" in (text := _PADDING.sub("", text)):
        raise InputError(f"{path}: this is not a table. Save it as .xlsx, or as CSV in UTF-8.")
    return text


def split_declaration(text: str) -> tuple[str, tuple[str, ...]]:
    """The text without Excel's `sep=;` line, and the separators that it may use."""
    declared = _DECLARATION.match(text)
    if declared and declared[1] not in '"\r\n':
        return text[declared.end() :], (declared[1],)
    return text, SEPARATORS


def sample_grid(text: str, separator: str) -> Grid:
    """The first rows as they would read with this separator."""
    grid = Grid(separator=separator)
    with suppress(csv.Error):
        for number, fields in enumerate(_records(text[:_SAMPLE_CHARACTERS], separator, False), 1):
            _add(grid, number, fields)
            if len(grid.rows) >= 2 * HEADER_ROWS:
                break
    return grid


def read_grid(path: Path, text: str, separator: str, max_rows: int) -> Grid:
    """All rows, read strictly: a stray quote would otherwise swallow the rows after it."""
    if text.count(separator) + text.count("\n") > MAX_CELLS:
        raise too_large(path, MAX_CELLS, "cells")
    # Spaces after a closing quote are harmless, but the strict reader rejects them.
    text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|\Z)', '"', text)
    grid, number = Grid(separator=separator), 0
    try:
        for number, fields in enumerate(_records(text, separator, True), 1):
            if len(fields) > MAX_COLUMNS and any(fields[MAX_COLUMNS:]):
                raise too_large(path, MAX_COLUMNS, "columns")
            _add(grid, number, fields)
            if len(grid.rows) > max_rows + HEADER_ROWS:
                raise too_large(path, max_rows, "rows")
    except csv.Error:
        raise InputError(
            f'{path}, row {number + 1}: a quotation mark (") is not closed where its cell ends, '
            f"or a cell is longer than {csv.field_size_limit():,} characters. Mend that cell."
        ) from None
    return grid


def _records(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _add(grid: Grid, number: int, fields: list[str]) -> None:
    row: list[Cell] = list(map(str.strip, fields))
    if any(row):
        grid.rows.append(row)
        grid.numbers.append(number)
