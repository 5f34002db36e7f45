"""NAME=VALUE texts and trial numbers, as typed values. A value reads just as a cell does."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bo_campaign.sheets.layout import STATUS_WORDS, Amount, Layout, find_name
from bo_campaign.sheets.tables import Reader, Table
from bo_campaign.sheets.tables.names import fold
from bo_campaign.sheets.tables.numbers import readings
from bo_core.errors import InputError, suggest
from bo_core.records import Point, Value

_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)


class _Arguments(Table):
    """One row of cells, each of which is known by its NAME=VALUE."""

    def place(self, row: int, column: int | None = None) -> str:
        return "" if column is None else f"{self.header[column]}={self.rows[row][column]}"

    def cell_name(self, row: int, column: int) -> str:
        return self.place(row, column)

    def drop_remarks(self, *_: object) -> None:
        """Every argument is meant."""


def split_assignments(
    texts: Sequence[str], names: Sequence[str], others: bool = False
) -> dict[str, str]:
    """Name → the text of its value. With `others`, a name need not be among `names`."""
    values: dict[str, str] = {}
    for text in texts:
        if re.search("[\ud800-\udfff]", text):
            raise InputError(
                f"{text}: this is not UTF-8. Set the terminal to UTF-8, and retype it."
            )
        name, value = _split(text, names)
        if name is None:
            name, equals, value = (part.strip() for part in text.partition("="))
            if not (name and equals):
                raise InputError(f"'{text}': write it as NAME=VALUE, such as {names[0]}=….")
            if not others:
                raise InputError(f"{text}: the campaign has no '{name}'. {suggest(name, names)}")
        if name in values:
            raise InputError(f"'{name}' is given twice. Give it once.")
        values[name] = value
    return values


def _split(text: str, names: Sequence[str]) -> tuple[str | None, str]:
    """Both the name and the value may contain `=`."""
    for equals in re.finditer("=", text):
        if name := find_name(text[: equals.start()], names):
            return name, text[equals.end() :].strip()
    return None, ""


def typed(
    layout: Layout, texts: Mapping[str, str], known: Sequence[Point] = ()
) -> tuple[dict[str, Value | None], list[str]]:
    """The values, None where a text gives none, and notes on how they were read.

    `known` are settings that the values may repeat, even if the file no longer allows them.
    """
    table = _Arguments(Path(), list(texts), [list(texts.values())], [1], separator=",")
    columns = {name: index for index, name in enumerate(texts)}
    reader = Reader(table, columns, layout.parameters, prose=layout.prose, outcomes=layout.declared)
    values: dict[str, Value | None] = {}
    for name, text in texts.items():
        if name in layout.parameters:
            values[name] = reader.setting(0, name, [p[name] for p in known if name in p])
        elif name in (layout.notes, *layout.records):
            values[name] = text
        elif name == layout.status:
            values[name] = STATUS_WORDS.get(fold(text), fold(text))
        elif STATUS_WORDS.get(fold(text)) in ("failed", "lost") and reader.word(0, name) is None:
            values |= {name: None, layout.status: STATUS_WORDS[fold(text)]}
        else:
            values[name] = None if _NOT_FINITE.fullmatch(text) else reader.number(0, name)
    reader.finish()
    return values, table.notes


def read_settings(layout: Layout, texts: Sequence[str]) -> dict[str, Value | None]:
    return typed(layout, split_assignments(texts, list(layout.parameters)))[0]


def read_given(layout: Layout, texts: Sequence[str]) -> dict[str, Value]:
    """Settings and records, each of which must have a value."""
    values = typed(layout, split_assignments(texts, [*layout.parameters, *layout.records]))[0]
    given = {name: value for name, value in values.items() if value is not None and value != ""}
    for name in values.keys() - given.keys():
        raise InputError(f"{name}= has no value. Give it one.")
    return given


def read_recipe(layout: Layout, text: str) -> dict[str, Value | None]:
    """`temperature=60, solvent=1,4-dioxane`: a comma parts settings only before a `name=`."""
    names = list(layout.parameters)
    pieces = re.split(r"([,;])", text)
    texts = [pieces[0]]
    for index in range(1, len(pieces), 2):
        rest = "".join(pieces[index + 1 :])
        is_inside_name = "=" not in texts[-1]
        if not is_inside_name and ("=" in pieces[index + 1] or _split(rest, names)[0]):
            texts.append(pieces[index + 1])
        else:
            texts[-1] += pieces[index] + pieces[index + 1]
    return read_settings(layout, texts)


def read_amount(text: str) -> Amount:
    """`250 g`, or a number alone."""
    number, unit = re.split(r"\s*(?=[^\W\d_]|$)", text.strip(), maxsplit=1)
    options = readings(number)
    if len(options) != 1 or options[0].value <= 0 or not re.fullmatch(r"\D*", unit):
        raise InputError(f"--amount {text}: write one plain number and its unit, such as '250 g'.")
    return Amount(options[0].value, unit)


def trial_ids(texts: Sequence[str]) -> Iterator[int]:
    """The numbers that `3`, `3,5` or `8-15` name."""
    for text in (part for whole in texts for part in whole.split(",")):
        found = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", text)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise InputError(f"'{text}' names no trial. Write a number, or a range such as 8-15.")
        yield from range(int(found[1]), int(found[2] or found[1]) + 1)
