"""Who may use the page: a browser on this machine that has the token, from the page itself."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bo_campaign.addresses import HOST
from bo_campaign.home import home
from bo_campaign.sheets.tables.cells import MAX_BYTES
from bo_core.errors import InputError

MAX_UPLOAD_BYTES = MAX_BYTES
MAX_FORM_BYTES = 8 * 2**20
COOKIE_SECONDS = 365 * 86400

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; frame-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
"""What every response has, unless it sets that header itself."""

_NO_TOKEN = (
    "This browser has not been let in yet. Open the whole address that boflow printed when it "
    "started, the part after the question mark included."
)


@dataclass(frozen=True)
class Address:
    """Where the page is. It stays the same over restarts, so that open tabs go on working."""

    port: int
    token: str

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}/?token={self.token}"

    @property
    def cookie(self) -> str:
        # A browser keeps one set of cookies for all ports of a host.
        return f"boflow-{self.port}"

    def admits(self, token: str) -> bool:
        return secrets.compare_digest(token.encode(errors="replace"), self.token.encode())


def listen(folder: Path, port: int | None) -> tuple[socket.socket, Address]:
    """A socket on loopback: at `port`, or else where this folder was served last, if free."""
    # The token is kept out of the folder, which a lab may share or publish.
    digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
    note = home() / "app" / f"{socket.gethostname()}-{digest}.json"
    last = Address(0, secrets.token_urlsafe(24))
    with suppress(OSError, ValueError, TypeError):
        last = Address(**json.loads(note.read_bytes()))
    try:
        listener = socket.create_server((HOST, port or last.port))
    except OSError:
        if port:
            raise InputError(f"--port: {port} is taken or not allowed. Try another.") from None
        listener = socket.create_server((HOST, 0))
    address = Address(listener.getsockname()[1], last.token)
    with suppress(OSError):
        note.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        note.touch(mode=0o600)
        note.write_bytes(json.dumps(vars(address)).encode())
    return listener, address


def intercept(
    address: Address, request: Request, refuse: Callable[[int, str], Response]
) -> Response | None:
    """The answer to a request that may not go on. Only its headers are read."""
    headers, host = request.headers, request.headers.get("host")
    if host not in (f"{HOST}:{address.port}", f"localhost:{address.port}"):
        return refuse(403, "The page answers only at the address that boflow printed.")
    # Another port of this machine is the same site to a cookie, and so must be refused here.
    is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    if is_foreign or headers.get("origin", f"http://{host}") != f"http://{host}":
        return refuse(403, "Another site's page led here. Paste the address into the address bar.")
    if request.method == "GET" and address.admits(request.query_params.get("token", "")):
        welcome = RedirectResponse("/", 303)
        welcome.set_cookie(
            address.cookie, address.token, COOKIE_SECONDS, httponly=True, samesite="strict"
        )
        return welcome
    # The style sheet is public, so that a refusal looks like the other pages.
    is_public = request.method == "GET" and request.url.path.startswith("/static/")
    if not (is_public or address.admits(request.cookies.get(address.cookie, ""))):
        return refuse(403, _NO_TOKEN)
    if "transfer-encoding" in headers:
        return refuse(411, "The page takes only what states its size beforehand.")
    has_file = headers.get("content-type", "").startswith("multipart/form-data")
    limit = MAX_UPLOAD_BYTES if has_file else MAX_FORM_BYTES
    if int(headers.get("content-length", 0)) > limit:
        return refuse(413, f"That is more than {limit >> 20} MB, which is the limit.")
    return None
