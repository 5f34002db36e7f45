"""Text tables: compression, separators and quotes."""

from __future__ import annotations

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from bo_campaign.remedies import Mend
from bo_campaign.tables.cells import (
    CARRIAGE_RETURN,
    HEADER_ROWS,
    MAX_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    Cell,
    Grid,
    too_large,
)
from bo_campaign.text import EncodingError, decode
from bo_core.errors import InputError
from bo_core.messages import Message

SEPARATORS = ("\t", ";", ",", "|")
"""In the order of preference: a comma may also be a decimal mark, a tab is never anything else."""

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?:\r\n|\r|\n)', re.IGNORECASE)
_PADDING = re.compile(r'(?<=[^\0])\0++(?=[",;|\t\r\n])')
_SAMPLE_CHARACTERS = 400_000
_WORD = re.compile(r'[^ \t\r\n,;|"]{1,40}')
SHOWN_WORDS = 8


def unpack(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file, unpacked if it is gzipped, and a note if its encoding is a guess."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: the gzip file is damaged. Pack or copy it again.") from None
        if len(data) > MAX_BYTES:
            raise too_large(path, MAX_BYTES >> 20, "MB when unpacked")
    try:
        text, code_page = decode(data, path, encoding)
    except EncodingError as error:
        if b"\0" in data[:_SAMPLE_CHARACTERS] and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
            raise _no_table(path) from None
        raise InputError(Message(error, Mend.GIVE_ENCODING)) from None
    text = text.replace("\ufeff", "").replace(CARRIAGE_RETURN, "").rstrip("\x1a")
    # Fixed-width exports pad a cell with NULs; only binary data has them inside one.
    if "\0" in text and "\0" in (text := _PADDING.sub("", text)):
        raise _no_table(path)
    return text, [_guess_note(path, text, code_page)] if code_page else []


def _no_table(path: Path) -> InputError:
    return InputError(f"{path}: this is not a table. Save it as .xlsx, or as CSV in UTF-8.")


def _guess_note(path: Path, text: str, code_page: str) -> str:
    found = (word[0] for word in _WORD.finditer(text) if not word[0].isascii())
    words = list(dict.fromkeys(islice(found, 1000)))
    shown = ", ".join(f"'{word}'" for word in words[:SHOWN_WORDS])
    return Message(
        f"{path.name} is not Unicode, so it is read as {code_page}: {shown}"
        f"{', …' if len(words) > SHOWN_WORDS else ''}. If that is garbled, save it as UTF-8.",
        Mend.GIVE_ENCODING,
    )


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
