"""Find outcomes in a command's output, of any size and content, in bounded memory."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from objectives.outcomes import as_number, flatten
from objectives.trial import TrialError

CHUNK = 2**20
OVERLAP = 2**18
"""The longest JSON object or match that is sure to be found."""

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_OBJECT_START = re.compile(r'\{\s*"')
_DECODER = json.JSONDecoder()


class OutputReader:
    """Keeps each pattern's last match or, without patterns, the last JSON object.

    An object that names a wanted outcome is not displaced by a later one that names none.
    """

    def __init__(self, patterns: Mapping[str, str], wanted: Sequence[str]) -> None:
        self._patterns = {name: re.compile(text, re.MULTILINE) for name, text in patterns.items()}
        self._wanted = set(wanted)
        self._found: dict[str, Any] = {}
        self._malformed = ""
        self._seen = ""
        self._unread = bytearray()

    def feed(self, data: bytes) -> None:
        self._unread += data
        if len(self._unread) >= CHUNK:
            line_end = max(self._unread.rfind(b"\n"), self._unread.rfind(b"\r")) + 1
            self._scan(line_end or len(self._unread))

    def finish(self) -> dict[str, Any]:
        self._scan(len(self._unread))
        if self._malformed:
            shown = " ".join(self._malformed.split())[:300]
            raise TrialError(f"The last result that was printed is not valid JSON: {shown}")
        return self._found

    def _scan(self, length: int) -> None:
        fresh = _COLOUR.sub("", self._unread[:length].decode(errors="replace"))
        del self._unread[:length]
        # The overlap completes what a chunk cut in two. What ends inside it was found before.
        text, old = self._seen + fresh.replace("\r\n", "\n").replace("\r", "\n"), len(self._seen)
        self._seen = text[-OVERLAP:]
        for name, pattern in self._patterns.items():
            for match in pattern.finditer(text):
                if match.end() > old and match[1] is not None:
                    value = match[1].strip().rstrip(".").strip("'\"()[]{},;%")
                    number = as_number(value)
                    self._found[name] = value if number is None else number
        if not self._patterns:
            for found, end in _json_objects(text):
                if end > old:
                    self._consider(found)

    def _consider(self, found: dict[str, Any] | str) -> None:
        if isinstance(found, str):
            # After {"loss": nan}, an earlier epoch's loss must not pass for the result.
            keys = {*self._wanted, *(name.rpartition(".")[2] for name in self._wanted)}
            if any(f'"{key}":' in found for key in keys):
                self._malformed = found
        elif self._names_goal(found):
            self._found, self._malformed = found, ""
        elif not self._names_goal(self._found):
            self._found = found

    def _names_goal(self, found: Mapping[str, Any]) -> bool:
        return any(name in self._wanted for name, _ in flatten(found))


def _json_objects(text: str) -> Iterator[tuple[dict[str, Any] | str, int]]:
    """Each outermost JSON object, or the text of a malformed one, and where it ends."""
    position = 0
    while match := _OBJECT_START.search(text, position):
        start, position = match.start(), match.end()
        # A decoding error costs time in proportion to the text, so begin with a short piece.
        for size in (1024, OVERLAP):
            piece = text[start : start + size]
            try:
                found, length = _DECODER.raw_decode(piece)
            except (ValueError, RecursionError) as error:
                fault = getattr(error, "pos", 0)
                found = piece[:fault] + piece[fault : fault + 1024].partition("\n")[0]
                length = len(found)
            else:
                position = start + length
                break
        yield found, start + length
