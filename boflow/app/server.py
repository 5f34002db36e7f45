"""The web application, and the server that runs it."""

from __future__ import annotations

import logging
import mimetypes
import threading
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.routing import Mount

from bo_core.errors import InputError
from boflow.api.values import CampaignError
from boflow.app.access import HEADERS, Address, Listening, intercept, listen
from boflow.app.folder import Folder, NotHere
from boflow.app.http.campaigns import Campaigns
from boflow.app.http.model import ModelProcess
from boflow.app.http.routes import create_api
from boflow.app.page_request import Answered, Site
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

_PAGES = (home, columns, setup, batch, next_batch, handing_in, trials, learnt, trouble)
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
"""Windows' registry may give others, which a browser would refuse."""
_NOT_HERE = "There is no such page. What it showed may have been renamed or removed."
_UNEXPECTED = (
    "Something went wrong that should not have. What was recorded is safe, and what you typed is "
    "kept. The window in which boflow runs has the details."
)


def create_app(site: Site, address: Address) -> Starlette:
    """The JSON interface, whose callers have tokens, beside the page, whose have cookies."""
    campaigns, model = Campaigns(site.folder), ModelProcess(site.folder.path)
    site.on_close += [model.close, campaigns.close]
    threading.Thread(target=campaigns.look_after, daemon=True).start()
    api = Mount("/api/v1", create_api(campaigns, model))
    return Starlette(routes=[api, Mount("", _create_page(site, address))])


def _create_page(site: Site, address: Address) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state.site = site
    for page in _PAGES:
        app.include_router(page.router)
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    app.mount("/static", StaticFiles(packages=[("boflow.app", "static")]))

    @app.middleware("http")
    async def guard(request: Request, go_on: Callable[[Request], Awaitable[Response]]) -> Response:
        try:
            response = intercept(address, request, site.refuse) or await go_on(request)
        except Exception:
            logging.getLogger(__name__).exception("The page %r failed.", request.url.path)
            response = site.refuse(500, _UNEXPECTED)
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.exception_handler(Answered)
    def answer(_: Request, early: Answered) -> Response:
        return early.response

    @app.exception_handler(HTTPException)
    def refuse(_: Request, error: HTTPException) -> Response:
        is_unreadable = error.status_code == 400
        text = f"The form could not be read: {error.detail}" if is_unreadable else _NOT_HERE
        return site.refuse(error.status_code, text)

    @app.exception_handler(NotHere)
    @app.exception_handler(RequestValidationError)
    def not_here(*_: object) -> Response:
        return site.refuse(404, _NOT_HERE)

    @app.exception_handler(InputError)
    @app.exception_handler(CampaignError)
    @app.exception_handler(OSError)
    def explain(request: Request, error: Exception) -> Response:
        return trouble.explain(request.state.page_request, error)

    return app


def web_server(site: Site, address: Address) -> uvicorn.Server:
    config = uvicorn.Config(
        create_app(site, address),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=5,
        ssl_certfile=address.listening.certfile,
        ssl_keyfile=address.listening.keyfile,
    )
    return uvicorn.Server(config)


def serve(path: Path, listening: Listening, announce: Callable[[Address], None]) -> None:
    """Serve a folder until Ctrl-C."""
    site = Site(Folder(path))
    listener, address = listen(site.folder.path, listening)
    with suppress(KeyboardInterrupt), closing(site), listener:
        announce(address)
        site.jobs.warm_up()
        web_server(site, address).run([listener])
