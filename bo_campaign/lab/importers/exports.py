"""The tables that Optuna, MLflow and boflow export: which column is what, and what states mean."""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from bo_campaign.lab.importers.store import Store
from bo_campaign.record.entry import Entry
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.sheet import Sheet
from bo_campaign.tables import Table
from bo_campaign.tables.cells import Cell, text_of
from bo_campaign.tables.names import match_columns
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.messages import Message
from bo_core.records import Result
from bo_core.status import Status

Pairs = list[tuple[str, str]]
"""Headers, and the campaign's names for them."""

_SETTING = re.compile(r"params[_.](.+)", re.DOTALL)
_MEASURE = re.compile(
    r"(?:metrics\.|values?_|user_attrs_|system_attrs_constraints:)(.+)", re.DOTALL
)
_VALUE = re.compile(r"values?(?:_.+)?", re.DOTALL)
_STATES = {
    **dict.fromkeys(("complete", "completed", "finished"), "completed"),
    **dict.fromkeys(("pruned", "stopped", "killed"), "stopped"),
    **dict.fromkeys(("fail", "failed"), "failed"),
    "excluded": "excluded",
    "lost": "lost",
}
_BETTER = {"minimize": "lower", "maximize": "higher"}
_CONSTRAINT = "system_attrs_constraints"
PAUSE = timedelta(seconds=1)
"""An Optuna study that goes on after a failure starts its next trial sooner than this."""
_UNFINISHED = ("running", "waiting", "scheduled", "pending")
_STATE_COLUMNS = ("boflow.status", "tags.boflow.status", "tags.state", "state", "status", "Status")
"""The first of these that a row fills in has the last word."""


def header_hints(layout: Layout) -> list[str]:
    """Names by which an export's header can be found."""
    return [f"params{mark}{name}" for name in layout.parameters for mark in "_."]


def is_export(table: Table) -> bool:
    """Whether Optuna or MLflow wrote the table."""
    has_state = "state" in table.header or "status" in table.header
    from_ui = {"Run ID", "Start Time", "Status"} <= set(table.header)
    return (
        isinstance(table, Store)
        or from_ui
        or (has_state and any(map(_SETTING.match, table.header)))
    )


def implied_mapping(layout: Layout, table: Table, given: Pairs, extra: Sequence[str]) -> Pairs:
    """What `--map` would have to say of a table, beyond the pairs that are `given`."""
    taken = set(table.columns([header for header, _ in given]).values())
    free = ["" if column in taken else header for column, header in enumerate(table.header)]
    named = {name for _, name in given}

    def find(pattern: re.Pattern[str], names: Sequence[str]) -> Pairs:
        stems = [found[1] if (found := pattern.fullmatch(header)) else "" for header in free]
        matches = match_columns(stems, [name for name in names if name not in named])
        return [(free[columns[0]], name) for name, columns in matches.items()]

    if not is_export(table):
        # `boflow trials --csv` gives way to the user's names like this.
        pairs = find(re.compile(r"outcome\.(.+)"), layout.outcomes)
        own = {"boflow.status": layout.status, "boflow.notes": layout.notes}
        return pairs + [(h, name) for h, name in own.items() if h in free and name not in named]
    pairs = find(_SETTING, [*layout.parameters, *layout.records])
    pairs += find(_MEASURE, list(dict.fromkeys((*layout.outcomes, *layout.errors, *extra))))
    named |= {name for _, name in pairs} | set(match_columns(free, layout.outcomes))
    if "state" in table.header:
        pairs += _unnamed_values(layout, table, named, {*free} - {header for header, _ in pairs})
    state = next((header for header in reversed(_STATE_COLUMNS) if header in free), None)
    if state and layout.status not in named:
        pairs.append((state, layout.status))
    return pairs


def _unnamed_values(layout: Layout, table: Table, named: set[str], free: set[str]) -> Pairs:
    """Optuna's values are the goal's objectives, in order, if nothing speaks against it."""
    values = [header for header in table.header if _VALUE.fullmatch(header)]
    objectives = layout.problem.goal.objectives
    if len(values) != len(objectives):
        return []
    directions = table.directions if isinstance(table, Store) else {}
    pairs = []
    for header, objective in zip(values, objectives, strict=True):
        name, has_no_name = objective.label, re.fullmatch(r"value|values_\d+", header)
        if name in named or name not in layout.outcomes or not (has_no_name and header in free):
            continue
        if header not in directions and objective.direction in _BETTER:
            raise InputError(
                Message(
                    f"{table.source}: it does not say whether the study was to minimize or "
                    f"maximize '{header}', and the campaign is to {objective.describe()}. ",
                    Mend.GIVE_DIRECTION(
                        better=_BETTER[objective.direction], header=header, name=name
                    ),
                )
            )
        if directions.get(header, objective.direction) != objective.direction:
            raise InputError(
                Message(
                    f"{table.source}: the study was to {directions[header]} '{header}', but the "
                    f"campaign is to {objective.describe()}. ",
                    Mend.MAP_ANYWAY(header=header, name=name),
                )
            )
        table.notes.append(f"Column '{header}' is read as '{name}'.")
        pairs.append((header, name))
    return pairs


