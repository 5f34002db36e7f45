"""A sheet as a workbook that prints well: the trials, a map of each plate, and what to weigh."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.pagebreak import Break

from bo_campaign.record.trial import Trial
from bo_campaign.sheets.layout import AMOUNTS, PLATE_MAP, STATUS_CHOICES, Amount, Columns, Layout
from bo_campaign.tables.cells import column_letters, text_of
from bo_campaign.text import printable
from bo_core.problem.plate import ROW_NAMES, is_control, well_position
from bo_core.records import Scalar, as_scalar

PAGE_WIDTH = 145
"""The column widths that fit across A4 or Letter on its side. 11 pt Calibri then shrinks to about
10 pt, and the wider font that replaces it on some systems to 8 pt."""

_LINE_HEIGHT = 15
_ROW_HEIGHT = 26  # Room to write by hand.
_TIGHT_ROW_HEIGHT = 20  # 24 wells fit on one page.
_LONGEST_LINE = 28

_SIDE = Side(style="thin", color="9AA3AC")
_BORDER = Border(_SIDE, _SIDE, _SIDE, _SIDE)
_PLAIN, _QUIET = Font("Calibri", 11), Font("Calibri", 9, color="5F6B76")
_BOLD, _HEADING = Font("Calibri", 11, bold=True), Font("Calibri", 11, bold=True, color="FFFFFF")
_CENTRE, _LEFT = (Alignment(way, "center", wrap_text=True) for way in ("center", "left"))
_YELLOW, _BLUE, _GREY, _PALE = (
    PatternFill("solid", fgColor=colour) for colour in ("FFF8DC", "1F4E79", "7A8590", "DDE6EE")
)
_STATUS_HELP = (
    "Leave empty for a result, or while you wait for one. "
    "failed: the recipe is to blame. lost: it is not (a dropped vial)."
)


def workbook(
    layout: Layout, columns: Columns, trials: Sequence[Trial], amount: Amount | None
) -> bytes:
    """`columns` have a row for each of the `trials`, which are in the order of their wells."""
    book = Workbook()
    sheet: Any = book.active
    batches = {trial.batch for trial in trials}
    sheet.title = f"batch {min(batches)}" if len(batches) == 1 else "pending"
    _add_trials(sheet, layout, columns)
    if placed := [trial for trial in trials if trial.well]:
        _add_maps(book.create_sheet(PLATE_MAP), layout, placed, sheet.title)
    if layout.mixtures:
        _add_amounts(book.create_sheet(AMOUNTS), layout, columns, sheet.title, amount)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _add_trials(sheet: Any, layout: Layout, columns: Columns) -> None:
    names, rows = list(columns), len(columns[layout.trial])
    letters = {name: column_letters(index) for index, name in enumerate(names)}
    to_fill = (*layout.measured, *layout.outcomes, *layout.prose)
    printed = names.index(layout.notes) + 1  # What the model expects must not sway a reading.
    for index, (name, values) in enumerate(columns.items()):
        is_prose = name in (layout.notes, layout.reason)
        for row, value in enumerate(values, 2):
            cell = _put(sheet.cell(row, index + 1), value, _PLAIN if index < printed else _QUIET)
            if is_prose:
                cell.alignment = _LEFT
            if name in to_fill:
                cell.fill = _YELLOW
            elif index < printed and is_control(str(columns[layout.reason][row - 2])):
                cell.fill = _PALE
            if name in (layout.notes, *layout.records):
                cell.number_format = "@"  # Text, so that `1-2` and `007` stay as they are typed.
            if name in layout.mixtures:
                parts = layout.mixtures[name][0]
                cell.value = f"=SUM({','.join(f'{letters[part]}{row}' for part in parts)})"
        unit = layout.unit_of.get(name)
        _heading(sheet.cell(1, index + 1), name, unit).fill = _BLUE if index < printed else _GREY
        width = _width([name, f"[{unit}]"] if unit else [name], values)
        if name in to_fill:
            width = max(width, 20 if name == layout.notes else 10)
        sheet.column_dimensions[letters[name]].width = width
    for row, line in enumerate(zip(*columns.values(), strict=True), 2):
        _fit_height(sheet, row, line[:printed], _ROW_HEIGHT if rows <= 16 else _TIGHT_ROW_HEIGHT)
    _fit_heading(
        sheet, 1, [f"{n} [{layout.unit_of[n]}]" if n in layout.unit_of else n for n in names]
    )
    hints = {name: DataValidation(prompt=_outcome_help(layout, name)) for name in layout.outcomes}
    choices = '"' + ",".join(STATUS_CHOICES) + '"'
    hints[layout.status] = DataValidation(
        "list", choices, allow_blank=True, showErrorMessage=True, prompt=_STATUS_HELP
    )
    for name, hint in hints.items():
        hint.showInputMessage = True
        hint.add(f"{letters[name]}2:{letters[name]}{rows + 1}")
        sheet.add_data_validation(hint)
    labels = len(_labels(layout, columns))
    sheet.auto_filter.ref = f"A1:{letters[names[-1]]}{rows + 1}"  # Sorting keeps each row whole.
    sheet.freeze_panes = f"{column_letters(labels)}2"
    sheet.print_title_rows = "1:1"
    _set_page(sheet, labels, printed, rows + 1)


def _labels(layout: Layout, columns: Columns) -> list[str]:
    """The first columns, which say what a row is."""
    return [name for name in (layout.trial, layout.plate, layout.well) if name in columns]


def _add_amounts(
    sheet: Any, layout: Layout, columns: Columns, source: str, amount: Amount | None
) -> None:
    """Formulas, so that they follow the batch size, an edited recipe and a sorted sheet."""
    parts, total = next(iter(layout.mixtures.values()))
    amount = amount or Amount(100)
    labels, rows = _labels(layout, columns), len(columns[layout.trial])
    _heading(sheet["A1"], "batch size")
    _put(sheet["B1"], amount.size, _BOLD).fill = _YELLOW
    _put(sheet["C1"], amount.unit or None).fill = _YELLOW
    sheet.row_dimensions[1].height = _ROW_HEIGHT
    digits = max(1, 4 - math.floor(math.log10(amount.size)))
    first, last = column_letters(len(labels)), column_letters(len(labels) + len(parts) - 1)
    names = [*labels, *parts, next(iter(layout.mixtures))]
    for index, name in enumerate(names, 1):
        _heading(sheet.cell(3, index), name)
        sheet.column_dimensions[column_letters(index - 1)].width = max(_width([name], []), 11)
        for row in range(4, rows + 4):
            cell = _put(sheet.cell(row, index), None)
            origin = f"'{source}'!{column_letters(list(columns).index(name))}{row - 2}"
            if name in labels:
                cell.value = f"={origin}"
                continue
            is_part = name in parts
            cell.value = f"={origin}*$B$1/{total}" if is_part else f"=SUM({first}{row}:{last}{row})"
            cell.number_format = f'0.{"0" * digits};-0.{"0" * digits};"–"'
    _fit_heading(sheet, 3, names)
    for row in range(4, rows + 4):
        sheet.row_dimensions[row].height = _ROW_HEIGHT
    sheet.print_title_rows = "1:3"
    _set_page(sheet, len(labels), len(names), rows + 3)


def _add_maps(sheet: Any, layout: Layout, trials: Sequence[Trial], source: str) -> None:
    """Each plate from above. What a plate, a row or a column shares is said once, at its edge."""
    plate, positions = layout.problem.plate, [well_position(trial.well) for trial in trials]
    rows = max(plate.rows if plate else 0, *(row + 1 for row, _ in positions))
    columns = max(plate.columns if plate else 0, *(column + 1 for _, column in positions))
    texts: dict[tuple[int, int], str] = {}
    top = 1
    for number, on_plate in groupby(trials, lambda trial: trial.plate):
        wells = {well_position(trial.well): trial for trial in on_plate}
        common = setting_lines(layout, list(wells.values()), True)
        title = (
            f"{', '.join([f'Plate {number}', *common])}. In each well: "
            f"{', '.join(_names(layout, False))}. Results go on the worksheet '{source}'."
        )
        _put(sheet.cell(top, 1), title, _BOLD)
        sheet.cell(top, 1).border, sheet.cell(top, 1).alignment = Border(), _LEFT
        sheet.merge_cells(start_row=top, end_row=top, start_column=1, end_column=columns + 1)
        sheet.row_dimensions[top].height = (len(title) // (12 * columns) + 1) * _LINE_HEIGHT + 5
        for row in range(-1, rows):
            for column in range(-1, columns):
                cell = sheet.cell(top + 2 + row, column + 2)
                texts[cell.row, cell.column] = text = map_text(layout, wells, row, column)
                _put(cell, text or None)
                if row < 0 or column < 0:
                    cell.font, cell.fill = _HEADING, _BLUE
                elif text and is_control(wells[row, column].reason):
                    cell.fill = _PALE
        top += rows + 3
        sheet.row_breaks.append(Break(top - 1))
    sheet.row_breaks.brk = sheet.row_breaks.brk[:-1]
    lines = [line for (_, column), text in texts.items() if column > 1 for line in text.split("\n")]
    edge = [line for (_, column), text in texts.items() if column == 1 for line in text.split("\n")]
    sheet.column_dimensions["A"].width = _width(edge, [])
    for column in range(1, columns + 1):
        sheet.column_dimensions[column_letters(column)].width = max(_width([], lines), 10)
    for row in {row for row, _ in texts}:
        _fit_height(sheet, row, [texts[row, column + 1] for column in range(columns + 1)], 20)
    _set_page(sheet, 1, columns + 1, top - 2)


def map_text(layout: Layout, wells: dict[tuple[int, int], Trial], row: int, column: int) -> str:
    """The text of a well or, where the row or the column is -1, of the plate's edge."""
    if row < 0 and column < 0:
        return ""
    if row < 0:
        trials = [trial for (_, at), trial in wells.items() if at == column]
        return "\n".join([str(column + 1), *setting_lines(layout, trials, "column")])
    if column < 0:
        trials = [trial for (at, _), trial in wells.items() if at == row]
        return "\n".join([ROW_NAMES[row], *setting_lines(layout, trials, "row")])
    if (trial := wells.get((row, column))) is None:
        return ""
    lines = [f"{trial.well} · trial {trial.id}", *setting_lines(layout, [trial], False)]
    return "\n".join([*lines, f"({trial.reason})"] if is_control(trial.reason) else lines)


