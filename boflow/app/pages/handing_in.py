"""A filled-in sheet, or a table of earlier results: its preview, and its recording."""

from __future__ import annotations

from contextlib import suppress

from fastapi import APIRouter, Response

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.starting import table_for, worksheets
from boflow.api.values import Changes, FaultKind, counted
from boflow.app import uploads
from boflow.app.page_request import PageRequest, ThisRequest
from boflow.app.pages.cells import forget_typed
from boflow.app.pages.home import LabCampaign
from boflow.app.previews import preview_or_record

router = APIRouter()

_SKIPPED: tuple[FaultKind, ...] = ("empty", "far", "unknown choice")


@router.post("/c/{name}/sheet")
def receive_sheet(request: ThisRequest, _: LabCampaign) -> Response:
    return _receive("sheet", request)


@router.post("/c/{name}/earlier")
def receive_earlier(request: ThisRequest, _: LabCampaign) -> Response:
    return _receive("earlier", request)


@router.api_route("/c/{name}/sheet/{key}", methods=["GET", "POST"])
def hand_in_sheet(request: ThisRequest, campaign: LabCampaign, key: str) -> Response:
    return _hand_in("sheet", request, campaign, key)


@router.api_route("/c/{name}/earlier/{key}", methods=["GET", "POST"])
def hand_in_earlier(request: ThisRequest, campaign: LabCampaign, key: str) -> Response:
    return _hand_in("earlier", request, campaign, key)


def _receive(kind: str, request: PageRequest) -> Response:
    try:
        return request.go(f"{request.url}/{kind}/{request.received()}")
    except InputError as error:
        request.say("bad", error)
        return request.go(request.url)


def _hand_in(kind: str, request: PageRequest, campaign: Campaign, key: str) -> Response:
    """`kind` is sheet or earlier."""
    layout = campaign.layout
    path, entries = request.folder.upload(key), request.entries(f"{request.name}/{kind}/{key}")
    if request.action == "discard":
        return request.done(f"{request.url}/{kind}/{key}", entries=entries)
    options, amend = uploads.reading_options(entries), bool(request.posted.get("_amend"))

    def work_out() -> Changes:
        if kind == "earlier":
            skip = _SKIPPED if entries["skip_faulty"] else ()
            return campaign.plan_import(path, options, skip=skip, amend=amend)
        trust = bool(entries["trust"])
        return campaign.plan_sheet(path, options, trust, amend)

    preview = preview_or_record(request, campaign, work_out)
    if preview.changes and preview.is_recorded:
        forget_typed(request, campaign, preview.changes)
        count = counted(len(preview.changes), "trial")
        return request.done(request.url, f"Recorded {count} from {path.name}.", entries)
    table = None
    with suppress(InputError):  # The preview says why.
        mapped = [entries[f"column:{name}"] for name in layout.names if entries[f"column:{name}"]]
        found = table_for(campaign, path, options, mapped)
        table = uploads.shown_table(found, preview.findings, entries, [*layout.advice, layout.mark])
    return request.page(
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
