"""Text files: bytes to text, and CSV that a spreadsheet opens safely."""

from __future__ import annotations

import codecs
import csv
import io
import locale
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bo_core.errors import InputError

MAX_CELL_LENGTH = 32_767
"""Of a spreadsheet's cell."""

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # It begins as that of UTF-16 does.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED = re.compile(r"'+[=+\-@]")
_UNPRINTABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]")


class Decoded(NamedTuple):
    """`code_page` is the one that was assumed, if any."""

    text: str
    code_page: str | None = None


def decode(data: bytes, name: object, encoding: str | None = None) -> Decoded:
    """The text of the file `name`. If it is not Unicode, it is in `encoding` or the system's.

    Nothing is detected: on a short table, every detector misreads some Western text.
    """
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    # Some encodings write other letters with the bytes of ASCII.
    if not marked and not (encoding and data.isascii()):
        with suppress(UnicodeDecodeError):
            return Decoded(data.decode())
    codec = marked or encoding or (locale.getencoding() if os.name == "nt" else "cp1252")
    try:
        return Decoded(data.decode(codec), None if marked or encoding else codec)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(codec, "replace").count("\n") + 1
        raise EncodingError(
            f"{name}, line {line}: the byte {data[error.start]:#x} is no text in "
            f"{codec if marked else f'UTF-8 or {codec}'}. Save the file as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"'{codec}' is no encoding. Give one such as cp1250, cp1251, shift_jis or gbk."
        ) from None


class EncodingError(InputError):
    """A file has bytes that its encoding lacks."""


def printable(text: str) -> str:
    """Text with a space for each character that would make a workbook or a CSV file unreadable."""
    return _UNPRINTABLE.sub(" ", text)


def as_cell(text: str) -> str:
    """Text as a spreadsheet can hold it, and as it reads when it comes back."""
    lines = re.sub(r"(_x000D_|\r)+\n?", "\n", text)
    return printable(lines).strip()[:MAX_CELL_LENGTH].strip()


def escape(text: str) -> str:
    """Text for a CSV file, such that a spreadsheet does not take it for a formula."""
    return "'" + text if _ESCAPED.match("'" + text) else text


def unescape(text: str) -> str:
    return text[1:] if _ESCAPED.match(text) else text


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]], ending: str = "\n") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator=ending).writerows(
        [escape(printable(cell)) if isinstance(cell, str) else cell for cell in row]
        for row in [header, *rows]
    )
    return text.getvalue()


def free_name(folder: Path, name: str) -> Path:
    """A path in the folder, which is created, that no file has."""
    folder.mkdir(parents=True, exist_ok=True)
    path, number = folder / name, 1
    while path.exists():
        number += 1
        path = folder / f"{Path(name).stem} ({number}){Path(name).suffix}"
    return path
