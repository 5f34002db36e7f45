"""What was learnt: the report, and the predicted outcome of a recipe."""

from __future__ import annotations

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from bo_core.errors import InputError
from bo_core.records import Point
from bo_core.status import Status
from boflow.api import Campaign
from boflow.api.values import (
    Best,
    CampaignError,
    OperatingWindow,
    TableError,
    counted,
    show_gains,
    show_interval,
    show_pairs,
    show_range,
    show_verdict,
)
from boflow.app.jobs import Background
from boflow.app.page_request import PageRequest, ThisRequest, cell_text
from boflow.app.pages.batch import download
from boflow.app.pages.home import LabCampaign

router = APIRouter()

# The report's scripts are inline. In a sandbox it has an origin of its own, and no cookie.
_REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; frame-ancestors 'self'"
)


def _report_job(request: PageRequest, campaign: Campaign) -> Background:
    def work(job: Background) -> str:
        from boflow.report import render

        job.stage = "report"
        return render(campaign)

    # The folder gives another object once anything that the report rests on has changed.
    return request.site.jobs.start(request.name, "report", campaign, work)


@router.get("/c/{name}/report")
def report(request: ThisRequest, campaign: LabCampaign) -> Response:
    if not campaign.trials(Status.COMPLETED):
        return request.page("no_results.html", campaign, kind="report")
    job = _report_job(request, campaign)
    if not job.future.done():
        stages = {"report": "Fitting the model to the latest results, and drawing the charts"}
        title = "Bringing the report up to date"
        return request.page("working.html", campaign, title=title, kind="report", stages=stages)
    job.result()
    return request.page("report.html", campaign)


@router.get("/c/{name}/report.html")
def report_itself(request: ThisRequest, campaign: LabCampaign) -> Response:
    page = _report_job(request, campaign).result()
    if "download" in request.http.query_params:
        return download(f"{campaign.path.stem}-report.html", page.encode())
    return HTMLResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})


@router.api_route("/c/{name}/predict", methods=["GET", "POST"])
def predict(request: ThisRequest, campaign: LabCampaign) -> Response:
    completed, layout = campaign.trials(Status.COMPLETED), campaign.layout
    if not completed:
        return request.page("no_results.html", campaign, kind="predict")
    start = next((leader.trial for leader in campaign.status().best), completed[0])
    recorded = {f"value:{name}": cell_text(x) for name, x in start.params.items()}
    entries = request.entries(f"{request.name}/predict", recorded)
    if request.action == "discard":
        return request.done(f"{request.url}/predict", entries=entries)
    faults, prediction = {}, None
    if request.is_post:
        # The recipe is the one on the screen, even if the best trial has changed meanwhile.
        entries.typed = {name: text for name, text in request.posted.items() if name[:1] != "_"}
        texts = {n: text for n in layout.parameters if (text := entries[f"value:{n}"].strip())}
        try:
            values = campaign.settings_from(texts, [start.params])
            point = campaign.problem.space.checked_point(values, known=start.params)
            if request.action == "add":
                for warning in campaign.add(recipes=[point]).warnings:
                    request.say("caution", warning)
                return request.done(request.url, "Your recipe will be in the next batch.")
            prediction = _prediction(request, campaign, point)
        except TableError as error:
            faults = {fault.name: fault.message for fault in error.faults}
        except (InputError, CampaignError) as error:
            request.say("bad", error)
    return request.page(
        "predict.html",
        campaign,
        layout=layout,
        entries=entries,
        start=start,
        faults=faults,
        prediction=prediction,
    )


def _prediction(request: PageRequest, campaign: Campaign, point: Point) -> dict[str, Any]:
    jobs = request.site.jobs
    findings = jobs.start(request.name, "model", campaign, lambda _: campaign.findings()).result()
    (expected,), (one_run,) = jobs.run(
        lambda: (findings.predict([point]), findings.predict([point], noise=True))
    )
    true, measured = expected.prediction, one_run.prediction
    rows = [
        (name, *show_interval(true[name]), show_interval(measured[name])[1])
        if true[name].low < true[name].high
        else (name, show_interval(true[name])[0], "", "")
        for name in true
    ]
    return {"rows": rows, "chance": expected.chance, "warnings": expected.warnings}


@router.get("/c/{name}/outlook")
def outlook(request: ThisRequest, campaign: LabCampaign) -> Response:
    """A part of the Batch page, which fetches it once it has been shown."""

    def work(_: Background) -> tuple[Best, OperatingWindow | None]:
        findings = campaign.findings()
        return findings.best(), findings.window() if campaign.goal.constraints else None

    answer, window = request.site.jobs.start(request.name, "outlook", campaign, work).result()
    ranges, units = window.ranges if window else {}, campaign.layout.unit_of
    return request.page(
        "outlook.html",
        campaign,
        answer=answer,
        recipe=show_pairs(answer.params or {}),
        verdict=show_verdict(len(answer.runs), answer.confirmed),
        window=window,
        centre=show_pairs(window.centre or {}) if window else "",
        ranges=[(name, f"{show_range(x)} {units.get(name, '')}") for name, x in ranges.items()],
        gains=show_gains(campaign.goal, answer.gains) if answer.gains else "",
    )


@router.post("/c/{name}/confirm")
def confirm(request: ThisRequest, campaign: LabCampaign) -> Response:
    """Queue three runs of the answer, or of the recommendation."""
    recommended = request.action == "recommended"
    try:
        changes = request.site.jobs.run(lambda: campaign.confirm(recommended=recommended))
    except InputError as error:
        request.say("caution", error)
        return request.go(f"{request.url}/report")
    for warning in changes.warnings:
        request.say("caution", warning)
    runs, reason = counted(len(changes), "run"), changes.added[0].reason
    return request.done(request.url, f"The next batch will have {runs} to confirm: {reason}.")
