"""Earlier results from a table of the user's own, or from another tool."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from bo_campaign.findings import FaultKind
from bo_campaign.lab.importers import Store, is_export, read_source, within_constraints
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.changes import Changes
from bo_campaign.record.entry import Entry
from bo_campaign.record.plan import plan
from bo_campaign.record.recognition import Recognition, key
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.sheet import ReadingOptions, Sheet
from bo_campaign.tables.table import name_rows, not_read
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.messages import Message
from bo_core.records import Value
from bo_core.status import Status

_MENDS: dict[FaultKind, Mend] = {
    "empty": Mend.SKIP_INCOMPLETE,
    "far": Mend.SKIP_OUTSIDE,
    "unknown choice": Mend.SKIP_OUTSIDE,
}
_SKIPPED: dict[FaultKind, str] = {
    "empty": "with an empty setting",
    "far": "with a setting far outside its range",
    "unknown choice": "with a choice that the campaign does not list",
    "unreadable": "with a setting that cannot be read",
}


def read_import(
    layout: Layout,
    ledger: Ledger,
    source: str | Path,
    options: ReadingOptions | None = None,
    *,
    keep: Sequence[str] = (),
    again: bool = False,
    amend: bool = False,
    given: Mapping[str, Value] | None = None,
    skip: Collection[FaultKind] = (),
    name: str | None = None,
    take: str = "last",
) -> Changes:
    """`keep` names further columns to record as outcomes; `again` adds recorded rows anew.

    Rows that are on record and have changed are faults, or with `amend` correct their trials.
    `given` holds settings and records for the rows that lack them. A row is left out, and counted,
    if a setting of it has one of the faults in `skip`. `name` chooses a store's study or
    experiment, and `take` the step that is the result of an MLflow run.
    """
    sheets = read_source(layout, source, options or ReadingOptions(), keep, name)
    cursor, warnings, rows = ledger.cursor(), list[str](), []
    for sheet in sheets:
        if sheet.belongs_to(ledger):
            text = f"{sheet.table.source}: this is a sheet that the campaign suggested. "
            closing = ", so that its pending trials get their results."
            raise InputError(Message(text, Mend.TELL_SHEET, closing))
    notes = sheets[0].table.notes[:]
    if options and options.all_worksheets:
        sheets, warnings = _usable(sheets, keep, given or {})
    for _, (sheet, *_) in groupby(sheets, lambda sheet: sheet.table.worksheet):
        # The first replicate has every column.
        warnings += [*_check_columns(sheet, keep, given or {}), *sheet.hidden_warnings()]
    for sheet in sheets:
        rows += _read_rows(sheet, given or {}, skip, take)
    if not again:
        recognition = Recognition(layout.problem, ledger, rows, amend)
        rows, warnings = recognition.entries, warnings + recognition.warnings
    title = sheets[0].table.title
    changes = plan(layout.problem, ledger, rows, "import", f"import {title}", amend=amend)
    changes.warnings[:0] = warnings
    changes.notes[:0] = dict.fromkeys([*notes, *(note for one in sheets for note in one.notes)])
    _sum_up(ledger, changes)
    return replace(changes, cursor=cursor)


def _sum_up(ledger: Ledger, changes: Changes) -> None:
    if known := len(changes.listed) - len(changes.changes):
        text = f"Skipped {counted(known, 'row')} already recorded"
        changes.notes.append(Message(text, Mend.IMPORT_AGAIN, "."))
    settings = [key(trial.params) for trial in changes.new]
    if settings:
        distinct = counted(len(set(settings)), "setting")
        changes.notes.append(f"{counted(len(settings), 'result')} at {distinct}.")
    pending = {key(trial.params) for trial in ledger.trials(Status.PENDING)}
    if twins := sum(setting in pending for setting in settings):
        text = f"The settings of {counted(twins, 'row')} are those of pending trials, which stay "
        changes.warnings.append(Message(text, "pending. ", Mend.TELL_RESULTS))


def _read_rows(
    sheet: Sheet, given: Mapping[str, Value], skip: Collection[FaultKind], take: str
) -> list[Entry]:
    """The rows with a result. The table's notes count the others."""
    layout, table = sheet.layout, sheet.table
    settings = {name: value for name, value in given.items() if name in layout.parameters}
    records = {name: str(value) for name, value in given.items() if name in layout.records}
    rows, reason = [], f"imported from {table.title}"
    is_foreign, infeasible = is_export(table), 0
    skipped: dict[str, list[int]] = defaultdict(list)
    for row, number in enumerate(table.numbers):
        entry = sheet.entry(row)
        has_ended_badly = entry.status is Status.FAILED or (
            is_foreign and entry.status is Status.LOST
        )
        if not (layout.has_result(entry.numbers) or has_ended_badly):
            skipped["without a result"].append(number)
            continue
        params, errors = sheet.reader.try_point(row, settings)
        # A script may crash before it has drawn or logged all of its settings.
        spared = ("empty", *skip) if is_foreign and has_ended_badly else skip
        if kinds := [error.kind for error in errors.values() if error.kind in spared]:
            skipped[_SKIPPED[kinds[0]]].append(number)
            continue
        for name, error in errors.items():
            message = Message.joined(" ", filter(None, (error, _MENDS.get(error.kind))))
            sheet.reader.fault(row, name, message, error.kind)
        entry = replace(entry, params=params, reason=reason, records={**records, **entry.records})
        if isinstance(table, Store):
            entry = table.with_curve(entry, row, sheet.outcome_columns, layout.problem.goal, take)
        rows.append(within_constraints(sheet, row, entry) if is_foreign else entry)
        infeasible += rows[-1].status is not entry.status
    sheet.reader.finish()
    if infeasible:
        count = counted(infeasible, "trial")
        table.notes.append(f"Recorded as failed, for breaking the study's constraints: {count}.")
    worksheet = f" of '{table.worksheet}'" if table.worksheet else ""
    for why, numbers in skipped.items():
        count = counted(len(numbers), "row")
        table.notes.append(f"Skipped {count} {why} ({name_rows(numbers)}{worksheet}).")
    return rows


