"""What was learnt: the report, and the predicted outcome of a recipe."""

from __future__ import annotations

from typing import Any

from fastapi import Response
from fastapi.responses import HTMLResponse

from bo_campaign.answers.model import prediction_doubts
from bo_campaign.answers.progress import best_trials
from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.findings import TableError
from bo_campaign.sheets import assignments
from bo_campaign.wording import show_interval
from bo_core.errors import InputError
from bo_core.records import Point
from bo_core.status import Status
from boflow import answers
from boflow.app.jobs import Job
from boflow.app.pages.batch import download
from boflow.app.pages.home import lab_page
from boflow.app.visit import View, Visit, cell_text

# The report's scripts are inline. In a sandbox it has an origin of its own, and no cookie.
_REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; frame-ancestors 'self'"
)


def _report_job(visit: Visit, campaign: Campaign) -> Job:
    def work(job: Job) -> str:
        from boflow.report import render

        job.stage = "report"
        return render(campaign)

    # The folder gives another object once anything that the report rests on has changed.
    return visit.site.jobs.start(visit.name, "report", campaign, work)


def report(visit: Visit, campaign: Campaign) -> Response:
    if not campaign.ledger.trials(Status.COMPLETED):
        return visit.page("no_results.html", campaign, kind="report")
    job = _report_job(visit, campaign)
    if not job.future.done():
        stages = {"report": "Fitting the model to the latest results, and drawing the charts"}
        title = "Bringing the report up to date"
        return visit.page("working.html", campaign, title=title, kind="report", stages=stages)
    job.result()
    return visit.page("report.html", campaign)


def report_itself(visit: Visit, campaign: Campaign) -> Response:
    page = _report_job(visit, campaign).result()
    if "download" in visit.request.query_params:
        return download(f"{campaign.path.stem}-report.html", page.encode())
    return HTMLResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})


def predict(visit: Visit, campaign: Campaign) -> Response:
    completed, layout = campaign.ledger.trials(Status.COMPLETED), campaign.layout
    if not completed:
        return visit.page("no_results.html", campaign, kind="predict")
    start = (best_trials(campaign.goal, completed) or completed)[0]
    recorded = {f"value:{name}": cell_text(x) for name, x in start.params.items()}
    entries = visit.entries(f"{visit.name}/predict", recorded)
    if visit.action == "discard":
        return visit.done(f"{visit.url}/predict", entries=entries)
    faults, prediction = {}, None
    if visit.is_post:
        # The recipe is the one on the screen, even if the best trial has changed meanwhile.
        entries.typed = {name: text for name, text in visit.posted.items() if name[:1] != "_"}
        texts = {n: text for n in layout.parameters if (text := entries[f"value:{n}"].strip())}
        try:
            values = assignments.typed(layout, texts, [start.params])[0]
            point = campaign.problem.space.checked_point(values, known=start.params)
            if visit.action == "add":
                for warning in campaign.add(recipes=[point]).warnings:
                    visit.say("caution", warning)
                return visit.done(visit.url, "Your recipe will be in the next batch.")
            prediction = _prediction(visit, campaign, point)
        except TableError as error:
            faults = {fault.name: fault.message for fault in error.faults}
        except (InputError, CampaignError) as error:
            visit.say("bad", error)
    return visit.page(
        "predict.html",
        campaign,
        layout=layout,
        entries=entries,
        start=start,
        faults=faults,
        prediction=prediction,
    )


def _prediction(visit: Visit, campaign: Campaign, point: Point) -> dict[str, Any]:
    jobs = visit.site.jobs
    fit = jobs.start(visit.name, "model", campaign, lambda _: answers.fitted_model(campaign))
    model = fit.result()
    (true,), (measured,), (chance,), warnings = jobs.run(
        lambda: (
            model.predict([point]),
            model.predict([point], noise=True),
            model.success_probability([point]),
            prediction_doubts(campaign, model, point),
        )
    )
    if answers.is_beyond_ranges(campaign, point):
        warnings.append("This recipe lies outside the ranges, so the model extrapolates.")
    if why := campaign.problem.space.violation(point):
        warnings.append(f"The set-up rules this recipe out: {why}")
    rows = [
        (name, *show_interval(true[name]), show_interval(measured[name])[1])
        if true[name].low < true[name].high
        else (name, show_interval(true[name])[0], "", "")
        for name in true
    ]
    return {"rows": rows, "chance": chance, "warnings": warnings}


ROUTES: dict[str, View] = {
    "GET /c/{name}/report": lab_page(report),
    "GET /c/{name}/report.html": lab_page(report_itself),
    "GET,POST /c/{name}/predict": lab_page(predict),
}
