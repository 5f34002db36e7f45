"""What a filled-in sheet would change. It adds to the record, and amends only on request."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bo_campaign.findings import Place
from bo_campaign.ledger.changes import CORRECTIONS, Changes, corrected_trials
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Operation, Trial
from bo_campaign.sheets.guards import review
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.sheet import ReadingOptions, RowEntry, Sheet
from bo_campaign.sheets.tables.cells import text_of
from bo_campaign.sheets.tables.values import numeric_range, same_value
from bo_campaign.system import shell_line
from bo_campaign.text import unescape
from bo_core.errors import InputError
from bo_core.records import Point, Value, as_scalar, as_scalars, as_typed
from bo_core.status import Status

_MAP = "Add or rename a column, or use --map COLUMN=NAME."


@dataclass
class Telling(Changes):
    """`trials` are the trials on the sheet, as they would be afterwards."""

    trials: list[Trial] = field(default_factory=list)


def read_sheet(
    layout: Layout,
    ledger: Ledger,
    path: Path,
    options: ReadingOptions | None = None,
    *,
    trust: bool = False,
    amend: bool = False,
) -> Telling:
    """Raises TableError with every faulty cell. `trust` skips the check that the sheet is ours.

    With `amend`, a cell that differs from the record corrects it, and is no fault.
    """
    return tell_sheet(Sheet.read(layout, path, options or ReadingOptions()), ledger, trust, amend)


def tell_sheet(sheet: Sheet, ledger: Ledger, trust: bool = False, amend: bool = False) -> Telling:
    """As `read_sheet`, for a table that is in memory."""
    layout = sheet.layout
    ours = True if trust else sheet.belongs_to(ledger)
    if ours is False:
        raise InputError(
            f"{sheet.table.source}: this sheet is from another campaign, as its '{layout.mark}' "
            f"column shows, and not from {layout.file_name} as it is now: a copy is a campaign of "
            "its own, and a restore may have lost trials. Give it to its own campaign, or add its "
            "results to this one with `boflow import`."
        )
    telling = Telling("tell", f"tell {sheet.table.title}", notes=sheet.table.notes)
    _check_columns(sheet, telling)
    rows = _read_rows(sheet, ledger)
    if not ours:
        _check_resemblance(sheet, rows)
    corrected = corrected_trials(ledger)
    row_of = {trial.id: row for row, trial, _, _ in rows}
    for row, trial, params, entry in rows:
        versions = ledger.versions(trial.id) if trial.id in corrected else []
        after = _Merge(sheet, telling, row, trial, versions, amend).merged(params, entry)
        _check_measured(sheet, row, trial, after)
        telling.add(trial, after)
        telling.trials.append(after)
    sheet.reader.finish()

    def locate(index: int, name: str | None) -> Place:
        trial_id = telling.changes[index].after.id
        place = sheet.table.locate(row_of[trial_id], sheet.columns.get(name or ""))
        spot = f"cell {place.cell}" if place.cell else f"row {place.row}"
        return dataclasses.replace(place, text=f"Trial {trial_id}, {spot}")

    telling.warnings += [*sheet.hidden_warnings(), *_moved_wells(sheet, rows)]
    review(layout.problem, ledger, telling, locate)
    return telling


def _check_columns(sheet: Sheet, telling: Telling) -> None:
    layout, columns = sheet.layout, sheet.columns
    if layout.trial not in columns:
        raise sheet.table.missing(
            [layout.trial], "Results that were not suggested go in with `boflow import`."
        )
    absent = [name for name in layout.outcomes if name not in columns]
    if absent == layout.outcomes and (sheet.unused or layout.status not in columns):
        raise sheet.table.missing(absent, _MAP)
    if absent:
        telling.warnings.append(f"There is no column for {', '.join(absent)}.")
    if absent := [name for name in layout.parameters if name not in (*columns, *layout.measured)]:
        telling.warnings.append(f"There is no column for {', '.join(absent)}: taken as planned.")


def _read_rows(sheet: Sheet, ledger: Ledger) -> list[tuple[int, Trial, Point, RowEntry]]:
    reader, name = sheet.reader, sheet.layout.trial
    trials = {trial.id: trial for trial in ledger.trials()}
    rows: dict[int, tuple[int, Trial, Point, RowEntry]] = {}
    for row in range(len(sheet.table.rows)):
        faults = reader.fault_count
        number, entry = reader.number(row, name, trials.__contains__), sheet.entry(row)
        if number is None:
            if reader.fault_count == faults and (entry.outcomes or entry.status):
                mend = "Fill it in, or add a run of your own with `boflow import`."
                reader.fault(row, name, f"this row has a result but no trial number. {mend}")
        elif number not in trials:
            mend = "Correct the number, or add a run of your own with `boflow import`."
            reader.fault(row, name, f"this campaign has no trial {number:g}. {mend}")
        else:
            trial = trials[int(number)]
            read = (row, trial, reader.point(row, trial.params, trial.planned), entry)
            if reader.fault_count > faults:
                continue
            first = rows.setdefault(trial.id, read)
            if first[2:] != read[2:]:
                reader.fault(
                    row,
                    name,
                    f"trial {trial.id} is also in row {sheet.table.numbers[first[0]]}, with other "
                    "entries. Keep one row; add a replicate with `boflow import`.",
                )
    if not rows and not reader.fault_count:
        raise InputError(f"{sheet.table.source}: it lists no trial. Is it the right file?")
    return list(rows.values())


def _check_measured(sheet: Sheet, row: int, before: Trial, after: Trial) -> None:
    """The value that a measured setting was planned at must not pass for its measurement."""
    known = sheet.layout.known_settings(before)
    for name in sheet.layout.measured if after.is_result else ():
        if name not in known and sheet.reader.cell(row, name) == "":
            message = f"'{name}' is measured, not chosen. Fill in its value during this trial."
            sheet.reader.fault(row, name, message, "empty")


def _moved_wells(sheet: Sheet, rows: list[tuple[int, Trial, Point, RowEntry]]) -> list[str]:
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


def _check_resemblance(sheet: Sheet, rows: list[tuple[int, Trial, Point, RowEntry]]) -> None:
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
            f"{sheet.table.source}: most of its settings are not those planned for these trials, "
            "so it seems to be from another campaign, or to have been sorted by one column "
            "alone. If the trials really were run like this, add --trust."
        )


def _text(value: Value) -> str:
    return text_of(as_typed(as_scalar(value)))


@dataclass
class _Merge:
    """Lays one row over its trial."""

    sheet: Sheet
    telling: Telling
    row: int
    trial: Trial
    versions: list[tuple[Trial, Operation | None]]
    may_amend: bool

    def merged(self, params: Point, entry: RowEntry) -> Trial:
        trial = self.trial
        if params == trial.planned and entry == RowEntry({}, None, ""):
            return trial  # Nothing was typed here; another copy of the sheet may say more.
        told: dict[str, Value] = {**params, **entry.outcomes, **entry.records}
        recorded: dict[str, Value] = {**trial.params, **trial.outcomes, **trial.records}
        for name, value in told.items():
            if name not in recorded:
                if self._corrected(name, value):
                    told[name] = ""
            elif same_value(value, recorded[name]) or self._corrected(name, value):
                told[name] = recorded[name]
            elif not trial.is_open:
                self._contradict(name, recorded[name], value)
        if all(told[name] == trial.params.get(name, "") for name in params):
            params = trial.params
        else:
            params = {name: told[name] for name in params if told[name] != ""}
        outcomes = {name: told[name] for name in entry.outcomes if told[name] != ""}
        outcomes = {**trial.outcomes, **outcomes}
        records = {name: str(told[name]) for name in entry.records if told[name] != ""}
        records = {**trial.records, **records}
        notes = entry.notes
        unchanged = notes in ("", trial.notes, unescape(trial.notes))
        if unchanged or self._corrected(self.sheet.layout.notes, notes):
            notes = trial.notes
        status = self._status(entry.status, outcomes)
        return dataclasses.replace(
            trial, status=status, params=params, outcomes=outcomes, notes=notes, records=records
        )

    def _status(self, stated: Status | None, outcomes: Mapping[str, float]) -> Status:
        trial, layout = self.trial, self.sheet.layout
        news, measured = outcomes != trial.outcomes, layout.has_result(outcomes)
        status = stated or ("completed" if news and measured else trial.status)
        if status == "completed" and not measured and trial.is_open:
            self.sheet.reader.fault(
                self.row,
                layout.status,
                "the trial is completed but has no result. Type the result, or change the status.",
            )
        if status != trial.status and not trial.is_open:
            if (trial.status == "excluded" and not stated) or self._corrected(
                layout.status, status
            ):
                status = trial.status
            else:
                self._contradict(layout.status, trial.status, status)
        if news and status in ("lost", "excluded", "failed"):
            self.telling.warnings.append(
                f"Trial {trial.id} is {status}, so its numbers are kept but not used as a result."
            )
        return status

    def _corrected(self, name: str, value: Value) -> bool:
        """Whether the sheet still shows a value that `amend` or `exclude` has since replaced."""
        layout = self.sheet.layout
        replaced: list[Value | None] = []
        previous: Value | None = None
        for version, operation in self.versions:
            if operation and (operation.undone or operation.kind == "undo"):
                continue
            fields = {layout.status: version.status, layout.notes: version.notes}
            settings = as_scalars(version.params)
            current = {**settings, **version.outcomes, **version.records, **fields}.get(name)
            if current != previous and operation and operation.kind in CORRECTIONS:
                # A trial that was reopened is waiting for its result to be told again.
                reopened = version.is_open and name in (*layout.outcomes, *layout.errors)
                replaced = [] if reopened else [*replaced, previous]
            previous = current
        if not any(same_value(as_scalar(value), old) for old in replaced):
            return False
        if name != layout.status:
            self.telling.notes.append(
                f"Trial {self.trial.id}: the sheet still has {name} = {_text(value)}, "
                "which was amended since. The amendment stands."
            )
        return True

    def _contradict(self, name: str, recorded: Value, told: Value) -> None:
        """The sheet differs from the record: an amendment if that was asked for, else a fault."""
        if self.may_amend:
            self.telling.kind = "amend"
            self.telling.description = f"amend from {self.sheet.table.path.name}"
            return
        words = [self.sheet.layout.file_name, str(self.trial.id)]
        command = shell_line("boflow", "amend", *words, f"{name}={_text(told)}")
        self.sheet.reader.fault(
            self.row,
            name,
            f"trial {self.trial.id} is recorded with {name} = {_text(recorded)}, but the sheet "
            f"says {_text(told)}. If the sheet is right, add --amend, or first run: {command}",
            "conflict",
        )
