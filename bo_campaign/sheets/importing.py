"""Earlier results from a table of the user's own, or from another tool."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from bo_campaign.findings import FaultKind, Place
from bo_campaign.ledger.changes import Changes, corrected_trials
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import NewTrial, Trial
from bo_campaign.sheets.guards import review
from bo_campaign.sheets.layout import STATUS_WORDS, Layout
from bo_campaign.sheets.sheet import ReadingOptions, Sheet
from bo_campaign.sheets.sources import Store, is_export, read_source
from bo_campaign.sheets.tables.table import name_rows
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.records import Value, as_scalars, side_of
from bo_core.status import Status

_MAP = "Say which column holds what with --map COLUMN=NAME."
_SET = "Give a setting that was never written down with --set NAME=VALUE."
_REPLICATES = "For replicates in numbered columns, add --replicates."
_MENDS: dict[FaultKind, str] = {
    "empty": "Or give it with --set NAME=VALUE, or leave such rows out with --skip-incomplete.",
    "far": "Or leave such rows out with --skip-outside.",
    "unknown choice": "Or leave such rows out with --skip-outside.",
}
_STATUSES: dict[str, Status] = {**STATUS_WORDS, "stopped": "stopped", "pruned": "stopped"}
_SKIPPED: dict[FaultKind, str] = {
    "empty": "with an empty setting",
    "far": "with a setting far outside its range",
    "unknown choice": "with a choice that the campaign does not list",
    "unreadable": "with a setting that cannot be read",
}


def key(values: Mapping[str, Value]) -> frozenset[tuple[str, Value]]:
    """The same for values that differ only in digits that a spreadsheet drops."""
    return frozenset(
        (name, float(f"{value:.12g}") if isinstance(value, float) and not side_of(value) else value)
        for name, value in as_scalars(values).items()
    )


class _Row(NamedTuple):
    """A row of a sheet, and the trial that it gives."""

    sheet: Sheet
    row: int
    trial: NewTrial


def read_import(
    layout: Layout,
    ledger: Ledger,
    source: str | Path,
    options: ReadingOptions | None = None,
    *,
    keep: Sequence[str] = (),
    again: bool = False,
    given: Mapping[str, Value] | None = None,
    skip: Collection[FaultKind] = (),
    name: str | None = None,
    take: str = "last",
) -> Changes:
    """`keep` names further columns to record as outcomes; `again` adds recorded rows anew.

    `given` holds settings and records for the rows that lack them. A row is left out, and counted,
    if a setting of it has one of the faults in `skip`. `name` chooses a store's study or
    experiment, and `take` the step that is the result of an MLflow run.
    """
    sheets = read_source(layout, source, options or ReadingOptions(), keep, name)
    result = Changes("import", f"import {sheets[0].table.title}", cursor=ledger.cursor())
    rows: list[_Row] = []
    for sheet in sheets:
        if sheet.belongs_to(ledger):
            raise InputError(
                f"{sheet.table.source}: this is a sheet that the campaign suggested. "
                "Hand it in with `boflow tell`, so that its pending trials get their results."
            )
    for _, (sheet, *_) in groupby(sheets, lambda sheet: sheet.table.worksheet):
        _check_columns(sheet, keep, given or {}, result)  # The first replicate has every column.
        result.warnings += sheet.hidden_warnings()
    for sheet in sheets:
        rows += _read_rows(sheet, given or {}, skip, take)
    new = rows if again else _unrecorded(layout, ledger, rows)
    for sheet in sheets:
        sheet.reader.finish()
    result.new = [row.trial for row in new]
    result.notes += dict.fromkeys(note for sheet in sheets for note in sheet.table.notes)
    if known := len(rows) - len(new):
        result.notes.append(
            f"Skipped {counted(known, 'row')} already recorded; --again adds such rows."
        )
    if settings := len({key(trial.params) for trial in result.new}):
        result.notes.append(f"{counted(len(new), 'result')} at {counted(settings, 'setting')}.")

    def locate(index: int, name: str | None) -> Place:
        sheet, row, _ = new[index]
        return sheet.table.locate(row, sheet.columns.get(name or ""))

    review(layout.problem, ledger, result, locate)
    pending = {key(trial.params) for trial in ledger.trials("pending")}
    if pending and (twins := sum(key(trial.params) in pending for trial in result.new)):
        result.warnings.append(
            f"The settings of {counted(twins, 'row')} are those of pending trials, which stay "
            "pending. Results of suggested trials go in with `boflow tell`."
        )
    return result


def _read_rows(
    sheet: Sheet, given: Mapping[str, Value], skip: Collection[FaultKind], take: str
) -> list[_Row]:
    """The rows with a result. The table's notes count the others."""
    layout, table = sheet.layout, sheet.table
    settings = {name: value for name, value in given.items() if name in layout.parameters}
    records = {name: str(value) for name, value in given.items() if name in layout.records}
    rows, reason = [], f"imported from {table.title}"
    is_foreign = is_export(table)
    skipped: dict[str, list[int]] = defaultdict(list)
    for row, number in enumerate(table.numbers):
        entry = sheet.entry(row, _STATUSES)
        if not (layout.has_result(entry.outcomes) or entry.status == "failed"):
            skipped["without a result"].append(number)
            continue
        params, errors = sheet.reader.try_point(row, settings)
        # A script may crash before it has drawn or logged all of its settings.
        spared = ("empty", *skip) if is_foreign and entry.status == "failed" else skip
        if kinds := [error.kind for error in errors.values() if error.kind in spared]:
            skipped[_SKIPPED[kinds[0]]].append(number)
            continue
        for name, error in errors.items():
            message = f"{error} {_MENDS.get(error.kind, '')}".strip()
            sheet.reader.fault(row, name, message, error.kind)
        status = entry.status or "completed"
        trial = NewTrial(
            params, entry.outcomes, status, entry.notes, reason, records=records | entry.records
        )
        if isinstance(table, Store):
            trial = table.with_curve(trial, row, sheet.outcome_columns, layout.problem.goal, take)
        rows.append(_Row(sheet, row, trial))
    sheet.reader.finish()
    worksheet = f" of '{table.worksheet}'" if table.worksheet else ""
    for why, numbers in skipped.items():
        count = counted(len(numbers), "row")
        table.notes.append(f"Skipped {count} {why} ({name_rows(numbers)}{worksheet}).")
    return rows


