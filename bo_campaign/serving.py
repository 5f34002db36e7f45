"""What a campaign's state folder knows of its deployment, so that reading it needs no Prefect."""

from __future__ import annotations

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from typing import Literal

from bo_campaign.config.file import CampaignFile
from bo_campaign.folder import SCHEDULE_NAME, is_held, presence
from bo_campaign.system.files import write_whole

ScheduleState = Literal["active", "pausing", "paused", "ended"]
"""It is `pausing` until Prefect has heard of a `stop`, and has `ended` with its `boflow serve`."""

_SERVE_LOCK = "serve.lock"


@dataclass(frozen=True)
class ScheduleNote:
    """`when` says in words when steps start. Without a work `pool`, `host` serves the campaign."""

    when: str
    pool: str | None
    host: str
    state: ScheduleState = "active"


def schedule_of(file: CampaignFile) -> ScheduleNote | None:
    """None unless this file, and not one that it was copied or moved from, has a schedule."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads((file.state / SCHEDULE_NAME).read_bytes())
        if stored["file"] == str(file.path):
            note = ScheduleNote(**stored["schedule"])
            if note.pool or is_served(file):
                return note
            return replace(note, state="ended")
    return None


def is_served(file: CampaignFile) -> bool:
    """Whether a `boflow serve` is alive. Prefect does not notice one that was killed."""
    return is_held(file.state / _SERVE_LOCK)


def note_schedule(file: CampaignFile, when: str | None, pool: str | None = None) -> None:
    """A deployment has been registered. Without `when`, it runs only when it is triggered."""
    if when is None:
        (file.state / SCHEDULE_NAME).unlink(missing_ok=True)
    else:
        _write(file, ScheduleNote(when, pool, socket.gethostname()))


def set_schedule_state(file: CampaignFile, state: ScheduleState) -> None:
    if (note := schedule_of(file)) and note.state != state:
        _write(file, replace(note, state=state))


@contextmanager
def served(file: CampaignFile, when: str | None) -> Iterator[None]:
    """This process runs the campaign's steps, until the block or the process ends."""
    with presence(file, _SERVE_LOCK):
        note_schedule(file, when)
        yield


def _write(file: CampaignFile, note: ScheduleNote) -> None:
    stored = {"file": str(file.path), "schedule": asdict(note)}
    write_whole(file.state / SCHEDULE_NAME, json.dumps(stored).encode())
