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
from boflow.app.jobs import Job
from boflow.app.pages.home import LabCampaign
from boflow.app.visit import Visit, Visiting

router = APIRouter()

STAGES = {
    "fit": "Learning from the results",
    "sample": "Weighing what is still uncertain",
    "choose": "Choosing the recipes",
}


def options(visit: Visit) -> Entries:
    """The draft of the batch's size, and of the settings that are held."""
    return visit.site.drafts.entries(f"{visit.name}/next")


@router.post("/c/{name}/next")
def start(visit: Visiting, campaign: LabCampaign) -> Response:
    entries, layout = visit.entries(f"{visit.name}/next"), campaign.layout
    seen, job = campaign.bench().next_number, visit.site.jobs.get(visit.name, "batch")
    if job and not job.future.done():
        return visit.go(visit.url)
    if visit.posted.get("_batches") != str(seen):
        visit.say("caution", MADE_ELSEWHERE)
        return visit.go(visit.url)
    try:
        size = entries["count"].strip()
        count = positive(int(size) if size.isdecimal() else size, "Recipes") if size else None
        texts = {name: text for name in layout.parameters if (text := entries[f"at:{name}"])}
        request = SheetRequest(count, at=campaign.settings_from(texts) if texts else {})
    except InputError as error:
        visit.say("bad", error)
        return visit.go(visit.url)

    def work(job: Job) -> Suggestion:
        suggestion = campaign.next_batch(request, seen, partial(setattr, job, "stage"))
        if suggestion.trials:
            visit.site.drafts.forget(entries)
        return suggestion

    visit.site.jobs.start(visit.name, "batch", object(), work)
    return visit.done(visit.url)


def progress_or_news(visit: Visit, campaign: Campaign) -> Response | None:
    """The page of progress while a batch is chosen. Afterwards, its news are said once."""
    job = visit.site.jobs.get(visit.name, "batch")
    if job is None:
        return None
    if not job.future.done():
        title = "Choosing the next batch"
        return visit.page("working.html", campaign, title=title, kind="batch", stages=STAGES)
    visit.site.jobs.drop(visit.name, "batch")
    try:
        suggestion: Suggestion = job.result()
    except (InputError, CampaignError) as error:
        visit.say("caution" if isinstance(error, Outdated) else "bad", error)
        return None
    if suggestion.trials:
        visit.say("good", f"The new batch has {counted(len(suggestion.trials), 'trial')}.")
    else:
        visit.say("caution", f"No batch was made: {suggestion.reason}.")
    for warning in suggestion.warnings:
        visit.say("caution", warning)
    return None


@router.get("/c/{name}/progress/{kind}")
def progress(visit: Visiting, kind: str) -> Response:
    job = visit.site.jobs.get(visit.name, kind)
    return JSONResponse({"done": not job or job.future.done(), "stage": job.stage if job else ""})
