"""A campaign guessed from a table of old results. The draft is data, with its reasons."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bo_campaign.lab.drafting.columns import Column, read_columns
from bo_campaign.lab.drafting.ranges import (
    Mixture,
    define,
    find_mixtures,
    find_respellings,
    find_slips,
    leave_room,
)
from bo_campaign.lab.drafting.roles import assign_roles
from bo_campaign.remedies import Mend
from bo_campaign.sheets.sheet import MAX_SHEET_ROWS, ReadingOptions, prepare
from bo_campaign.tables import Reader, Table, read_table
from bo_campaign.wording import fold
from bo_core.errors import InputError, suggest
from bo_core.messages import Message
from bo_core.problem.definitions import MAX_PARAMETERS

BATCH_SIZE = 8
NONE = "none"


@dataclass(frozen=True)
class DraftRequest:
    """Columns by header: the goal's, and those that are to be `parameters` or to be `ignored`.

    `words` give the numbers that results such as `trace` stand for. `blanks` say whether a
    setting's empty cells mean that none was used. By default they do among texts only.
    """

    maximize: Sequence[str] = ()
    minimize: Sequence[str] = ()
    parameters: Sequence[str] = ()
    ignored: Sequence[str] = ()
    options: ReadingOptions = field(default_factory=ReadingOptions)
    words: Mapping[str, float] = field(default_factory=dict)
    blanks: Mapping[str, bool] = field(default_factory=dict)


@dataclass
class Draft:
    """Every column of a table with its role, and the sums that its rows obey.

    `goal` maps maximize and minimize to outcomes' names. `warnings` name cells that were not
    trusted to set a range, and choices that may be one.
    """

    path: Path
    columns: list[Column]
    goal: dict[str, list[str]]
    mixtures: list[Mixture]
    warnings: list[str]

    @property
    def questions(self) -> list[str]:
        """What the table cannot tell, and what was assumed."""
        questions: list[str] = []
        for role, assumed, mend in (
            ("left out", "measured, and left out", Mend.MAKE_SETTING),
            ("parameter", "a setting", Mend.MAKE_READING),
        ):
            if unsure := [column.header for column in self.having(role) if column.is_unsure]:
                text = f"Was {', '.join(unsure)} set, or measured? It is taken as {assumed}. "
                questions.append(Message(text, mend))
        return questions

    def having(self, role: str) -> list[Column]:
        return [column for column in self.columns if column.role == role]

    def sections(self) -> dict[str, Any]:
        """The campaign file, as data."""
        goal = {way: [in_formula(name) for name in names] for way, names in self.goal.items()}
        sections = {
            "parameters": {column.name: column.definition for column in self.having("parameter")},
            "constraints": [
                f"{' + '.join(map(in_formula, mixture.names))} == {mixture.total:.12g}"
                for mixture in self.mixtures
            ],
            "goal": {way: names[0] if len(names) == 1 else names for way, names in goal.items()},
            "outcomes": {c.name: c.definition for c in self.having("outcome") if c.definition},
            "records": [column.name for column in self.having("record")],
            "strategy": {"batch_size": BATCH_SIZE},
        }
        return {key: section for key, section in sections.items() if section}


def in_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def draft_campaign(path: Path, request: DraftRequest) -> Draft:
    """Read the table and guess. Nothing is written.

    >>> draft_campaign(Path("old.xlsx"), DraftRequest(maximize=["yield"])).sections()
    """
    goals = [*request.maximize, *request.minimize]
    if not goals:
        raise InputError(Mend.NAME_RESULT())
    named = [*goals, *request.parameters, *request.ignored]
    table = read_unknown(path, request.options, named)
    prepare(table, request.options)
    found = _find_columns(table, named)
    reader, columns = read_columns(table, request.options.decimal)
    by_index = {column.index: column for column in columns}
    for names, role, reason in (
        (goals, "outcome", "the goal"),
        (request.parameters, "parameter", "as you asked"),
        (request.ignored, "left out", "as you asked"),
    ):
        for name in names:
            by_index[found[name]].decide(role, reason)
    assign_roles(columns)
    parameters = [column for column in columns if column.role == "parameter"]
    _check(table, reader, columns, parameters)
    _name(columns)
    mixtures, warnings = find_mixtures(parameters), []
    numbers = {fold(word): number for word, number in request.words.items()}
    for column in (column for column in columns if column.role == "outcome"):
        words = {word: numbers[fold(word)] for word in column.words if fold(word) in numbers}
        column.definition = {k: v for k, v in (("unit", column.unit), ("words", words)) if v}
    for column in parameters:
        is_part = any(column in mixture.columns for mixture in mixtures)
        if column.blanks and request.blanks.get(column.header, is_part or not column.is_numeric):
            spelt = (level for level in column.levels if fold(str(level)) == NONE)
            column.blank = 0 if column.is_numeric else next(spelt, NONE)
        slips = find_slips(column)
        warnings += [f"{table.place(row, column.index)}: {why}" for row, why in slips.items()]
        warnings += [f"{table.source}: {why}" for why in find_respellings(column)]
        define(column, is_part, slips)
    leave_room(parameters)
    ways = {"maximize": request.maximize, "minimize": request.minimize}
    goal = {way: [by_index[found[n]].name for n in names] for way, names in ways.items() if names}
    return Draft(path, columns, goal, mixtures, warnings)


def read_unknown(path: Path, options: ReadingOptions, named: Sequence[str] = ()) -> Table:
    """A table of which at most some headers are known."""
    worksheet, encoding = options.worksheet, options.encoding
    return read_table(path, named, worksheet=worksheet, encoding=encoding, max_rows=MAX_SHEET_ROWS)


def _find_columns(table: Table, names: Sequence[str]) -> Mapping[str, int]:
    found = table.columns(names)
    for name in names:
        if name not in found:
            mend = suggest(name, filter(None, table.header))
            raise InputError(f"{table.source}: there is no column '{name}'. {mend}")
        if names.count(name) > 1:
            raise InputError(f"The column '{name}' is named twice. Name it once.")
    if not table.rows:
        raise InputError(f"{table.source}: there are no rows below the header. Add some.")
    return found


def _check(table: Table, reader: Reader, columns: list[Column], parameters: list[Column]) -> None:
    for column in columns:
        is_needed = column.role in ("outcome", "parameter")
        if column.is_numeric and column.role == "parameter":
            for row in range(len(table.rows)):
                reader.number(row, column.key)
            reader.finish()
        if is_needed and not (column.filled and (column.is_numeric or column.role != "outcome")):
            wanted = "numbers" if column.role == "outcome" else "values"
            raise InputError(
                f"{table.source}: column '{column.header}' holds no {wanted}. Name another."
            )
    if not any(len(c.levels) + bool(c.blanks and not c.is_numeric) > 1 for c in parameters):
        raise InputError(
            Message(
                f"{table.source}: no column seems to hold a setting that varies. ",
                Mend.NAME_PARAMETER,
            )
        )
    if len(parameters) > MAX_PARAMETERS:
        raise InputError(
            Message(
                f"{table.source}: {len(parameters):,} columns seem to be settings, and a campaign "
                f"has at most {MAX_PARAMETERS}. Leave some out",
                Mend.IGNORE_IN_DRAFT,
                ".",
            )
        )


def _name(columns: list[Column]) -> None:
    """Columns that differ only in their brackets keep them in their names."""
    used = [column for column in columns if column.role in ("parameter", "outcome", "record")]
    counts = Counter(fold(column.name) for column in used)
    for column in used:
        if counts[fold(column.name)] > 1:
            column.name = " ".join(column.header.split())
