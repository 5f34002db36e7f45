"""The current batch: a grid to type results into, its plate map, and its sheet."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from urllib.parse import quote

from fastapi import Response

from bo_campaign.bench import awaited_trials, latest_sheet, sheet_name, still_allowed
from bo_campaign.campaign import Campaign
from bo_campaign.findings import Finding
from bo_campaign.record.changes import Changes
from bo_campaign.record.trial import Trial
from bo_campaign.running.budget import Budget
from bo_campaign.sheets.assignments import read_typed
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.writing import FORMATS, write_sheet
from bo_campaign.wording import counted
from bo_core.problem.plate import is_control, well_position
from bo_core.status import Status
from boflow.app.drafts import Entries
from boflow.app.folder import NotHere
from boflow.app.pages import next_batch
from boflow.app.pages.home import lab_page, standing
from boflow.app.previews import Preview, preview_or_record
from boflow.app.visit import View, Visit, cell_text, draft_key

SHADES = 5


@dataclass(frozen=True)
class Well:
    """`shade` ranks its result on the plate, from 1 for the worst. It is 0 without a result."""

    lines: list[str]
    trial: Trial | None = None
    result: str = ""
    shade: int = 0


def cells_of(layout: Layout, trial: Trial) -> dict[str, str]:
    """What is on record of a trial, as the texts of one-line fields."""
    values = {**layout.known_settings(trial), **trial.outcomes, **trial.records}
    values |= {layout.notes: trial.notes, layout.status: trial.status}
    return {name: cell_text(value) for name, value in values.items()}


def _on_the_bench(campaign: Campaign, also: Sequence[str] = ()) -> list[Trial]:
    """The latest sheet, what is awaited from earlier ones, and the trials in the fields `also`."""
    ledger = campaign.ledger
    typed = {name.partition(":")[0] for name in also}
    trials = [
        *latest_sheet(ledger, ("initial", "proposed", "manual")),
        *(trial for trial in awaited_trials(campaign) if not trial.queued),
        *(trial for trial in ledger.trials() if str(trial.id) in typed),
    ]
    return sorted(
        {trial.id: trial for trial in trials}.values(),
        key=lambda t: (t.plate, well_position(t.well) if t.well else (0, 0), t.id),
    )


def _recorded(layout: Layout, trials: Sequence[Trial]) -> dict[str, str]:
    return {
        f"{trial.id}:{name}": text
        for trial in trials
        for name, text in cells_of(layout, trial).items()
        if name != layout.status or text not in ("pending", "completed")
    }


def _tell(campaign: Campaign, trials: Sequence[Trial], entries: Entries, amend: bool) -> Changes:
    names = campaign.layout.entries
    rows = {
        trial.id: {
            name: entries[field].strip()
            for name in names
            if (field := f"{trial.id}:{name}") in entries.typed
        }
        for trial in trials
    }
    texts = {trial_id: cells for trial_id, cells in rows.items() if cells}
    return read_typed(campaign.layout, campaign.ledger, texts, amend)


def batch(visit: Visit, campaign: Campaign) -> Response:
    if not visit.is_post and (waiting := next_batch.progress_or_news(visit, campaign)):
        return waiting
    layout, key = campaign.layout, draft_key(campaign, "batch")
    trials = _on_the_bench(campaign, [*visit.site.drafts.read(key), *visit.typed])
    entries = visit.entries(key, _recorded(layout, trials))
    if visit.action == "discard":
        return visit.done(visit.url, entries=entries)
    preview: Preview | None = None
    amend = bool(visit.posted.get("_amend"))
    if visit.action in ("check", "record"):
        preview = preview_or_record(
            visit, campaign, lambda: _tell(campaign, trials, entries, amend)
        )
        if preview.changes and preview.is_recorded:
            count = counted(len(preview.changes), "trial")
            return visit.done(visit.url, f"Recorded {count}.", entries)
    if entries.overtaken:
        ids = ", ".join(dict.fromkeys(name.partition(":")[0] for name in entries.overtaken))
        visit.say("caution", f"While you were typing, trial {ids} was changed somewhere else.")
    for warning in still_allowed(campaign, trials)[1]:
        visit.say("caution", warning)
    marks: dict[int | None, list[Finding]] = defaultdict(list)
    for finding in preview.findings if preview else ():
        marks[finding.place.row if finding.trial is None else finding.trial].append(finding)
    chosen = [name for name in layout.parameters if name not in layout.measured]
    edits_settings = (
        visit.action == "settings"
        or bool(visit.posted.get("_settings"))
        or any(name.partition(":")[2] in chosen for name in entries.typed)
    )
    awaited, last = awaited_trials(campaign), campaign.ledger.undoable()
    changes = preview.changes.changes if preview and preview.changes else []
    return visit.page(
        "batch.html",
        campaign,
        layout=layout,
        trials=trials,
        entries=entries,
        preview=preview,
        marks=marks,
        amend=amend,
        changing={change.after.id: change.after for change in changes},
        edits_settings=edits_settings,
        waiting={trial.id for trial in awaited if not trial.queued},
        queued=[trial for trial in awaited if trial.queued],
        plates=_plates(campaign, trials),
        standing=standing(campaign),
        ended=Budget(campaign).ended(campaign.ledger),
        last=last if last and all(last.created >= trial.created for trial in trials) else None,
        options=next_batch.options(visit),
        batches=campaign.ledger.next_batch_number(),
        is_control=is_control,
        well_position=well_position,
    )


def _plates(campaign: Campaign, trials: Sequence[Trial]) -> list[tuple[str, list[list[Well]]]]:
    """Each plate's title and rows. The first row and the first column are its edges."""
    placed = [trial for trial in trials if trial.well]
    if not placed:
        return []
    from bo_campaign.sheets.worksheets import map_text, setting_lines  # It loads openpyxl.

    layout, plate, plates = campaign.layout, campaign.problem.plate, []
    for number, group in groupby(placed, lambda trial: trial.plate):
        wells = {well_position(trial.well): trial for trial in group}
        height = max(plate.rows if plate else 0, *(row + 1 for row, _ in wells))
        width = max(plate.columns if plate else 0, *(column + 1 for _, column in wells))
        shades, rows = _shades(campaign, list(wells.values())), []
        for row in range(-1, height):
            cells = []
            for column in range(-1, width):
                lines = map_text(layout, wells, row, column).split("\n")
                if trial := wells.get((row, column)):
                    result = _result(campaign, trial)
                    cells.append(Well(lines[1:], trial, result, shades.get(trial.id, 0)))
                else:
                    cells.append(Well(lines))
            rows.append(cells)
        shared = setting_lines(layout, list(wells.values()), True)
        plates.append((", ".join([f"Plate {number}", *shared]), rows))
    return plates


