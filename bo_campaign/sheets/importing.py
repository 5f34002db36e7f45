"""Earlier results from a table of the user's own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from bo_campaign.ledger.changes import Changes, corrected_trials, range_warnings
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import NewTrial, Trial
from bo_campaign.sheets.layout import Layout, ReadingOptions, Sheet
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.records import Value

_MAP = "Say which column holds what with --map COLUMN=NAME."


def key(values: Mapping[str, Value]) -> frozenset[tuple[str, Value]]:
    """The same for values that differ only in digits that a spreadsheet drops."""
    return frozenset(
        (name, float(f"{value:.12g}") if isinstance(value, float) else value)
        for name, value in values.items()
    )


def read_import(
    layout: Layout,
    ledger: Ledger,
    path: Path,
    options: ReadingOptions | None = None,
    *,
    keep: Sequence[str] = (),
    again: bool = False,
) -> Changes:
    """`keep` names further columns to record as outcomes; `again` adds recorded rows anew."""
    sheet = Sheet.read(layout, path, options or ReadingOptions(), keep)
    if sheet.belongs_to(ledger):
        raise InputError(
            f"{sheet.table.source}: this is a sheet that the campaign suggested. "
            "Hand it in with `boflow tell`, so that its pending trials get their results."
        )
    result = Changes("import", f"import {path.name}", notes=sheet.table.notes)
    result.cursor = ledger.cursor()
    _check_columns(sheet, keep, result)
    rows: dict[int, NewTrial] = {}
    for row in range(len(sheet.table.rows)):
        entry = sheet.entry(row)
        if layout.has_result(entry.outcomes) or entry.status == "failed":
            status, reason = entry.status or "completed", f"imported from {path.name}"
            params = sheet.reader.point(row)
            rows[row] = NewTrial(params, entry.outcomes, status, entry.notes, reason)
    sheet.reader.finish()
    new = rows if again else _unrecorded(sheet, ledger, rows)
    sheet.reader.finish()
    result.new = list(new.values())
    if empty := len(sheet.table.rows) - len(rows):
        result.notes.append(f"Skipped {counted(empty, 'row')} without a result.")
    if known := len(rows) - len(new):
        result.notes.append(
            f"Skipped {counted(known, 'row')} already recorded; --again adds such rows."
        )
    if settings := len({key(trial.params) for trial in result.new}):
        result.notes.append(f"{counted(len(new), 'result')} at {counted(settings, 'setting')}.")
    places = [(f"Row {sheet.table.numbers[row]}", trial.params) for row, trial in new.items()]
    result.warnings += range_warnings(layout.parameters, places)
    pending = {key(trial.params) for trial in ledger.trials("pending")}
    if pending and (twins := sum(key(trial.params) in pending for trial in result.new)):
        result.warnings.append(
            f"The settings of {counted(twins, 'row')} are those of pending trials, which stay "
            "pending. Results of suggested trials go in with `boflow tell`."
        )
    return result


def _check_columns(sheet: Sheet, keep: Sequence[str], result: Changes) -> None:
    layout = sheet.layout
    needed = [name for name, parameter in layout.parameters.items() if not parameter.when]
    missing = [name for name in (*needed, *keep) if name not in sheet.columns]
    absent = [name for name in layout.outcomes if name not in sheet.columns]
    if missing or absent == layout.outcomes:
        raise sheet.table.missing(missing + absent, _MAP)
    if absent:
        result.warnings.append(f"There is no column for {', '.join(absent)}. {_MAP}")
    if not sheet.table.rows:
        raise InputError(f"{sheet.table.source}: there are no rows below the header. Add some.")


def _unrecorded(sheet: Sheet, ledger: Ledger, rows: dict[int, NewTrial]) -> dict[int, NewTrial]:
    """Each recorded trial accounts for one row, so that equal replicates all count."""

    def identity(trial: Trial | NewTrial) -> object:
        measured = {y: trial.outcomes[y] for y in sheet.layout.outcomes if y in trial.outcomes}
        return key(trial.params), key(measured)

    recorded = {trial.id: trial for trial in ledger.trials() if not trial.is_open}
    by_identity: dict[object, list[int]] = defaultdict(list)
    for trial in recorded.values():
        by_identity[identity(trial)].append(trial.id)
    for trial_id in corrected_trials(ledger) & recorded.keys():
        for version, _ in ledger.versions(trial_id):
            by_identity[identity(version)].append(trial_id)
    new = {}
    for row, candidate in rows.items():
        ids = by_identity[identity(candidate)]
        while ids and ids[-1] not in recorded:
            ids.pop()
        if ids:
            del recorded[ids.pop()]
        else:
            new[row] = candidate
    if len(new) < len(rows):
        _refuse_edits(sheet, new, list(recorded.values()))
    return new


def _refuse_edits(sheet: Sheet, new: dict[int, NewTrial], unmatched: list[Trial]) -> None:
    """In a table that was imported before, an edited row must not pass for a replicate."""
    by_setting = {(trial.reason, key(trial.params)): trial for trial in unmatched}
    by_result = {(trial.reason, key(trial.outcomes)): trial for trial in unmatched}
    for row, edited in new.items():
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
