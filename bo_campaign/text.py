"""Text files: bytes to text, CSV that a spreadsheet opens safely, and writing in one step."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from bo_campaign.system import replace_file

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_ESCAPED = re.compile(r"'+[=+\-@]")


def decode(data: bytes) -> str:
    """The text of a file in UTF-8, Windows-1252, or UTF-16 or UTF-32 with a byte-order mark.

    Any bytes decode somehow: a NUL in the result tells the caller that they were no text.
    """
    # A sample of one byte leaves it to which encodings are valid. A longer one is also judged by
    # how much it looks like prose, and a table of numbers, °C and µL does not.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, steps=1, chunk_size=1, threshold=math.inf)
    match = matches.best()
    assert match is not None, "any bytes are valid Latin-1"
    return str(match)


def escape(text: str) -> str:
    """Text for a CSV file, such that a spreadsheet does not take it for a formula."""
    return "'" + text if _ESCAPED.match("'" + text) else text


def unescape(text: str) -> str:
    return text[1:] if _ESCAPED.match(text) else text


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]], ending: str = "\n") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator=ending).writerows(
        [escape(cell) if isinstance(cell, str) else cell for cell in row] for row in [header, *rows]
    )
    return text.getvalue()


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` in one step, so that nobody ever sees half of it. Its folder is created."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        replace_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)
