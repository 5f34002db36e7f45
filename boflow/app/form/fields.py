"""What the parts of the form share: its rows, and the reading of a field with its fault."""

from __future__ import annotations

import hashlib
import re
import secrets
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bo_core.errors import InputError
from boflow.app.drafts import Entries
from boflow.app.form.spelling import spell

Data = dict[str, Any]

NAME = r"`[^`]+`|[^\W\d]\w*"
"""A name in a formula."""
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def names_in(formula: str) -> list[str]:
    """Without functions, and without what has a dot, as `ligand.price` has."""
    found = re.findall(rf"(?<![\w.`])({NAME})(?![\w.`]|\s*\()", formula)
    return [name.strip("`") for name in found]


def row_of(kind: str, name: str) -> str:
    """The prefix of a named row's fields. It holds wherever the row stands in the file."""
    return f"{kind}.{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def new_row(kind: str) -> str:
    """No two tabs get the same, so the rows that they add do not replace each other."""
    return f"{kind}.new{secrets.token_hex(3)}"


def rows(entries: Entries, kind: str) -> list[str]:
    every = dict.fromkeys(n.rpartition(".")[0] for n in entries.names if n.startswith(f"{kind}."))
    return [row for row in every if not entries[f"{row}.removed"]]


def given(keys: Data, *names: str) -> dict[str, str]:
    return {name: spell(keys[name]) for name in names if keys.get(name) is not None}


def put(holder: Data, key: str, value: Any) -> None:
    """An empty value removes its key."""
    if value is None or value is False or value in ("", [], {}):
        holder.pop(key, None)
    else:
        holder[key] = value


def in_old_order(new: Sequence[str], old: Sequence[str]) -> list[str]:
    """Lines that were there keep their order, and the others follow."""
    return list(dict.fromkeys([*(line for line in old if line in new), *new]))


class Reading:
    """The typed fields, and the `faults` that are found in them, by field."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        self.faults: dict[str, str] = {}

    @contextmanager
    def field(self, name: str) -> Iterator[str]:
        try:
            yield self.entries[name].strip()
        except InputError as error:
            self.faults[name] = str(error)

    def value(self, name: str, read: Callable[[str], Any]) -> Any:
        """None if the field is at fault."""
        with self.field(name) as text:
            return read(text)
        return None

    def is_typed(self, *prefixes: str) -> bool:
        return any(name.startswith(prefixes) for name in self.entries.typed)

    def named(self, kind: str) -> dict[str, str]:
        return {row: self.entries[f"{row}.name"].strip() for row in rows(self.entries, kind)}

    def filled_rows(self, kind: str, noun: str, old: Collection[str]) -> dict[str, str]:
        """The rows' names, without the new rows in which nothing was typed."""
        named: dict[str, str] = {}
        kept = {row_of(kind, name) for name in old}
        for row, name in self.named(kind).items():
            typed = {n for n, t in self.entries.typed.items() if n.startswith(f"{row}.") and t}
            if name in named.values():
                self.faults[f"{row}.name"] = f"Another {noun} has this name. Give it its own."
            elif name:
                named[row] = name
            elif row in kept or typed - {f"{row}.kind", f"{row}.aim"}:
                self.faults[f"{row}.name"] = f"Give this {noun} a name."
        return named
