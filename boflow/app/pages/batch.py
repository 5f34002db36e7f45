"""The current batch: a grid to type results into, its plate map, and its sheet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from urllib.parse import quote

from fastapi import APIRouter, Response

from bo_core.problem.plate import is_control, well_position
from bo_core.status import Status
from boflow.api import Campaign
from boflow.api.values import SHEET_FORMATS, Changes, Finding, Layout, Trial, counted
from boflow.app.drafts import Entries
from boflow.app.folder import NotHere
from boflow.app.page_request import ThisRequest, draft_key
from boflow.app.pages import next_batch
from boflow.app.pages.cells import cells_of, trial_of, unrecorded
from boflow.app.pages.home import LabCampaign, summary
from boflow.app.previews import Preview, preview_or_record

router = APIRouter()

SHADES = 5


@dataclass(frozen=True)
class Well:
    """`shade` ranks its result on the plate, from 1 for the worst. It is 0 without a result."""

    lines: list[str]
    trial: Trial | None = None
    result: str = ""
    shade: int = 0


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
    return campaign.plan_cells(texts, amend)


@router.api_route("/c/{name}", methods=["GET", "POST"])
def batch(request: ThisRequest, campaign: LabCampaign) -> Response:
    if not request.is_post and (waiting := next_batch.progress_or_news(request, campaign)):
        return waiting
    layout, key = campaign.layout, draft_key(campaign, "batch")
    bench = campaign.bench({*map(trial_of, (*unrecorded(request, campaign), *request.typed))})
    trials = bench.trials
    entries = request.entries(key, _recorded(layout, trials))
    if request.action == "discard":
        return request.done(request.url, entries=entries)
    preview: Preview | None = None
    amend = bool(request.posted.get("_amend"))
    if request.action in ("check", "record"):
        preview = preview_or_record(
            request, campaign, lambda: _tell(campaign, trials, entries, amend)
        )
        if preview.changes and preview.is_recorded:
            count = counted(len(preview.changes), "trial")
            return request.done(request.url, f"Recorded {count}.", entries)
    if entries.overtaken:
        ids = ", ".join(dict.fromkeys(name.partition(":")[0] for name in entries.overtaken))
        request.say("caution", f"While you were typing, trial {ids} was changed somewhere else.")
    for warning in bench.warnings:
        request.say("caution", warning)
    marks: dict[int | None, list[Finding]] = defaultdict(list)
    for finding in preview.findings if preview else ():
        marks[finding.place.row if finding.trial is None else finding.trial].append(finding)
    chosen = [name for name in layout.parameters if name not in layout.measured]
    edits_settings = (
        request.action == "settings"
        or bool(request.posted.get("_settings"))
        or any(name.partition(":")[2] in chosen for name in entries.typed)
    )
    last = campaign.undoable()
    changes = preview.changes.changes if preview and preview.changes else []
    return request.page(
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
        waiting={trial.id for trial in bench.waiting},
        queued=bench.queued,
        plates=_plates(campaign, trials),
        summary=summary(campaign),
        ended=bench.ended,
        last=last if last and all(last.created >= trial.created for trial in trials) else None,
        options=next_batch.options(request),
        batches=bench.next_number,
        is_control=is_control,
        well_position=well_position,
    )


def _plates(campaign: Campaign, trials: Sequence[Trial]) -> list[tuple[str, list[list[Well]]]]:
    """Each plate's title and rows. The first row and the first column are its edges."""
    placed = [trial for trial in trials if trial.well]
    if not placed:
        return []
    from boflow.api.plates import map_text, setting_lines  # It loads openpyxl.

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


@router.get("/c/{name}/sheet.{suffix}")
def sheet(request: ThisRequest, campaign: LabCampaign, suffix: str) -> Response:
    suffix = f".{suffix}"
    if suffix not in SHEET_FORMATS or not (file := campaign.sheet_file(suffix)):
        raise NotHere(suffix)
    return download(*file)


def download(name: str, content: bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=utf-8''{quote(name, safe='')}"}
    return Response(content, headers=headers, media_type="application/octet-stream")
