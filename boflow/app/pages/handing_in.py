"""A filled-in sheet, or a table of earlier results: its preview, and its recording."""

from __future__ import annotations

from contextlib import suppress

from fastapi import APIRouter, Response

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.starting import table_for, worksheets
from boflow.api.values import Changes, FaultKind, counted
from boflow.app import uploads
from boflow.app.pages.home import LabCampaign
from boflow.app.previews import preview_or_record
from boflow.app.visit import Visit, Visiting

router = APIRouter()

_SKIPPED: tuple[FaultKind, ...] = ("empty", "far", "unknown choice")


@router.post("/c/{name}/sheet")
def receive_sheet(visit: Visiting, _: LabCampaign) -> Response:
    return _receive("sheet", visit)


@router.post("/c/{name}/earlier")
def receive_earlier(visit: Visiting, _: LabCampaign) -> Response:
    return _receive("earlier", visit)


@router.api_route("/c/{name}/sheet/{key}", methods=["GET", "POST"])
def hand_in_sheet(visit: Visiting, campaign: LabCampaign, key: str) -> Response:
    return _hand_in("sheet", visit, campaign, key)


@router.api_route("/c/{name}/earlier/{key}", methods=["GET", "POST"])
def hand_in_earlier(visit: Visiting, campaign: LabCampaign, key: str) -> Response:
    return _hand_in("earlier", visit, campaign, key)


def _receive(kind: str, visit: Visit) -> Response:
    try:
        return visit.go(f"{visit.url}/{kind}/{visit.received()}")
    except InputError as error:
        visit.say("bad", error)
        return visit.go(visit.url)


def _hand_in(kind: str, visit: Visit, campaign: Campaign, key: str) -> Response:
    """`kind` is sheet or earlier."""
    layout = campaign.layout
    path, entries = visit.folder.upload(key), visit.entries(f"{visit.name}/{kind}/{key}")
    if visit.action == "discard":
        return visit.done(f"{visit.url}/{kind}/{key}", entries=entries)
    options, amend = uploads.reading_options(entries), bool(visit.posted.get("_amend"))

    def work_out() -> Changes:
        if kind == "earlier":
            skip = _SKIPPED if entries["skip_faulty"] else ()
            return campaign.plan_import(path, options, skip=skip, amend=amend)
        trust = bool(entries["trust"])
        return campaign.plan_sheet(path, options, trust, amend)

    preview = preview_or_record(visit, campaign, work_out)
    if preview.changes and preview.is_recorded:
        count = counted(len(preview.changes), "trial")
        return visit.done(visit.url, f"Recorded {count} from {path.name}.", entries)
    table = None
    with suppress(InputError):  # The preview says why.
        mapped = [entries[f"column:{name}"] for name in layout.names if entries[f"column:{name}"]]
        found = table_for(campaign, path, options, mapped)
        table = uploads.shown_table(found, preview.findings, entries, [*layout.advice, layout.mark])
    return visit.page(
        "hand_in.html",
        campaign,
        kind=kind,
        file=path.name,
        entries=entries,
        preview=preview,
        amend=amend,
        table=table,
        worksheets=worksheets(path),
        mappable=[*layout.outcomes, *layout.parameters, *layout.records],
    )
