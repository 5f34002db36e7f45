"""The campaigns that callers work on. Each stays open while it is in use."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.requests import kept_open
from boflow.api.values import CampaignError
from boflow.app.folder import Folder, NotHere, version
from boflow.app.http.errors import Refusal

IDLE_SECONDS = 30
"""A ledger that nobody has changed for this long is closed."""
LOOK_SECONDS = 1
"""How often leases are looked at."""


@dataclass
class _Open:
    campaign: Campaign
    version: object
    ledger: ExitStack | None = None
    changed: float = field(default_factory=time.monotonic)


class Campaigns:
    """By the stem of their files. A campaign is opened anew when its file or its tables change."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._open: dict[str, _Open] = {}
        self._lock = threading.RLock()
        self._closed = threading.Event()

    def names(self) -> list[str]:
        return [Path(name).stem for name in self.folder.campaigns()]

    def get(self, name: str) -> Campaign:
        with self._lock:
            known = self._open.get(name)
            if known and known.version == _version_of(known.campaign):
                return known.campaign
            file = next((f for f in self.folder.campaigns() if Path(f).stem == name), None)
            if file is None:
                raise Refusal(404, "This folder has no campaign of that name.", "name")
            try:
                campaign = self.folder.opened(self.folder.file(file))
            except (InputError, NotHere) as error:
                raise Refusal(409, f"The campaign cannot be opened: {error}") from None
            if known:
                self._release(known)
                campaign.track_with(known.campaign)
            self._open[name] = _Open(campaign, _version_of(campaign))
            return campaign

    @contextmanager
    def changing(self, name: str) -> Iterator[Campaign]:
        """The campaign, whose ledger then stays open for the next change."""
        with self._lock:
            campaign, known = self.get(name), self._open[name]
            known.changed = time.monotonic()
            if known.ledger is None:
                with ExitStack() as ledger:
                    ledger.enter_context(kept_open(campaign))
                    known.ledger = ledger.pop_all()
        try:
            yield campaign
        except CampaignError:
            with self._lock:  # A restore may have put another ledger in its place.
                self._release(known)
            raise

    def look_after(self) -> None:
        """End leases and close idle ledgers, until `close`. Leases may be from before a restart."""
        names = self.names()
        while not self._closed.wait(LOOK_SECONDS):
            for name in names:
                with suppress(Refusal, InputError, CampaignError, OSError):
                    self.get(name).end_overdue()
            with self._lock:
                for known in self._open.values():
                    if time.monotonic() - known.changed > IDLE_SECONDS:
                        self._release(known)
                watched = list(self._open.items())
            names = [name for name, known in watched if _has_leases(known.campaign)]

    def _release(self, known: _Open) -> None:
        if known.ledger:
            known.ledger.close()
        known.ledger = None

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            for known in self._open.values():
                with known.campaign:  # MLflow catches up in the background.
                    self._release(known)


def _version_of(campaign: Campaign) -> object:
    return version(campaign.path), campaign.stamp()


def _has_leases(campaign: Campaign) -> bool:
    with suppress(CampaignError, OSError):
        return campaign.has_leases()
    return False
