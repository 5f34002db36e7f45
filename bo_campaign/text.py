"""Bytes to text, for every file that users write."""

from __future__ import annotations

import math

from charset_normalizer import from_bytes

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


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
