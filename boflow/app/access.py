"""Who may use the page: a browser on this machine that a token has let in, from the page itself."""

from __future__ import annotations

import hashlib
import json
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bo_core.errors import InputError
from boflow.api.system import HOST, Door, caller, home, home_secret, new_secret, write_whole
from boflow.api.values import MAX_TABLE_BYTES

MAX_UPLOAD_BYTES = MAX_TABLE_BYTES
MAX_FORM_BYTES = 8 * 2**20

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
    "started, the part after the question mark included. It lets one browser in: for another, "
    "start `boflow app` again."
)


class Address(Door):
    """Where the page of a folder is. It outlasts a restart, so that open tabs go on working."""

    def url(self, for_anyone: bool = True) -> str:
        """The address with a token that lets one browser in."""
        return self.link(f"http://{HOST}:{self.port}/", for_anyone)


def listen(folder: Path, port: int | None) -> tuple[socket.socket, Address]:
    """A socket on loopback: at `port`, or else where this folder was served last, if free."""
    # The secret is kept out of the folder, which a lab may share or publish.
    digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
    note = home() / "app" / f"{socket.gethostname()}-{digest}.json"
    last_port, secret = 0, new_secret()
    with suppress(OSError):
        secret = home_secret()
    with suppress(OSError, ValueError, TypeError, KeyError):
        last_port = int(json.loads(note.read_bytes())["port"])
    try:
        listener = socket.create_server((HOST, port or last_port))
    except OSError:
        if port:
            raise InputError(f"--port: {port} is taken or not allowed. Try another.") from None
        listener = socket.create_server((HOST, 0))
    address = Address(secret, listener.getsockname()[1], f"page {digest}")
    with suppress(OSError):
        write_whole(note, json.dumps({"port": address.port}).encode())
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
    # The style sheet is public, so that a refusal looks like the other pages.
    if request.method == "GET" and request.url.path.startswith("/static/"):
        return None
    user, token = caller(request.scope), request.query_params.get("token")
    is_known = address.is_cookie(request.cookies.get(address.cookie_name, ""), user)
    if request.method == "GET" and token and (address.redeem(token, user) or is_known):
        return RedirectResponse("/", 303, {"Set-Cookie": address.set_cookie(user)})
    if not is_known:
        return refuse(403, _NO_TOKEN)
    if "transfer-encoding" in headers:
        return refuse(411, "The page takes only what states its size beforehand.")
    has_file = headers.get("content-type", "").startswith("multipart/form-data")
    limit = MAX_UPLOAD_BYTES if has_file else MAX_FORM_BYTES
    if int(headers.get("content-length", 0)) > limit:
        return refuse(413, f"That is more than {limit >> 20} MB, which is the limit.")
    return None
