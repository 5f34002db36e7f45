"""A YAML 1.2 file as plain data that remembers the line of every entry."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from bo_core.errors import InputError, KeyPath

MAX_BYTES = 500_000
MAX_DEPTH = 20
MAX_ENTRIES = 50_000

_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_QUOTED_OR_BLANK = re.compile(r"""("[^"]*"|'[^']*')|[\t\u00a0]""")
_SAFE_UNQUOTED = re.compile(r"(--?)?[^\W\d][\w./-]*")


@dataclass(frozen=True)
class Document:
    name: str
    text: str
    data: Any
    lines: dict[KeyPath, int]

    def locate(self, error: InputError) -> InputError:
        """The error again, led by the file and the line that its path points to."""
        if not error.path:
            return error
        path = error.path
        while path and path not in self.lines:
            path = path[:-1]
        return _at(self.name, self.lines.get(path, 1), str(error))


def read_document(path: Path, verbatim: Collection[KeyPath] = ()) -> Document:
    """Scalars at or below a `verbatim` path stay as they were typed: `1e-3` is then text."""
    name = str(path)
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{name}: there is no such file. `boflow init` writes a campaign file to start from."
        ) from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror}).") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{name}: a campaign file may hold {MAX_BYTES:,} bytes. "
            "Put long lists of settings in a table, and name it under `candidates`."
        )
    text = _decode(raw, name)
    builder = _Builder(name, _plain_blanks(text, name), verbatim)
    return Document(name, text, builder.document(), builder.lines)


def dump_document(data: Any) -> str:
    """Plain data as the text of a campaign file, which `read_document` reads back equal.

    >>> print(dump_document({"parameters": {"x": {"choices": ["1e-3", 0.5]}}}), end="")
    parameters:
      x:
        choices: ["1e-3", 0.5]
    """
    yaml, stream = YAML(), io.StringIO()
    yaml.default_flow_style, yaml.width = None, MAX_BYTES
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(_quoted(data), stream)
    # Reading takes a bare no-break space for a space.
    return stream.getvalue().replace("\u00a0", "\\_")