def _result(campaign: Campaign, trial: Trial) -> str:
    if trial.status is not Status.COMPLETED:
        return "" if trial.is_open else trial.status
    texts = cells_of(campaign.layout, trial)
    return " / ".join(texts.get(name, "…") for name in campaign.layout.outcomes)


def _shades(campaign: Campaign, trials: Sequence[Trial]) -> dict[int, int]:
    done = [trial for trial in trials if trial.status is Status.COMPLETED]
    utilities = campaign.goal.utilities([trial.result for trial in done])[:, 0].tolist()
    known = {t.id: u for t, u in zip(done, utilities, strict=True) if abs(u) < float("inf")}
    low, high = min(known.values(), default=0), max(known.values(), default=0)
    return {i: 1 + round((SHADES - 1) * (u - low) / (high - low or 1)) for i, u in known.items()}


def sheet(visit: Visit, campaign: Campaign) -> Response:
    campaign.settle()
    suffix, trials = (
        f".{visit.request.path_params['suffix']}",
        still_allowed(campaign, _on_the_bench(campaign))[0],
    )
    if suffix not in FORMATS or not trials:
        raise NotHere(suffix)
    name = Path(sheet_name(campaign, max(trial.batch for trial in trials))).with_suffix(suffix)
    with tempfile.TemporaryDirectory() as folder:
        write_sheet(campaign.layout, campaign.ledger, trials, Path(folder, name))
        return download(str(name), Path(folder, name).read_bytes())


def download(name: str, content: bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=utf-8''{quote(name, safe='')}"}
    return Response(content, headers=headers, media_type="application/octet-stream")


ROUTES: dict[str, View] = {
    "GET,POST /c/{name}": lab_page(batch),
    "GET /c/{name}/sheet.{suffix}": lab_page(sheet),
}
