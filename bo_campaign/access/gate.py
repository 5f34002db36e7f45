"""The guard in front of Prefect's and MLflow's servers, which would let anyone in."""

from __future__ import annotations

import base64
import html
import json
import re
from contextlib import suppress
from urllib.parse import parse_qs

from starlette.requests import HTTPConnection, Request
from starlette.responses import (
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    RedirectResponse,
    Response,
)
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bo_campaign.access.callers import caller
from bo_campaign.access.door import Door
from bo_campaign.access.secret import secret_file

MAX_FORM_BYTES = 1024

_LOCAL = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEALTH = ("/health", "/api/health")
_HINT = "Unauthorized. This server of boflow's wants the secret in {file}."
_FORM = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>boflow</title><link rel="icon" href="data:,">
<body style="font: 1rem system-ui; max-width: 36rem; margin: 4rem auto; padding: 0 1rem">
<h1>{title}</h1>
<p>Open a new link from <code>boflow ui</code>, or paste what <code>{file}</code> holds.
This browser is then not asked again.</p>
<form method="post"><label>Secret <input name="secret" type="password" autofocus required></label>
<button>Open</button></form>
"""


class Gate:
    """An ASGI application that passes on to `app` only the callers that `door` knows."""

    def __init__(self, app: ASGIApp, door: Door) -> None:
        self._app, self._door = app, door

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            answer = await self._intercept(Request(scope, receive))
            await (answer or self._app)(scope, receive, send)
        elif scope["type"] == "websocket":
            await self._guard_socket(HTTPConnection(scope), receive, send)
        else:
            await self._app(scope, receive, send)

    async def _intercept(self, request: Request) -> Response | None:
        if _is_foreign(request):
            return PlainTextResponse("Open this page as localhost.", 403)
        if request.method == "GET" and request.scope["path"] in _HEALTH:
            challenge = request.query_params.get("challenge")
            return PlainTextResponse(self._door.proof(challenge)) if challenge else None
        is_known = self._is_known(request)
        if request.method == "GET" and (token := request.query_params.get("token")):
            is_page = "text/html" in request.headers.get("accept", "")
            if self._door.redeem(token, caller(request.scope)) or (is_known and is_page):
                return self._welcome(request)
        if is_known:
            return None
        pasted = await _pasted_secret(request)
        if pasted and self._door.is_secret(pasted):
            return self._welcome(request)
        if "text/html" not in request.headers.get("accept", ""):
            hint = _HINT.format(file=secret_file())
            return JSONResponse({"error_code": "UNAUTHENTICATED", "message": hint}, 401)
        title = "That is not the secret" if pasted else "This page is private"
        return HTMLResponse(_FORM.format(title=title, file=html.escape(str(secret_file()))), 401)

    def _is_known(self, connection: HTTPConnection) -> bool:
        if self._door.is_secret(given_secret(connection)):
            return True
        cookie = connection.cookies.get(self._door.cookie_name)
        return bool(cookie and self._door.is_cookie(cookie, caller(connection.scope)))

    def _welcome(self, request: Request) -> Response:
        cookie = self._door.set_cookie(caller(request.scope))
        page = request.url.remove_query_params("token")
        return RedirectResponse(page, 303, {"Set-Cookie": cookie, "Cache-Control": "no-store"})

    async def _guard_socket(self, connection: HTTPConnection, receive: Receive, send: Send) -> None:
        """Some of Prefect's clients give the secret only in their first message."""
        scope, refusal = connection.scope, {"type": "websocket.close", "code": 1008}
        if _is_foreign(connection):
            return await send(refusal)
        if self._is_known(connection):
            return await self._app(scope, receive, send)
        if "prefect" not in scope.get("subprotocols", ()):
            return await send(refusal)
        heard = [await receive()]
        await send({"type": "websocket.accept", "subprotocol": "prefect"})
        heard.append(await receive())
        if heard[-1]["type"] == "websocket.disconnect":
            return None
        if not self._door.is_secret(_token_in(heard[-1])):
            return await send(refusal)

        async def hear_again() -> Message:
            return heard.pop(0) if heard else await receive()

        async def send_but_accept(message: Message) -> None:
            if message["type"] != "websocket.accept":
                await send(message)

        return await self._app(scope, hear_again, send_but_accept)


def given_secret(connection: HTTPConnection) -> str:
    """The bearer token or the password of a request, whatever its user name."""
    scheme, _, credentials = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).decode().rpartition(":")[2]
    return credentials


def _is_foreign(connection: HTTPConnection) -> bool:
    """Whether another site's page calls. To a cookie, another port is the same site."""
    host = connection.headers.get("host", "localhost")
    origin = connection.headers.get("origin", f"http://{host}")
    return not _LOCAL.fullmatch(host) or origin != f"http://{host}"


async def _pasted_secret(request: Request) -> str:
    size = request.headers.get("content-length", "")
    if request.method != "POST" or not size.isdecimal() or int(size) > MAX_FORM_BYTES:
        return ""
    return parse_qs((await request.body()).decode(errors="replace")).get("secret", [""])[0]


def _token_in(message: Message) -> str:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        return str(json.loads(message["text"])["token"])
    return ""
