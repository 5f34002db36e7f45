"""A filled-in sheet as entries, and the checks that it is the right sheet."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.changes import Changes
from bo_campaign.record.entry import Entry
from bo_campaign.record.plan import plan
from bo_campaign.record.trial import Trial
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.sheet import ReadingOptions, Sheet
from bo_campaign.tables.cells import text_of
from bo_campaign.tables.values import numeric_range
from bo_campaign.text import unescape
from bo_core.errors import InputError
from bo_core.messages import Message
from bo_core.records import Point, Value


class _Row(NamedTuple):
    """A row of the sheet, its trial, and all the settings that it gives that trial."""

    row: int
    trial: Trial
    params: Point
    entry: Entry


def read_sheet(
    layout: Layout,
    ledger: Ledger,
    path: Path,
    options: ReadingOptions | None = None,
    *,
    trust: bool = False,
    amend: bool = False,
) -> Changes:
    """Raises TableError with every faulty cell. `trust` skips the check that the sheet is ours.

    With `amend`, a cell that differs from the record corrects it, and is no fault.
    """
    sheet = Sheet.read(layout, path, options or ReadingOptions())
    ours = True if trust else sheet.belongs_to(ledger)
    if ours is False:
        raise InputError(
            Message(
                f"{sheet.table.source}: this sheet is from another campaign, as its "
                f"'{layout.mark}' column shows, and not from {layout.file_name} as it is now: a "
                "copy is a campaign of its own, and a restore may have lost trials. Give it to its "
                "own campaign, or add its results to this one ",
                Mend.IMPORT,
                ".",
            )
        )
    warnings = _check_columns(sheet)
    rows = _read_rows(sheet, ledger)
    if not ours:
        _check_resemblance(sheet, rows)
    title, entries = sheet.table.title, [row.entry for row in rows]
    kind, description = ("amend", f"amend from {title}") if amend else ("tell", f"tell {title}")
    changes = plan(
        layout.problem, ledger, entries, kind, description, amend=amend, faults=sheet.reader.faults
    )
    changes.notes[:0] = sheet.notes
    changes.warnings[:0] = [*warnings, *sheet.hidden_warnings(), *_moved_wells(sheet, rows)]
    return changes


def _check_columns(sheet: Sheet) -> list[str]:
    """Returns warnings on the columns that it can do without."""
    layout, columns, warnings = sheet.layout, sheet.columns, []
    if layout.trial not in columns:
        mend = Message("Results that were not suggested go in ", Mend.IMPORT, ".")
        raise sheet.table.missing([layout.trial], mend)
    absent = [name for name in layout.outcomes if name not in columns]
    if absent == layout.outcomes and (sheet.unused or layout.status not in columns):
        raise sheet.table.missing(absent, Mend.MAP_COLUMN())
    if absent:
        warnings.append(f"There is no column for {', '.join(absent)}.")
    if absent := [name for name in layout.parameters if name not in (*columns, *layout.measured)]:
        warnings.append(f"There is no column for {', '.join(absent)}: taken as planned.")
    return warnings


def _read_rows(sheet: Sheet, ledger: Ledger) -> list[_Row]:
    reader, name = sheet.reader, sheet.layout.trial
    trials = {trial.id: trial for trial in ledger.trials()}
    ids, rows = list(trials), dict[int, _Row]()
    for row in range(len(sheet.table.rows)):
        faults = reader.fault_count
        number, entry = reader.number(row, name, ids), sheet.entry(row)
        if number is None:
            has_ended = entry.outcomes or (entry.status and entry.status.is_ending)
            if reader.fault_count == faults and has_ended:
                text = "this row has a result but no trial number. Fill it in, or add a run of "
                reader.fault(row, name, Message(text, "your own ", Mend.IMPORT, "."))
        elif number not in trials:
            text = f"this campaign has no trial {number:g}. Correct the number, or add a run of "
            reader.fault(row, name, Message(text, "your own ", Mend.IMPORT, "."))
        else:
            read = _row_of(sheet, row, trials[int(number)], entry)
            if reader.fault_count > faults:
                continue
            first = rows.setdefault(read.trial.id, read)
            if first.params != read.params or replace(first.entry, params={}) != replace(
                read.entry, params={}
            ):
                text = (
                    f"trial {read.trial.id} is also in row {sheet.table.numbers[first.row]}, with "
                    "other entries. Keep one row; add a replicate "
                )
                reader.fault(row, name, Message(text, Mend.IMPORT, "."))
    if not rows and not reader.fault_count:
        raise InputError(f"{sheet.table.source}: it lists no trial. Is it the right file?")
    return list(rows.values())


def _row_of(sheet: Sheet, row: int, trial: Trial, entry: Entry) -> _Row:
    params = sheet.reader.point(row, trial.params, trial.planned)
    filled = {name: x for name, x in params.items() if sheet.reader.cell(row, name) != ""}
    notes = None if entry.notes == unescape(trial.notes) else entry.notes
    return _Row(row, trial, params, replace(entry, trial=trial.id, params=filled, notes=notes))


def _moved_wells(sheet: Sheet, rows: list[_Row]) -> list[str]:
    """A well beside another trial's number means that results may have gone astray."""
    if not any(trial.well for _, trial, _, _ in rows):
        return []
    column = sheet.table.columns([sheet.layout.well]).get(sheet.layout.well)
    if column is None:
        return []
    wells = [(trial, text_of(sheet.table.rows[row][column])) for row, trial, _, _ in rows]
    moved = [
        f"trial {trial.id} is in {trial.well}, not {well}"
        for trial, well in wells
        if trial.well and well and re.sub(r"(?<=[A-Z])0+", "", well.upper()) != trial.well
    ]
    if not moved:
        return []
    listed = "; ".join([*moved[:5], *(["…"] if len(moved) > 5 else [])])
    return [f"The sheet's wells are not those on record: {listed}. Results go by the trial."]


def _check_resemblance(sheet: Sheet, rows: list[_Row]) -> None:
    """A sheet without the campaign's mark is known by its recipes."""
    parameters = {
        name: parameter
        for name, parameter in sheet.layout.parameters.items()
        if name in sheet.columns and not (parameter.shared or parameter.measured)
    }

    def is_far(name: str, first: Value | None, second: Value | None) -> bool:
        limits = numeric_range(parameters[name])
        if limits is None or first is None or second is None:
            return first != second
        if parameters[name].log and first and second:
            return not 0.8 < float(first) / float(second) < 1.25
        return abs(float(first) - float(second)) > 0.05 * (limits[1] - limits[0])

    far = [
        {
            name
            for name in parameters
            if all(is_far(name, params.get(name), p.get(name)) for p in (t.planned, t.params))
        }
        for _, t, params, _ in rows
    ]
    strangers = [names for names in far if 2 * len(names) >= len(parameters) and names]
    # One setting that differs on every row is a deviation in the lab, if the others agree.
    several = len(set().union(*far)) >= min(2, len(parameters))
    if several and 2 * len(strangers) > len(rows) and sum(map(len, strangers)) >= 3:
        raise InputError(
            Message(
                f"{sheet.table.source}: most of its settings are not those planned for these "
                "trials, so it seems to be from another campaign, or to have been sorted by one "
                "column alone. ",
                Mend.TRUST_SHEET,
            )
        )
