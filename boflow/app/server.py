"""The web application, and the server that runs it."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

from bo_core.errors import InputError
from boflow.api.values import CampaignError
from boflow.app.access import HEADERS, MAX_FORM_BYTES, Address, intercept, listen
from boflow.app.folder import Folder, NotHere
from boflow.app.pages import (
    batch,
    columns,
    handing_in,
    home,
    learnt,
    next_batch,
    setup,
    trials,
    trouble,
)
from boflow.app.visit import Site, View, Visit

MAX_FIELDS = 200_000

_PAGES = (home, columns, setup, batch, next_batch, handing_in, trials, learnt, trouble)
_NOT_HERE = "There is no such page. What it showed may have been renamed or removed."
_UNEXPECTED = (
    "Something went wrong that should not have. What was recorded is safe, and what you typed is "
    "kept. The window in which boflow runs has the details."
)


def create_app(site: Site, address: Address) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)

    @app.middleware("http")
    async def guard(request: Request, go_on: Callable[[Request], Awaitable[Response]]) -> Response:
        response = intercept(address, request, site.refuse) or await go_on(request)
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.exception_handler(HTTPException)
    def explain(_: Request, error: HTTPException) -> Response:
        is_unreadable = error.status_code == 400
        text = f"The form could not be read: {error.detail}" if is_unreadable else _NOT_HERE
        return site.refuse(error.status_code, text)

    for page in _PAGES:
        for route, view in page.ROUTES.items():
            methods, path = route.split(" ")
            app.add_api_route(path, _endpoint(site, view), methods=methods.split(","))
    return app


def _endpoint(site: Site, view: View) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        limits = {"max_files": 1, "max_fields": MAX_FIELDS, "max_part_size": MAX_FORM_BYTES}
        async with request.form(**limits) as form:
            return await run_in_threadpool(_answer, view, Visit(site, request, form))

    return endpoint


def _answer(view: View, visit: Visit) -> Response:
    site, path = visit.site, visit.request.url.path
    try:
        if not visit.is_post:
            return view(visit)
        visit.receipt = hashlib.sha256(json.dumps([path, visit.posted]).encode()).hexdigest()
        with site.turns[path]:
            if visit.receipt in site.answered:
                return RedirectResponse(site.answered[visit.receipt], 303)
            return view(visit)
    except NotHere:
        return site.refuse(404, _NOT_HERE)
    except (InputError, CampaignError, OSError) as error:
        return trouble.explain(visit, error)
    except Exception:
        logging.getLogger(__name__).exception("The page %r failed.", path)
        return site.refuse(500, _UNEXPECTED)


def web_server(site: Site, address: Address) -> uvicorn.Server:
    config = uvicorn.Config(
        create_app(site, address),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    return uvicorn.Server(config)


def serve(path: Path, port: int | None, announce: Callable[[Address], None]) -> None:
    """Serve a folder until Ctrl-C."""
    site = Site(Folder(path))
    listener, address = listen(site.folder.path, port)
    with suppress(KeyboardInterrupt), closing(site), listener:
        announce(address)
        site.jobs.warm_up()
        web_server(site, address).run([listener])
