"""Which user of this machine has opened a connection to one of our servers. Only Linux tells."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

UNTOLD = "untold"
"""The system does not say whose its connections are."""
UNKNOWN = "unknown"
"""It does, but this one is not among them, as when the caller has hung up already."""

_TABLE = "/proc/net/tcp"
_ESTABLISHED = "01"
_LOOKS = 3


def caller(scope: Mapping[str, Any]) -> str:
    """The user id behind an ASGI request over IPv4 loopback, or else UNTOLD or UNKNOWN."""
    theirs, ours = (f"{scope[end][1]:04X}" for end in ("client", "server"))
    is_told = False
    with suppress(OSError):
        for _ in range(_LOOKS):  # The kernel may skip a row while others come and go.
            with open(_TABLE) as table:
                for row in table:
                    _, local, remote, state, _, _, _, user, *_ = row.split()
                    is_told |= local.endswith(ours)
                    is_theirs = local.endswith(theirs) and remote.endswith(ours)
                    if is_theirs and state == _ESTABLISHED and local[:8] == remote[:8]:
                        return user
    return UNKNOWN if is_told else UNTOLD


def may_be_owner(user: str) -> bool:
    """Whether a caller is the user of this process or root, as far as the system tells."""
    return user in (UNTOLD, "0") or user == str(os.stat("/proc/self").st_uid)
