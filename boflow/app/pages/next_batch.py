"""The next batch at one press, and its progress while the model works."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from fastapi import Response
from fastapi.responses import JSONResponse

from bo_campaign.bench import SheetRequest, Suggestion, next_sheet
from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError, Outdated
from bo_campaign.record.operations import positive
from bo_campaign.running.chooser import Steps
from bo_campaign.sheets import assignments
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.records import History
from boflow.app.drafts import Entries
from boflow.app.jobs import Job
from boflow.app.pages.home import lab_page
from boflow.app.visit import View, Visit

STAGES = {
    "fit": "Learning from the results",
    "sample": "Weighing what is still uncertain",
    "choose": "Choosing the recipes",
}
_MADE_ELSEWHERE = (
    "The campaign has moved on since that page was shown, so no further batch was made. "
    "This is how it stands now."
)


def options(visit: Visit) -> Entries:
    """The draft of the batch's size, and of the settings that are held."""
    return visit.site.drafts.entries(f"{visit.name}/next")


def start(visit: Visit, campaign: Campaign) -> Response:
    entries, layout = visit.entries(f"{visit.name}/next"), campaign.layout
    seen, job = campaign.ledger.next_batch_number(), visit.site.jobs.get(visit.name, "batch")
    if job and not job.future.done():
        return visit.go(visit.url)
    if visit.posted.get("_batches") != str(seen):
        visit.say("caution", _MADE_ELSEWHERE)
        return visit.go(visit.url)
    try:
        size = entries["count"].strip()
        count = positive(int(size) if size.isdecimal() else size, "Recipes") if size else None
        texts = {name: text for name in layout.parameters if (text := entries[f"at:{name}"])}
        request = SheetRequest(count, at=assignments.typed(layout, texts)[0] if texts else {})
    except InputError as error:
        visit.say("bad", error)
        return visit.go(visit.url)

    def work(job: Job) -> Suggestion:
        suggestion = next_sheet(campaign, request, steps=_steps(job, seen))
        if suggestion.trials:
            visit.site.drafts.forget(entries)
        return suggestion

    visit.site.jobs.start(visit.name, "batch", object(), work)
    return visit.done(visit.url)


def _steps(job: Job, batches: int) -> Steps:
    """The core's steps, which say how far they are."""
    from bo_core import steps

    def staged(stage: str, step: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        job.stage = stage
        return step(*arguments, **options)

    def fit(problem: Any, history: History) -> Any:
        # This runs in the campaign's turn to choose, which a command may have had just before.
        if history.batch != batches:
            raise Outdated(_MADE_ELSEWHERE)
        return staged("fit", steps.fit, problem, history)

    return Steps(
        fit, partial(staged, "sample", steps.sample), partial(staged, "choose", steps.choose)
    )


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


def progress(visit: Visit) -> Response:
    job = visit.site.jobs.get(visit.name, visit.request.path_params["kind"])
    return JSONResponse({"done": not job or job.future.done(), "stage": job.stage if job else ""})


ROUTES: dict[str, View] = {
    "POST /c/{name}/next": lab_page(start),
    "GET /c/{name}/progress/{kind}": progress,
}
