"""Every trial, the correction of one, and the history with its undo."""

from __future__ import annotations

import math
from datetime import datetime
from itertools import pairwise
from typing import Annotated

from fastapi import APIRouter, Depends, Response

from bo_core.errors import InputError
from bo_core.records import as_scalars
from boflow.api.values import Change, Changes, Trial, as_csv, counted, show_pairs
from boflow.app import phrases
from boflow.app.folder import NotHere
from boflow.app.page_request import ThisRequest, draft_key
from boflow.app.pages.batch import download
from boflow.app.pages.cells import cells_of
from boflow.app.pages.home import LabCampaign
from boflow.app.previews import preview_or_record

router = APIRouter()

PAGE_ROWS = 100
HISTORY_ROWS = 20


def when(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).strftime("%Y-%m-%d %H:%M")


@router.get("/c/{name}/trials")
def trials(request: ThisRequest, campaign: LabCampaign) -> Response:
    every, asked = campaign.trials()[::-1], request.http.query_params.get("page", "")
    pages = max(1, math.ceil(len(every) / PAGE_ROWS))
    page = min(max(1, int(asked[:9])), pages) if asked.isdecimal() else 1
    shown = every[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]
    log = [entry for entry in campaign.log()[1:] if entry.kind != "undo"]
    return request.page(
        "trials.html",
        campaign,
        layout=campaign.layout,
        rows=[(t, as_scalars(campaign.layout.known_settings(t)) | t.outcomes) for t in shown],
        counts=campaign.counts(),
        best={run for leader in campaign.status().best for run in leader.runs},
        page=page,
        pages=pages,
        history=[(when(entry.time), entry) for entry in log[::-1][:HISTORY_ROWS]],
        last=campaign.undoable(),
    )


@router.get("/c/{name}/trials.csv")
def table(request: ThisRequest, campaign: LabCampaign) -> Response:
    text = as_csv(*campaign.table(), "\r\n")
    return download(f"{campaign.path.stem}-trials.csv", text.encode("utf-8-sig"))


def _named_trial(campaign: LabCampaign, trial: int) -> Trial:
    for one in campaign.trials():
        if one.id == trial:
            return one
    raise NotHere(trial)


NamedTrial = Annotated[Trial, Depends(_named_trial)]


@router.api_route("/c/{name}/trials/{trial}", methods=["GET", "POST"])
def correct(request: ThisRequest, campaign: LabCampaign, trial: NamedTrial) -> Response:
    layout = campaign.layout
    recorded = {f"value:{name}": text for name, text in cells_of(layout, trial).items()}
    entries = request.entries(draft_key(campaign, f"trial {trial.id}"), recorded)
    if request.action == "discard":
        return request.done(f"{request.url}/trials/{trial.id}", entries=entries)

    def work_out() -> Changes:
        typed = [name for name in layout.entries if f"value:{name}" in entries.typed]
        texts = {name: entries[f"value:{name}"].strip() for name in typed}
        if not texts:
            return Changes("amend", "")
        return campaign.plan_correction(trial.id, texts, entries["reason"].strip())

    preview = preview_or_record(request, campaign, work_out) if request.is_post else None
    if preview and preview.is_recorded:
        return request.done(f"{request.url}/trials", f"Trial {trial.id} is corrected.", entries)
    for name in entries.overtaken:
        request.say(
            "caution",
            f"While you were typing, {name.partition(':')[2]} was changed somewhere else, to "
            f"{recorded.get(name) or 'nothing'}. Recording replaces that.",
        )
    versions = campaign.versions(trial.id)
    history = [
        (when(new.trial.changed), Change(old.trial, new.trial).differences(), new.cause)
        for old, new in pairwise(versions)
    ]
    return request.page(
        "trial.html",
        campaign,
        layout=layout,
        trial=trial,
        created=when(trial.created),
        entries=entries,
        preview=preview,
        history=[entry for entry in history if entry[1]],
    )


@router.post("/c/{name}/trials/{trial}/repeat")
def repeat(request: ThisRequest, campaign: LabCampaign, trial: NamedTrial) -> Response:
    for warning in campaign.add(repeats=[trial.id]).warnings:
        request.say("caution", warning)
    return request.done(request.url, f"A repeat of trial {trial.id} will be in the next batch.")


@router.post("/c/{name}/undo")
def undo(request: ThisRequest, campaign: LabCampaign) -> Response:
    """Only the operation that the button named, whatever came after it."""
    back = f"{request.url}/trials" if request.posted.get("_from") == "trials" else request.url
    named, last = request.posted.get("_operation", "")[:9], campaign.undoable()
    if request.action != "yes" and last and named == str(last.id):
        lines = [_undoing(*pair) for pair in campaign.touched(last)]
        return request.page(
            "asking.html",
            campaign,
            question=f"Undo this: {phrases.action(last)}{f', by {last.who}' if last.who else ''}?",
            text=f"That takes back what it did to {counted(len(lines), 'trial')}:",
            lines=lines,
            fields={name: request.posted.get(name, "") for name in ("_operation", "_from")},
            yes="Undo it",
            no="Keep it",
            back=back,
            tab="Trials",
        )
    try:
        undone = campaign.undo(int(named) if named.isdecimal() else -1)
    except InputError as error:
        request.say("caution", error)
        return request.go(back)
    count = counted(len(undone.changes), "trial")
    return request.done(back, f"Undone: {phrases.action(undone.operation)} ({count}).")


def _undoing(before: Trial | None, after: Trial) -> str:
    if before is None:
        return f"trial {after.id} is removed: {show_pairs({**after.params, **after.outcomes})}"
    return Change(after, before).describe()
