"""NAME=VALUE texts and trial numbers, as typed values. A value reads just as a cell does."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.changes import Changes
from bo_campaign.record.entry import entry_of
from bo_campaign.record.plan import plan
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import Amount, Layout, find_name
from bo_campaign.tables import Reader, Table
from bo_campaign.tables.cells import Cell
from bo_campaign.tables.numbers import readings
from bo_campaign.wording import fold
from bo_core.errors import InputError, suggest
from bo_core.records import Point, Value
from bo_core.status import Status

_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)


class _Typed(Table):
    """Typed values, each known by its NAME=VALUE. A row's number is that of its trial."""

    def place(self, row: int, column: int | None = None) -> str:
        return "" if column is None else f"{self.header[column]}={self.rows[row][column]}"

    def cell_name(self, row: int, column: int) -> str:
        return self.place(row, column)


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
    reader = _reader(layout, {0: texts})
    values = _values(layout, reader, 0, texts, known)
    reader.finish()
    return values, reader.notes


def read_typed(
    layout: Layout, ledger: Ledger, texts: Mapping[int, Mapping[str, str]], amend: bool = False
) -> Changes:
    """What the texts that were typed for some trials would change. An empty one removes a value."""
    reader, entries = _reader(layout, texts), []
    for row, (trial_id, cells) in enumerate(texts.items()):
        trial, faults = ledger.trial(trial_id), reader.fault_count
        values = _values(layout, reader, row, cells, [trial.params, trial.planned])
        if cells.get(layout.status) == "" and not trial.is_open:  # It is as its results say.
            numbers = {name for name, y in (trial.outcomes | values).items() if y is not None}
            is_done = not numbers.isdisjoint(layout.problem.goal.outcomes)
            values[layout.status] = Status.COMPLETED if is_done else Status.PENDING
        if reader.fault_count == faults:
            entries.append(entry_of(layout.problem, layout.records, trial_id, values))
    kind = "amend" if amend else "tell"
    changes = plan(
        layout.problem,
        ledger,
        entries,
        kind,
        f"{kind} typed results",
        amend=amend,
        faults=reader.faults,
    )
    changes.notes[:0] = reader.notes
    return changes


def _reader(layout: Layout, rows: Mapping[int, Mapping[str, str]]) -> Reader:
    """Values that are typed together are read together: one may show another's decimal mark."""
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    cells: list[list[Cell]] = [[row.get(name, "") for name in names] for row in rows.values()]
    table = _Typed(Path(), names, cells, list(rows), separator=",")
    columns = {name: index for index, name in enumerate(names)}
    return Reader(table, columns, layout.parameters, prose=layout.prose, outcomes=layout.declared)


def _values(
    layout: Layout, reader: Reader, row: int, texts: Mapping[str, str], known: Sequence[Point]
) -> dict[str, Value | None]:
    values: dict[str, Value | None] = {}
    for name, text in texts.items():
        status = Status.from_word(fold(text))
        if name in layout.parameters:
            values[name] = reader.setting(row, name, [p[name] for p in known if name in p])
        elif name in (layout.notes, *layout.records):
            values[name] = text
        elif name == layout.status:
            values[name] = status or fold(text)
        elif status and status.went_wrong and reader.word(row, name) is None:
            values |= {name: None, layout.status: status}
        else:
            values[name] = None if _NOT_FINITE.fullmatch(text) else reader.number(row, name)
    return values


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
        raise InputError(Mend.WRITE_AMOUNT(text=text))
    return Amount(options[0].value, unit)


def trial_ids(texts: Sequence[str]) -> Iterator[int]:
    """The numbers that `3`, `3,5` or `8-15` name."""
    for text in (part for whole in texts for part in whole.split(",")):
        found = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", text)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise InputError(f"'{text}' names no trial. Write a number, or a range such as 8-15.")
        yield from range(int(found[1]), int(found[2] or found[1]) + 1)
