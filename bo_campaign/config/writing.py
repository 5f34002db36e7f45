"""The one writer of campaign files. An edit goes through ruamel.yaml's round trip.

It changes nodes, and not values, so that `1e-5` and `007` stay as they were typed. Comments follow
their lines, because ruamel.yaml drops those in a list's brackets and those after a removed key.
"""

from __future__ import annotations

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode, ScalarToken, SequenceNode
from ruamel.yaml.anchor import Anchor
from ruamel.yaml.error import YAMLError

from bo_campaign.config.document import MAX_BYTES, Document, parse_document, plain_blanks
from bo_campaign.config.sections import VERBATIM
from bo_core.errors import InputError, KeyPath

_PLAIN_WORD = re.compile(r"(?!(?:true|false|null)$)(?:--?)?(?:[^\W\d]|°)[\w./-]*", re.IGNORECASE)
_ONE_ENTRY_A_LINE = ((), ("parameters",), ("outcomes",), ("objective",), ("constraints",))
_TAG = "tag:yaml.org,2002:"


def write_document(data: Mapping[str, Any], comments: Mapping[KeyPath, str] | None = None) -> str:
    """Plain data as the text of a campaign file, with `comments` above the entries at their paths.

    >>> print(write_document({"parameters": {"x": {"choices": ["1e-3", 0.5]}}}), end="")
    parameters:
      x: {choices: ["1e-3", 0.5]}
    """
    text = "\n".join(_text(_node({key: value}, ())) for key, value in data.items()) or "{}\n"
    text = text.replace("\u00a0", "\\_")  # Reading takes a bare no-break space for a space.
    if not comments:
        return text
    starts = _read(text).lines
    lines, above = text.split("\n"), {}
    for path, comment in comments.items():
        line = lines[starts[path] - 1]
        above[starts[path] - 1] = [f"{line.removesuffix(line.lstrip())}# {comment}"]
    return _joined(lines, above)


def rewrite(document: Document, data: Mapping[str, Any]) -> str:
    """The document's text with `data` as its content. It is read back to make sure of that."""
    if document.data == data:
        return document.text
    if document.data is None:
        return f"{document.text.rstrip()}\n\n{write_document(data)}".lstrip()
    with suppress(InputError, YAMLError):
        before = plain_blanks(document.text, document.name)
        root = _changed(next(_yaml().compose_all(before)), document.data, data, ())
        text = _with_comments(before, root)
        if _read(text).data == data:
            return text
    raise InputError(
        f"{document.name} is written in a way, such as with anchors, that this change would "
        "disturb. Make it in a text editor."
    )


def _read(text: str) -> Document:
    return parse_document("the new file", text.encode(), VERBATIM)


def _yaml() -> YAML:
    yaml = YAML()
    yaml.width = MAX_BYTES
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _text(root: Any) -> str:
    for node in _nodes(root):
        node.comment = None
        if isinstance(name := node.anchor, str):  # As text it would give way to `id001`.
            node.anchor = Anchor()
            node.anchor.value = name
    _yaml().serialize(root, stream := io.StringIO())
    return stream.getvalue()


def _nodes(node: Any) -> Iterator[Any]:
    yield node
    for child in () if isinstance(node, ScalarNode) else node.value:
        for part in child if isinstance(child, tuple) else [child]:
            yield from _nodes(part)


def _node(value: Any, path: KeyPath) -> Any:
    """A new entry, as people write a campaign file."""
    is_flow = path not in _ONE_ENTRY_A_LINE or not value
    if isinstance(value, dict):
        pairs = [(_node(key, path), _node(item, (*path, key))) for key, item in value.items()]
        return MappingNode(f"{_TAG}map", pairs, flow_style=is_flow)
    if isinstance(value, list | tuple):
        items = [_node(item, (*path, index)) for index, item in enumerate(value)]
        return SequenceNode(f"{_TAG}seq", items, flow_style=is_flow)
    if isinstance(value, str):
        style = None if _PLAIN_WORD.fullmatch(value) else '"'
        return ScalarNode(f"{_TAG}str", value, None, None, style)
    kind = "null" if value is None else type(value).__name__
    return ScalarNode(f"{_TAG}{kind}", json.dumps(value), None, None)


def _changed(node: Any, old: Any, new: Any, path: KeyPath) -> Any:
    """The node that holds `old`, made to hold `new`. Entries that stay keep their nodes."""
    if old == new:
        return node
    if isinstance(old, dict) and isinstance(new, dict) and old:
        node.value = list(_changed_pairs(node, old, new, path))
    elif isinstance(old, list) and isinstance(new, list) and old:
        left = list(zip(old, node.value, strict=True))
        node.value = []
        for index, value in enumerate(new):
            place = next((i for i, (kept, _) in enumerate(left) if kept == value), None)
            node.value.append(_node(value, (*path, index)) if place is None else left.pop(place)[1])
    else:
        return _node(new, path)
    return node


def _changed_pairs(
    node: Any, old: dict[str, Any], new: dict[str, Any], path: KeyPath
) -> Iterator[tuple[Any, Any]]:
    written = {key.value for key, _ in node.value}
    # An entry that is not written may come from a merge, `<<`.
    added = [
        name for name in new if name not in written and (name not in old or old[name] != new[name])
    ]
    successors = dict(zip(old, new, strict=False))
    for key, value in node.value:
        name = was = key.value
        if name not in new and successors.get(name) in added:  # It is renamed.
            added.remove(name := successors[name])
            key, mark = _node(name, path), key.start_mark
            key.start_mark = mark
        if name in new:
            yield key, _changed(value, old[was], new[name], (*path, name))
        elif name == "<<":
            yield key, value
    for name in added:
        yield _node(name, path), _node(new[name], (*path, name))


def _with_comments(before: str, root: Any) -> str:
    """The text of `root`, with the comments and blank lines of the text that its nodes are from."""
    after = _text(root)
    moved: dict[int, int] = {}  # the lines on which something is left, to where that is now
    for old, new in zip(_nodes(root), _nodes(_yaml().compose(after)), strict=True):
        if isinstance(old, ScalarNode) and old.start_mark and old.value:
            moved.setdefault(old.start_mark.line, new.start_mark.line)

    lines, above = after.split("\n"), defaultdict[int, list[str]](list)
    target = len(lines) - 1
    for number, (content, comment) in reversed(list(enumerate(_split_comments(before)))):
        if number in moved:
            target = moved[number]
            if _unaligned(content) == _unaligned(lines[target]):
                lines[target] = content + comment
            elif comment:
                lines[target] += (content.removeprefix(content.rstrip()) or " ") + comment
        elif comment or not content.strip():
            above[target].insert(0, (content if content.isspace() else "") + comment)
    return _joined(lines, above)


def _split_comments(text: str) -> Iterator[tuple[str, str]]:
    """Each line before its comment, and that comment."""
    masked = list(text)
    for token in _yaml().scan(text):
        if isinstance(token, ScalarToken):
            for index in range(token.start_mark.index, token.end_mark.index):
                masked[index] = "\n" if masked[index] == "\n" else "x"
    for line, bare in zip(text.rstrip().split("\n"), "".join(masked).split("\n"), strict=False):
        start = bare.find("#") if "#" in bare else len(line)
        yield line[:start], line[start:]


def _unaligned(line: str) -> str:
    return re.sub(r"(?<=[:,]) +", " ", line.rstrip())


def _joined(lines: list[str], above: Mapping[int, list[str]]) -> str:
    return "\n".join(part for n, line in enumerate(lines) for part in (*above.get(n, ()), line))
