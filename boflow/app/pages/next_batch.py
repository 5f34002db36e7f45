"""The next batch at one press, and its progress while the model works."""

from __future__ import annotations

from functools import partial

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.campaign import MADE_ELSEWHERE
from boflow.api.values import CampaignError, Outdated, SheetRequest, Suggestion, counted, positive
from boflow.app.drafts import Entries
from boflow.app.jobs import Background
from boflow.app.page_request import PageRequest, ThisRequest
from boflow.app.pages.cells import trial_of, unrecorded
from boflow.app.pages.home import LabCampaign

router = APIRouter()

STAGES = {
    "fit": "Learning from the results",
    "sample": "Weighing what is still uncertain",
    "choose": "Choosing the recipes",
}


def options(request: PageRequest) -> Entries:
    """The draft of the batch's size, and of the settings that are held."""
    return request.site.drafts.entries(f"{request.name}/next")


@router.post("/c/{name}/next")
def start(request: ThisRequest, campaign: LabCampaign) -> Response:
    entries, layout = request.entries(f"{request.name}/next"), campaign.layout
    seen, job = campaign.bench().next_number, request.site.jobs.get(request.name, "batch")
    if job and not job.future.done():
        return request.go(request.url)
    if request.posted.get("_batches") != str(seen):
        request.say("caution", MADE_ELSEWHERE)
        return request.go(request.url)
    if request.action not in ("yes", "queued") and (typed := unrecorded(request, campaign)):
        return _ask_first(request, campaign, typed)
    try:
        size = entries["count"].strip()
        count = positive(int(size) if size.isdecimal() else size, "Recipes") if size else None
        texts = {name: text for name in layout.parameters if (text := entries[f"at:{name}"])}
        at = campaign.settings_from(texts) if texts else {}
        wanted = SheetRequest(count, at=at, only_queued=request.action == "queued")
    except InputError as error:
        request.say("bad", error)
        return request.go(request.url)

    def work(job: Background) -> Suggestion:
        suggestion = campaign.next_batch(wanted, seen, partial(setattr, job, "stage"))
        if suggestion.trials:
            request.site.drafts.forget(entries)
        return suggestion

    request.site.jobs.start(request.name, "batch", object(), work)
    return request.done(request.url)


def _ask_first(request: PageRequest, campaign: Campaign, typed: dict[str, str]) -> Response:
    return request.page(
        "asking.html",
        campaign,
        question="Some results are typed, but not recorded",
        text="A new batch would be chosen without them:",
        lines=[
            f"trial {trial_of(field)}: {field.partition(':')[2]} = {text or 'nothing'}"
            for field, text in typed.items()
        ],
        fields={"_batches": request.posted["_batches"]},
        yes="Get the batch without them",
        no="Record them first",
        back=request.url,
        tab="Batch",
    )


def progress_or_news(request: PageRequest, campaign: Campaign) -> Response | None:
    """The page of progress while a batch is chosen. Afterwards, its news are said once."""
    job = request.site.jobs.get(request.name, "batch")
    if job is None:
        return None
    if not job.future.done():
        title = "Choosing the next batch"
        return request.page("working.html", campaign, title=title, kind="batch", stages=STAGES)
    request.site.jobs.drop(request.name, "batch")
    try:
        suggestion: Suggestion = job.result()
    except (InputError, CampaignError) as error:
        request.say("caution" if isinstance(error, Outdated) else "bad", error)
        return None
    if suggestion.trials:
        request.say("good", f"The new batch has {counted(len(suggestion.trials), 'trial')}.")
    else:
        request.say("caution", f"No batch was made: {suggestion.reason}.")
    for warning in suggestion.warnings:
        request.say("caution", warning)
    return None


@router.get("/c/{name}/progress/{kind}")
def progress(request: ThisRequest, kind: str) -> Response:
    job = request.site.jobs.get(request.name, kind)
    return JSONResponse({"done": not job or job.future.done(), "stage": job.stage if job else ""})
