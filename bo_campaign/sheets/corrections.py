"""Values typed on the command line: amendments, exclusions and recipes of the user's own."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from bo_campaign.campaign import Campaign
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import Status, Trial
from bo_campaign.sheets.changes import Changes, range_warnings
from bo_campaign.sheets.layout import Entry, Layout, Sheet, find_name
from bo_campaign.sheets.tables import Table
from bo_campaign.sheets.tables.names import fold
from bo_core.errors import InputError, suggest
from bo_core.records import Point


class _Assignments(Table):
    """NAME=VALUE arguments as a table of one row, so that they read just as cells do."""

    def place(self, row: int, column: int | None = None) -> str:
        if column is None:
            return str(self.path)
        return f"{self.header[column]}={self.rows[row][column]}"

    def cell_name(self, row: int, column: int) -> str:
        return self.place(row, column)

    def drop_remarks(self, *_: object) -> None:
        """Every argument is meant."""


def _parse(layout: Layout, label: str, texts: Sequence[str], names: Sequence[str]) -> Sheet:
    values: dict[str, str] = {}
    for text in texts:
        name, value = _split(text, names)
        if name is None:
            if "=" not in text:
                raise InputError(f"'{text}': write it as NAME=VALUE, such as {names[0]}=….")
            given = text.partition("=")[0].strip()
            raise InputError(f"{text}: the campaign has no '{given}'. {suggest(given, names)}")
        if name in values:
            raise InputError(f"{label}: '{name}' is given twice. Give it once.")
        values[name] = value
    table = _Assignments(Path(label), list(values), [list(values.values())], [1], separator=",")
    extra = [name for name in names if name not in layout.entries]
    return Sheet(layout, table, {name: i for i, name in enumerate(values)}, extra=extra)


def _split(text: str, names: Sequence[str]) -> tuple[str | None, str]:
    """Both the name and the value may contain `=`."""
    for equals in re.finditer("=", text):
        if name := find_name(text[: equals.start()], names):
            return name, text[equals.end() :].strip()
    return None, ""


def read_recipe(campaign: Campaign, text: str) -> Point:
    """`temperature=60, solvent=1,4-dioxane`: a comma parts settings only before a `name=`."""
    layout = Layout(campaign)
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
    reader = _parse(layout, "--recipe", texts, names).reader
    point = reader.point(0)
    reader.finish()
    return point


def amendment(
    campaign: Campaign, ledger: Ledger, trial_id: int, texts: Sequence[str], reason: str = ""
) -> Changes:
    """NAME=VALUE sets an outcome, a setting, the status or the notes; NAME= removes a value."""
    layout, trial = Layout(campaign), ledger.trial(trial_id)
    names = list(dict.fromkeys((*layout.outcomes, *layout.entries, *trial.outcomes)))
    sheet = _parse(layout, f"trial {trial_id}", texts, names)
    given, reader = sheet.columns, sheet.reader
    params, entry = reader.point(0, trial.params), sheet.entry(0)
    for name in layout.parameters:
        if name in given and name in params and reader.cell(0, name) == "":
            reader.fault(0, name, "a setting cannot be removed. Give the value that was used.")
    reader.finish()
    outcomes = {name: value for name, value in trial.outcomes.items() if name not in given}
    outcomes |= entry.outcomes
    measured = layout.has_result(outcomes)
    status = _amended_status(trial, entry, measured)
    if layout.status in given and entry.status is None:
        if fold(str(reader.cell(0, layout.status))) != "pending" or entry.outcomes:
            raise InputError("Give status=completed, failed or lost, or status=pending alone.")
        status = "pending"
    if status == "completed" and not measured:
        raise InputError(
            f"Trial {trial_id} would be completed without a result. Add {layout.outcomes[0]}=VALUE."
        )
    after = dataclasses.replace(
        trial,
        status=status,
        params=params,
        outcomes={} if status == "pending" else outcomes,
        notes=str(reader.cell(0, layout.notes)) if layout.notes in given else trial.notes,
    )
    changes = Changes("amend", _describe(f"amend trial {trial_id}", reason), [], sheet.table.notes)
    changes.add(trial, after)
    if params != trial.params:
        changes.warnings += range_warnings(layout.parameters, [(f"Trial {trial_id}", params)])
    return changes


def _amended_status(trial: Trial, entry: Entry, measured: bool) -> Status:
    if entry.status:
        return entry.status
    if entry.outcomes and measured and trial.status != "excluded":
        return "completed"
    return "pending" if trial.status == "completed" and not measured else trial.status


def exclusion(ledger: Ledger, texts: Sequence[str], reason: str = "") -> Changes:
    """Trials keep their numbers, and the model no longer learns from them or waits for them."""
    changes = Changes("exclude", _describe(f"exclude trial {' '.join(texts)}", reason))
    for trial in find_trials(ledger, texts):
        if trial.status != "excluded":
            notes = "; ".join(filter(None, (trial.notes, reason and f"excluded: {reason}")))
            changes.add(trial, dataclasses.replace(trial, status="excluded", notes=notes))
    return changes


def find_trials(ledger: Ledger, texts: Sequence[str]) -> list[Trial]:
    """The trials that `3`, `3,5` or `8-15` name."""
    trials = {}
    for text in ",".join(texts).split(","):
        found = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", text)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise InputError(f"'{text}' names no trial. Write a number, or a range such as 8-15.")
        for trial_id in range(int(found[1]), int(found[2] or found[1]) + 1):
            trials[trial_id] = ledger.trial(trial_id)
    return list(trials.values())


def _describe(action: str, reason: str) -> str:
    return f"{action} ({reason})" if reason else action
