"""A campaign file's text, changed only where its data changes. Comments and layout stay.

ruamel.yaml's round trip would realign every line, and drop the comments that follow a removed key.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode, SequenceNode
from ruamel.yaml.error import YAMLError

from bo_campaign.config.document import Document, parse_document
from bo_campaign.config.sections import VERBATIM
from bo_core.errors import InputError

_PLAIN_WORD = re.compile(r"(?!(?:true|false|null)$)(?:[^\W\d]|°)[\w./-]*", re.IGNORECASE)
_ONE_ENTRY_A_LINE = ("parameters", "outcomes")

Splice = tuple[int, int, str]
"""The start and the end of a stretch of the text, and what takes its place."""


def inline(value: Any) -> str:
    """YAML on one line, as people write a campaign file. JSON's quoting is also YAML's."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{inline(k)}: {inline(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    if isinstance(value, str) and _PLAIN_WORD.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def rewrite(document: Document, data: Mapping[str, Any]) -> str:
    """The document's text with `data` as its content. It is read back to make sure of that."""
    text = document.text.rstrip("\n") + "\n"
    with suppress(InputError, YAMLError, KeyError):
        if document.data is None:
            text += "".join(_section(key, value) for key, value in data.items())
        else:
            # Blanks of the same length, which `parse_document` accepts and the parser does not.
            root = YAML().compose(re.sub("[\t\u00a0]", " ", text))
            splices = list(_Splicer(text).splices(root, document.data, data))
            splices.sort(key=lambda splice: splice[:2])
            # From the end, so that positions hold. Those at one position keep their order.
            for start, end, new in reversed(splices):
                text = text[:start] + new + text[end:]
        if parse_document(document.name, text.encode(), VERBATIM).data == data:
            return text
    raise InputError(
        f"{document.name} is written in a way, such as with anchors, that this change would "
        "disturb. Make it in a text editor."
    )


def _section(key: str, value: Any) -> str:
    if key in _ONE_ENTRY_A_LINE and isinstance(value, dict) and value:
        lines = (f"  {inline(name)}: {inline(entry)}\n" for name, entry in value.items())
        return f"\n{key}:\n{''.join(lines)}"
    return f"\n{inline(key)}: {inline(value)}\n"


def _is_block(node: Any) -> bool:
    return not isinstance(node, ScalarNode) and not node.flow_style


def _children(node: Any) -> list[Any]:
    if isinstance(node, MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, SequenceNode) else []


def _scalars(node: Any) -> Iterator[Any]:
    if isinstance(node, ScalarNode):
        yield node
    for child in _children(node):
        yield from _scalars(child)


class _Splicer:
    """Works out the splices of one text."""

    def __init__(self, text: str) -> None:
        self.text = text

    def splices(self, node: Any, old: Any, new: Any) -> Iterator[Splice]:
        if old == new:
            return
        if isinstance(old, dict) and isinstance(new, dict):
            if (_is_block(node) and new) or list(old) == list(new):
                yield from self._mapping(node, old, new)
                return
        elif isinstance(old, list) and isinstance(new, list) and _is_block(node) and new:
            yield from self._sequence(node, old, new)
            return
        start, end = node.start_mark.index, self._end(node)
        indent = " " * node.start_mark.column
        # A block list may stand as far left as its key, and no other value may.
        lead = "  " if _is_block(node) else ""
        yield start, end, lead + inline(new) + self._comments([node], start, end, indent)

    def _mapping(self, node: Any, old: dict[str, Any], new: dict[str, Any]) -> Iterator[Splice]:
        added = [name for name in new if name not in old]
        successors = dict(zip(old, new, strict=False))
        for key, value in node.value:
            name = key.value
            if name not in new and successors.get(name) in added:  # It is renamed.
                name = successors[name]
                added.remove(name)
                yield key.start_mark.index, key.end_mark.index, inline(name)
            if name not in new:
                if name != "<<":
                    yield self._removal(key, value)
            elif value.value == "" and not value.style and new[name] is not None:
                after_colon = self.text.index(":", key.end_mark.index) + 1
                yield after_colon, after_colon, f" {inline(new[name])}"
            else:
                yield from self.splices(value, old[key.value], new[name])
        end, column = self._next_line(node), node.value[0][0].start_mark.column
        for name in added:
            line = f"{' ' * column}{inline(name)}: {inline(new[name])}\n"
            yield end, end, line if column else _section(name, new[name])

    def _sequence(self, node: Any, old: list[Any], new: list[Any]) -> Iterator[Splice]:
        """Items that stay keep their lines. The others go, and new ones come before the next."""
        indent, left = " " * node.start_mark.column, list(new)
        for item, value in zip(node.value, old, strict=True):
            if value in left:
                start = self._line_start(item.start_mark.index)
                while (first := left.pop(0)) != value:
                    yield start, start, f"{indent}- {inline(first)}\n"
            else:
                yield self._removal(item, item)
        end = self._next_line(node)
        for value in left:
            yield end, end, f"{indent}- {inline(value)}\n"

    def _removal(self, first: Any, last: Any) -> Splice:
        """Whole lines go, and the comments on them stay."""
        start = self._line_start(first.start_mark.index)
        end = self.text.index("\n", max(self._end(first), self._end(last)))
        indent = re.split(r"\S", self.text[start:end], maxsplit=1)[0]
        comments = self._comments([first, last], start, end, indent)
        return start, end + 1, f"{comments[1:]}\n" if comments else ""

    def _comments(self, nodes: list[Any], start: int, end: int, indent: str) -> str:
        """The comments in a stretch that holds these nodes, each led by a line break."""
        stretch = list(self.text[start:end])
        for scalar in (scalar for node in nodes for scalar in _scalars(node)):
            for index in range(scalar.start_mark.index, scalar.end_mark.index):
                if start <= index < end:
                    stretch[index - start] = " "
        return "".join(f"\n{indent}{comment}" for comment in re.findall("#.*", "".join(stretch)))

    def _end(self, node: Any) -> int:
        """Where a node's own text ends. The marks of a block, or of no value, run on further."""
        if _is_block(node):
            return max(map(self._end, _children(node)))
        if node.value == "" and not node.style:
            return 0
        return len(self.text[: node.end_mark.index].rstrip())

    def _line_start(self, index: int) -> int:
        return self.text.rfind("\n", 0, index) + 1

    def _next_line(self, node: Any) -> int:
        return self.text.index("\n", self._end(node)) + 1