def _check_columns(
    sheet: Sheet, keep: Sequence[str], given: Collection[str], result: Changes
) -> None:
    layout = sheet.layout
    needed = [n for n, parameter in layout.parameters.items() if not (parameter.when or n in given)]
    missing = [name for name in (*needed, *keep) if name not in sheet.columns]
    absent = [name for name in layout.outcomes if name not in sheet.columns]
    if missing or absent == layout.outcomes:
        mends = [_MAP, *([_SET] if missing else []), *([_REPLICATES] if absent else [])]
        raise sheet.table.missing(missing + absent, " ".join(mends))
    if absent:
        result.warnings.append(f"There is no column for {', '.join(absent)}. {_MAP}")
    if not sheet.table.rows:
        raise InputError(f"{sheet.table.source}: there are no rows below the header. Add some.")


def _unrecorded(layout: Layout, ledger: Ledger, rows: list[_Row]) -> list[_Row]:
    """Each recorded trial accounts for one row, so that equal replicates all count."""

    def identity(trial: Trial | NewTrial) -> object:
        measured = {y: trial.outcomes[y] for y in layout.outcomes if y in trial.outcomes}
        return key(trial.params), key(measured)

    recorded = {trial.id: trial for trial in ledger.trials() if not trial.is_open}
    by_identity: dict[object, list[int]] = defaultdict(list)
    for trial in recorded.values():
        by_identity[identity(trial)].append(trial.id)
    for trial_id in corrected_trials(ledger) & recorded.keys():
        for version, _ in ledger.versions(trial_id):
            by_identity[identity(version)].append(trial_id)
    new = []
    for row in rows:
        ids = by_identity[identity(row.trial)]
        while ids and ids[-1] not in recorded:
            ids.pop()
        if ids:
            del recorded[ids.pop()]
        else:
            new.append(row)
    if len(new) < len(rows):
        _refuse_edits(new, list(recorded.values()))
    return new


def _refuse_edits(new: list[_Row], unmatched: list[Trial]) -> None:
    """In a table that was imported before, an edited row must not pass for a replicate."""
    by_setting = {(trial.reason, key(trial.params)): trial for trial in unmatched}
    by_result = {(trial.reason, key(trial.outcomes)): trial for trial in unmatched}
    for sheet, row, edited in new:
        trial = by_setting.get((edited.reason, key(edited.params))) or by_result.get(
            (edited.reason, key(edited.outcomes))
        )
        if trial:
            sheet.reader.fault(
                row,
                None,
                f"this row was imported as trial {trial.id}, and has been changed since. Correct "
                "the trial with `boflow amend`. If it is a new run, import it from a new file.",
            )
