"""The calls. Each parses its request, goes through the front door, and gives JSON."""

import asyncio
import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, FastAPI, Header, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from bo_core.errors import InputError
from boflow.api import Campaign, as_json
from boflow.api.requests import Caller, Receipt, Tokens, once, trial_json
from boflow.api.values import Changes
from boflow.app.http import bodies
from boflow.app.http.campaigns import Campaigns
from boflow.app.http.errors import Refusal, as_response
from boflow.app.http.guard import Guard
from boflow.app.http.model import ModelProcess

_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": bodies.ErrorAnswer, "description": text}
    for status, text in {
        400: "The body is not JSON.",
        401: "The token is missing, revoked, or for another folder.",
        404: "There is no such campaign or trial.",
        409: "The record or the campaign file does not allow it.",
        413: "The body is too large.",
        422: "A field is wrong.",
        429: "Too many requests. Try again after Retry-After.",
        503: "The ledger is busy or cannot be written. Try again after Retry-After.",
    }.items()
}
Key = Annotated[
    str | None,
    Header(max_length=255, description="A request that repeats it gets the first one's answer."),
]
TrialId = Annotated[int, Path(ge=0, le=bodies.MAX_ID)]


class Call:
    """One request to a campaign."""

    def __init__(self, request: Request, name: str, key: str | None = None) -> None:
        self.name, self._app = name, request.app.state
        self._campaigns: Campaigns = self._app.campaigns
        self._caller = Caller(request.state.name, _receipt(request, key) if key else None)

    def read(self) -> Campaign:
        return self._campaigns.get(self.name)

    def change(self, act: Callable[[Campaign], Any]) -> Response:
        with self._campaigns.changing(self.name) as campaign:
            return as_response(once(campaign, self._caller, act))

    async def model(self, kind: str, **arguments: Any) -> Any:
        """No thread waits for it, so that no number of these can hold up a `tell`."""
        campaign = await run_in_threadpool(self.read)
        future = self._app.model.submit(kind, self.name, self._caller, **arguments)
        value = await asyncio.wrap_future(future)
        if kind in ("ask", "confirm"):
            await run_in_threadpool(campaign.track)
        return value


def _receipt(request: Request, key: str) -> Receipt:
    """Keys are each name's own. How a body is spaced and ordered makes no difference."""
    body = request.state.body.decode("latin-1")
    with suppress(ValueError, RecursionError):
        body = json.dumps(json.loads(request.state.body or "{}"), sort_keys=True)
    texts = [request.state.name, key], [request.scope["path"], body]
    return Receipt(*(hashlib.sha256(json.dumps(x).encode()).hexdigest()[:32] for x in texts))


async def _reading(request: Request, name: str) -> Call:
    return Call(request, name)


async def _changing(request: Request, name: str, idempotency_key: Key = None) -> Call:
    return Call(request, name, idempotency_key)


Reading = Annotated[Call, Depends(_reading)]
Changing = Annotated[Call, Depends(_changing)]
router = APIRouter(prefix="/campaigns/{name}")


def _known(campaign: Campaign, trial: int) -> int:
    try:
        return campaign.trial(trial).id
    except InputError as error:
        raise Refusal(404, str(error), "trial") from None


def _told(campaign: Campaign, trial: int, changes: Changes) -> dict[str, Any]:
    return trial_json(campaign, campaign.trial(trial)) | {"doubts": changes.warnings}


def _changed(campaign: Campaign, changes: Changes) -> dict[str, Any]:
    trials = [*(campaign.trial(change.after.id) for change in changes.changes), *changes.added]
    return {"trials": [trial_json(campaign, one) for one in trials], "doubts": changes.warnings}


@router.post("/ask", response_model=list[bodies.TrialAnswer])
async def ask(call: Changing, body: bodies.AskBody | None = None) -> Response:
    """New trials to evaluate and tell. There are none once the campaign is finished."""
    body = body or bodies.AskBody.model_validate({})
    return as_response(await call.model("ask", count=body.n, at=body.at or {}, lease=body.lease))


@router.post("/trials/{trial}/steps", response_model=bodies.StepAnswer)
def step(call: Changing, trial: TrialId, body: bodies.StepBody) -> Response:
    """Add a step to a trial's curve, and renew its lease. One that is not to go on has ended."""
    return call.change(lambda c: {"go_on": c.step(_known(c, trial), body.step, body.outcomes)})


@router.post("/trials/{trial}/tell", response_model=bodies.ToldAnswer)
def tell(call: Changing, trial: TrialId, body: bodies.TellBody) -> Response:
    """Record how a trial ended. Telling it again changes nothing, and another value is refused."""
    return call.change(lambda c: _told(c, trial, c.tell(_known(c, trial), **dict(body))))


@router.post("/trials/{trial}/amend", response_model=bodies.ToldAnswer)
def amend(call: Changing, trial: TrialId, body: bodies.AmendBody) -> Response:
    """Correct a trial. Its old values stay in the log."""
    return call.change(
        lambda c: _told(c, trial, c.amend(_known(c, trial), body.values, body.reason))
    )


@router.post("/exclude", response_model=bodies.ChangedAnswer)
def exclude(call: Changing, body: bodies.ExcludeBody) -> Response:
    """Keep trials on record, but neither learn from them nor wait for them."""
    return call.change(lambda c: _changed(c, c.exclude(body.trials, body.reason)))


@router.post("/retry", response_model=bodies.ChangedAnswer)
def retry(call: Changing, body: bodies.RetryBody) -> Response:
    """Queue failed or lost trials again, for a run or the next sheet."""
    return call.change(lambda c: _changed(c, c.retry(body.trials)))


