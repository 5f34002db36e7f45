"""The list of campaigns, the links of a script's campaign, and what every page calls on."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Response
from fastapi.responses import JSONResponse

from bo_core.errors import InputError
from bo_core.status import Status
from boflow.api import Campaign
from boflow.api.system import HOST, usual_port, without_password
from boflow.api.values import CampaignError, LedgerDamaged, counted, show_result
from boflow.app.page_request import Answered, PageRequest, ThisRequest, state_of

router = APIRouter()

_UNOPENED = ("Cannot be opened", "See why")


@dataclass(frozen=True)
class CampaignSummary:
    """Where a campaign stands, and the `step` that comes next, at its address + `step_path`."""

    title: str
    tone: str
    state: str
    step: str
    step_path: str = ""
    goal: str = ""
    results: int = 0
    best: str = ""
    detail: str = ""
    best_word: str = "best"


def summary(campaign: Campaign) -> CampaignSummary:
    facts = campaign.status()
    best = f"a choice of {len(facts.best)} trade-offs" if facts.best else ""
    if len(facts.best) == 1:
        best = show_result(campaign.goal, facts.best[0].trial)
    if not campaign.is_lab:
        words = ("plain", f"Script, {facts.state}", "MLflow and Prefect", "")
    elif waiting := campaign.bench().waiting:
        words = ("caution", f"Waiting for {counted(len(waiting), 'result')}", "Enter results", "")
    elif facts.state == "finished":
        words = ("good", "Finished", "See what was learnt", "/report")
    elif facts.state == "new":
        words = ("info", "Not started", "Get the first batch", "")
    else:
        words = ("info", "Ready for the next batch", "Get the next batch", "")
    results = sum(facts.trials[status] for status in Status if status.teaches)
    detail, best_word = facts.reason or "", "best measured" if facts.provisional else "best"
    return CampaignSummary(campaign.name, *words, facts.goal, results, best, detail, best_word)


@router.get("/")
def campaigns(request: ThisRequest) -> Response:
    listed = {}
    for name in request.folder.campaigns():
        try:
            listed[name] = summary(request.folder.campaign(name))
        except Exception as error:  # Whatever ails one campaign, the others stay within reach.
            is_damaged = isinstance(error, LedgerDamaged)
            words = ("Its record is damaged", "Restore it") if is_damaged else _UNOPENED
            detail = "" if is_damaged else str(error)
            listed[name] = CampaignSummary(Path(name).stem, "bad", *words, detail=detail)
    return request.page("home.html", listed=listed, is_begun=bool(request.site.drafts.read("new")))


def script_page(request: PageRequest, campaign: Campaign) -> Response:
    """A campaign with an objective is only ever shown as its links."""
    prefect = os.environ.get("PREFECT_API_URL", "").strip().rstrip("/").removesuffix("/api")
    links = {
        "MLflow": campaign.mlflow_page(),
        "Prefect": without_password(prefect) or f"http://{HOST}:{usual_port('prefect')}",
    }
    return request.page("script.html", campaign, summary=summary(campaign), links=links)


def _lab_campaign(request: ThisRequest) -> Campaign:
    campaign = request.campaign()
    if not campaign.is_lab:
        raise Answered(script_page(request, campaign))
    return campaign


LabCampaign = Annotated[Campaign, Depends(_lab_campaign)]
"""The campaign in the address. One with an objective gets its own page instead."""


@router.get("/ready", status_code=204)
def ready() -> None:
    """What an open page asks, to learn that the server is up."""


@router.post("/draft")
def keep_draft(request: ThisRequest) -> Response:
    with suppress(KeyError, ValueError, AttributeError):
        fields = json.loads(request.posted["fields"])
        if all(isinstance(text, str | None) for text in fields.values()):
            request.site.drafts.update(request.posted["key"], fields)
            return Response(status_code=204)
    return Response(status_code=400)


@router.get("/c/{name}/state")
def current_state(request: ThisRequest) -> Response:
    """What an open page asks, to learn of changes that were made elsewhere."""
    with suppress(InputError, CampaignError):
        return JSONResponse(state_of(request.campaign()))
    return JSONResponse("")
