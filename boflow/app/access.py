"""Who may use the page: a browser on this machine that a token has let in, from the page itself."""

from __future__ import annotations

import hashlib
import json
import os
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address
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


@dataclass(frozen=True)
class Listening:
    """Where the server listens. Any `host` but loopback needs a certificate and its key."""

    port: int | None = None
    host: str = HOST
    certfile: Path | None = None
    keyfile: Path | None = None

    def __post_init__(self) -> None:
        if bool(self.certfile) != bool(self.keyfile):
            raise InputError("Give --certfile and --keyfile together.")
        if not self.certfile and not _is_loopback(self.host):
            raise InputError(
                f"--host {self.host} needs --certfile and --keyfile: without TLS, anyone on the "
                "network could read the tokens."
            )
        if self.certfile:
            try:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(self.certfile, self.keyfile, password="")
            except OSError as error:
                raise InputError(
                    f"{self.certfile} and {self.keyfile} cannot be used ({error.strerror}). Give a "
                    "certificate and its key, in PEM and without a password."
                ) from None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


class Address(Door):
    """Where the page of a folder is. It outlasts a restart, so that open tabs go on working."""

    def __init__(self, secret: str, port: int, realm: str, listening: Listening) -> None:
        super().__init__(secret, port, realm)
        self.listening, self.scheme = listening, "https" if listening.certfile else "http"
        host = {"0.0.0.0": HOST, "::": "::1"}.get(listening.host, listening.host)
        self.host = f"[{host}]" if ":" in host else host

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.host}:{self.port}"

    def url(self, for_anyone: bool = True) -> str:
        """The address with a token that lets one browser in."""
        return self.link(f"{self.origin}/", for_anyone)


def listen(folder: Path, listening: Listening | None = None) -> tuple[socket.socket, Address]:
    """A socket at the port that is given, or else where this folder was served last, if free."""
    listening = listening or Listening()
    port, host = listening.port, listening.host
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # The secret is kept out of the folder, which a lab may share or publish.
    digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
    note = home() / "app" / f"{socket.gethostname()}-{digest}.json"
    last_port, secret = 0, new_secret()
    with suppress(OSError):
        secret = home_secret()
    with suppress(OSError, ValueError, TypeError, KeyError):
        last_port = int(json.loads(note.read_bytes())["port"])
    try:
        listener = socket.create_server((host, 0), family=family)
    except OSError as error:
        raise InputError(f"--host: {host} is not an address of this machine.") from error
    if port or last_port:
        try:
            anywhere, listener = (
                listener,
                socket.create_server((host, port or last_port), family=family),
            )
            anywhere.close()
        except OSError:
            if port:
                listener.close()
                raise InputError(f"--port: {port} is taken or not allowed. Try another.") from None
    # Otherwise an answer's body waits 40 ms for its head to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    address = Address(secret, listener.getsockname()[1], f"page {digest}", listening)
    with suppress(OSError):
        write_whole(note, json.dumps({"port": address.port}).encode())
    return listener, address


def intercept(
    address: Address, request: Request, refuse: Callable[[int, str], Response]
) -> Response | None:
    """The answer to a request that may not go on. Only its headers are read."""
    headers, host = request.headers, request.headers.get("host")
    theirs, ours = (request.scope[end][0] for end in ("client", "server"))
    if theirs != ours and not _is_loopback(theirs):
        return refuse(
            403, "The page opens only on the machine that serves it, or through a tunnel."
        )
    if host not in [f"{name}:{address.port}" for name in (address.host, HOST, "localhost")]:
        return refuse(403, "The page answers only at the address that boflow printed.")
    # Another port of this machine is the same site to a cookie, and so must be refused here.
    is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    origin = f"{address.scheme}://{host}"
    if is_foreign or headers.get("origin", origin) != origin:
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
