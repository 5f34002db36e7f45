"""What a server accepts in place of its secret: a link's one-time token, and a browser's cookie."""

from __future__ import annotations

import hashlib
import hmac
import time
from urllib.parse import urlsplit

from bo_campaign.access.callers import UNKNOWN, may_be_owner

COOKIE_SECONDS = 365 * 86400


class Door:
    """Signs and checks with `secret`, for the server at `port`.

    Doors of one `realm` take each other's cookies. A token is good only at its own port, and only
    until the server ends, so nothing about it is stored.
    """

    def __init__(self, secret: str, port: int, realm: str = "servers") -> None:
        self.port, self._secret, self._realm = port, secret, realm
        self._opened = time.time_ns()
        self._used: set[str] = set()
        # A browser keeps one set of cookies for all ports of a host, tunnels included.
        self.cookie_name = f"boflow-{self._sign('name')[:8]}"

    def is_secret(self, text: str) -> bool:
        return _same(text.strip(), self._secret)

    def proof(self, challenge: str) -> str:
        """Shows a client that this server knows the secret, before the client sends it."""
        return self._sign("proof", self.port, challenge)

    def link(self, url: str, for_anyone: bool = False) -> str:
        """`url` with a new token. By default it is of no use to another user of the machine."""
        claim = f"{time.time_ns()}-{'any' if for_anyone else 'own'}"
        parts, token = urlsplit(url), f"{claim}-{self._sign('token', self.port, claim)}"
        return parts._replace(path=parts.path or "/", query=f"token={token}").geturl()

    def redeem(self, token: str, user: str) -> bool:
        """Whether a token lets `user` in. It then never does again."""
        claim, _, signature = token.rpartition("-")
        if not _same(signature, self._sign("token", self.port, claim)) or claim in self._used:
            return False
        issued, audience = claim.split("-")
        if int(issued) < self._opened or not (audience == "any" or may_be_owner(user)):
            return False
        self._used.add(claim)
        return True

    def set_cookie(self, user: str) -> str:
        """The header's value. A browser shows cookies to any port, so each is for one user."""
        options = f"HttpOnly; Max-Age={COOKIE_SECONDS}; Path=/; SameSite=strict"
        return f"{self.cookie_name}={self._sign('cookie', user)}; {options}"

    def is_cookie(self, value: str, user: str) -> bool:
        return user != UNKNOWN and _same(value, self._sign("cookie", user))

    def _sign(self, *parts: object) -> str:
        message = "\n".join(map(str, (self._realm, *parts))).encode(errors="replace")
        return hmac.new(self._secret.encode(), message, hashlib.sha256).hexdigest()[:32]


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())
