"""Telling a copied campaign from a moved one. The ledger notes where it was last written.

It is a copy if that place still holds the campaign. Otherwise it is the only one that can be
found, and goes on as that campaign, however it came here.
"""

from __future__ import annotations

import getpass
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from bo_campaign.errors import CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_core.errors import InputError

_ACTING_AS: ContextVar[str] = ContextVar("acting as", default="")


@contextmanager
def acting_as(name: str) -> Iterator[None]:
    """What this thread records inside the block is noted under that name."""
    token = _ACTING_AS.set(name)
    try:
        yield
    finally:
        _ACTING_AS.reset(token)


def author() -> str:
    """Who makes a change."""
    return _ACTING_AS.get() or this_user()


def this_user() -> str:
    """As user@host."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError, ImportError):  # A container may run as a user without a name.
        user = "unknown"
    return f"{user}@{socket.gethostname()}"


def shared_ledger(file: Path, other: Path) -> InputError:
    """The error for two campaign files that differ only in their endings."""
    return InputError(
        f"{file}: it would share the ledger in {file.stem}.boflow with {other.name} beside it. "
        f"Rename or remove one of the two. The ledger stays with the one that is named {file.stem}."
    )


def is_copy(ledger: Ledger, last_place: Path) -> bool:
    """`last_place` is the state folder in which the ledger was last written."""
    original = last_place / ledger.path.name
    try:
        if not original.exists() or _is_same_folder(ledger.path.parent, last_place):
            return False
        return Ledger(original).campaign_id == ledger.campaign_id
    except (OSError, CampaignError):
        return True  # What cannot be read there, as another user's, may well be the original.


def _is_same_folder(ours: Path, other: Path) -> bool:
    """Two mounts of one share differ in their device numbers, but show the same files."""
    with tempfile.NamedTemporaryFile(dir=ours, prefix="probe-") as probe:
        return (other / Path(probe.name).name).exists()
