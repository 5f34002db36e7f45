"""The list of campaigns, the page of one that cannot be opened, and what all pages call on."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fastapi import Response
from fastapi.responses import JSONResponse

from bo_campaign.addresses import HOST, mlflow_page, usual_port
from bo_campaign.bench import awaited_trials, free_name
from bo_campaign.campaign import Campaign
from bo_campaign.config.knowledge import ledger_of
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import RESULTS, Revision
from bo_campaign.text import without_password, write_whole
from bo_campaign.wording import counted, show_result
from bo_core.errors import InputError
from boflow.app.folder import NotHere, version
from boflow.app.visit import View, Visit, state_of
from boflow.status import status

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


def standing(campaign: Campaign) -> Standing:
    facts = status(campaign)
    best = f"{len(facts['best'])} trade-offs" if facts["best"] else ""
    if len(facts["best"]) == 1:
        best = show_result(campaign.goal, campaign.ledger.trial(facts["best"][0]["id"]))
    if not campaign.is_lab:
        words = ("plain", f"Script, {facts['state']}", "MLflow and Prefect", "")
    elif waiting := [trial for trial in awaited_trials(campaign) if not trial.queued]:
        words = ("caution", f"Waiting for {counted(len(waiting), 'result')}", "Enter results", "")
    elif facts["state"] == "finished":
        words = ("good", "Finished", "See what was learnt", "/report")
    elif facts["state"] == "new":
        words = ("info", "Not started", "Get the first batch", "")
    else:
        words = ("info", "Ready for the next batch", "Get the next batch", "")
    results = sum(facts["trials"][name] for name in RESULTS)
    return Standing(campaign.name, *words, facts["goal"], results, best, facts["reason"] or "")


def campaigns(visit: Visit) -> Response:
    listed = {}
    for name in visit.folder.campaigns():
        try:
            listed[name] = standing(visit.folder.campaign(name))
        except Exception as error:  # Whatever ails one campaign, the others stay within reach.
            state = "Cannot be opened"
            listed[name] = Standing(Path(name).stem, "bad", state, "See why", detail=str(error))
    return visit.page("home.html", listed=listed, is_begun=bool(visit.site.drafts.read("new")))


def script_page(visit: Visit, campaign: Campaign) -> Response:
    """A campaign with an objective is only ever shown as its links."""
    prefect = os.environ.get("PREFECT_API_URL", "").strip().rstrip("/").removesuffix("/api")
    links = {
        "MLflow": mlflow_page(campaign.state),
        "Prefect": without_password(prefect) or f"http://{HOST}:{usual_port('prefect')}",
    }
    return visit.page("script.html", campaign, standing=standing(campaign), links=links)


def lab_page(view: Callable[[Visit, Campaign], Response]) -> View:
    """A page of a lab campaign."""

    def page(visit: Visit) -> Response:
        campaign = visit.campaign()
        return view(visit, campaign) if campaign.is_lab else script_page(visit, campaign)

    return page


def trouble(visit: Visit, error: Exception) -> Response:
    """Why a page cannot be shown, and the way back if there is one."""
    revision = None
    with suppress(NotHere, InputError, CampaignError, OSError):
        if isinstance(error, InputError):
            revision = _last_revision(visit)
    file = visit.folder.path / visit.name
    return visit.page(
        "trouble.html",
        name=visit.name,
        error=error,
        revision=revision,
        file_version=version(file) if revision else "",
    )


def _last_revision(visit: Visit) -> Revision | None:
    """The campaign file as it was last used, if it has changed since and that would do."""
    path = visit.folder.file(visit.name)
    visit.folder.state(path)
    for revision in Ledger(ledger_of(path)).revisions()[-1:]:
        visit.folder.tried(path, revision.text)
        with suppress(InputError):
            visit.campaign()
            return None
        return revision
    return None


def revert(visit: Visit) -> Response:
    path = visit.folder.file(visit.name)
    revision = _last_revision(visit)
    if revision is None or version(path) != visit.posted.get("_version"):
        visit.say("caution", "The file has changed meanwhile, and is left as it is.")
        return visit.go(visit.url)
    kept = visit.folder.inside(free_name(visit.folder.path, f"{path.name}.faulty"))
    shutil.copyfile(path, kept)
    write_whole(path, revision.text.encode())
    return visit.done(visit.url, f"The set-up is as it was. The faulty one is kept as {kept.name}.")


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
    "POST /c/{name}/revert": revert,
}