def translate_states(layout: Layout, table: Table, mapping: Pairs) -> None:
    """Put an export's states in boflow's words, and leave out the runs that are no results."""
    columns = table.columns([header for header, _ in mapping])
    mapped = {name: columns[header] for header, name in mapping if header in columns}
    names = [name for name in (*layout.parameters, *layout.outcomes) if name not in mapped]
    where: Mapping[str, int] = mapped | table.columns(names, set(columns.values()))
    settings = [where[name] for name in layout.parameters if name in where]
    outcomes = [where[name] for name in layout.outcomes if name in where]
    states = [table.header.index(header) for header in _STATE_COLUMNS if header in table.header]
    states = [column for column in states if column not in (*settings, *outcomes)]
    left_out: dict[str, set[int]] = {"that has not finished": set(), "without settings": set()}
    last_of_a_session = _ends_of_sessions(table)
    for number, row in zip(table.numbers, table.rows, strict=True):
        words = [text_of(row[c]).lower().removeprefix("trialstate.") for c in states]
        word = next((word for word in words if word in _STATES or word in _UNFINISHED), "")
        if word in _UNFINISHED:
            left_out["that has not finished"].add(number)
        elif settings and all(row[column] == "" for column in settings):
            left_out["without settings"].add(number)  # such as the parent of nested runs
        diverged = [column for column in outcomes if _is_not_finite(row[column])]
        state = _STATES.get(word)
        if word == "fail" and number in last_of_a_session:
            state = "lost"
        measured = [column for column in outcomes if row[column] != ""]
        if state == "completed" and diverged and diverged == measured:
            state = "failed"
        for column in outcomes if state in ("failed", "lost") else diverged:
            row[column] = ""
        if state and layout.status in where:
            row[where[layout.status]] = state
    for why, numbers in left_out.items():
        if numbers:
            why = why if len(numbers) == 1 else why.replace("has", "have")
            table.notes.append(f"Skipped {counted(len(numbers), 'run')} {why}.")
            table.drop_rows(numbers)
    if not table.rows:
        raise InputError(f"{table.source}: none of its runs has finished with these settings.")


def _ends_of_sessions(table: Table) -> set[int]:
    """The rows of the Optuna trials after which the study did not go on at once.

    Optuna marks a trial that Ctrl-C has ended as failed, and keeps no other sign of the cause.
    """
    starts, ends = _times(table, "datetime_start"), _times(table, "datetime_complete")
    ordered = sorted((start, number) for number, start in starts.items())

    def is_followed(number: int, end: datetime) -> bool:
        first = bisect_left(ordered, (end, 0))
        later = [start for start, other in ordered[first : first + 2] if other != number]
        return bool(later) and later[0] - end < PAUSE

    return {number for number, end in ends.items() if not is_followed(number, end)}


def _times(table: Table, header: str) -> dict[int, datetime]:
    times = {}
    if header in table.header:
        column = table.header.index(header)
        for number, row in zip(table.numbers, table.rows, strict=True):
            with suppress(ValueError):
                times[number] = datetime.fromisoformat(text_of(row[column])).replace(tzinfo=None)
    return times


def within_constraints(sheet: Sheet, row: int, entry: Entry) -> Entry:
    """A trial that broke its Optuna study's constraints has failed, unless the goal judges it."""
    table, goal = sheet.table, sheet.layout.problem.goal
    read = sheet.outcome_columns.values()
    cells = (
        text_of(table.rows[row][column])
        for column, header in enumerate(table.header)
        if header.startswith(_CONSTRAINT) and column not in read
    )
    # It is one number, or a list of them.
    values = (
        word for cell in cells for word in re.findall(r"(?<![\w.])-?(?:\d[\d.e+-]*|inf|nan)", cell)
    )
    if entry.status is not Status.COMPLETED or all(float(value) <= 0 for value in values):
        return entry
    if not goal.is_feasible(goal.values(Result(dict(entry.params), entry.numbers))):
        return entry
    return replace(entry, status=Status.FAILED, notes="It broke the Optuna study's constraints.")


def _is_not_finite(cell: Cell) -> bool:
    if isinstance(cell, str):
        return cell.lower().lstrip("+-") in ("nan", "inf", "infinity")
    # MLflow's databases hold an infinity as the largest float.
    return isinstance(cell, float) and (math.isnan(cell) or abs(cell) >= 1e308)
