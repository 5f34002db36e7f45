"""A YAML 1.2 file as plain data that remembers the line of every entry."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.scalarbool import ScalarBoolean

from bo_campaign.remedies import Mend
from bo_campaign.text import decode
from bo_core.errors import InputError, KeyPath
from bo_core.messages import Message

MAX_BYTES = 500_000
MAX_DEPTH = 20
MAX_ENTRIES = 50_000

_TOO_DEEP = f"entries may be nested {MAX_DEPTH} deep. Check the brackets."
_TOO_MANY = f"the file may hold {MAX_ENTRIES:,} entries, aliases written out. Use fewer."
BAD_ESCAPE = (
    "a backslash here starts an escape that is no character of a text. "
    "Put text with backslashes in 'single quotes'."
)
_TEXT_TAG = "tag:yaml.org,2002:str"
# ruamel.yaml would also read 2024-01-01, 64_32 and 0x10, which in a campaign are names.
_NEVER_A_NAME = re.compile(
    r"[-+]?((\d{1,100}(\.\d*)?|\.\d+)(e[-+]?\d+)?|\.inf|\.nan)|true|false|null|~|", re.IGNORECASE
)
_TAG = re.compile(r"(&\S+\s+)?!(?!!str\s)")
_BEYOND_UNICODE = re.compile(r"\\U(?!000|0010)[0-9a-fA-F]{8}")
_QUOTED_OR_BLANK = re.compile(r"""("[^"]*"|'[^']*')|[\t\u00a0]""")


class FileFault(InputError):
    """An error that is led by a campaign file and a line."""


class LocatedError(FileFault):
    """The fault of one entry. `entry` is the same error, with its path in place of the line."""

    entry: InputError


@dataclass(frozen=True)
class Document:
    """A file's text, its content as plain data, and the line on which each entry starts."""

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
        located = LocatedError(Message(f"{self.name}, line {self.lines.get(path, 1)}: ", error))
        located.entry = error
        return located


def read_document(path: Path, verbatim: Collection[KeyPath] = ()) -> Document:
    """Read a campaign file, or raise InputError with the line at fault.

    Scalars at or below a `verbatim` path stay as they were typed: `1e-3` is then text.
    """
    name = str(path)
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(Message(f"{name}: there is no such file.", Mend.INIT)) from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror}).") from None
    return parse_document(name, raw, verbatim)


def parse_document(name: str, raw: bytes, verbatim: Collection[KeyPath] = ()) -> Document:
    """As `read_document`, for the bytes of the file `name`."""
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{name}: a campaign file may hold {MAX_BYTES:,} bytes. "
            "Put long lists of settings in a table, and name it under `candidates`."
        )
    text = re.sub(r"\r+\n|\r", "\n", decode(raw, name).text).rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file. Save it as plain text in UTF-8.")
    loader = _Loader(name, plain_blanks(text, name), verbatim)
    return Document(name, text, loader.load(), loader.lines)


def _at(name: str, line: int, message: str) -> InputError:
    return FileFault(f"{name}, line {line}: {message}")


def plain_blanks(text: str, name: str) -> str:
    """Turn tabs and no-break spaces into spaces, except where a tab's width would matter."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r" *\t\s*[^\s#]", line):
            raise _at(name, number, "the line is indented with a tab. Indent with spaces.")
        if line.startswith("```"):
            raise _at(name, number, "this is a Markdown fence. Remove the ``` lines.")
        if line.startswith("%YAML"):  # Version 1.1 would read 010 as eight.
            line = ""
        lines.append(_QUOTED_OR_BLANK.sub(lambda match: match[1] or " ", line))
    return "\n".join(lines)


def _plain(value: Any) -> Any:
    """A loaded value without the comments and formats that the round-trip loader keeps on it."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, bool | ScalarBoolean):
        return bool(value)
    if isinstance(value, int | float):
        return int(value) if isinstance(value, int) else float(value)
    return None if value is None else str(value)


