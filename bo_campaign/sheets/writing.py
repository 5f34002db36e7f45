"""The sheet that goes to the bench, as .xlsx or .csv."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bo_campaign.errors import CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import Trial
from bo_campaign.sheets.layout import STATUS_CHOICES, Layout
from bo_campaign.sheets.tables.cells import column_letters, text_of
from bo_campaign.text import as_csv, write_whole
from bo_campaign.wording import show_estimate
from bo_core.records import Value, as_scalars

FORMATS = (".xlsx", ".csv")

Columns = dict[str, list[Value | None]]

_STATUS_HELP = (
    "Leave empty for a result, or while you wait for one. "
    "failed: the recipe is to blame. lost: it is not (a dropped vial)."
)


def write_sheet(layout: Layout, ledger: Ledger, trials: Sequence[Trial], path: Path) -> None:
    columns = _columns(layout, trials)
    is_csv = path.suffix.lower() == ".csv"
    units = {name: p.unit for name, p in layout.parameters.items() if p.unit}
    if is_csv and units:
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        columns[layout.units] = [listed] * len(trials)
    columns[layout.mark] = [layout.mark_text(ledger)] * len(trials)
    data = _csv(columns) if is_csv else _workbook(layout, columns, units, trials)
    try:
        write_whole(path, data)
    except OSError as error:
        raise CampaignError(
            f"{path} cannot be written ({error.strerror}). Close it if it is open. The batch is "
            "recorded: `boflow suggest --pending` writes its sheet."
        ) from None


def _columns(layout: Layout, trials: Sequence[Trial]) -> Columns:
    columns: Columns = {layout.trial: [trial.id for trial in trials]}
    settings = [as_scalars(trial.params) for trial in trials]
    for name in layout.parameters:
        columns[name] = [setting.get(name) for setting in settings]
    for name in layout.outcomes:
        columns[name] = [trial.outcomes.get(name) for trial in trials]
    for name in layout.records:
        columns[name] = [trial.records.get(name) for trial in trials]
    columns[layout.status] = [None] * len(trials)
    columns[layout.notes] = [trial.notes or None for trial in trials]
    for outcome, name in layout.predictions.items():
        columns[name] = [
            show_estimate(trial.prediction[outcome]) if outcome in trial.prediction else None
            for trial in trials
        ]
    columns[layout.reason] = [trial.reason for trial in trials]
    return columns


def _csv(columns: Columns) -> bytes:
    text = as_csv(list(columns), zip(*columns.values(), strict=True), "\r\n")
    # Excel needs the mark to see UTF-8, but it gets in a script's way, so only where it matters.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _workbook(
    layout: Layout, columns: Columns, units: dict[str, str], trials: Sequence[Trial]
) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

    book = Workbook()
    sheet: Any = book.active
    batches = {trial.batch for trial in trials}
    sheet.title = f"batch {min(batches)}" if len(batches) == 1 else "pending"
    line = Side(style="thin", color="C8CDD3")
    border = Border(line, line, line, line)
    to_fill = (*layout.outcomes, *layout.prose)
    for index, (name, values) in enumerate(columns.items()):
        is_advice = name in (*layout.advice, layout.mark)
        is_prose = name in (layout.notes, layout.reason)
        font = Font("Calibri", 9, color="5F6B76") if is_advice else Font("Calibri", 11)
        alignment = Alignment("left" if is_prose else "center", "center", wrap_text=is_prose)
        for row, value in enumerate((name, *values), 1):
            cell = sheet.cell(row, index + 1)
            _put(cell, value)
            cell.font, cell.alignment, cell.border = font, alignment, border
            if name in to_fill:
                cell.fill = PatternFill("solid", fgColor="FFF8DC")
            if name in (layout.notes, *layout.records) or isinstance(value, str):
                cell.number_format = "@"  # Text, so that `1-2` and `=x` stay as they are typed.
        head = sheet.cell(1, index + 1)
        head.font = Font(name="Calibri", bold=True, color="FFFFFF")
        head.fill = PatternFill("solid", fgColor="7A8590" if is_advice else "1F4E79")
        unit = f" [{units[name]}]" if name in units else ""
        if unit:  # Shown after the name, while the cell holds the name alone.
            head.number_format = '@"' + unit.replace('"', "''") + '"'
        longest = max(len(text_of(value)) for value in (name + unit, *values) if value is not None)
        width = {layout.notes: 28, layout.status: 13}.get(name, max(longest + 3, 7))
        sheet.column_dimensions[column_letters(index)].width = min(
            max(width, 12) if name in to_fill else width, 45
        )
    _add_guidance(layout, sheet, list(columns), len(trials))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _put(cell: Any, value: Value | None) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
        cell.data_type = "s"  # openpyxl would take `=x` for a formula, and `#N/A` for an error.
    else:
        cell.value = value


def _add_guidance(layout: Layout, sheet: Any, names: list[str], rows: int) -> None:
    """The status drop-down, a hint in each cell to fill in, and a page that prints well."""
    from openpyxl.worksheet.datavalidation import DataValidation

    hints = {
        name: DataValidation(prompt="One number. Leave it empty until it is measured.")
        for name in layout.outcomes
    }
    choices = '"' + ",".join(STATUS_CHOICES) + '"'
    hints[layout.status] = DataValidation(
        "list", choices, allow_blank=True, showErrorMessage=True, prompt=_STATUS_HELP
    )
    for name, hint in hints.items():
        letters = column_letters(names.index(name))
        hint.showInputMessage = True
        hint.add(f"{letters}2:{letters}{rows + 1}")
        sheet.add_data_validation(hint)
    for row in range(1, rows + 2):
        sheet.row_dimensions[row].height = 26  # Room to write by hand.
    sheet.freeze_panes = "B2"
    sheet.print_title_rows = "1:1"
    sheet.oddHeader.left.text = "&F"
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.page_margins.left = sheet.page_margins.right = 0.4
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
