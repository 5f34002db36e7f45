"""The list of campaigns, the links of a script's campaign, and what every page calls on."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fastapi import Response
from fastapi.responses import JSONResponse

from bo_core.errors import InputError
from bo_core.status import Status
from boflow.api import Campaign
from boflow.api.system import HOST, usual_port, without_password
from boflow.api.values import CampaignError, LedgerDamaged, counted, show_result
from boflow.app.folder import NotHere
from boflow.app.visit import View, Visit, state_of

_UNOPENED = ("Cannot be opened", "See why")
_STATIC = Path(__file__).parent.parent / "static"
_MEDIA_TYPES = {"app.css": "text/css", "app.js": "text/javascript", "icon.svg": "image/svg+xml"}


@dataclass(frozen=True)
class Standing:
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


def standing(campaign: Campaign) -> Standing:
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
    return Standing(campaign.name, *words, facts.goal, results, best, detail, best_word)


def campaigns(visit: Visit) -> Response:
    listed = {}
    for name in visit.folder.campaigns():
        try:
            listed[name] = standing(visit.folder.campaign(name))
        except Exception as error:  # Whatever ails one campaign, the others stay within reach.
            is_damaged = isinstance(error, LedgerDamaged)
            words = ("Its record is damaged", "Restore it") if is_damaged else _UNOPENED
            detail = "" if is_damaged else str(error)
            listed[name] = Standing(Path(name).stem, "bad", *words, detail=detail)
    return visit.page("home.html", listed=listed, is_begun=bool(visit.site.drafts.read("new")))


def script_page(visit: Visit, campaign: Campaign) -> Response:
    """A campaign with an objective is only ever shown as its links."""
    prefect = os.environ.get("PREFECT_API_URL", "").strip().rstrip("/").removesuffix("/api")
    links = {
        "MLflow": campaign.mlflow_page(),
        "Prefect": without_password(prefect) or f"http://{HOST}:{usual_port('prefect')}",
    }
    return visit.page("script.html", campaign, standing=standing(campaign), links=links)


def lab_page(view: Callable[[Visit, Campaign], Response]) -> View:
    """A page of a lab campaign."""

    def page(visit: Visit) -> Response:
        campaign = visit.campaign()
        return view(visit, campaign) if campaign.is_lab else script_page(visit, campaign)

    return page


def keep_draft(visit: Visit) -> Response:
    with suppress(KeyError, ValueError, AttributeError):
        fields = json.loads(visit.posted["fields"])
        if all(isinstance(text, str | None) for text in fields.values()):
            visit.site.drafts.update(visit.posted["key"], fields)
            return Response(status_code=204)
    return Response(status_code=400)


def current_state(visit: Visit) -> Response:
    """What an open page asks, to learn of changes that were made elsewhere."""
    with suppress(InputError, CampaignError):
        return JSONResponse(state_of(visit.campaign()))
    return JSONResponse("")


def static(visit: Visit) -> Response:
    # The types are listed, because Windows' registry may give others.
    if (name := visit.request.path_params["file"]) not in _MEDIA_TYPES:
        raise NotHere(name)
    return Response((_STATIC / name).read_bytes(), media_type=_MEDIA_TYPES[name])


ROUTES: dict[str, View] = {
    "GET /": campaigns,
    "GET /static/{file}": static,
    "GET /ready": lambda _: Response(status_code=204),
    "POST /draft": keep_draft,
    "GET /c/{name}/state": current_state,
}