def _quoted(data: Any) -> Any:
    """A copy in which any text but a simple word is marked to be written in quotes."""
    if isinstance(data, dict):
        return {_quoted(key): _quoted(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_quoted(item) for item in data]
    if isinstance(data, str) and not _SAFE_UNQUOTED.fullmatch(data):
        return DoubleQuotedScalarString(data)
    return data


def _at(name: str, line: int, message: str) -> InputError:
    return InputError(f"{name}, line {line}: {message}")


def _decode(raw: bytes, name: str) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")
    raise InputError(f"{name}: this is not a text file. Save the campaign as plain text in UTF-8.")


def _plain_blanks(text: str, name: str) -> str:
    """Turn tabs and no-break spaces into spaces, except where a tab's width would matter."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r" *\t\s*[^\s#]", line):
            raise _at(name, number, "the line is indented with a tab. Indent with spaces.")
        if line.startswith("```"):
            raise _at(name, number, "this is a Markdown fence. Remove the ``` lines.")
        lines.append(_QUOTED_OR_BLANK.sub(lambda match: match[1] or " ", line))
    return "\n".join(lines)


class _Builder:
    """Builds values from the parser's events, so that a limit stops it before the harm is done."""

    def __init__(self, name: str, text: str, verbatim: Collection[KeyPath]) -> None:
        self.name, self.text, self.verbatim = name, text, verbatim
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, entries, levels
        self.entries = 0
        self.deepest = 0

    def document(self) -> Any:
        data = None
        try:
            for event in self.events:
                if isinstance(event, events.DocumentStartEvent):
                    value = self.value(next(self.events), ())
                    if data is not None and value is not None:
                        raise self.error(event, "a second document starts here. Remove the `---`.")
                    data = value if data is None else data
        except MarkedYAMLError as error:
            raise self.syntax_error(error) from None
        except ReaderError as error:
            line = self.text.count("\n", 0, error.position) + 1
            raise _at(self.name, line, "there is a control character here. Remove it.") from None
        except AssertionError:  # how the parser refuses a %YAML version
            raise _at(self.name, 1, "the file must be YAML 1.2. Remove the `%YAML` line.") from None
        return data

    def syntax_error(self, error: MarkedYAMLError) -> InputError:
        line = error.problem_mark.line + 1
        begun = error.context_mark.line + 1 if error.context_mark else line
        context = f" in what starts on line {begun}" if begun != line else ""
        mend = "Check the indentation and the brackets, and quote text that holds any of :{}[]#*`."
        if "escape" in str(error.problem):
            mend = "Put text with backslashes in 'single quotes'."
        return _at(self.name, line, f"this is not valid YAML ({error.problem}{context}). {mend}")

    def error(self, event: Any, message: str) -> InputError:
        return _at(self.name, event.start_mark.line + 1, message)

    def count(self, event: Any, entries: int, depth: int) -> None:
        self.entries += entries
        self.deepest = max(self.deepest, depth)
        if self.entries > MAX_ENTRIES:
            raise self.error(
                event, f"the file may hold {MAX_ENTRIES:,} entries, aliases written out. Use fewer."
            )
        if depth > MAX_DEPTH:
            raise self.error(event, f"entries may be nested {MAX_DEPTH} deep. Check the brackets.")

    def value(self, event: Any, path: KeyPath) -> Any:
        self.lines.setdefault(path, event.start_mark.line + 1)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(
                    event, f"no finished &{event.anchor} comes before this. Quote it if it is text."
                )
            value, entries, levels = self.anchors[event.anchor]
            self.count(event, entries, len(path) + levels)
            return value
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self.error(event, "tags (`!…`) are not read. Quote it if it is text.")
        before, outer, self.deepest = self.entries, self.deepest, 0
        self.count(event, 1, len(path))
        if isinstance(event, events.ScalarEvent):
            value = self.scalar(event, path)
        elif isinstance(event, events.SequenceStartEvent):
            value = self.sequence(event, path)
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = value, self.entries - before, self.deepest - len(path)
        self.deepest = max(self.deepest, outer)
        return value

    def word(self, event: Any) -> str:
        if not event.style and re.match("[“”„‘’]", event.value):
            raise self.error(event, f'{event.value} has curly quotes. Type straight ones: "…".')
        return event.value

    def scalar(self, event: Any, path: KeyPath) -> Any:
        text = self.word(event)
        as_typed = text and any(path[: len(start)] == start for start in self.verbatim)
        if event.style or event.tag or as_typed:
            return text
        number = text.replace("−", "-")
        if _INTEGER.fullmatch(number):
            return int(number)
        if _FLOAT.fullmatch(number):
            return float(number)
        if _NOT_FINITE.fullmatch(number):
            return float(number.replace(".", ""))
        return _WORDS.get(text, text)

    def sequence(self, start: Any, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            items.append(self.value(event, (*path, len(items))))
        source = self.text[start.start_mark.index : event.end_mark.index]
        numbers = all(isinstance(item, int | float) for item in items)
        joined = re.search(r"\d+,\d+", source) if start.flow_style and numbers else None
        if joined and ", " in source:
            raise self.error(
                start,
                f"{joined[0]} could be one number or two. "
                "Write decimals with a point, and put a space after each comma.",
            )
        return items

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, "a key must be text. Put it in quotes.")
            key, index = self.word(event), event.start_mark.index
            if re.fullmatch(r"\d,\d", self.text[max(index - 2, 0) : index + 1]):
                raise self.error(
                    event, "a number has a comma in it. Write 0.5 for 0,5 and 1000 for 1,000."
                )
            if key in own:
                first = self.lines[(*path, key)]
                raise self.error(event, f"'{key}' is already given on line {first}. Keep one.")
            self.lines[(*path, key)] = event.start_mark.line + 1
            own[key] = self.value(next(self.events), (*path, key))
        merged = own.pop("<<", [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise _at(self.name, self.lines[(*path, "<<")], "`<<` takes an alias of a mapping.")
            own = {**own, **{key: value for key, value in source.items() if key not in own}}
        return own