@router.post("/add", response_model=bodies.ChangedAnswer)
def add(call: Changing, body: bodies.AddBody) -> Response:
    """Queue recipes or repeats, for a run or the next sheet."""
    return call.change(
        lambda c: _changed(c, c.add(body.recipes, body.repeat, body.best, body.times))
    )


@router.post("/confirm", response_model=bodies.ChangedAnswer)
async def confirm(call: Changing, body: bodies.ConfirmBody) -> Response:
    """Queue repeats of the answer, or runs of the recommendation."""
    return as_response(await call.model("confirm", **dict(body)))


@router.post("/undo", response_model=bodies.UndoAnswer)
def undo(call: Changing, body: bodies.UndoBody) -> Response:
    """Take back a change. Someone else's needs its number."""

    def take_back(campaign: Campaign) -> dict[str, Any]:
        undone = campaign.take_back(body.number, body.reason)
        trials = [change.after.id for change in undone.changes]
        operation = undone.operation
        return {"description": operation.description, "who": operation.who, "trials": trials}

    return call.change(take_back)


@router.get("/status", response_model=bodies.Answer)
async def status(call: Reading, fit: bool = False) -> Response:
    """As `boflow status --json`. With `fit`, it waits for the model to say which setting leads."""
    if fit:
        return as_response(await call.model("status"))
    return as_response(await run_in_threadpool(lambda: as_json(call.read().status())))


@router.get("/best", response_model=bodies.Answer)
async def best(
    call: Reading,
    at: Annotated[list[str] | None, Query(description="Such as scale=reactor.")] = None,
    weights: Annotated[str | None, Query(description="Such as yield=3,cost=1.")] = None,
) -> Response:
    """As `boflow best --json`."""
    return as_response(await call.model("best", at=at or [], weights=weights))


@router.post("/best", response_model=bodies.Answer)
async def best_with_typed_values(call: Reading, body: bodies.BestBody) -> Response:
    """As `GET /best`."""
    return as_response(await call.model("best", at=body.at, weights=body.weights))


@router.get("/window", response_model=bodies.Answer)
async def window(call: Reading) -> Response:
    """As `boflow window --json`."""
    return as_response(await call.model("window"))


@router.post("/predict", response_model=list[bodies.Answer])
async def predict(
    call: Reading, body: Annotated[bodies.PredictBody | bodies.Rows, Body()]
) -> Response:
    """As `boflow predict --json`. The body may also be the list of settings alone."""
    given = {"settings": body, "noise": False} if isinstance(body, list) else dict(body)
    return as_response(await call.model("predict", **given, as_table=False))


@router.post("/predict/table", response_model=bodies.TableAnswer)
async def predict_as_table(call: Reading, body: bodies.PredictBody) -> Response:
    """As `boflow predict --csv`."""
    return as_response(await call.model("predict", **dict(body), as_table=True))


@router.post("/report", responses={200: {"content": {"text/html": {}}}})
async def report(call: Reading, body: bodies.WeightsBody) -> Response:
    """The report, as one page."""
    page = await call.model("report", weights=body.weights)
    return HTMLResponse(page.encode(errors="replace"))


@router.get("/trials", response_model=list[bodies.TrialAnswer])
def trials(call: Reading) -> Response:
    """As `boflow trials --json`."""
    campaign = call.read()
    with campaign.at_one_moment():
        return as_response([trial_json(campaign, trial) for trial in campaign.trials()])


@router.get("/table", response_model=bodies.TableAnswer)
def table(call: Reading) -> Response:
    """As `boflow trials --csv`."""
    header, rows = call.read().table()
    return as_response({"header": header, "rows": rows})


@router.get("/log", response_model=list[bodies.LogAnswer])
def log(call: Reading) -> Response:
    """As `boflow log --json`."""
    campaign = call.read()
    entries = as_json(campaign.log())
    return as_response([e | {"details": list(map(campaign.mask, e["details"]))} for e in entries])


def create_api(campaigns: Campaigns, model: ModelProcess) -> FastAPI:
    """The application to mount at /api/v1. FastAPI's pages of docs would load from the internet."""
    api = FastAPI(
        title="boflow",
        version="1",
        summary="Ask for trials and tell their results.",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=_REFUSALS,
        dependencies=[Depends(HTTPBearer(auto_error=False, description="From `boflow token`."))],
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.campaigns, api.state.model = campaigns, model
    api.add_middleware(Guard, tokens=Tokens(campaigns.folder.path))
    api.include_router(router)

    @api.get("/campaigns")
    def list_campaigns() -> list[str]:
        """The name of each campaign in the folder, which is its file's stem."""
        return campaigns.names()

    @api.exception_handler(HTTPException)
    def refuse(_: Request, error: HTTPException) -> Response:
        response = Refusal(error.status_code, error.detail).response()
        response.headers.update(error.headers or {})
        return response

    @api.exception_handler(RequestValidationError)
    def explain(_: Request, error: RequestValidationError) -> Response:
        fault = max(error.errors(), key=lambda one: len(one["loc"]))
        if fault["type"] == "json_invalid":
            return Refusal(400, f"The body is not JSON: {fault['ctx']['error']}.").response()
        field = (
            _field(fault["loc"][1:], error.body) if fault["loc"][0] == "body" else fault["loc"][1]
        )
        return Refusal(422, f"{field or 'The body'}: {fault['msg']}.", field or None).response()

    return api


def _field(place: tuple[Any, ...], body: Any) -> str:
    """The keys in pydantic's `place`, which also names the types that it tried."""
    keys = []
    for key in place:
        if (isinstance(body, list) and isinstance(key, int)) or (
            isinstance(body, dict) and key in body
        ):
            keys.append(str(key))
            body = body[key]
    is_missing = not keys and place and str(place[-1]).islower() and str(place[-1]).isidentifier()
    return str(place[-1]) if is_missing else ".".join(keys)
