"""The sheet that goes to the bench, as .xlsx or .csv."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from bo_campaign.errors import CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Trial
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import Amount, Columns, Layout
from bo_campaign.system.files import write_whole
from bo_campaign.text import as_cell, as_csv
from bo_campaign.wording import show_interval
from bo_core.messages import Message
from bo_core.problem.plate import well_position
from bo_core.records import as_scalars, as_typed

FORMATS = (".xlsx", ".csv")


def write_sheet(
    layout: Layout,
    ledger: Ledger,
    trials: Sequence[Trial],
    path: Path,
    amount: Amount | None = None,
) -> None:
    """With an `amount`, the sheet also says how much of each part of the mixture to weigh out."""
    if all(trial.well for trial in trials):
        trials = sorted(trials, key=lambda trial: (trial.plate, well_position(trial.well)))
    columns = _columns(layout, trials)
    mark: Columns = {layout.mark: [layout.mark_text(ledger, trials)] * len(trials)}
    if path.suffix.lower() == ".csv":
        data = _csv({**columns, **_text_only_columns(layout, trials, amount), **mark})
    else:
        from bo_campaign.lab.worksheets import workbook  # It loads openpyxl.

        data = workbook(layout, {**columns, **mark}, trials, amount)
    try:
        write_whole(path, data)
    except OSError as error:
        raise CampaignError(
            Message(
                f"{path} cannot be written ({error.strerror}). Close it if it is open. The batch "
                "is recorded.",
                Mend.WRITE_PENDING,
            )
        ) from None


def _columns(layout: Layout, trials: Sequence[Trial]) -> Columns:
    columns: Columns = {layout.trial: [trial.id for trial in trials]}
    if len({trial.plate for trial in trials}) > 1:
        columns[layout.plate] = [trial.plate or None for trial in trials]
    if any(trial.well for trial in trials):
        columns[layout.well] = [trial.well or None for trial in trials]
    settings = [as_scalars(layout.known_settings(trial)) for trial in trials]
    for name in layout.parameters:
        columns[name] = [setting.get(name) for setting in settings]
        for total, (parts, _) in layout.mixtures.items():
            if name == parts[-1]:
                sums = (sum(trial.params.get(part, 0) for part in parts) for trial in trials)
                columns[total] = [float(f"{value:.12g}") for value in sums]
    for name in layout.outcomes:
        columns[name] = [as_typed(trial.outcomes.get(name)) for trial in trials]
    for name in layout.records:
        columns[name] = [trial.records.get(name) for trial in trials]
    columns[layout.status] = [None] * len(trials)
    columns[layout.notes] = [trial.notes or None for trial in trials]
    for outcome, name in layout.predictions.items():
        estimates = [trial.prediction.get(outcome) for trial in trials]
        shown = [show_interval(estimate) if estimate else None for estimate in estimates]
        columns[name] = [float(texts[0]) if texts else None for texts in shown]
        columns[layout.intervals[outcome]] = [texts[1] if texts else None for texts in shown]
    if layout.problem.goal.constraints:
        columns[layout.chance] = [None if t.chance is None else f"{t.chance:.0%}" for t in trials]
    columns[layout.reason] = [trial.reason for trial in trials]
    for name in (layout.notes, layout.reason, *layout.records):
        columns[name] = [as_cell(text) if isinstance(text, str) else text for text in columns[name]]
    return columns


def _text_only_columns(layout: Layout, trials: Sequence[Trial], amount: Amount | None) -> Columns:
    """What a workbook has in its headers, and on its worksheet of amounts."""
    columns: Columns = {}
    units = dict(layout.unit_of)
    if amount:
        _, total = next(iter(layout.mixtures.values()))
        for part, name in layout.amounts.items():
            shares = (trial.params.get(part, 0) / total for trial in trials)
            columns[name] = [float(f"{share * amount.size:.6g}") for share in shares]
        units["amounts"] = amount.unit
    if listed := ", ".join(f"{name} in {unit}" for name, unit in units.items() if unit):
        columns[layout.units] = [listed] * len(trials)
    return columns


def _csv(columns: Columns) -> bytes:
    text = as_csv(list(columns), zip(*columns.values(), strict=True), "\r\n")
    # Excel needs the mark to see UTF-8, but it gets in a script's way, so only where it matters.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
