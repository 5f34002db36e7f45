"""Find steps and outcomes in a command's output, of any size and content, in bounded memory."""

from __future__ import annotations

import ast
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from bo_campaign.running.events import TrialError
from bo_campaign.running.outcomes import as_number, flatten

CHUNK = 2**20
OVERLAP = 2**18
"""The longest object or match that is sure to be found."""

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_OBJECT_START = re.compile(r"""\{\s*"|\{'""")
_DECODER = json.JSONDecoder()

Row = dict[str, Any]


class OutputReader(ABC):
    """Reads one stream. `feed` it bytes, and `take` the steps in the lines that are whole."""

    def __init__(self) -> None:
        self._unread = bytearray()
        self._steps: list[Row] = []

    def feed(self, data: bytes) -> None:
        self._unread += data
        if len(self._unread) >= CHUNK:
            self._read(self._whole_lines() or len(self._unread))

    def take(self, final: bool = False) -> list[Row]:
        """The steps since the last call. With `final`, the stream has ended."""
        if final or self._whole_lines():
            self._read(len(self._unread) if final else self._whole_lines(), final)
        steps, self._steps = self._steps, []
        return steps

    @abstractmethod
    def finish(self) -> Row:
        """What the stream reported last, once the final steps are taken."""

    @abstractmethod
    def _scan(self, fresh: str, final: bool) -> None:
        """Find the steps in text that has just been read."""

    def _whole_lines(self) -> int:
        return max(self._unread.rfind(b"\n"), self._unread.rfind(b"\r")) + 1

    def _read(self, length: int, final: bool = False) -> None:
        text = _COLOUR.sub("", self._unread[:length].decode(errors="replace"))
        del self._unread[:length]
        self._scan(text.replace("\r\n", "\n").replace("\r", "\n"), final)


class PatternReader(OutputReader):
    """A step gathers a match of each pattern, and ends early when an outcome in `wanted` repeats.

    After that it waits only for the patterns that the step before had.
    """

    def __init__(self, patterns: Mapping[str, str], wanted: Sequence[str]) -> None:
        super().__init__()
        self._patterns = {name: re.compile(text, re.MULTILINE) for name, text in patterns.items()}
        self._wanted, self._expected = set(wanted), set(patterns)
        self._text, self._searched = "", dict.fromkeys(patterns, 0)
        self._step: Row = {}
        self._latest: Row = {}

    def finish(self) -> Row:
        return self._latest

    def _scan(self, fresh: str, final: bool) -> None:
        # What follows a pattern's last match is searched again: a match may span lines.
        text, found = self._text + fresh, []
        for name, pattern in self._patterns.items():
            for match in pattern.finditer(text, self._searched[name]):
                self._searched[name] = match.end()
                if match[1] is not None:
                    found.append((match.start(1), name, match[1]))
        dropped = max(min(self._searched.values()) - 1, len(text) - OVERLAP, 0)
        self._text = text[dropped:]
        self._searched = {name: max(end - dropped, 0) for name, end in self._searched.items()}
        for _, name, matched in sorted(found):
            self._add(name, matched.strip().rstrip(".").strip("'\"()[]{},;%"))
        if final:
            self._end_step()

    def _add(self, name: str, text: str) -> None:
        if name in self._wanted and name in self._step:
            self._end_step()
        number = as_number(text)
        self._step[name] = self._latest[name] = text if number is None else number
        if self._expected <= self._step.keys():
            self._end_step()

    def _end_step(self) -> None:
        if not self._wanted.isdisjoint(self._step):
            self._steps.append(self._step)
            self._expected, self._step = set(self._step), {}


class ObjectReader(OutputReader):
    """Each JSON object or Python dict that names an outcome in `wanted` is a step."""

    def __init__(self, wanted: Sequence[str]) -> None:
        super().__init__()
        self._wanted = set(wanted)
        self._unfinished, self._malformed = "", ""
        self._latest: Row = {}
        self._has_step = False

    def finish(self) -> Row:
        if self._malformed:
            shown = " ".join(self._malformed.split())[:300]
            raise TrialError(f"The last result that was printed is not valid JSON: {shown}")
        return self._latest

    def _scan(self, fresh: str, final: bool) -> None:
        text, self._unfinished = self._unfinished + fresh, ""
        for found in self._objects(text, final):
            if isinstance(found, str):
                # After {"loss": nan}, an earlier epoch's loss must not pass for the result.
                keys = {*self._wanted, *(name.rpartition(".")[2] for name in self._wanted)}
                if any(f'"{key}":' in found or f"'{key}':" in found for key in keys):
                    self._malformed = found
            elif any(name in self._wanted for name, _ in flatten(found)):
                self._latest, self._malformed, self._has_step = found, "", True
                self._steps.append(found)
            elif not self._has_step:
                self._latest = found

    def _objects(self, text: str, final: bool) -> Iterator[Row | str]:
        """Each outermost object, or the text of a malformed one."""
        position = 0
        while match := _OBJECT_START.search(text, position):
            start = match.start()
            found, length = (_python_dict if match[0] == "{'" else _json_object)(text, start)
            is_cut = isinstance(found, str) and not text[start + length :].strip()
            if is_cut and not final and len(text) - start < OVERLAP:
                self._unfinished = text[start:]
                return
            position = match.end() if isinstance(found, str) else start + length
            yield found
        if opening := re.search(r"\{\s*\Z", text[max(position, len(text) - 1024) :]):
            self._unfinished = opening[0]


def _json_object(text: str, start: int) -> tuple[Row | str, int]:
    """The object at `start` and its length, or else its text and how far that is valid."""
    # A decoding error costs time in proportion to the text, so begin with a short piece.
    for size in (1024, OVERLAP):
        piece = text[start : start + size]
        try:
            return _DECODER.raw_decode(piece)
        except (ValueError, RecursionError) as error:
            fault = getattr(error, "pos", 0)
    found = piece[:fault] + piece[fault : fault + 1024].partition("\n")[0]
    # A chunk without a line's end may be cut inside a word.
    return found, fault if "\n" in piece[fault : fault + 1024] else len(found)


def _python_dict(text: str, start: int) -> tuple[Row | str, int]:
    """A dict as `print` writes it, on one line. Nothing in it is evaluated."""
    line = text[start : start + 8192].partition("\n")[0]
    for closing in list(re.finditer("}", line))[:20]:
        with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
            found = _literal(ast.parse(line[: closing.end()], mode="eval").body)
            if isinstance(found, dict):
                return found, closing.end()
    return line, 0


def _literal(node: ast.expr | None) -> Any:
    match node:
        case ast.Dict(keys, values):
            return {str(_literal(k)): _literal(v) for k, v in zip(keys, values, strict=True)}
        case ast.Constant(value):
            return value
        case ast.Name("nan" | "inf" as word):
            return float(word)
        case ast.UnaryOp(ast.USub(), operand) if isinstance(_literal(operand), int | float):
            return -_literal(operand)
        case ast.Call(_, [first, *_]):  # np.float64(0.3), tensor(0.3, device='cuda:0')
            return _literal(first)
    return None
