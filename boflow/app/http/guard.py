"""What a request must pass before anything reads it: a token, a rate and a size."""

from __future__ import annotations

import logging
import time

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from boflow.api.requests import Tokens
from boflow.app.http.errors import Refusal, refusal_of

MAX_BODY_BYTES = 2**20
REQUESTS_PER_SECOND = 500
"""For each name. It may send `BURST` at once."""
BURST = 2000

_NO_TOKEN = "Send `Authorization: Bearer TOKEN`, with one from `boflow token NAME` in this folder."
_TOO_LARGE = f"The body has more than {MAX_BODY_BYTES >> 20} MB, which is the limit."


class Guard:
    """ASGI middleware. It puts the token's name and the body into the request's state."""

    def __init__(self, app: ASGIApp, tokens: Tokens) -> None:
        self._app, self._tokens = app, tokens
        self._allowances: dict[str, tuple[float, float]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        if scope["path"] == f"{scope['root_path']}/openapi.json":
            return await self._app(scope, receive, send)

        async def hear_body() -> Message:
            return unheard.pop() if unheard else await receive()

        try:
            request.state.name = self._admit(request)
            request.state.body = await _body_of(request)
            unheard: list[Message] = [{"type": "http.request", "body": request.state.body}]
            # `curl -d` calls its JSON a form. Without cookies, no other site gains by that.
            headers = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
            scope["headers"] = [*headers, (b"content-type", b"application/json")]
            return await self._app(scope, hear_body, send)
        except ClientDisconnect:
            return None
        except Exception as error:
            refusal = refusal_of(error)
            if refusal.status == 500 and refusal is not error:
                logging.getLogger(__name__).exception("The call %r failed.", scope["path"])
            return await refusal.response()(scope, receive, send)

    def _admit(self, request: Request) -> str:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        name = self._tokens.name_of(token.strip()) if scheme.lower() == "bearer" else None
        if name is None:
            raise Refusal(401, _NO_TOKEN, "Authorization")
        now = time.monotonic()
        allowance, then = self._allowances.get(name, (BURST, now))
        allowance = min(allowance + (now - then) * REQUESTS_PER_SECOND, BURST)
        if allowance < 1:
            raise Refusal(429, f"That is more than {REQUESTS_PER_SECOND} requests a second.")
        self._allowances[name] = allowance - 1, now
        return name


async def _body_of(request: Request) -> bytes:
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise Refusal(413, _TOO_LARGE)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise Refusal(413, _TOO_LARGE)
    return bytes(body)