def _usable(
    sheets: Sequence[Sheet], keep: Sequence[str], given: Collection[str]
) -> tuple[list[Sheet], list[str]]:
    """Those whose worksheets have the needed columns, and a warning on each other worksheet."""
    usable, warnings = [], list[str]()
    for name, (first, *replicates) in groupby(sheets, lambda sheet: sheet.table.worksheet):
        missing, absent = _lacking(first, keep, given)
        if lacking := missing + (absent if absent == first.layout.outcomes else []):
            rows = counted(len(first.table.rows), "row")
            reason = f"it has {rows}, but no column for {', '.join(lacking)}"
            warnings.append(Message(not_read(str(name), reason), " ", Mend.READ_WORKSHEET))
        else:
            usable += [first, *replicates]
            rows = counted(len(first.table.rows), "row")
            first.table.notes += [f"The worksheet '{name}' is read: {rows}."] if name else []
    return (usable, warnings) if usable else (list(sheets), [])


def _lacking(
    sheet: Sheet, keep: Sequence[str], given: Collection[str]
) -> tuple[list[str], list[str]]:
    """The needed columns that it lacks, and the outcomes."""
    layout = sheet.layout
    needed = [n for n, parameter in layout.parameters.items() if not (parameter.when or n in given)]
    missing = [name for name in (*needed, *keep) if name not in sheet.columns]
    return missing, [name for name in layout.outcomes if name not in sheet.columns]


def _check_columns(sheet: Sheet, keep: Sequence[str], given: Collection[str]) -> list[str]:
    """Returns warnings on the columns that it can do without."""
    layout, (missing, absent) = sheet.layout, _lacking(sheet, keep, given)
    if missing or absent == layout.outcomes:
        mends = [Mend.MAP_COLUMN, *((" ", Mend.SET_MISSING) if missing else ())]
        raise sheet.table.missing(
            missing + absent, Message(*mends, Mend.READ_REPLICATES if absent else "")
        )
    if not sheet.table.rows:
        raise InputError(f"{sheet.table.source}: there are no rows below the header. Add some.")
    if absent:
        return [Message(f"There is no column for {', '.join(absent)}. ", Mend.MAP_COLUMN)]
    return []