class _Loader:
    """ruamel.yaml's round-trip loader, with a check of its nodes before it builds their values."""

    def __init__(self, name: str, text: str, verbatim: Collection[KeyPath]) -> None:
        self.name, self.text, self.verbatim = name, text, verbatim
        self.yaml = YAML()
        self.yaml.max_depth = MAX_DEPTH + 1
        self.yaml.composer.warn_double_anchors = False
        self.lines: dict[KeyPath, int] = {}
        self.checked: set[int] = set()

    def load(self) -> Any:
        # Each comma or dash leads an entry, and counting them spares seconds of parsing.
        if self.text.count(",") + self.text.count("- ") > MAX_ENTRIES:
            raise _at(self.name, 1, _TOO_MANY)
        try:
            roots = [r for r in self.yaml.compose_all(self.text) if r.value != "" or r.style]
            if len(roots) > 1:
                raise self.error(roots[1], "this is a second document. Remove the `---` above it.")
            if not roots:
                return None
            self.walk(roots[0], ())
            return _plain(self.yaml.constructor.construct_document(roots[0]))
        except MaxDepthExceededError as error:
            raise _at(self.name, error.problem_mark.line + 1, _TOO_DEEP) from None
        except MarkedYAMLError as error:
            raise self.syntax_error(error) from None
        except ReaderError as error:
            line = self.text.count("\n", 0, error.position) + 1
            raise _at(self.name, line, "there is a control character here. Remove it.") from None
        except (ValueError, OverflowError) as error:
            escape = _BEYOND_UNICODE.search(self.text)
            if isinstance(error, InputError) or not escape:
                raise
            raise _at(self.name, self.text.count("\n", 0, escape.start()) + 1, BAD_ESCAPE) from None

    def syntax_error(self, error: MarkedYAMLError) -> InputError:
        line = error.problem_mark.line + 1
        begun = error.context_mark.line + 1 if error.context_mark else line
        context = f" in what starts on line {begun}" if begun != line else ""
        mend = "Check the indentation and the brackets, and quote text that holds any of :{}[]#*`."
        if "escape" in str(error.problem):
            mend = "Put text with backslashes in 'single quotes'."
        return _at(self.name, line, f"this is not valid YAML ({error.problem}{context}). {mend}")

    def error(self, node: Any, message: str) -> InputError:
        return _at(self.name, node.start_mark.line + 1, message)

    def walk(self, node: Any, path: KeyPath) -> None:
        """Note the line of each entry, aliases written out, and check each node once."""
        self.lines.setdefault(path, node.start_mark.line + 1)
        if len(self.lines) > MAX_ENTRIES:
            raise self.error(node, _TOO_MANY)
        if len(path) > MAX_DEPTH:
            raise self.error(node, _TOO_DEEP)
        self.check(node, as_typed=any(path[: len(start)] == start for start in self.verbatim))
        if isinstance(node, MappingNode):
            for key, value in node.value:
                self.check_key(key, path)
                self.lines[(*path, key.value)] = key.start_mark.line + 1
                self.walk(value, (*path, key.value))
        elif not isinstance(node, ScalarNode):
            for index, item in enumerate(node.value):
                self.walk(item, (*path, index))
            self.check_commas(node)

    def check(self, node: Any, as_typed: bool) -> None:
        """Refuse tags and curly quotes, and mark as text what is to stay text."""
        if id(node) in self.checked:
            return
        self.checked.add(id(node))
        if _TAG.match(self.text, node.start_mark.index):
            raise self.error(node, "tags (`!…`) are not read. Quote it if it is text.")
        if not isinstance(node, ScalarNode):
            return
        if not node.style and re.match("[“”„‘’]", node.value):
            raise self.error(node, f'{node.value} has curly quotes. Type straight ones: "…".')
        if node.style == '"':
            # JSON writes a character beyond U+FFFF as two escapes, which belong together.
            units = node.value.encode("utf-16", errors="surrogatepass")
            node.value = units.decode("utf-16", errors="surrogatepass")
        spelling = node.value.replace("−", "-")
        if node.style or (as_typed and spelling) or not _NEVER_A_NAME.fullmatch(spelling):
            node.tag = _TEXT_TAG
        elif re.match(r"[-+]?\.\d", spelling):  # ruamel.yaml would take .5e3 for text.
            node.value, node.tag = spelling, "tag:yaml.org,2002:float"
        elif spelling != node.value:  # A pasted minus sign.
            node.value = spelling
            node.tag = self.yaml.resolver.resolve(ScalarNode, spelling, (True, False))

    def check_key(self, key: Any, path: KeyPath) -> None:
        if not isinstance(key, ScalarNode):
            raise self.error(key, "a key must be text. Put it in quotes.")
        if key.value != "<<":
            self.check(key, as_typed=True)
        index = key.start_mark.index
        if re.fullmatch(r"\d,\d", self.text[max(index - 2, 0) : index + 1]):
            raise self.error(
                key, "a number has a comma in it. Write 0.5 for 0,5 and 1000 for 1,000."
            )
        if first := self.lines.get((*path, key.value)):
            raise self.error(key, f"'{key.value}' is already given on line {first}. Keep one.")

    def check_commas(self, sequence: Any) -> None:
        if sequence.flow_style and all(i.tag.endswith(("int", "float")) for i in sequence.value):
            source = self.text[sequence.start_mark.index : sequence.end_mark.index]
            if ", " in source and (joined := re.search(r"\d+,\d+", source)):
                raise self.error(
                    sequence,
                    f"{joined[0]} could be one number or two. "
                    "Write decimals with a point, and put a space after each comma.",
                )