def setting_lines(layout: Layout, trials: Sequence[Trial], shared: bool | str) -> list[str]:
    """A line for each setting that is `shared` in this way.

    In a well, a text choice needs no name, and nor does a number whose unit no other setting has.
    """
    lines, units = [], [parameter.unit for parameter in layout.parameters.values()]
    for name in _names(layout, shared):
        values = [as_scalar(trial.params[name]) for trial in trials if name in trial.params]
        text, unit = " / ".join(dict.fromkeys(map(text_of, values))), layout.parameters[name].unit
        if not values:
            continue
        is_word = isinstance(values[0], str) and len(text) > 2 and text.lower() != "none"
        is_clear = not shared and (is_word or (unit and units.count(unit) == 1))
        text = f"{text}\N{NO-BREAK SPACE}{unit}" if unit else text
        lines.append(text if is_clear else f"{name} {text}")
    return lines


def _names(layout: Layout, shared: bool | str) -> list[str]:
    return [n for n, p in layout.parameters.items() if p.shared == shared and not p.measured]


def _put(cell: Any, value: Scalar | None, font: Font = _PLAIN) -> Any:
    if isinstance(value, str):
        cell.value = printable(value)
        cell.data_type = "s"  # openpyxl would take `=x` for a formula, and `#N/A` for an error.
        cell.number_format = "@"
    else:
        cell.value = value
    cell.font, cell.alignment, cell.border = font, _CENTRE, _BORDER
    return cell


def _heading(cell: Any, name: str, unit: str | None = None) -> Any:
    _put(cell, name, _HEADING).fill = _BLUE
    if unit:  # Shown after the name, while the cell holds the name alone.
        cell.number_format = '@" [' + unit.replace('"', "''") + ']"'
    return cell


def _width(headings: Sequence[str], values: Sequence[Scalar | None]) -> float:
    """Wide enough for the values and for each word of the headings, which are bold and wrap."""
    words = [1.1 * min(len(word), 16) for heading in headings for word in heading.split()]
    texts = [min(len(text_of(value)), _LONGEST_LINE) for value in values if value is not None]
    return math.ceil(max(4, *words, *texts)) + 2


def _lines(sheet: Any, values: Sequence[Scalar | None], boldness: float = 1.0) -> int:
    counts = [1]
    for index, value in enumerate(values):
        room = int((sheet.column_dimensions[column_letters(index)].width - 1) / boldness)
        if isinstance(value, str):
            counts.append(sum(len(textwrap.wrap(line, room)) for line in value.split("\n")))
    return max(counts)


def _fit_height(sheet: Any, row: int, values: Sequence[Scalar | None], least: float) -> None:
    height = _lines(sheet, values) * _LINE_HEIGHT + 5
    sheet.row_dimensions[row].height = min(max(height, least), 400)


def _fit_heading(sheet: Any, row: int, texts: Sequence[str]) -> None:
    sheet.row_dimensions[row].height = min(
        max(_lines(sheet, texts, 1.1), 2) * _LINE_HEIGHT + 3, 400
    )


def _set_page(sheet: Any, labels: int, columns: int, rows: int) -> None:
    """As many pages across as keep the type readable. Each repeats the first `labels` columns."""
    widths = [sheet.column_dimensions[column_letters(index)].width for index in range(columns)]
    pages, used = 1, sum(widths[:labels])
    for width in widths[labels:]:
        if used + width > PAGE_WIDTH:
            pages, used = pages + 1, sum(widths[:labels])
        used += width
    sheet.print_area = f"A1:{column_letters(columns - 1)}{rows}"
    sheet.print_title_cols = f"A:{column_letters(labels - 1)}"
    sheet.oddHeader.left.text, sheet.oddHeader.right.text = "&F", "&A, page &P of &N"
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight = pages, 0
    sheet.page_margins.left = sheet.page_margins.right = sheet.page_margins.bottom = 0.4
    sheet.page_margins.top, sheet.page_margins.header = 0.7, 0.35
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _outcome_help(layout: Layout, name: str) -> str:
    entry, what = layout.declared.get(name), "One number"
    if entry and entry.type == "pass_fail":
        what = "Type pass or fail"
    elif entry and entry.type == "grade":
        what = f"A grade from {entry.low} to {entry.high}"
    return f"{what}. Leave it empty until it is measured."
